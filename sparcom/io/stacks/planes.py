"""Stores made of planes that lie one by one in files."""

import math
import os
import shutil
import tempfile
import threading
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from io import FileIO
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rich import filesize

from sparcom.errors import InputError
from sparcom.io.messages import damaged
from sparcom.io.stacks.store import Box, Store

_PREAD = hasattr(os, "preadv")  # With it, threads read one open file without sharing a position.
_BUFFER_BYTES = 1 << 21  # Whole rows pass through this much memory, which stays in the cache.

Decoder = Callable[[list[int]], Iterator[NDArray]]


class Planes(Store):
    """Leading axes that count planes in C order, followed by the axes of one plane."""

    def __init__(self, grid: Sequence[int], plane: Sequence[int], dtype: DTypeLike) -> None:
        self.grid = tuple(grid)
        self.plane = tuple(plane)
        self.shape = self.grid + self.plane
        self.chunks = (1,) * len(self.grid) + self.plane
        self.dtype = np.dtype(dtype)

    def read(self, box: Box) -> NDArray:
        """Return the box, gathered from the planes that it crosses."""
        lead = len(self.grid)
        numbers = [0]
        shape = []
        for size, part in zip(self.grid, box, strict=False):
            indices = range(size)[part]
            numbers = [number * size + index for number in numbers for index in indices]
            shape.append(len(indices))
        # Where time runs within a plane, all of its span is read and then thinned.
        region = tuple(slice(part.start, part.stop) for part in box[lead:])
        steps = [slice(None)] * lead + [slice(None, None, part.step) for part in box[lead:]]
        extent = [part.stop - part.start for part in region]
        out = np.empty((len(numbers), *extent), self.dtype.newbyteorder("="))
        self.fill(out, numbers, region)
        return out.reshape(shape + extent)[tuple(steps)]

    @abstractmethod
    def fill(self, out: NDArray, numbers: list[int], region: Box) -> None:
        """Put this region of each of these planes into `out`."""


class DecodedPlanes(Planes):
    """Planes that have to be decoded whole, by a function that yields those of given numbers."""

    portable = True

    def __init__(
        self, grid: Sequence[int], plane: Sequence[int], dtype: DTypeLike, decode: Decoder
    ) -> None:
        super().__init__(grid, plane, dtype)
        self.decode = decode

    def fill(self, out: NDArray, numbers: list[int], region: Box) -> None:
        """Decode each plane, and keep the region."""
        for target, plane in zip(out, self.decode(numbers), strict=True):
            target[...] = plane.reshape(self.plane)[region]


class VendorPlanes(Planes):
    """Planes from a vendor's reader, which is slow to open and so stays open between reads."""

    portable = True

    def __init__(
        self,
        grid: Sequence[int],
        plane: Sequence[int],
        dtype: DTypeLike,
        open_reader: Callable[[], AbstractContextManager[Any]],
        read_plane: Callable[[Any, int], NDArray],
    ) -> None:
        super().__init__(grid, plane, dtype)
        self._open_reader = open_reader
        self._read_plane = read_plane
        self._reader = None
        self._lock = threading.Lock()  # Vendors' readers are not safe for threads.
        self._cleanup = ExitStack()
        weakref.finalize(self, self._cleanup.close)

    def fill(self, out: NDArray, numbers: list[int], region: Box) -> None:
        """Read each plane whole, and keep the region."""
        for target, number in zip(out, numbers, strict=True):
            with self._lock:
                if self._reader is None:
                    self._reader = self._cleanup.enter_context(self._open_reader())
                plane = self._read_plane(self._reader, number)
            target[...] = plane.reshape(self.plane)[region]

    def close(self) -> None:
        """Close the reader. The next read opens it again."""
        with self._lock:
            self._cleanup.close()
            self._reader = None

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.grid, self.plane, self.dtype, self._open_reader, self._read_plane)
        return VendorPlanes, arguments


class Locations:
    """The file and the byte offset of each plane, kept small where they are regular."""

    def __init__(self, paths: Sequence[Path], offsets: Sequence[int]) -> None:
        """Take one path for all planes, or one for each."""
        self._paths = list(paths[:1] if len(set(paths)) == 1 else paths)
        self._offsets = offsets
        if len(offsets) > 1 and not isinstance(offsets, range):
            step = offsets[1] - offsets[0]
            if step and (np.diff(offsets) == step).all():
                self._offsets = range(offsets[0], offsets[-1] + step, step)

    def by_file(self, numbers: list[int]) -> Iterator[tuple[Path, list[int]]]:
        """Yield each run of these planes that shares a file, as its path and the offsets."""
        for path, run in groupby(numbers, lambda n: self._paths[n % len(self._paths)]):
            yield path, [self._offsets[n] for n in run]


