"""How messages show what is in a file, and the errors for one that can't be read."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sparcom.errors import InputError


def damaged(name: object, cause: str) -> InputError:
    """Return the error for a file that can't be read."""
    return InputError(
        f"{name} is truncated or damaged, or of a kind that can't be read: {printable(cause)}. "
        "Copy it again with any other files of its set, or export it as a TIFF."
    )


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an `InputError` that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {name} takes a package that can't be imported: {error}. "
            'Run pip install ".[formats]" in the sparcom-ops checkout.'
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            file = error.filename if isinstance(error.filename, str | os.PathLike) else name
            raise InputError(
                f"Can't read {file}: {os.strerror(error.errno)}. "
                "Check the path, the drive and your permissions."
            ) from error
        raise damaged(name, "its structure can't be understood") from error


def kind_of(shape: Sequence[int], dtype: np.dtype) -> str:
    """Return an array's size and type, as in ``100 x 64 x 64 uint16``."""
    return f"{' x '.join(map(str, shape))} {dtype.name}"


def listed(texts: Sequence[str], most: int = 5) -> str:
    """Return the first few texts with commas between them."""
    return ", ".join(texts[:most]) + (" and more" if len(texts) > most else "")


def printable(text: object, longest: int = 200) -> str:
    """Return a name or a value from within a file, fit for a message."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in str(text))
    return shown if len(shown) <= longest else shown[:longest] + "..."
