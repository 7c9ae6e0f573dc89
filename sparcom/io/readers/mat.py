"""MATLAB files of versions 5 to 7.

SciPy can only load a variable whole, so the pixels are found here, as MathWorks' "MAT-File Format"
describes. A file is a row of elements, each a type and a length followed by data. A matrix is a row
of elements too, and may be compressed as a whole.
"""

import io
import math
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.io.messages import damaged
from sparcom.io.stacks.coverage import Coverage
from sparcom.io.stacks.planes import Scratch, raw_array
from sparcom.io.stacks.stack import Contents, Stack
from sparcom.io.stacks.store import Box, Store

_HEADER_BYTES = 128
_PIECE_BYTES = 1 << 20  # Inflated at a time. It also covers any matrix's header.
_INFLATING = threading.Lock()
_COMPRESSED = 15
_COMPLEX = 0x800
_LOGICAL = 0x200
_NUMBERS = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"]
_TYPES = dict(zip([1, 2, 3, 4, 5, 6, 7, 9, 12, 13], _NUMBERS, strict=True))
_CLASSES = dict(zip([8, 9, 10, 11, 12, 13, 7, 6, 14, 15], _NUMBERS, strict=True))


class Variable(NamedTuple):
    """A real matrix in a file."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    stored: np.dtype
    """MATLAB stores whole numbers in the smallest type that holds them, whatever their class."""
    compressed: bool
    start: int
    """Offset of its element's data in the file."""
    skip: int
    """Bytes of that data, once inflated, before the first pixel."""


class Matrix(Store):
    """A variable's pixels. If compressed, they are inflated into a scratch file when first read."""

    def __init__(self, path: Path, variable: Variable) -> None:
        self._path = path
        self._variable = variable
        self.shape = variable.shape[::-1]
        self.dtype = variable.dtype
        self.chunks = (1,) * len(self.shape)
        self.portable = not variable.compressed
        self._pixels: Store | None = None
        if self.portable:
            offset = variable.start + variable.skip
            self._pixels = raw_array(path, offset, self.shape, variable.stored)

    def read(self, box: Box) -> NDArray:
        """Return the box, in the stored type."""
        pixels = self._pixels
        if pixels is None:
            with _INFLATING:
                pixels = self._pixels = self._pixels or self._inflate()
        return pixels.read(box)

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether each frame lies in one piece."""
        return time < len(self.shape) - 2

    def close(self) -> None:
        """Let go of the scratch file, which closes once no read is using it."""
        if not self.portable:
            self._pixels = None

    def _inflate(self) -> Scratch:
        scratch = Scratch(self.shape, self._variable.stored, self._path)
        offset = -self._variable.skip
        with self._path.open("rb") as file:
            file.seek(self._variable.start)
            for piece in _inflated(file):
                scratch.write(max(offset, 0), piece[max(-offset, 0) :])
                offset += len(piece)
        return scratch


def matlab_stack(store: Store, paths: tuple[Path, ...], coverage: Coverage | None = None) -> Stack:
    """Return the stack of a MATLAB array, which is rows, columns and then time."""
    ndim = len(store.shape)
    axes = "YXT" if ndim == 3 else "YX" + "Q" * (ndim - 2)
    return Stack(store, axes[::-1], paths, coverage=coverage, column_major=True)


def open_mat(path: Path) -> Contents:
    """Return the variables of a .mat file that could be images."""
    with path.open("rb") as file:
        variables = {variable.name: variable for variable in _variables(file, path.stat().st_size)}

    def load(name: str) -> Stack:
        return matlab_stack(Matrix(path, variables[name]), (path,))

    arrays = {name: (found.shape, found.dtype.name) for name, found in variables.items()}
    return Contents.of_arrays(path, "MATLAB", arrays, load)


def _variables(file: BinaryIO, size: int) -> Iterator[Variable]:
    order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
    offset = _HEADER_BYTES
    while offset + 8 <= size:
        file.seek(offset)
        kind, length = struct.unpack(order + "II", file.read(8))
        offset += 8 + length
        if length and offset <= size and (found := _variable(file, order, kind == _COMPRESSED)):
            yield found
    if offset != size:
        raise damaged(file.name, "it breaks off in a variable")


def _variable(file: BinaryIO, order: str, compressed: bool) -> Variable | None:
    """Return the matrix at the file's position, unless it holds anything but real numbers."""
    start = file.tell()
    head = io.BytesIO(next(_inflated(file)) if compressed else file.read(_PIECE_BYTES))
    head.seek(8 if compressed else 0)

    def tag() -> tuple[int, int]:
        """Move to the next element's data. Up to four bytes share eight with a shortened tag."""
        head.seek(-head.tell() % 8, io.SEEK_CUR)
        (kind,) = struct.unpack(order + "I", head.read(4))
        if kind >> 16:
            return kind & 0xFFFF, kind >> 16
        return kind, struct.unpack(order + "I", head.read(4))[0]

    (flags,) = struct.unpack_from(order + "I", head.read(tag()[1]))
    if flags & _COMPLEX or flags & 0xFF not in _CLASSES:
        return None
    shape = tuple(np.frombuffer(head.read(tag()[1]), order + "i4").tolist())
    name = head.read(tag()[1]).decode("latin-1")
    kind, length = tag()
    dtype = np.dtype("bool" if flags & _LOGICAL else _CLASSES[flags & 0xFF])
    stored = np.dtype(order + _TYPES[kind])
    if length != math.prod(shape) * stored.itemsize:
        raise damaged(file.name, f"the length of {name} does not match its shape")
    return Variable(name, shape, dtype, stored, compressed, start, head.tell())


def _inflated(file: BinaryIO) -> Iterator[bytes]:
    """Yield the zlib stream at the file's position in pieces of bounded size."""
    stream = zlib.decompressobj()
    while not stream.eof:
        data = stream.unconsumed_tail or file.read(_PIECE_BYTES)
        piece = stream.decompress(data, _PIECE_BYTES)
        if not (data or piece):
            raise damaged(file.name, "it breaks off in a variable")
        yield piece