class RawPlanes(Planes):
    """Uncompressed planes, of which only the wanted rows are read.

    Plain reads, unlike a memory map, leave no pages in the process and turn a file that shrinks
    into an error instead of a crash. Files are open only during a read.
    """

    portable = True

    def __init__(
        self, grid: Sequence[int], plane: Sequence[int], dtype: DTypeLike, locations: Locations
    ) -> None:
        super().__init__(grid, plane, dtype)
        self.chunks = (1,) * (len(self.grid) + 1) + self.plane[1:]
        self._locations = locations

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether time counts planes, so that a region is a band of each."""
        return time < len(self.grid) and len(self.grid) in (row, column)

    def fill(self, out: NDArray, numbers: list[int], region: Box) -> None:
        """Read the region's rows, straight into `out` if they are wanted whole."""
        band = (out.shape[1], *self.plane[1:])
        row_bytes = math.prod(band[1:]) * self.dtype.itemsize
        skip = region[0].start * row_bytes
        band_bytes = band[0] * row_bytes
        direct = out.shape[1:] == band and self.dtype.isnative
        count = len(out) if direct else min(len(out), max(1, _BUFFER_BYTES // band_bytes))
        buffer = out if direct else np.empty((count, *band), self.dtype)
        memory = buffer.reshape(-1).view(np.uint8).data
        for first in range(0, len(out), count):
            batch = numbers[first : first + count]
            filled = 0
            for path, offsets in self._locations.by_file(batch):
                with self.open_file(path) as file:
                    for offset, size in _merged(offsets, band_bytes):
                        _read_into(memory[filled : filled + size], file, offset + skip, path)
                        filled += size
            if not direct:
                out[first : first + count] = buffer[: len(batch), :, *region[1:]]

    def open_file(self, path: Path) -> AbstractContextManager[FileIO]:
        """Open a file for one read."""
        return FileIO(path)


class RawArray(RawPlanes):
    """A C-ordered array that begins at an offset in one file."""

    def __init__(self, path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike) -> None:
        # A short last axis holds channels: rows of those would be too small to read one by one.
        split = -3 if len(shape) > 3 and shape[-1] <= 4 else -2
        itemsize = np.dtype(dtype).itemsize
        self.end = offset + math.prod(shape) * itemsize
        offsets = range(offset, self.end, max(1, math.prod(shape[split:]) * itemsize))
        super().__init__(shape[:split], shape[split:], dtype, Locations([path], offsets))


class Scratch(RawArray):
    """Decoded pixels in a file without a name, which the system frees however the process ends."""

    portable = False

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, name: object) -> None:
        self._folder = Path(tempfile.gettempdir())
        self._name = name
        super().__init__(Path(str(name)), 0, shape, dtype)
        self._lock = threading.Lock()
        with self._writing():
            if (free := shutil.disk_usage(self._folder).free) < self.end:
                raise self._refusal(f"only {filesize.decimal(free)} is free")
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, data: bytes | NDArray) -> None:
        """Store bytes, or a contiguous array, at a byte offset."""
        memory = np.frombuffer(data, np.uint8)
        with self._writing():
            self._file.seek(offset)
            while len(memory):
                memory = memory[self._file.write(memory.data) :]

    def close(self) -> None:
        """Give the disk space back."""
        self._file.close()

    @contextmanager
    def open_file(self, path: Path) -> Iterator[FileIO]:
        """Lend the one open file, to a thread at a time if reads move its position."""
        if self._file.closed:
            raise InputError(f"{self._name} has been closed. Open it again to read it.")
        if _PREAD:
            yield self._file
        else:
            with self._lock:
                yield self._file

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._refusal(f"writing there failed ({error.strerror or error})") from error

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"Decoding {self._name} takes {filesize.decimal(self.end)} of scratch space in "
            f"{self._folder}, but {cause}. Set TMPDIR to a folder on a disk with more room."
        )


def raw_array(path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike) -> RawPlanes:
    """Return the C-ordered array at this offset in a file, which must hold all of it."""
    array = RawArray(path, offset, shape, dtype)
    if (size := path.stat().st_size) < array.end:
        raise damaged(path, f"it has {size:,} bytes where its header needs {array.end:,}")
    return array


def _merged(offsets: list[int], size: int) -> Iterator[tuple[int, int]]:
    """Yield the offset and the size of each run of pieces that adjoin."""
    start = end = offsets[0]
    for offset in offsets:
        if offset != end:
            yield start, end - start
            start = offset
        end = offset + size
    yield start, end - start


def _read_into(memory: memoryview, file: FileIO, offset: int, path: Path) -> None:
    while len(memory):
        if _PREAD:
            count = os.preadv(file.fileno(), [memory], offset)
        else:
            file.seek(offset)
            count = file.readinto(memory)
        if not count:
            raise damaged(path, "it ends in the middle of the movie")
        memory = memory[count:]
        offset += count
