"""HDF5 files, and MATLAB's version 7.3 files, which are HDF5 with the axes reversed."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sparcom.io.lazy import Box, Lazy, raw_array
from sparcom.io.messages import damaged, printable, reading
from sparcom.io.picking import whole_frames
from sparcom.io.readers.arrays import array_stack
from sparcom.io.readers.mat import matlab_stack
from sparcom.io.stack import Contents, Scale, Stack

_IMARIS = "It is an Imaris file, whose frames are padded. Export it as OME-TIFF in Imaris or Fiji."


def open_hdf5(path: Path, matlab: bool, growing: bool) -> Contents:
    """Return the datasets of a file that could be images, also those behind links."""
    opener = partial(h5py.File, mode="r", locking=False if growing else None)
    arrays = {}
    own = []
    broken = {}
    with opener(path) as file:
        for key, item, is_link in _walk(file, "", set()):
            if item is None:
                broken[key] = "a broken link"
            elif item.dtype.kind in "biuf" and item.shape and not (matlab and key[0] == "#"):
                logical = item.attrs.get("MATLAB_class") == b"logical"
                dtype = np.dtype(bool) if logical else item.dtype
                arrays[key] = item.shape[:: -1 if matlab else 1], dtype
                own += [] if is_link else [key]

    def load(key: str) -> Stack:
        with opener(path) as file:
            if key in broken:
                raise damaged(path, f"the target of the link {key} is missing")
            dataset = file[key]
            stack = dataset_stack(dataset)
            mappings = dataset.virtual_sources() if dataset.is_virtual else []
            sources = [".", *(mapping.file_name for mapping in mappings)]
            paths = tuple(dict.fromkeys([path, *(_file_of(dataset, name) for name in sources)]))
            offset = dataset.id.get_offset()
            # A type such as a 12-bit integer takes conversion, even if it is stored contiguously.
            if offset is not None and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype):
                array = raw_array(_file_of(dataset), offset, dataset.shape, dataset.dtype)
            else:
                read = partial(_read, partial(opener, path), key)
                array = Lazy(dataset.shape, dataset.dtype, read, stack.array.chunks)
        if matlab:  # MATLAB writes a variable whole, so blank frames are true ones.
            return replace(matlab_stack(array, path), written=stack.written)
        return replace(stack, array=array, paths=paths)

    contents = Contents.of_arrays("MATLAB 7.3" if matlab else "HDF5", arrays, load)
    movies = [key for key in contents.movies or () if key in own] or contents.movies
    if any(key.startswith("DataSet/ResolutionLevel") for key in arrays):
        return replace(contents, movies=list(contents.labels), notes=(_IMARIS,))
    # The movie may be what is missing, so a lone dark frame must not be read in its place.
    notes = tuple(f"The link {printable(key)} leads nowhere, and is left out." for key in broken)
    labels = {**contents.labels, **broken}
    return replace(contents, labels=labels, movies=movies or list(broken), notes=notes)


def dataset_stack(dataset: h5py.Dataset) -> Stack:
    """Return the stack of an open dataset, with the parts of it that exist."""
    # Fiji's HDF5 plugin and ilastik give the depth, height and width.
    sizes = np.ravel(dataset.attrs.get("element_size_um", []))
    axes = {0: "", 1: "", 3: "XYZ"}.get(len(sizes), "XY")
    scale = Scale({axis: (size, "um") for axis, size in zip(axes, sizes[::-1], strict=False)})
    return replace(
        array_stack(dataset), scale=scale, written=_written(dataset), fill=dataset.fillvalue
    )


def _read(opener: Any, key: str, box: Box) -> np.ndarray:
    with opener() as file:
        return file[key][box]


def _walk(group: h5py.Group, prefix: str, seen: set) -> Iterator[tuple]:
    """Yield each dataset once, or None for a broken link. h5py's ``visititems`` skips links."""
    names: list[str] = []
    group.visit_links(names.append)
    soft = {name: not isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names}
    for name in sorted(names, key=soft.__getitem__):  # A dataset goes by its own name first.
        try:
            item = group[name]
        except (KeyError, OSError, RuntimeError):  # The last is for links that form a loop.
            yield f"{prefix}{name}", None, True
            continue
        place = (os.path.realpath(item.file.filename), h5py.h5o.get_info(item.id).addr)
        if place not in seen:
            seen.add(place)
            if isinstance(item, h5py.Dataset):
                yield f"{prefix}{name}", item, bool(prefix) or soft[name]
            elif soft[name] and isinstance(item, h5py.Group):
                yield from _walk(item, f"{prefix}{name}/", seen)


def _written(dataset: h5py.Dataset) -> Any:
    """Return the chunks that exist as `Stack.written` lists them, or None if all do."""
    corners: list[tuple[int, ...]] = []
    chunks = dataset.chunks or dataset.shape
    if dataset.is_virtual:
        corners, chunks = _filled_slices(dataset), (1,)
    elif dataset.chunks:
        dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    elif dataset.external:
        stored = sum(min(size, os.path.getsize(raw) - at) for raw, at, size in dataset.external)
        corners = [(0,) * dataset.ndim] * (stored >= dataset.nbytes)
    elif dataset.id.get_storage_size() or not dataset.size:
        return None
    grid = (-(-size // chunk) for size, chunk in zip(dataset.shape, chunks, strict=False))
    return (corners, chunks) if len(corners) < math.prod(grid) else None


def _filled_slices(dataset: h5py.Dataset) -> list[tuple[int, ...]]:
    """Return the slices of a virtual dataset that its sources fill, along its first axis."""

    @cache
    def source(path: Path, key: str) -> tuple[tuple[int, ...], int]:
        with reading(path), h5py.File(path, "r") as file:
            stack = dataset_stack(file[key])
        shape = stack.array.shape
        along = replace(stack, axes="T" + "Q" * (len(shape) - 1))
        return shape, whole_frames(along, tuple(slice(0, size) for size in shape), str(path))

    filled: Counter[int] = Counter()
    for mapping in dataset.virtual_sources():
        shape, length = source(_file_of(dataset, mapping.file_name), mapping.dset_name)
        stored = sum(1 for _ in takewhile(length.__gt__, _slices(mapping.src_space, shape[0])))
        slices = _slices(mapping.vspace, dataset.shape[0])
        filled.update(islice(slices, stored if len(shape) == dataset.ndim else None))
    # A mosaic of detectors has gaps in every frame, so the fullest slice counts as whole.
    fullest = max(filled.values(), default=0)
    return [(index,) for index, count in filled.items() if count == fullest]


def _slices(space: Any, size: int) -> Iterator[int]:
    """Yield the indices of a selection along the first axis. It may be unlimited."""
    regular = space.get_select_type() != h5py.h5s.SEL_ALL and space.is_regular_hyperslab()
    slab = [part[0] for part in space.get_regular_hyperslab()] if regular else (0, 1, 1, size)
    start, stride, count, block = slab
    for first in range(start, size, stride)[:count]:
        yield from range(first, min(first + block, size))


def _file_of(dataset: h5py.Dataset, source: str = ".") -> Path:
    """Return a dataset's file, or a source's. HDF5 looks beside it once an absolute path fails."""
    own = Path(dataset.file.filename).absolute()
    path = own if source == "." else own.parent / source
    return own.with_name(path.name) if os.path.isabs(source) and not path.exists() else path
