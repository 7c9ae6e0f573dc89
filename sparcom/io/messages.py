"""How messages show what is in a file, and the errors for one that can't be read."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from sparcom.errors import InputError

# What libraries put into their errors for a programmer: bytes, addresses and file descriptors.
_INTERNALS = re.compile(r"""\bb['"]|\\x[0-9a-f]{2}|0x[0-9a-f]{6}|file descriptor|<[\w.]+ """)
# How libraries say that a file, which may well be whole, is beyond them.
_BEYOND = re.compile(
    "unknown|unsupported|not (yet )?(supported|implemented|available)|requires|signature not found"
    "|already open",
    re.IGNORECASE,
)
_LONGEST_CAUSE = 200


def sizes(shape: Sequence[int]) -> str:
    """Return a shape as messages show it."""
    return " x ".join(map(str, shape))


def kind_of(shape: Sequence[int], dtype: np.dtype) -> str:
    """Return an array's size and type as messages show them."""
    return f"{sizes(shape)} {dtype.name}"


def absent_chunks(count: int) -> tuple[str, ...]:
    """Return a note on this many chunks that a Zarr array lacks, if it lacks any."""
    note = (
        f"{count:,} of the array's chunks are not stored and read as its fill value. Zarr leaves "
        "out blank chunks, but so may a faulty copy."
    )
    return (note,) if count > 0 else ()


def damaged(name: object, cause: str) -> InputError:
    """Return the error for a file that is not whole."""
    return InputError(
        f"{name} is truncated or damaged: {printable(cause)}. Copy or export it again."
    )


def unreadable(name: object, cause: str) -> InputError:
    """Return the error for a file that may be whole, but holds no movie that can be read."""
    return InputError(
        f"{name} can't be read: {printable(cause)}. Export the movie as a TIFF from the program "
        "that made it."
    )


def incomplete(cause: str) -> InputError:
    """Return the error for a source that needs another file."""
    return InputError(f"{cause}. Put all its files in one folder, under their original names.")


@contextmanager
def reading(name: object, on_disk: bool = True) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an `InputError` that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            file = error.filename if isinstance(error.filename, str | os.PathLike) else name
            raise InputError(
                f"Can't read {file}: {os.strerror(error.errno)}. "
                "Check the path, the drive and your permissions."
            ) from error
        cause = str(error).rstrip(".")
        legible = cause.isprintable() and not _INTERNALS.search(cause)
        if not (legible and 0 < len(cause) <= _LONGEST_CAUSE):
            cause = "its structure can't be understood"
        if not on_disk:
            raise InputError(f"{name} can't be read: {cause}. Check the array.") from error
        said = f"{type(error).__name__} {cause}"  # The name still counts if the text was dropped.
        if _BEYOND.search(said) or isinstance(error, NotImplementedError | ImportError):
            raise unreadable(name, cause) from error
        raise damaged(name, cause) from error


def require(module: str, path: Path) -> ModuleType:
    """Import a reader of the extra ``formats``, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f'Reading {path} takes the package {package}. Run pip install ".[formats]" in the '
            f"sparcom-ops checkout, or pip install {package}."
        ) from error


def listed(texts: Sequence[str], most: int = 5) -> str:
    """Return the first few texts with commas between them."""
    return ", ".join(texts[:most]) + (" and more" if len(texts) > most else "")


def printable(text: object) -> str:
    """Return a name or a value from within a file, fit for a message."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in str(text))
    return shown if len(shown) <= _LONGEST_CAUSE else shown[:_LONGEST_CAUSE] + "..."
