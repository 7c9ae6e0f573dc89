"""What every format's reader hands over: the `Contents` of a source, which are `Stack`s."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparcom.errors import InputError
from sparcom.io.messages import printable, reading, sizes
from sparcom.io.stacks.coverage import Coverage
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.store import Store

AXIS_NAMES = {
    "T": "time",
    "Z": "depth",
    "C": "channel",
    "P": "position",
    "Y": "rows",
    "X": "columns",
    "S": "colour",
    "Q": "unlabelled",
}
# What sources call each axis.
_WORDS = {
    word + plural: letter
    for letter, words in {
        "T": ("t", "time", "timepoint", "frame"),
        "Z": ("z", "depth", "plane", "slice"),
        "C": ("c", "ch", "channel"),
        "P": ("p", "pos", "position"),
        "Y": ("y", "row", "height"),
        "X": ("x", "col", "column", "width"),
    }.items()
    for word in words
    for plural in ("", "s")
}


@dataclass(frozen=True)
class Stack:
    """One array of a source, with what the source says about it."""

    store: Store
    axes: str
    """A letter of `AXIS_NAMES` for each axis."""
    paths: tuple[Path, ...] = ()
    scale: Scale = field(default_factory=Scale)
    notes: tuple[str, ...] = ()
    coverage: Coverage | None = None
    """The parts that were written, if some may not have been."""
    planned: int = 0
    """The frames that the metadata announces, if the store has no room for them all."""
    fill: float | None = None
    """What unwritten pixels read as, if the file may hold some that `coverage` can't tell."""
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

    @property
    def shown(self) -> list[int]:
        """The axes that the user is shown, in order: rows, columns and any longer than 1."""
        return [i for i in self.order if self.store.shape[i] != 1 or self.axes[i] in "YX"]

    @property
    def letters(self) -> str:
        """The labels of the axes that are shown."""
        return "".join(self.axes[i] for i in self.shown)

    @property
    def summary(self) -> str:
        """The axes that are shown, as in ``TYX (time 100, rows 64, columns 64)``."""
        lengths = (f"{AXIS_NAMES[self.axes[i]]} {self.store.shape[i]}" for i in self.shown)
        return f"{self.letters} ({', '.join(lengths)})"

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Each channel's name, or an empty text where the source gives none."""
        names = tuple(printable(name).strip() for name in self.scale.channels)
        return names if len(names) == self.length("C") else ("",) * self.length("C")

    def length(self, letter: str) -> int:
        """Return the length of an axis, which is 1 if the stack lacks it."""
        return self.store.shape[self.axes.index(letter)] if letter in self.axes else 1


@dataclass(frozen=True)
class Contents:
    """The stacks in a source, each opened on demand so that damage to one spares the others."""

    format: str
    labels: Mapping[Any, str]
    """What each stack is, by its key: the number for ``--series`` or the name for ``--dataset``."""
    load: Callable[[Any], Stack]
    default: str | None = None
    """The dataset to read unasked, if only one of several can be meant."""
    notes: tuple[str, ...] = ()
    """What the user should know, whichever stack is read."""
    problem: str = ""
    """Why there is a choice to make, if that may be a sign of damage."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Further names, each with the key that it stands for."""
    refusal: str = ""
    """The message that replaces the offer of a choice, if no stack is a movie by itself."""
    files: tuple[Path, ...] = ()
    """The files of a set, any one of which opens these same contents."""
    flat: bool = False
    """Whether each stack is a single image, so that choosing one gives no movie."""

    @classmethod
    def single(cls, format: str, stack: Stack, files: tuple[Path, ...] = ()) -> Self:
        """Return the contents of a source that holds just this stack."""
        return cls(format, {0: sizes(stack.shape)}, lambda _: stack, files=files)

    @classmethod
    def of_arrays(
        cls,
        path: Path,
        format: str,
        arrays: Mapping[str, tuple[tuple[int, ...], str]],
        load: Callable[[str], Stack],
    ) -> Self:
        """Return the images among a file's numeric arrays, given their shapes and types by name.

        A lone stack is the default: the 2-D arrays beside it can't be movies.
        """
        images = {key: (shape, kind) for key, (shape, kind) in arrays.items() if rank(shape) > 1}
        if not images:
            raise InputError(
                f"{path} holds no image. Save the movie in it as a plain array of real numbers."
            )
        if any(rank(shape) > 2 and kind != "bool" for shape, kind in images.values()):
            images = {key: image for key, image in images.items() if image[1] != "bool"}  # masks
        labels = {key: f"{sizes(shape)} {kind}" for key, (shape, kind) in images.items()}
        stacks = [key for key, (shape, _) in images.items() if rank(shape) > 2]
        return cls(format, labels, load, stacks[0] if len(stacks) == 1 else None, flat=not stacks)

    @property
    def named(self) -> bool:
        """Whether the stacks are datasets with names, rather than series with numbers."""
        return 0 not in self.labels

    @property
    def obvious(self) -> Any:
        """The key of the stack to read unasked, or None."""
        return next(iter(self.labels)) if len(self.labels) == 1 else self.default

    def open(self, key: Any, name: str) -> Stack:
        """Return one stack, checked to hold images. Errors call the source by this name."""
        with reading(name):
            stack = self.load(key)
        check_pixels(stack.shape, stack.store.dtype, name)
        return replace(stack, notes=stack.notes + self.notes)


def translate(axes: str, letters: Mapping[str, str]) -> str:
    """Return a library's axis labels as ours. `letters` adds to those that all agree on."""
    return "".join(letters.get(a, a if a in "TZCYXS" else "Q") for a in axes)


def default_axes(ndim: int) -> str:
    """Return the labels of an array that has none."""
    return "TYX" if ndim == 3 else "Q" * (ndim - 2) + "YX"


def named_axes(names: Iterable[object]) -> tuple[str, tuple[str, ...]]:
    """Return the labels of axes that have these names, and a note on any that are guessed."""
    words = [name.decode() if isinstance(name, bytes) else str(name or "") for name in names]
    letters = [_WORDS.get(word.lower(), "Q") for word in words]
    unknown = [word for word, letter in zip(words, letters, strict=True) if word and letter == "Q"]
    axes = "".join(letters)
    for letter in "XY":  # Rows and columns come last among the axes that are left.
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    if not unknown:
        return axes, ()
    note = (
        f"The axes called {printable(', '.join(unknown))} are told by their order alone. "
        "If that is wrong, give --axes."
    )
    return axes, (note,)


def rank(shape: tuple[int, ...]) -> int:
    """Count the axes that are longer than 1."""
    return sum(length > 1 for length in shape)


def check_pixels(shape: tuple[int, ...], dtype: np.dtype, name: object) -> None:
    """Refuse an array that can't hold images."""
    if dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds values of type {dtype}. Pixels must be integers or real numbers."
        )
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(
            f"{name} has shape {shape}, which holds no image. Give (frames, rows, columns)."
        )
