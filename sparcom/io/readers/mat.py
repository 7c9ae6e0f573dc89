"""MATLAB files of versions 5 to 7.

SciPy can only load a variable whole, in as much memory as the movie takes. So the pixels are found
here, as MathWorks' "MAT-File Format" describes. A file is a row of elements, each a type and a
length followed by data. A matrix is a row of elements too, and may be compressed as a whole.
"""

import io
import struct
import threading
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from sparcom.io.lazy import Box, Lazy, raw_array, spool
from sparcom.io.stack import Contents, Stack

_PIECE_BYTES = 1 << 20  # Inflated at a time. It also covers any matrix's header.
_INFLATING = threading.Lock()
_COMPRESSED, _COMPLEX, _LOGICAL = 15, 0x800, 0x200
_NUMBERS = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"]
_TYPES = dict(zip([1, 2, 3, 4, 5, 6, 7, 9, 12, 13], _NUMBERS, strict=True))
_CLASSES = dict(zip([8, 9, 10, 11, 12, 13, 7, 6, 14, 15], _NUMBERS, strict=True))


def matlab_stack(array: Lazy, path: Path) -> Stack:
    """Return the stack of a MATLAB array, which is rows, columns and then time."""
    lead = "T" if len(array.shape) == 3 else "Q" * (len(array.shape) - 2)
    return Stack(array, lead + "XY", paths=(path,), column_major=True)


def open_mat(path: Path) -> Contents:
    """Return the variables of a .mat file that could be images."""
    found: dict[str, Lazy] = {}
    with path.open("rb") as file:
        order = "<" if file.read(128)[-2:] == b"IM" else ">"
        while header := file.read(8):
            kind, length = struct.unpack(order + "II", header)
            found |= _matrix(path, file.tell(), order, kind == _COMPRESSED) if length else {}
            if file.seek(length, io.SEEK_CUR) > path.stat().st_size:
                raise ValueError("it breaks off in a variable")
    arrays = {name: (array.shape[::-1], array.dtype) for name, array in found.items()}
    return Contents.of_arrays("MATLAB", arrays, lambda name: matlab_stack(found[name], path))


def _matrix(path: Path, start: int, order: str, compressed: bool) -> dict[str, Lazy]:
    """Return the matrix at this offset by its name, unless it holds anything but real numbers."""
    head = io.BytesIO(next(_pieces(path, start, compressed, 0))[1])
    head.seek(8 if compressed else 0)

    def tag() -> tuple[int, int]:
        """Move to the next element's data. Up to four bytes share eight with a shortened tag."""
        head.seek(-head.tell() % 8, io.SEEK_CUR)
        length, kind = divmod(struct.unpack(order + "I", head.read(4))[0], 1 << 16)
        return kind, length or struct.unpack(order + "I", head.read(4))[0]

    (flags,) = struct.unpack_from(order + "I", head.read(tag()[1]))
    if flags & _COMPLEX or flags & 0xFF not in _CLASSES:
        return {}
    shape = tuple(np.frombuffer(head.read(tag()[1]), order + "i4").tolist()[::-1])
    name = head.read(tag()[1]).decode("latin-1")
    dtype = np.dtype("bool" if flags & _LOGICAL else _CLASSES[flags & 0xFF])
    kind, length = tag()
    # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
    stored = np.dtype(order + _TYPES[kind])
    if length != np.prod(shape) * stored.itemsize:
        raise ValueError(f"the length of {name} does not match its shape")
    skip = head.tell()
    if not compressed:
        return {name: replace(raw_array(path, start + skip, shape, stored), dtype=dtype)}
    inflated = cache(lambda: spool(_pieces(path, start, True, skip), shape, stored, path))

    def read(box: Box) -> np.ndarray:
        with _INFLATING:
            pixels = inflated()
        return pixels.read(box)

    return {name: Lazy(shape, dtype, read, (1,) * len(shape), True, False, inflated.cache_clear)}


def _pieces(path: Path, start: int, compressed: bool, skip: int) -> Iterator[tuple[int, bytes]]:
    """Yield an element's data in pieces, with their offsets from the end of `skip` bytes."""
    stream = zlib.decompressobj()
    with path.open("rb") as file:
        file.seek(start)
        while not stream.eof:
            data = stream.unconsumed_tail or file.read(_PIECE_BYTES)
            piece = stream.decompress(data, _PIECE_BYTES) if compressed else data
            if not (data or piece):
                raise ValueError("it breaks off in a variable")
            yield max(-skip, 0), piece[max(skip, 0) :]
            skip -= len(piece)
