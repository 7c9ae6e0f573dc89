"""MATLAB files of versions 5 to 7.

SciPy lists the variables, but can only load one whole. To stream frames, the pixels are found
here, following MathWorks' "MAT-File Format": a file is a row of elements, each a type and a length
followed by data, and a matrix is a row of elements too, which may be deflated as a whole.
"""

import io
import math
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy.io import whosmat

from sparcom.errors import InputError
from sparcom.io._planes import raw_array
from sparcom.io._spool import Scratch
from sparcom.io._stack import Box, Contents, Reversed, Stack, Store, damaged

_HEADER_BYTES = 128
_PIECE_BYTES = 1 << 20
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


class Deflated(Store):
    """A compressed variable, which is inflated into a scratch file when it is first read."""

    def __init__(
        self, path: Path, start: int, skip: int, shape: tuple[int, ...], dtype: str
    ) -> None:
        self._path, self._start, self._skip = path, start, skip
        self.shape, self.dtype = shape, np.dtype(dtype)
        self.chunks = (1,) * len(shape)
        self._scratch: Scratch | None = None
        self._lock = threading.Lock()

    def read(self, box: Box) -> NDArray:
        with self._lock:
            scratch = self._scratch = self._scratch or self._inflate()
        return scratch.read(box)

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        return time < len(self.shape) - 2

    def close(self) -> None:
        self._scratch = None  # Which closes it, once no read is using it.

    def _inflate(self) -> Scratch:
        scratch, offset = Scratch(self.shape, self.dtype, self._path), -self._skip
        with self._path.open("rb") as file:
            file.seek(self._start)
            for piece in _inflated(file):
                scratch.write(max(offset, 0), piece[max(-offset, 0) :])
                offset += len(piece)
        return scratch


def matlab_axes(ndim: int) -> str:
    """Return the labels of a MATLAB array, in which time comes last."""
    return "YXT" if ndim == 3 else "YX" + "Q" * (ndim - 2)


def open_mat(path: Path) -> Contents:
    """Return the variables of a .mat file that could be images."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        elements = list(_elements(file, order, path))
        variables = dict(zip(whosmat(file), elements, strict=True))
    found = {name: (shape, kind) for name, shape, kind in variables if kind in _CLASSES}

    def load(name: str) -> Stack:
        shape, kind = found[name]
        stored = _store(path, order, *variables[name, shape, kind], shape[::-1])
        # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
        store = Reversed(stored, np.dtype(kind))
        return Stack(store, matlab_axes(len(shape)), "MATLAB", (path,))

    return Contents.named(path, "MATLAB", found, load)


def _elements(file: BinaryIO, order: str, path: Path) -> Iterator[tuple[bool, int]]:
    """Yield whether each variable is compressed, and where its data start."""
    offset, size = _HEADER_BYTES, path.stat().st_size
    while offset + 8 <= size:
        file.seek(offset)
        kind, length = struct.unpack(order + "II", file.read(8))
        yield kind == _COMPRESSED, offset + 8
        offset += 8 + length
    if offset != size:
        raise damaged(path, "it breaks off in a variable")


def _store(path: Path, order: str, compressed: bool, start: int, shape: tuple[int, ...]) -> Store:
    with path.open("rb") as file:
        file.seek(start)
        head = io.BytesIO(next(_inflated(file)) if compressed else file.read(_PIECE_BYTES))
    head.seek(8 if compressed else 0)

    def tag() -> tuple[int, int]:
        """Move to the next element's data. Up to four bytes share eight with a shortened tag."""
        head.seek(-head.tell() % 8, io.SEEK_CUR)
        (kind,) = struct.unpack(order + "I", head.read(4))
        if kind >> 16:
            return kind & 0xFFFF, kind >> 16
        return kind, struct.unpack(order + "I", head.read(4))[0]

    flags, _dimensions, _name = (head.read(tag()[1]) for _ in range(3))
    if struct.unpack_from(order + "I", flags)[0] & _COMPLEX_FLAG:
        raise InputError(f"{path} holds complex values. Pixels must be integers or real numbers.")
    kind, length = tag()
    dtype = order + _TYPES[kind]
    if length != math.prod(shape) * np.dtype(dtype).itemsize:
        raise damaged(path, "a variable's length does not match its shape")
    if compressed:
        return Deflated(path, start, head.tell(), shape, dtype)
    return raw_array(path, start + head.tell(), shape, dtype)


def _inflated(file: BinaryIO) -> Iterator[bytes]:
    """Yield the zlib stream at the file's position in pieces of bounded size."""
    stream = zlib.decompressobj()
    while not stream.eof:
        data = stream.unconsumed_tail or file.read(_PIECE_BYTES)
        piece = stream.decompress(data, _PIECE_BYTES)
        if not (data or piece):
            raise damaged(file.name, "it breaks off in a variable")
        yield piece
