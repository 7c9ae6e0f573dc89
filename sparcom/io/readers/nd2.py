"""Nikon ND2 files, through the nd2 package."""

import io
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.io.readers.vendors import VendorPlanes, require
from sparcom.io.stacks.axes import translate
from sparcom.io.stacks.coverage import Coverage
from sparcom.io.stacks.scale import Scale, nanometres, seconds
from sparcom.io.stacks.stack import Contents, Extent, Stack, damaged


class Nd2Planes(VendorPlanes):
    """The exposures of an ND2 file, each with all of its channels."""

    def open_reader(self) -> AbstractContextManager[Any]:
        """Open the file with nd2."""
        return _open_file(self.path)

    def read_plane(self, reader: Any, number: int) -> NDArray:
        """Return one exposure."""
        plane = reader.read_frame(number)
        # This is how nd2 answers for a frame that is not there. No camera records one.
        if not plane.any():
            raise damaged(self.path, f"image {number} is missing")
        return plane


def open_nd2(path: Path) -> Contents:
    """Return the contents of an ND2 file."""
    with _open_file(path) as file:
        axes = "".join(file.sizes)
        shape = tuple(file.sizes.values())
        split = len(axes.rstrip("CYXS"))
        grid = shape[:split]
        plane = shape[split:]
        count = file.attributes.sequenceCount
        extent = Extent()
        if count < math.prod(grid):  # Images are numbered in the order of their recording.
            written = list(islice(np.ndindex(grid), count))
            extent = Extent(Coverage.of_planes(path, grid, plane, written).frames)
        width, height, depth = (nanometres(size, "um") for size in file.voxel_size())
        interval = _interval(file, axes, grid, count)
        described = () if file.is_legacy else file.metadata.channels or ()
        channels = tuple(one.channel.name for one in described)
        scale = Scale(height, width, interval, depth if "Z" in axes else None, channels)
        store = Nd2Planes(path, grid, plane, file.dtype)
    labels = translate(axes, {"P": "P"})
    return Contents.single(Stack(store, labels, "Nikon ND2", (path,), scale, extent=extent))


def _interval(file: Any, axes: str, grid: tuple[int, ...], count: int) -> float | None:
    """Return the mean time between frames, from the stamps of the first and the last."""
    if "T" not in axes or file.is_legacy:
        return None
    stride = math.prod(grid[axes.index("T") + 1 :])
    steps = min(grid[axes.index("T")], count // stride) - 1
    if steps < 1:
        return None
    try:
        first, last = (file.frame_metadata(n).channels[0].time for n in (0, steps * stride))
    except LookupError:
        return None
    return seconds((last.relativeTimeMs - first.relativeTimeMs) / steps, "ms")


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
