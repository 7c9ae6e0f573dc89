"""Memory maps that keep no pages resident, and the scratch file for decoded frames."""

import math
import mmap
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray
from rich import filesize

from sparcom.errors import InputError
from sparcom.io.lazy import Box, Lazy, Shape, sliced

_LARGE_PAGE = 1 << 21  # The system maps up to this much at once, and so much is copied at a time.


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
