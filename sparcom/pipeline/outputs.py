"""Where the images go: into memory, or window by window into a file."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io import check_image_name, check_output, read_image
from sparcom.options import Options
from sparcom.result import Reconstruction, write_result

Path = str | os.PathLike[str]


class Finished(NamedTuple):
    """One window's image and uncertainty, as the user gets them."""

    image: NDArray
    uncertainty: NDArray | None


def check_outputs(
    options: Options, output: Path | None, shape: tuple[int, ...], inputs: tuple[Any, ...]
) -> None:
    """Refuse any file that could not be written, before the work that fills it."""
    images = [path for path in (output, options.uncertainty) if path is not None]
    if len(set(map(os.path.realpath, images))) < len(images):
        raise InputError(f"The image and its uncertainty would both be {output}. Rename one.")
    size = 4 * math.prod(shape) * len(images)
    for path in images:
        check_image_name(path)
        check_output(path, nbytes=size, overwrite=options.overwrite, inputs=inputs)
    for name, suffix in (("preview", ".png"), ("report", ".html")):
        if (path := getattr(options, name)) is not None:
            if not path.lower().endswith(suffix):
                raise InputError(f"--{name} must end in {suffix}, unlike {path}.")
            check_output(path, overwrite=options.overwrite, inputs=inputs)


def deliver(
    result: Reconstruction,
    windows: Iterator[Finished],
    shape: tuple[int, ...],
    output: Path | None,
    options: Options,
) -> Reconstruction:
    """Return the result with its images, and write them if there is an `output`."""
    if options.window and output is not None:
        return _streamed(result, windows, shape, output, options.overwrite)
    image, uncertainty = _stacked(windows, shape) if options.window else next(windows)
    result = replace(result, image=image, uncertainty=uncertainty)
    if output is not None:
        write_result(result, output, [image], shape, options.overwrite)
    return result


def write_extras(result: Reconstruction, options: Options) -> None:
    """Write the uncertainty, the preview and the report, as far as the options ask for them."""
    if options.uncertainty:
        result.save_uncertainty(options.uncertainty, overwrite=options.overwrite)
    for path in filter(None, (options.preview, options.report)):
        result.save(path, overwrite=options.overwrite)


def _stacked(windows: Iterable[Finished], shape: tuple[int, ...]) -> Finished:
    images = np.empty(shape, np.float32)
    uncertainties = None
    for number, window in enumerate(windows):
        images[number] = window.image
        if window.uncertainty is not None:
            if uncertainties is None:
                uncertainties = np.zeros(shape, np.float32)
            uncertainties[number] = window.uncertainty
    return Finished(images, uncertainties)


def _streamed(
    result: Reconstruction,
    windows: Iterable[Finished],
    shape: tuple[int, ...],
    output: Path,
    overwrite: bool,
) -> Reconstruction:
    """Hold one window at a time. The uncertainty goes to a scratch file beside the output."""
    folder = os.path.dirname(os.path.abspath(os.path.expanduser(output)))
    with tempfile.TemporaryFile(dir=folder) as scratch:
        write_result(result, output, _set_aside(windows, scratch), shape, overwrite)
        uncertainty = None
        if scratch.tell():
            scratch.truncate(4 * math.prod(shape))
            uncertainty = np.memmap(scratch, np.float32, "r", shape=shape)
    return replace(result, image=read_image(output, mmap=True).image, uncertainty=uncertainty)


def _set_aside(windows: Iterable[Finished], scratch: IO[bytes]) -> Iterator[NDArray]:
    """Yield each image, and write its uncertainty to its place in `scratch`."""
    place = 0
    for image, uncertainty in windows:
        if uncertainty is not None:
            scratch.seek(place)
            scratch.write(np.ascontiguousarray(uncertainty).data)
        place += image.nbytes
        yield image
        del image, uncertainty  # before the next window takes its own memory
