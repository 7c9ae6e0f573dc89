"""Arrays that are read a box at a time, and the few ways in which their pixels are stored."""

import math
import mmap
import shutil
import tempfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from io import FileIO
from itertools import accumulate, groupby, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray
from rich import filesize

from sparcom.errors import InputError
from sparcom.io.messages import damaged

Shape = tuple[int, ...]
Box = tuple[slice, ...]
"""A slice for each axis, with both bounds given, in range and not empty. Time may have a step."""

_EMPTIEST_GRID = 1000  # An index that fills less of its grid is corrupt, and could take all memory.
_LARGE_PAGE = 1 << 21  # The system maps up to this much at once, and so much is copied at a time.


@dataclass(frozen=True)
class Lazy:
    """An array of any dimension that is read on demand, from any thread."""

    shape: Shape
    dtype: np.dtype
    read: Callable[[Box], NDArray]
    """Returns a box with every axis kept, in any memory layout."""
    chunks: Shape
    """The box that has to be fetched as a whole to get at one pixel."""
    direct: bool = False
    """Whether threads fetch chunks side by side, at a cost in proportion to their size."""
    portable: bool = True
    """Whether it pickles small, for another process that sees the same files."""
    close: Callable[[], None] | None = None


def sliced(array: Any) -> Lazy:
    """Return an array of NumPy's, or of a library that fetches its chunks when it is sliced."""
    shape = tuple(map(int, array.shape))
    chunks = tuple(int(np.max(n)) for n in getattr(array, "chunks", None) or (1,) * len(shape))
    # One chunk of a Dask array may cost any amount of work, however small it is.
    direct = not hasattr(array, "dask")
    zarr_folder = getattr(getattr(array, "store", None), "root", None)
    portable = isinstance(zarr_folder, Path) and zarr_folder.is_absolute()
    return Lazy(shape, np.dtype(array.dtype), array.__getitem__, chunks, direct, portable)


def decoded(grid: Shape, plane: Shape, dtype: Any, decode: Callable) -> Lazy:
    """Return a grid of planes, which `decode` yields whole, given their numbers in C order."""
    read = partial(_read_planes, grid, plane, dtype, partial(_fill_decoded, plane, decode))
    close = getattr(decode, "close", None)
    return Lazy(grid + plane, np.dtype(dtype), read, (1,) * len(grid) + plane, close=close)


def raw(grid: Shape, plane: Shape, dtype: np.dtype, paths: list, offsets: Sequence[int]) -> Lazy:
    """Return uncompressed planes, of which only the wanted rows are read. See `by_file`."""
    fill = partial(_fill_raw, plane, dtype, paths, offsets)
    read = partial(_read_planes, grid, plane, dtype, fill)
    return Lazy(grid + plane, dtype, read, (1,) * (len(grid) + 1) + plane[1:], direct=True)


def raw_array(path: Path, offset: int, shape: Shape, dtype: np.dtype) -> Lazy:
    """Return the C-ordered array at this offset in a file, which must hold all of it."""
    end = offset + math.prod(shape) * dtype.itemsize
    if (size := path.stat().st_size) < end:
        raise damaged(path, f"it has {size:,} bytes where its header needs {end:,}")
    # A short last axis holds channels: rows of those would be too small to read one by one.
    split = -3 if len(shape) > 3 and shape[-1] <= 4 else -2
    offsets = range(offset, end, max(1, math.prod(shape[split:]) * dtype.itemsize))
    return raw(shape[:split], shape[split:], dtype, [path], offsets)


def joined(arrays: list[Lazy], frame: Shape) -> Lazy:
    """Return arrays of frames end to end. That of a single frame may lack the first axis."""
    starts = [0, *accumulate(1 if array.shape == frame else array.shape[0] for array in arrays)]
    read = partial(_read_joined, arrays, starts)
    chunks = (1, *arrays[0].chunks[-len(frame) :])
    return replace(arrays[0], shape=(starts[-1], *frame), read=read, chunks=chunks)


def laid_out(planes: dict[Shape, Any], name: object) -> tuple[Shape, list, Any]:
    """Return the grid that planes span, the planes in C order, and `Stack.written` for them."""
    grid = tuple(max(indices) + 1 for indices in zip(*planes, strict=True))
    if math.prod(grid) > _EMPTIEST_GRID * len(planes):
        raise damaged(name, "most frames are missing")
    stand_in = next(iter(planes.values()))
    ordered = [planes.get(place, stand_in) for place in product(*map(range, grid))]
    return grid, ordered, (list(planes), (1,) * len(grid)) if len(planes) < len(ordered) else None


