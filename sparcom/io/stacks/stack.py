"""What every format's reader hands over: pixels in a `Store`, and their meaning in a `Stack`."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.stacks.scale import Scale

# What libraries put into their errors for a programmer: bytes, addresses and file descriptors.
_INTERNALS = re.compile(r"""\bb['"]|\\x[0-9a-f]{2}|0x[0-9a-f]{6}|file descriptor|<[\w.]+ """)
# How libraries say that a file, which may well be whole, is beyond them.
_BEYOND = re.compile(
    "unknown|unsupported|not (yet )?(supported|implemented|available)|requires|signature not found"
    "|already open",
    re.IGNORECASE,
)
_LONGEST_CAUSE = 200

Box = tuple[slice, ...]
"""One slice for each axis, with both bounds given, in range and not empty.

Only the slice of time may have a step, which is positive.
"""


class Store(ABC):
    """An array of any dimension that is read a box at a time, from any thread."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    """The box that has to be fetched as a whole to get at one pixel."""
    portable = False

    @abstractmethod
    def read(self, box: Box) -> NDArray:
        """Return the pixels in the box, with every axis kept, in any memory layout."""

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether a small region of a few frames is quick to read, given these axes."""
        return False

    def close(self) -> None:  # noqa: B027
        """Release open files. Most stores hold none between reads."""


@dataclass(frozen=True)
class Layout:
    """Where a movie lies in a store."""

    time: int | None
    row: int
    column: int
    picks: tuple[int, ...]
    """The index along each axis, which counts for those not named here."""
    grey: int | None = None
    """An axis of red, green and blue that have to be equal."""
    frames: int | None = None
    """How many frames the movie has, if the store has room for more."""
    has_channels: bool = False
    """Whether --channel picks from another axis, and so can't choose a colour."""


@dataclass(frozen=True)
class Extent:
    """How to tell where a recording ends, in a format that can hold an unfinished one."""

    stored: Callable[[Layout], int] | None = None
    """Counts the frames of one movie that the file has. It refuses a movie with a gap."""
    planned: int = 0
    """The frames that the metadata announces, if the store has no room for them all."""
    fill: float | None = None
    """What pixels that were never written read as, if the file does not mark them."""
    end: Callable[[Layout], int] | None = None
    """In a format that leaves out blank chunks: the frame from which none is stored."""
    absent: Callable[[Layout], int] | None = None
    """In such a format: counts the chunks of one movie that are left out."""


@dataclass(frozen=True)
class Stack:
    """One array of a source, with what the source says about it, not yet judged."""

    store: Store
    axes: str
    """A letter of `sparcom.io.stacks.axes.NAMES` for each axis."""
    format: str
    paths: tuple[Path, ...] = ()
    scale: Scale = field(default_factory=Scale)
    notes: tuple[str, ...] = ()
    extent: Extent = field(default_factory=Extent)
    column_major: bool = False
    """Whether the user knows the axes in the reverse of their stored order, as in MATLAB."""

    @property
    def order(self) -> range:
        """The store's axes, in the order in which the user lists them."""
        return range(len(self.store.shape))[:: -1 if self.column_major else 1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as the user knows it."""
        return tuple(self.store.shape[axis] for axis in self.order)


@dataclass(frozen=True)
class Contents:
    """The stacks in a source, each opened on demand so that damage to one spares the others."""

    format: str
    labels: Sequence[str]
    """Tells the user what each stack is."""
    load: Callable[[int], Stack]
    names: Sequence[str] | None = None
    """What ``--dataset`` calls each stack. Without names, ``--series`` picks by number."""
    default: int | None = None
    """The stack to read unasked, if only one of several can be meant."""
    problem: str = ""
    """Why there is a choice to make, if that may be a sign of damage."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Further names, each with the one among `names` that it stands for."""
    refusal: str = ""
    """The message that replaces the offer of a choice, if no stack is a movie by itself."""
    files: tuple[Path, ...] = ()
    """The files of a set, any one of which opens these same contents."""
    flat: bool = False
    """Whether each stack is a single image, so that choosing one gives no movie."""

    @classmethod
    def single(cls, stack: Stack) -> "Contents":
        """Return the contents of a source that holds just this stack."""
        return cls(stack.format, [sizes(stack.shape)], lambda _: stack)

    def noted(self, notes: tuple[str, ...]) -> "Contents":
        """Return the same contents, with these notes added to each stack."""

        def load(number: int) -> Stack:
            stack = self.load(number)
            return replace(stack, notes=stack.notes + notes)

        return replace(self, load=load)

    @classmethod
    def named(
        cls,
        path: Path,
        format: str,
        arrays: Mapping[str, tuple[tuple[int, ...], str]],
        load: Callable[[str], Stack],
    ) -> "Contents":
        """Return the images among a file's numeric arrays, given their shapes and types by name.

        A lone stack is the default: the 2-D arrays beside it can't be movies.
        """
        ranks = {key: sum(n > 1 for n in shape) for key, (shape, _) in arrays.items()}
        names = [key for key, rank in ranks.items() if rank > 1]
        if any(ranks[key] > 2 and arrays[key][1] != "bool" for key in names):
            names = [key for key in names if arrays[key][1] != "bool"]  # Those are masks.
        if not names:
            raise InputError(
                f"{path} holds no image. Save the movie in it as a plain array of real numbers."
            )
        labels = [f"{sizes(arrays[key][0])} {arrays[key][1]}" for key in names]
        stacks = [number for number, key in enumerate(names) if ranks[key] > 2]
        default = stacks[0] if len(stacks) == 1 else None
        return cls(format, labels, lambda n: load(names[n]), names, default, flat=not stacks)


def sizes(shape: Sequence[int]) -> str:
    """Return a shape as messages show it."""
    return " x ".join(map(str, shape))


def pixel_type(stored: np.dtype) -> np.dtype:
    """Return the type in which a movie gives these pixels. Binary ones are 0 and 1."""
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def kind_of(shape: Sequence[int], dtype: np.dtype) -> str:
    """Return an array's size and type as messages show them."""
    return f"{sizes(shape)} {dtype.name}"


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
        said = f"{type(error).__name__} {cause}"  # the name tells where the text is too long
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


def printable(text: object) -> str:
    """Return a name or a value from within a file, fit for a message."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in str(text))
    return shown if len(shown) <= _LONGEST_CAUSE else shown[:_LONGEST_CAUSE] + "..."
