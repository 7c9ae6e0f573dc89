"""Nikon ND2 files, through the nd2 package."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.io.messages import damaged, require
from sparcom.io.stacks.coverage import Coverage
from sparcom.io.stacks.planes import VendorPlanes
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, translate


def open_nd2(path: Path) -> Contents:
    """Return the contents of an ND2 file."""
    with _open_file(path) as file:
        axes = "".join(file.sizes)
        shape = tuple(file.sizes.values())
        split = len(axes.rstrip("CYXS"))
        grid = shape[:split]
        plane = shape[split:]
        count = file.attributes.sequenceCount
        coverage = None
        if count < math.prod(grid):  # Images are numbered in the order of their recording.
            written = list(islice(np.ndindex(grid), count))
            coverage = Coverage.of_planes(path, grid, plane, written)
        steps = {a: (size, "um") for a, size in zip("XYZ", file.voxel_size(), strict=True)}
        steps["T"] = (_milliseconds(file, axes, grid, count), "ms")
        described = () if file.is_legacy else file.metadata.channels or ()
        scale = Scale.of(steps, axes, [one.channel.name for one in described])
        read = partial(_read_exposure, path)
        store = VendorPlanes(grid, plane, file.dtype, partial(_open_file, path), read)
    stack = Stack(store, translate(axes, {"P": "P"}), (path,), scale, coverage=coverage)
    return Contents.single("Nikon ND2", stack)


def _read_exposure(path: Path, reader: Any, number: int) -> NDArray:
    plane = reader.read_frame(number)
    # This is how nd2 answers for a frame that is not there. No camera records one.
    if not plane.any():
        raise damaged(path, f"image {number} is missing")
    return plane


def _milliseconds(file: Any, axes: str, grid: tuple[int, ...], count: int) -> float | None:
    """Return the mean time between frames, from the stamps of the first and the last."""
    if "T" not in axes or file.is_legacy:
        return None
    stride = math.prod(grid[axes.index("T") + 1 :])
    steps = min(grid[axes.index("T")], count // stride) - 1
    if steps < 1:
        return None
    try:
        first = file.frame_metadata(0).channels[0].time
        last = file.frame_metadata(steps * stride).channels[0].time
    except LookupError:
        return None
    return (last.relativeTimeMs - first.relativeTimeMs) / steps


class _Unmappable(io.BufferedIOBase):
    """A file that nd2 reads instead of mapping it, which would keep each frame in memory."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file

    def read(self, size: int | None = -1, /) -> bytes:
        return self._file.read(size)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)


@contextmanager
def _open_file(path: Path) -> Iterator[Any]:
    nd2 = require("nd2", path)
    with path.open("rb") as file, nd2.ND2File(_Unmappable(file)) as reader:
        yield reader
