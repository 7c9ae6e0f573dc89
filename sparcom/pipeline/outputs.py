"""Where the images go: into memory, or window by window into a file."""

import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom._system import windows as system
from sparcom.errors import InputError
from sparcom.io import check_image_name, check_output, read_image
from sparcom.options import EXTRAS, Options
from sparcom.pipeline import selection
from sparcom.result import Reconstruction, write_result

Path = str | os.PathLike[str]


class Finished(NamedTuple):
    """One window's image and uncertainty, as the user gets them."""

    image: NDArray
    uncertainty: NDArray | None = None


def for_each_position(
    source: Any, options: Options, output: Path | None
) -> list[tuple[Options, Path | None]]:
    """Return the options and the output of each image. Several are named after their positions."""
    if not options.several_positions:
        return [(options, output)]
    runs: list[tuple[Options, Path | None]] = []
    for number in selection.positions(source, options):
        files: dict[str, Any] = {name: _numbered(getattr(options, name), number) for name in EXTRAS}
        runs.append((replace(options, position=number, **files), _numbered(output, number)))
    return runs


def _numbered(path: Path | None, position: int) -> str | None:
    if path is None:
        return None
    ending = re.compile(r"(\.uncertainty)?(\.ome)?\.\w+$", re.IGNORECASE)
    return ending.sub(rf"-position{position}\g<0>", os.fspath(path))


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
    result = _holding(result, image, uncertainty)
    if output is not None:
        write_result(result, output, [image], shape, options.overwrite)
    return result


def write_extras(result: Reconstruction, options: Options) -> None:
    """Write the uncertainty, the preview and the report, as far as the options ask for them."""
    if options.uncertainty:
        result.save_uncertainty(options.uncertainty, overwrite=options.overwrite)
    for path in filter(None, (options.preview, options.report)):
        result.save(path, overwrite=options.overwrite)


def detached(result: Reconstruction) -> Reconstruction:
    """Return a result whose file can be replaced or deleted, also on Windows."""
    return _holding(result, system.detached(result.image), result.uncertainty)


def _holding(result: Reconstruction, image: NDArray, uncertainty: NDArray | None) -> Reconstruction:
    """Return the result with these arrays, and each of its channels with its part of them."""
    channels = {}
    for number, (name, channel) in enumerate(result.channels.items()):
        part = np.s_[..., number, :, :]
        own = None if uncertainty is None else uncertainty[part]
        channels[name] = replace(channel, image=image[part], uncertainty=own)
    return replace(result, image=image, uncertainty=uncertainty, channels=channels)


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
    return _holding(result, read_image(output, mmap=True).image, uncertainty)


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
