"""The kinds of value that options take, each with the function that tidies one."""

import math
import operator
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

#: A start and a stop, and for frames perhaps a step.
Span = tuple[int | None, ...]
#: Stands for every channel or position.
ALL = "all"


@dataclass(frozen=True)
class Kind:
    """The values that an option takes.

    `typed` is their type on the command line, and `expected` names them in a refusal. For any other
    value `tidy` returns None, or raises `TypeError` or `ValueError`. A form can offer the `choices`
    and the `limits`.
    """

    typed: type
    expected: str
    tidy: Callable[[Any], Any]
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None


def whole(least: int, most: float = math.inf) -> Kind:
    """Return the whole numbers within limits."""
    limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    return _bounded(int, f"a whole number {limits}", least, most)


def number(least: float, most: float, unit: str = "") -> Kind:
    """Return the numbers within limits."""
    return _bounded(float, f"a number from {least:g} to {most:g}{unit}", least, most)


def one_of(*words: str) -> Kind:
    """Return a choice among words."""
    return Kind(str, " or ".join(words), lambda v: str(v) if str(v) in words else None, words)


def for_each(kind: Kind) -> Kind:
    """Return a value of this kind, or a list with one for each channel."""

    def tidy(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return kind.tidy(value)
        values = tuple(map(kind.tidy, value))
        return values if values and all(one is not None for one in values) else None

    return replace(kind, tidy=tidy)


def _bounded(typed: type, expected: str, least: float, most: float) -> Kind:
    def tidy(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, Integral if typed is int else Real):
            return None
        return typed(value) if least <= typed(value) <= most else None

    return Kind(typed, expected, tidy, limits=(least, most))


def _span(value: Any) -> Span | None:
    """Return a start and a stop, and the step unless it is 1."""
    if isinstance(value, slice | range):
        value = (value.start, value.stop, value.step)
    elif isinstance(value, str):
        value = [int(end) if end.strip() else None for end in value.split(":")]
    ends = [None if end is None else operator.index(end) for end in value]
    start, stop, step = [*ends, None] if len(ends) == 2 else ends
    if (start or 0) < 0 or (stop is not None and stop <= (start or 0)):
        return None
    if step is None or step == 1:
        return start, stop
    return (start, stop, step) if step > 1 else None


def _rectangle(value: Any) -> tuple[Span, Span] | None:
    rows, columns = map(_span, value.split(",") if isinstance(value, str) else value)
    return (rows, columns) if rows and columns and len(rows) == len(columns) == 2 else None


def _interval(value: Any) -> tuple[float, float] | None:
    low, high = map(float, value.split(":") if isinstance(value, str) else value)
    return (low, high) if -math.inf < low < high < math.inf else None


def _indices(value: Any) -> int | str | tuple[int, ...] | None:
    if isinstance(value, str):
        if value == ALL:
            return ALL
        value = list(map(int, value.removesuffix(",").split(","))) if "," in value else int(value)
    if not isinstance(value, Iterable):
        return INDEX.tidy(value)
    indices = tuple(map(INDEX.tidy, value))
    return indices if None not in indices and len(set(indices)) == len(indices) > 0 else None


def _scale(value: Any) -> float | None:
    scale = number(-10, 10).tidy(value)
    return scale if abs(scale) >= 0.1 else None


def _functions(value: Any) -> tuple[Callable, ...] | None:
    functions = (value,) if callable(value) else tuple(value)
    return functions if all(map(callable, functions)) else None


TEXT = Kind(str, "text", lambda value: value if isinstance(value, str) else None)
PATH = Kind(str, "a path", lambda v: os.fspath(v) if isinstance(v, str | os.PathLike) else None)
SWITCH = Kind(bool, "True or False", lambda value: bool(value) if value in (0, 1) else None)
ANY = Kind(str, "", lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
INDEX = whole(0)
INDICES = Kind(int, "a whole number of at least 0, a list of them such as 0,1, or all", _indices)
SCALE = Kind(float, "a number from 0.1 to 10, or from -10 to -0.1", _scale, limits=(-10, 10))
FUNCTIONS = Kind(list, "a list of functions, each of which changes a Block", _functions)
FRAMES = Kind(
    str, "START:STOP or START:STOP:STEP, counted from 0 with STOP above START, such as 0:500", _span
)
DEPTHS = Kind(str, "LOW:HIGH in nanometres, such as -400:400", _interval)
RECTANGLE = Kind(
    str, "rows and then columns as TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96", _rectangle
)
