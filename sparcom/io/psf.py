"""Read a measured or computed PSF from a file."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.messages import damaged
from sparcom.io.movie import Movie
from sparcom.io.picking import find_layout, relabel, stored_frames
from sparcom.io.readers.recognition import open_contents
from sparcom.io.stacks.stack import Stack

_MAX_VALUES = 1 << 27  # 1 GiB in float64. Anything larger is a movie given by mistake.


def read_psf(path: str | os.PathLike[str]) -> tuple[NDArray, float | None]:
    """Read a PSF from a TIFF, .npy, HDF5 or .mat file.

    A third axis is depth, whatever the file calls it. Of several arrays, the one named ``psf``
    is read.

    Returns
    -------
    psf : numpy.ndarray
        (rows, columns) or (depth, rows, columns), in float64 and otherwise as stored.
    pixel_size : float or None
        In nanometres, if the file has a credible one.
    """
    name, stack = _open_stack(path)
    shape = stack.store.shape
    depth = [i for i, a in enumerate(stack.axes) if a not in "YXS" and shape[i] > 1]
    if len(depth) > 1 or np.prod(shape, dtype=float) > _MAX_VALUES:
        raise InputError(
            f"{name} has axes {stack.summary}, which is too much for a PSF. "
            "Save one image or one depth stack, cropped around the spot."
        )
    axes = "".join(a if a in "YXS" else "Q" for a in stack.axes)
    stack = relabel(replace(stack, axes=axes), None, name)
    layout = find_layout(stack, {}, name)
    if depth and (count := stored_frames(stack, layout, name)) < shape[depth[0]]:
        raise damaged(name, f"its slices are missing from slice {count} on")
    with Movie(stack.store, layout, name=name) as planes:
        psf = np.array(planes, np.float64)
    if not np.isfinite(psf).all():
        raise InputError(f"The PSF in {name} has NaN or infinite values. Replace them with 0.")
    return psf if depth else psf[0], stack.scale.pixel_size


def read_psf_step(path: str | os.PathLike[str]) -> float | None:
    """Return the nanometres between the slices that `read_psf` reads, if the file records them.

    A step of exactly 1 µm is a placeholder, and counts as unknown.
    """
    _, stack = _open_stack(path)
    stack.store.close()
    return stack.scale.slice_step


def _open_stack(path: str | os.PathLike[str]) -> tuple[str, Stack]:
    name, contents = open_contents(path)
    named = [key for key in contents.labels if str(key).rpartition("/")[2].lower() == "psf"]
    key = named[0] if len(named) == 1 else contents.obvious
    if key is None:
        several = f"{name} holds {len(contents.labels)} arrays. Save the PSF alone, or name it psf."
        raise InputError(contents.refusal or several)
    return name, contents.open(key, name)
