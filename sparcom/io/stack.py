"""The readers' contract: a source's `Contents` are `Stack`s, each a lazy array, axes and scale."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparcom.errors import InputError
from sparcom.io.lazy import Lazy, Shape, joined
from sparcom.io.messages import kind_of, listed, printable, reading

_PREFIXES = {"p": 1e-12, "pico": 1e-12, "n": 1e-9, "nano": 1e-9, "m": 1e-3, "milli": 1e-3, "": 1}
_PREFIXES |= {"c": 1e-2, "centi": 1e-2, "d": 1e-1, "deci": 1e-1}
_PREFIXES |= dict.fromkeys(["u", "μ", "âμ", "î¼", "micro"], 1e-6)  # Some programs garble the mu.
_NANOMETRES = {p + m: 1e9 * size for p, size in _PREFIXES.items() for m in ("m", "meter", "metre")}
_NANOMETRES |= {"micron": 1e3, "å": 0.1, "angstrom": 0.1, "ångström": 0.1}
_NANOMETRES |= dict.fromkeys(["in", "inch", "inches"], 2.54e7)
_SECONDS = {p + s: size for p, size in _PREFIXES.items() for s in ("s", "sec", "second")}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_NO_UNIT = dict.fromkeys(["", "none", "pixel", "px", "frame", "reference frame"], 0.0)
_CREDIBLE_NM = (1.0, 10_000.0)  # Larger sizes are a printer's, such as 72 or 300 dots an inch.
_PLACEHOLDER_NM = 1000.0  # What microscope software writes when it has no calibration.

AXIS_NAMES = {"T": "time", "Z": "depth", "C": "channel", "P": "position"}
AXIS_NAMES |= {"Y": "rows", "X": "columns", "S": "colour", "Q": "unlabelled"}


@dataclass(frozen=True)
class Scale:
    """What a source says of its axes, credible or not."""

    steps: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    """The value and the unit along each of T, Z, Y and X, as far as the source gives them."""
    channels: Sequence[str] = ()

    def step(self, axis: str) -> float | None:
        """Return the step along an axis in seconds or nanometres, if it is known."""
        try:
            step = float(str(self.steps[axis][0])) * (self._factor(axis) or 0)
        except (KeyError, ValueError):
            return None
        step = abs(step) if axis == "Z" else step  # A stack may be taken downwards.
        # Seven digits drop the rounding of TIFF's fractions and of single precision.
        return float(f"{step:.7g}") if 0 < step < math.inf else None

    def length(self, *axes: str) -> float | None:
        """Return the step along these axes, if they agree on it and it is credible."""
        if not (sizes := list(filter(None, map(self.step, axes)))):
            return None
        credible = _CREDIBLE_NM[0] <= sizes[0] <= _CREDIBLE_NM[1] and sizes[0] != _PLACEHOLDER_NM
        return sizes[0] if credible and math.isclose(sizes[0], sizes[-1], rel_tol=0.01) else None

    def only(self, axes: str) -> "Scale":
        """Return what it says of these axes."""
        steps = {axis: step for axis, step in self.steps.items() if axis in axes}
        return Scale(steps, self.channels if "C" in axes else ())

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the pixel size or the frame interval is ignored, though the source gives one."""
        notes = [
            f"The file's {what} is ignored, as its unit {self.steps[axis][1]!r:.40} is unknown."
            for axis, what in (("X", "pixel size"), ("T", "frame interval"))
            if self.steps.get(axis, [None])[0] is not None and self._factor(axis) is None
        ]
        if (width := self.step("X") or self.step("Y")) and not self.length("X", "Y"):
            notes.append(
                f"The file's pixel size, {self.step('Y') or width:g} by {width:g} nm, is ignored, "
                "as it is not square or looks like a placeholder. --pixel-size sets it."
            )
        return tuple(notes)

    def _factor(self, axis: str) -> float | None:
        """Return the size of an axis's unit: 0 if it has none, and None if it is not known."""
        factors = (_SECONDS if axis == "T" else _NANOMETRES) | _NO_UNIT
        # ImageJ escapes whatever is not ASCII.
        unit = str(self.steps[axis][1])
        name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit)
        name = name.strip().casefold().removesuffix(".")
        # A short name has no plural: "ms" is not "m".
        return factors.get(name if name in factors or len(name) < 3 else name.removesuffix("s"))


