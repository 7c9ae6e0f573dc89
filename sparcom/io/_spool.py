"""Decode a movie once into a scratch file, from which regions are cheap to read."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sparcom.errors import InputError
from sparcom.io._atomic import in_units
from sparcom.io._movie import Movie
from sparcom.io._planes import PREAD, RawPlanes, contiguous_planes

_BLOCK_BYTES = 1 << 22
_MAX_BLOCK_BYTES = 1 << 27


class Scratch(RawPlanes):
    """An array in a file without a name, which the system reclaims however the process ends."""

    portable = False

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, name: object) -> None:
        self._folder, self._name = Path(tempfile.gettempdir()), name
        super().__init__(*contiguous_planes(self._folder, 0, shape, dtype))
        self._bytes = int(np.prod(shape)) * self.dtype.itemsize
        self._lock = threading.Lock()
        with self._writing():
            if (free := shutil.disk_usage(self._folder).free) < self._bytes:
                raise self._refusal(f"only {in_units(free)} is free")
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
        self._file.close()

    @contextmanager
    def _open(self, path: Path) -> Iterator[FileIO]:
        if self._file.closed:
            raise InputError(f"{self._name} has been closed. Open it again to read it.")
        if PREAD:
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
            f"Decoding {self._name} takes {in_units(self._bytes)} of scratch space in "
            f"{self._folder}, but {cause}. Set TMPDIR to a folder on a disk with more room."
        )


@contextmanager
def spooled(movie: Movie) -> Iterator[Movie]:
    """Yield the movie in a form whose regions are cheap to read.

    That is the movie itself if it has `cheap_regions`. Otherwise it is a copy with the same
    metadata, decoded once into the temporary folder (``TMPDIR``) and gone when the block ends.

    Examples
    --------
    >>> from sparcom.io import open_movie
    >>> with spooled(open_movie(np.zeros((100, 48, 64)))) as movie:
    ...     movie.cheap_regions
    True
    """
    if movie.cheap_regions or 0 in movie.shape:
        yield movie
        return
    scratch = Scratch(movie.shape, movie.dtype, movie.name)
    with movie._backed_by(scratch) as copy:
        count, height, width = movie.shape
        frames, rows = _block(movie)
        row_bytes = width * movie.dtype.itemsize
        for first in range(0, count, frames):
            for top in range(0, height, rows):
                block = movie.read(slice(first, first + frames), slice(top, top + rows))
                for number, band in enumerate(block, first):
                    scratch.write((number * height + top) * row_bytes, band)
        yield copy


def _block(movie: Movie) -> tuple[int, int]:
    """Return how many frames and rows to copy at a time: whole chunks, as far as memory allows."""
    (count, height, width), chunks = movie.shape, movie._chunks()
    frames, rows = min(chunks[0], count), min(chunks[1], height)
    row_bytes = width * movie.dtype.itemsize
    rows = min(height, rows * max(1, _BLOCK_BYTES // (frames * rows * row_bytes)))
    frames *= max(1, _BLOCK_BYTES // (frames * rows * row_bytes))
    return min(frames, max(1, _MAX_BLOCK_BYTES // (rows * row_bytes))), rows