def by_file(paths: list[Path], offsets: Sequence[int], numbers: list[int]) -> Iterator[tuple]:
    """Yield the path and the offsets of each run of planes in one file. One path may serve all."""
    for path, run in groupby(numbers, lambda number: paths[number % len(paths)]):
        yield path, [offsets[number] for number in run]


def _read_planes(grid: Shape, plane: Shape, dtype: Any, fill: Callable, box: Box) -> NDArray:
    ranges = [range(size)[part] for size, part in zip(grid + plane, box, strict=True)]
    shape = tuple(map(len, ranges))
    numbers = [0]
    for size, indices in zip(grid, ranges, strict=False):
        numbers = [number * size + index for number in numbers for index in indices]
    out = np.empty((len(numbers), *shape[len(grid) :]), np.dtype(dtype).newbyteorder("="))
    fill(out, numbers, box[len(grid) :])
    return out.reshape(shape)


def _fill_decoded(plane: Shape, decode: Callable, out: NDArray, numbers: list, region: Box) -> None:
    for target, pixels in zip(out, decode(numbers), strict=True):
        target[...] = pixels.reshape(plane)[region]


def _fill_raw(
    plane: Shape, dtype: np.dtype, paths: list, offsets: Any, out: NDArray, numbers: list, box: Box
) -> None:
    """Read rows. Unlike a memory map, that turns a file that shrinks into an error, not a crash."""
    rows, *others = box
    band = np.empty((rows.stop - rows.start, *plane[1:]), dtype)
    in_place = out.shape[1:] == band.shape and dtype.isnative
    skip = rows.start * band[0].nbytes
    wanted = band[:: rows.step, *others]
    targets = iter(out)
    for path, starts in by_file(paths, offsets, numbers):
        with FileIO(path) as file:
            for start, target in zip(starts, targets, strict=False):
                file.seek(start + skip)
                if file.readinto((target if in_place else band).data) != band.nbytes:
                    raise damaged(path, "it ends in the middle of the movie")
                if not in_place:
                    target[...] = wanted


def _read_joined(arrays: list[Lazy], starts: list[int], box: Box) -> NDArray:
    blocks = []
    for part, run in groupby(range(starts[-1])[box[0]], lambda t: bisect_right(starts, t) - 1):
        own = [frame - starts[part] for frame in run]
        if len(arrays[part].shape) < len(box):
            blocks.append(arrays[part].read(box[1:])[np.newaxis])
        else:
            blocks.append(arrays[part].read((slice(own[0], own[-1] + 1, box[0].step), *box[1:])))
    return np.concatenate(blocks)


def mapped(array: NDArray, mapping: mmap.mmap) -> Lazy:
    """Return a view of a memory map, whose pages go back to the system once they are copied."""
    held: list = [array, mapping]
    address = byte_bounds(np.frombuffer(mapping, np.uint8))[0]

    def read(box: Box) -> NDArray:
        if not held:
            raise InputError("The movie has been closed. Open it again to read it.")
        view = held[0][box]
        out = np.empty_like(view)
        slowest = int(np.argmax(np.abs(view.strides) * np.subtract(view.shape, 1)))
        step = max(1, _LARGE_PAGE // max(1, abs(view.strides[slowest])))
        for first in range(0, view.shape[slowest], step):
            part = (slice(None),) * slowest + (slice(first, first + step),)
            out[part] = view[part]
            low, high = (bound - address for bound in byte_bounds(view[part]))
            low -= low % _LARGE_PAGE
            with suppress(AttributeError, OSError):  # Windows has no such call.
                held[1].madvise(mmap.MADV_DONTNEED, low, high - low + _LARGE_PAGE)
        return out

    return replace(sliced(array), read=read, close=held.clear)


def spool(pieces: Iterable[tuple[int, Any]], shape: Shape, dtype: np.dtype, name: object) -> Lazy:
    """Write bytes at their offsets into a file without a name, which even a kill frees."""
    folder = tempfile.gettempdir()
    size = math.prod(shape) * dtype.itemsize
    try:
        if (free := shutil.disk_usage(folder).free) < size:
            raise OSError(f"only {filesize.decimal(free)} is free")
        with tempfile.TemporaryFile() as file:
            for offset, piece in pieces:
                file.seek(offset)
                file.write(piece)
            file.flush()
            mapping = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)
    except OSError as error:
        raise InputError(
            f"Decoding {name} takes {filesize.decimal(size)} of scratch space in {folder}: "
            f"{error.strerror or error}. Set TMPDIR to a folder on a disk with more room."
        ) from error
    return mapped(np.frombuffer(mapping, dtype).reshape(shape), mapping)