@dataclass(frozen=True)
class Stack:
    """One array of a source, with what the source says about it."""

    array: Lazy
    axes: str
    """A letter of `AXIS_NAMES` for each axis."""
    scale: Scale = field(default_factory=Scale)
    paths: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    written: tuple[list[Shape], Shape] | None = None
    """If the file may lack some chunks: the corners of those it has, and their leading sizes."""
    fill: float | None = None
    """What unwritten pixels read as, if the file may have some that `written` can't tell."""
    planned: int = 0
    """The frames that the metadata announces, if the array has no room for them all."""
    column_major: bool = False
    """Whether the user knows the axes in the reverse of their stored order, as in MATLAB."""

    @property
    def shown(self) -> list[int]:
        """The axes that the user is shown, in order: rows, columns and any longer than 1."""
        shown = [i for i, a in enumerate(self.axes) if self.array.shape[i] != 1 or a in "YX"]
        return shown[::-1] if self.column_major else shown

    @property
    def letters(self) -> str:
        """The labels of the axes that are shown."""
        return "".join(self.axes[i] for i in self.shown)

    @property
    def summary(self) -> str:
        """The axes that are shown, as in ``TYX (time 100, rows 64, columns 64)``."""
        lengths = (f"{AXIS_NAMES[self.axes[i]]} {self.array.shape[i]}" for i in self.shown)
        return f"{self.letters} ({', '.join(lengths)})"

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Each channel's name, or an empty text where the source gives none."""
        names = tuple(printable(name).strip() for name in self.scale.channels)
        return names if len(names) == self.length("C") else ("",) * self.length("C")

    def length(self, letter: str) -> int:
        """Return the length of an axis, which is 1 if the stack lacks it."""
        return self.array.shape[self.axes.index(letter)] if letter in self.axes else 1


@dataclass(frozen=True)
class Contents:
    """The stacks in a source, each opened on demand so that damage to one spares the others."""

    format: str
    labels: Mapping[Any, str]
    """What each stack is, by its key: the number for ``--series`` or the name for ``--dataset``."""
    load: Callable[[Any], Stack]
    movies: list | None = None
    """The keys of those that may be movies, if others are masks or single images."""
    files: tuple[Path, ...] = ()
    """The files of a set, any one of which opens these same contents."""
    notes: tuple[str, ...] = ()
    """What the user should know, whichever stack is read."""

    @classmethod
    def of_series(cls, format: str, *stacks: Stack) -> Self:
        """Return the contents of a source that holds these stacks."""
        labels = {n: kind_of(one.array.shape, one.array.dtype) for n, one in enumerate(stacks)}
        files = tuple(dict.fromkeys(path for stack in stacks for path in stack.paths))
        return cls(format, labels, stacks.__getitem__, files=files)

    @classmethod
    def of_arrays(cls, format: str, arrays: Mapping[str, Any], load: Callable) -> Self:
        """Return the images among a file's numeric arrays, given their shapes and types by name."""
        ranks = {key: np.sum(np.greater(shape, 1)) for key, (shape, _) in arrays.items()}
        stacks = [key for key in arrays if ranks[key] > 2]
        movies = [key for key in stacks if arrays[key][1].kind != "b"] or stacks
        labels = {key: kind_of(*arrays[key]) for key in arrays if ranks[key] > 1}
        return cls(format, labels, load, movies)

    @property
    def named(self) -> bool:
        """Whether the stacks are datasets with names, rather than series with numbers."""
        return 0 not in self.labels

    @property
    def flag(self) -> str:
        """The flag that picks one of the stacks."""
        return "--dataset NAME" if self.named else f"--series (0 to {len(self.labels) - 1})"

    @property
    def listing(self) -> str:
        """The first few stacks, for a message."""
        return listed([printable(f"{key} ({label})") for key, label in self.labels.items()], 12)

    def open(self, key: Any, name: str) -> Stack:
        """Return one stack, checked to hold images. Errors call the source by this name."""
        with reading(name):
            try:
                stack = self.load(key)
            except KeyError:  # The labels can't tell, as links give a dataset further names.
                raise InputError(f"{name} has no image {key!r}. It holds {self.listing}.") from None
        shape, stored = stack.array.shape, stack.array.dtype
        if stored.kind not in "biuf" or len(shape) < 2 or min(shape) < 1:
            raise InputError(
                f"{name} holds no image, but values of type {stored} and shape {shape}. "
                "Give (frames, rows, columns) of integers or real numbers."
            )
        dtype = np.dtype("u1") if stored.kind == "b" else stored.newbyteorder("=")
        array = replace(stack.array, dtype=dtype)
        return replace(stack, array=array, notes=stack.notes + self.notes)


def end_to_end(stacks: list[Stack]) -> Stack | None:
    """Return blocks of frames as one stack, unless they are unlike or one has unwritten parts."""
    kinds = set()
    for stack in stacks:
        array = stack.array
        # tifffile takes a block of three or four frames for colours.
        lead = int(len(stack.axes) > 2 and stack.axes[0] in "TQS")
        kinds.add((array.shape[lead:], stack.axes[lead:], array.dtype, stack.scale.step("X")))
    frame, axes, *_ = kinds.pop()
    if kinds or any(stack.written for stack in stacks):
        return None
    paths = tuple(dict.fromkeys(path for stack in stacks for path in stack.paths))
    notes = tuple(dict.fromkeys(note for stack in stacks for note in stack.notes))
    array = joined([stack.array for stack in stacks], frame)
    return replace(stacks[0], array=array, axes="T" + axes, paths=paths, notes=notes)


def translate(axes: str, **letters: str) -> str:
    """Return a library's axis labels as ours. `letters` adds to those that all agree on."""
    return "".join(letters.get(a, a if a in "TZCYXS" else "Q") for a in axes)
