"""Tell which frames of an HDF5 dataset exist. HDF5 makes up the others from its fill value."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice, takewhile
from operator import floordiv
from pathlib import Path

import h5py

from sparcom.errors import InputError
from sparcom.io.messages import damaged, incomplete, printable, reading, unreadable
from sparcom.io.stacks.coverage import Coverage, Index, chunk_grid, unbroken
from sparcom.io.stacks.store import Layout

_DEEPEST = 8  # Virtual datasets within virtual datasets. Any more must be a loop.


class _Slices(Coverage):
    """What a virtual dataset's sources fill, which is known only along its first axis."""

    def frames(self, layout: Layout) -> int:
        if layout.time != 0:
            filled = f"{len(self.written)} of {self.shape[0]} slices"
            raise unreadable(self.name, f"frames are missing, as its sources fill {filled}")
        return len(self.written)


def coverage_of(dataset: h5py.Dataset, depth: int = _DEEPEST) -> Coverage | None:
    """Return the parts of a dataset that exist, or None if all do. A missing source is refused."""
    name = dataset.file.filename
    shape = dataset.shape
    if not dataset.size:
        return None
    if dataset.is_virtual:
        count = _virtual_length(dataset, depth)
        slices = [(index,) for index in range(count)]
        return _Slices.of_planes(name, shape[:1], shape[1:], slices) if count < shape[0] else None
    if chunks := dataset.chunks:
        if dataset.id.get_num_chunks() >= math.prod(chunk_grid(shape, chunks)):
            return None
        written: list[Index] = []
        dataset.id.chunk_iter(lambda chunk: written.append(tuple(map(floordiv, chunk[0], chunks))))
        return Coverage(name, shape, chunks, written)
    if dataset.external:
        _check_external(dataset)
    elif not dataset.id.get_storage_size():
        raise unreadable(name, f"frames of {dataset.name} are missing, as they were never written")
    return None


def files_of(dataset: h5py.Dataset) -> list[Path]:
    """Return the dataset's file, and those of its virtual sources."""
    names = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    return [_locate(dataset, name) for name in [".", *sorted(set(names))]]


def _virtual_length(dataset: h5py.Dataset, depth: int) -> int:
    """Count the slices, from the first on, that the sources fill.

    A mosaic of detectors has gaps in every frame, so the fullest slice counts as whole.
    """
    name = dataset.file.filename
    if not depth:
        raise damaged(name, f"the sources of {dataset.name} form a loop")
    pixels: Counter[int] = Counter()
    known: dict[tuple[str, str], tuple[tuple[int, ...], int]] = {}
    for mapping in dataset.virtual_sources():
        source = (mapping.file_name, mapping.dset_name)
        if source not in known:
            with _open_source(dataset, *source) as found:
                known[source] = found.shape, _length(found, depth - 1)
        shape, length = known[source]
        slices, share = _selection(mapping.src_space, shape)
        available = share * sum(1 for _ in takewhile(length.__gt__, slices))
        slices, share = _selection(mapping.vspace, dataset.shape)
        for index in islice(slices, available // share if share else 0):
            pixels[index] += share
    fullest = max(pixels.values(), default=0)
    whole = (index for index, count in pixels.items() if count == fullest)
    return unbroken(name, whole, max(pixels, default=0))


def _length(dataset: h5py.Dataset, depth: int) -> int:
    """Count the slices along the first axis of a source that are stored whole."""
    if not (dataset.chunks or dataset.is_virtual or dataset.id.get_storage_size()):
        return 0
    coverage = coverage_of(dataset, depth)
    if coverage is None:
        return len(dataset)
    last = dataset.ndim - 1
    return coverage.frames(Layout(0, max(last - 1, 0), last, (0,) * dataset.ndim))


def _selection(space: h5py.h5s.SpaceID, shape: tuple[int, ...]) -> tuple[Iterator[int], int]:
    """Return the slices of an array that a selection touches, and its pixels in each of them."""
    kind = space.get_select_type()
    if kind == h5py.h5s.SEL_ALL:
        return iter(range(shape[0])), math.prod(shape[1:])
    if kind != h5py.h5s.SEL_HYPERSLABS:
        return iter(()), 0
    if not space.is_regular_hyperslab():
        low, high = space.get_select_bounds()
        slices = range(low[0], high[0] + 1)
        return iter(slices), space.get_select_npoints() // len(slices)
    first, *others = zip(shape, *space.get_regular_hyperslab(), strict=True)
    return _indices(*first), math.prod(_index_count(*axis) for axis in others)


def _indices(size: int, start: int, stride: int, count: int, block: int) -> Iterator[int]:
    """Yield a hyperslab's indices along one axis. Its count or its block may be unlimited."""
    for first in range(start, size, stride)[:count]:
        yield from range(first, min(first + block, size))


def _index_count(size: int, start: int, stride: int, count: int, block: int) -> int:
    """Return how many indices `_indices` yields. Only the last block can be cut off."""
    starts = range(start, size, stride)[:count]
    return (len(starts) - 1) * block + min(block, size - starts[-1]) if starts else 0


@contextmanager
def _open_source(dataset: h5py.Dataset, file_name: str, key: str) -> Iterator[h5py.Dataset]:
    path = _locate(dataset, file_name)
    if not path.is_file():
        raise _missing_source(dataset, file_name)
    with reading(path), nullcontext(dataset.file) if file_name == "." else h5py.File(path) as file:
        source = file.get(key)
        if not isinstance(source, h5py.Dataset):
            raise _missing_source(dataset, f"{key} in {path.name}")
        yield source


def _locate(dataset: h5py.Dataset, file_name: str) -> Path:
    """Find a source as HDF5 does, which looks beside the dataset once an absolute path fails."""
    own = Path(dataset.file.filename).absolute()
    if file_name == ".":
        return own
    path = own.parent / file_name
    return own.with_name(path.name) if os.path.isabs(file_name) and not path.exists() else path


def _check_external(dataset: h5py.Dataset) -> None:
    """Refuse pixels in raw files that are too short. HDF5 seeks them in the current folder."""
    remaining = dataset.nbytes
    for name, offset, size in dataset.external:
        size = min(size, remaining)
        remaining -= size
        if not os.path.isfile(name):
            raise _missing_source(dataset, name)
        if os.path.getsize(name) < offset + size:
            raise damaged(name, f"it is shorter than {dataset.file.filename} says")


def _missing_source(dataset: h5py.Dataset, source: str) -> InputError:
    name = dataset.file.filename
    return incomplete(f"{name} takes frames from {printable(source)}, which is missing")
