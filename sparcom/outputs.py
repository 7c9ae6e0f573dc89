"""Where the images go: into memory, or window by window into a file."""

import math
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io import check_image_name, check_output, describe, read_image
from sparcom.options import EXTRAS, Options
from sparcom.options.kinds import ALL
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.stages import Finished
from sparcom.result import PREVIEWS, Reconstruction, write_result

Path = str | os.PathLike[str]
#: Whether this is Windows. Tests set it.
WINDOWS = os.name == "nt"


def for_each_position(
    source: Any, options: Options, output: Path | None
) -> list[tuple[Options, Path | None]]:
    """Return the options and the output of each image. Several are named after their positions."""
    if not options.several_positions:
        return [(options, output)]
    numbers: Any = options.position
    if numbers == ALL:
        numbers = range(describe(source, **options.picks).positions or 1)
    runs: list[tuple[Options, Path | None]] = []
    for number in numbers:
        files: dict[str, Any] = {name: _numbered(getattr(options, name), number) for name in EXTRAS}
        runs.append((replace(options, position=number, **files), _numbered(output, number)))
    return runs


def _numbered(path: Path | None, position: int) -> str | None:
    ending = re.compile(r"(\.uncertainty)?(\.ome)?\.\w+$", re.IGNORECASE)
    return None if path is None else ending.sub(rf"-position{position}\g<0>", os.fspath(path))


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
    for name, suffixes in (("preview", PREVIEWS), ("report", (".html",))):
        if (path := getattr(options, name)) is not None:
            if not path.lower().endswith(suffixes):
                raise InputError(f"--{name} must end in {' or '.join(suffixes)}, unlike {path}.")
            check_output(path, overwrite=options.overwrite, inputs=inputs)


def side_by_side(*channels: Finished) -> Finished:
    """Return one window of a composite."""
    shared = [name for name in channels[0] if all(name in channel for channel in channels)]
    return {name: np.stack([channel[name] for channel in channels], -3) for name in shared}


def channel_of(composite: Finished, number: int) -> Finished:
    """Return one channel's part of a composite's arrays."""
    return {name: array[..., number, :, :] for name, array in composite.items()}


def gathered(windows: Iterator[Finished], plan: Plan, output: Path | None) -> Finished:
    """Return all windows as one array. Those that go to a file are left for `written`."""
    if not plan.options.window:
        return next(windows)
    if output is not None:
        return {"image": np.broadcast_to(np.float32(0), plan.shape)}
    stacks: Finished = defaultdict(lambda: np.zeros(plan.shape, np.float32))
    for number, window in enumerate(windows):
        for name, array in window.items():
            stacks[name][number] = array
    return stacks


def written(
    result: Reconstruction, windows: Iterator[Finished], output: Path, options: Options
) -> Reconstruction:
    """Write the image. A time-lapse holds one of its `windows` at a time, and then maps the file.

    Its uncertainty goes to a scratch file beside the output.
    """
    if not options.window:
        write_result(result, output, [result.image], options.overwrite)
        return result
    folder = os.path.dirname(os.path.abspath(os.path.expanduser(output)))
    with tempfile.TemporaryFile(dir=folder) as scratch:
        write_result(result, output, _set_aside(windows, scratch), options.overwrite)
        mapped = {"image": read_image(output, mmap=True).image}
        if scratch.tell():
            scratch.truncate(result.image.nbytes)
            mapped["uncertainty"] = np.memmap(scratch, np.float32, "r", shape=result.image.shape)
    return _holding(result, mapped)


def detached(result: Reconstruction) -> Reconstruction:
    """Return a result that doesn't hold its file: Windows can't replace or delete a mapped one.

    There, a memory map is copied to a scratch file that goes when the array does, so that a
    time-lapse of any length still takes no memory.
    """
    image = result.image
    if not WINDOWS or not isinstance(image, np.memmap):
        return result
    with tempfile.TemporaryFile() as scratch:
        scratch.writelines(plane.data for plane in image)
        scratch.flush()
        return _holding(result, {"image": np.memmap(scratch, image.dtype, "r", shape=image.shape)})


def _holding(result: Reconstruction, arrays: Finished) -> Reconstruction:
    """Return the result with these arrays, and each of its channels with its part of them."""
    numbered = enumerate(result.channels.items())
    channels = {name: _holding(own, channel_of(arrays, n)) for n, (name, own) in numbered}
    return replace(result, channels=channels, **arrays)


def _set_aside(windows: Iterable[Finished], scratch: IO[bytes]) -> Iterator[NDArray]:
    """Yield each image, and write its uncertainty to its place in `scratch`."""
    for number, window in enumerate(windows):
        if "uncertainty" in window:
            scratch.seek(number * window["image"].nbytes)
            scratch.write(np.ascontiguousarray(window.pop("uncertainty")).data)
        yield window.pop("image")  # so that it is freed before the next window is solved
