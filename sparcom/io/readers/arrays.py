"""Arrays in Python (NumPy, memory maps, Zarr, h5py, Dask) and NumPy's .npy files."""

import json
import mmap
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.messages import absent_chunks, reading
from sparcom.io.stacks.planes import raw_array
from sparcom.io.stacks.stack import Contents, Stack, check_pixels, default_axes, named_axes
from sparcom.io.stacks.store import Box, Store

_MAPPED_BYTES = 1 << 23  # How much of a memory map is resident at a time.
# Frames, rows and columns. Larger chunks would be decoded again for each of many tiles.
_SMALL_CHUNK = (256, 128, 128)


class Sliceable(Store):
    """An array of NumPy's, or of a library that fetches or computes its chunks when sliced."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape = tuple(map(int, array.shape))
        self.dtype = np.dtype(array.dtype)
        chunks = getattr(array, "chunks", None) or (1,) * len(self.shape)
        self.chunks = tuple(int(np.max(sizes)) for sizes in chunks)
        folder = getattr(getattr(array, "store", None), "root", None)
        self.portable = isinstance(folder, Path) and folder.is_absolute()

    def read(self, box: Box) -> NDArray:
        """Return the box, as the library slices it."""
        return np.asarray(self._array[box])

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether the array is at hand, or its chunks are small and stored."""
        if isinstance(self._array, np.ndarray):
            return True
        chunk = [self.chunks[axis] for axis in (time, row, column)]
        small = all(size <= limit for size, limit in zip(chunk, _SMALL_CHUNK, strict=True))
        whole = chunk[1] >= self.shape[row] and chunk[2] >= self.shape[column]
        # One chunk of a Dask array may cost any amount of work, however small it is.
        return small and not whole and not hasattr(self._array, "dask")


class Mapped(Sliceable):
    """A view of a memory map, whose pages go back to the system as soon as they are copied."""

    def read(self, box: Box) -> NDArray:
        """Return a copy of the box."""
        view = self._array[box]
        out = np.empty(view.shape, view.dtype)
        strides = [abs(s) if n > 1 else 0 for s, n in zip(view.strides, view.shape, strict=True)]
        slowest = int(np.argmax(strides))
        source = np.moveaxis(view, slowest, 0)
        target = np.moveaxis(out, slowest, 0)
        step = max(1, _MAPPED_BYTES // max(1, strides[slowest]))
        mapping = _shared_mapping(self._array)
        for first in range(0, len(source), step):
            target[first : first + step] = source[first : first + step]
            if mapping is not None:
                with suppress(OSError):  # Locked pages can't be given back.
                    mapping.madvise(mmap.MADV_DONTNEED)
        return out


def open_array(array: Any) -> Contents:
    """Return the contents of anything that has a shape and can be sliced."""
    store: Store
    notes: tuple[str, ...] = ()
    coverage = fill = None
    if np.ma.is_masked(array):
        raise InputError("The movie has masked pixels. Give them values with its filled() method.")
    if isinstance(array, np.ndarray):
        store = (Sliceable if _shared_mapping(array) is None else Mapped)(np.asarray(array))
    elif np.isnan(array.shape).any():
        raise InputError("The movie's shape is unknown. Call its compute_chunk_sizes() first.")
    else:
        if hasattr(array, "is_virtual"):
            from sparcom.io.readers.hdf5.coverage import coverage_of  # h5py is slow to import.

            with reading(array.file.filename):
                coverage = coverage_of(array)
                fill = array.fillvalue
        store = Sliceable(array)
        stored = getattr(array, "nchunks_initialized", 0)  # Only Zarr's arrays have these.
        notes = absent_chunks(getattr(array, "nchunks", 0) - stored)
    library = type(array).__module__.partition(".")[0]
    axes, doubts = axes_of(array)
    stack = Stack(store, axes, notes=notes + doubts, coverage=coverage, fill=fill)
    return Contents.single(f"{library} array", stack)


def axes_of(array: Any) -> tuple[str, tuple[str, ...]]:
    """Return an array's axes, by their names if it has any, and a note on unknown names."""
    attributes = getattr(array, "attrs", {})
    tags = attributes.get("axistags")
    for names in (
        getattr(getattr(array, "metadata", None), "dimension_names", None),  # Zarr 3
        attributes.get("_ARRAY_DIMENSIONS"),  # Zarr 2, as xarray writes it
        attributes.get("DIMENSION_LABELS"),  # HDF5
        isinstance(tags, str) and [axis["key"] for axis in json.loads(tags)["axes"]],  # ilastik
        getattr(array, "dims", None),  # xarray
    ):
        if isinstance(names, tuple | list | np.ndarray) and len(names) == len(array.shape) > 1:
            return named_axes(names)
    return default_axes(len(array.shape)), ()


def open_npy(path: Path) -> Contents:
    """Return the contents of a .npy file. Nothing in it is unpickled."""
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    check_pixels(shape, dtype, path)
    order = slice(None, None, -1 if fortran else 1)
    store = raw_array(path, offset, shape[order], dtype)
    axes = default_axes(len(shape))[order]
    # A recorder may have made room for the movie, and filled it through a memory map.
    return Contents.single("NumPy .npy", Stack(store, axes, (path,), fill=0, column_major=fortran))


def _shared_mapping(array: NDArray) -> mmap.mmap | None:
    """Return the map behind an array, if dropping its pages can lose no data.

    A copy-on-write map keeps its changes nowhere but in those pages.
    """
    while isinstance(array.base, np.ndarray):
        array = array.base
    shared = isinstance(array, np.memmap) and array.mode != "c"
    base: object = array.base
    return base if shared and isinstance(base, mmap.mmap) and hasattr(base, "madvise") else None
