"""A scratch file for decoded pixels, from which regions are cheap to read."""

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
from rich import filesize

from sparcom.errors import InputError
from sparcom.io.stacks.planes import PREAD, RawArray


class Scratch(RawArray):
    """An array in a file without a name, which the system reclaims however the process ends."""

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
            f"Decoding {self._name} takes {filesize.decimal(self.end)} of scratch space in "
            f"{self._folder}, but {cause}. Set TMPDIR to a folder on a disk with more room."
        )
