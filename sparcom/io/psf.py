"""Read a measured or computed PSF from a file."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.picking import pick_movie, relabel
from sparcom.io.readers.recognition import open_contents
from sparcom.io.stack import Stack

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
    shape = stack.array.shape
    depth = [i for i, a in enumerate(stack.axes) if a not in "YXS" and shape[i] > 1]
    if len(depth) > 1 or np.prod(shape, dtype=float) > _MAX_VALUES:
        raise InputError(
            f"{name} has axes {stack.summary}, which is too much for a PSF. "
            "Save one image or one depth stack, cropped around the bead."
        )
    axes = "".join(a if a in "YXS" else "Q" for a in stack.axes)
    # Unlike frames, slices may well be blank at the end.
    stack = relabel(replace(stack, axes=axes, fill=None), None, name)
    with pick_movie(stack, {}, name) as planes:
        psf = np.array(planes, np.float64)
    if len(psf) < stack.length("T"):
        raise InputError(f"{name} has slices missing from slice {len(psf)} on. Save it again.")
    if not np.isfinite(psf).all():
        raise InputError(f"The PSF in {name} has NaN or infinite values. Replace them with 0.")
    return psf if depth else psf[0], stack.scale.length("X", "Y")


def read_psf_step(path: str | os.PathLike[str]) -> float | None:
    """Return the nanometres between the slices that `read_psf` reads, if the file records them.

    A step of exactly 1 µm is a placeholder, and counts as unknown.
    """
    return _open_stack(path)[1].scale.length("Z")


def _open_stack(path: str | os.PathLike[str]) -> tuple[str, Stack]:
    name, contents = open_contents(path)
    named = [key for key in contents.labels if str(key).rpartition("/")[2].lower() == "psf"]
    if len(keys := named or contents.movies or list(contents.labels)) != 1:
        raise InputError(f"{name} holds {len(keys)} images. Save the PSF alone, or name it psf.")
    return name, contents.open(keys[0], name)
