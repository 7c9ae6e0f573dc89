"""The kinds of value that options take, each with the function that tidies one."""

import math
import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

#: A start and a stop, and for frames perhaps a step.
Span = tuple[int | None, ...]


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
    start, stop, *rest = (None if end is None else operator.index(end) for end in value)
    [step] = rest or [None]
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


TEXT = Kind(str, "text", lambda value: value if isinstance(value, str) else None)
PATH = Kind(str, "a path", lambda v: os.fspath(v) if isinstance(v, str | os.PathLike) else None)
SWITCH = Kind(bool, "True or False", lambda value: bool(value) if value in (0, 1) else None)
ANY = Kind(str, "", lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
INDEX = whole(0)
FRAMES = Kind(
    str, "START:STOP or START:STOP:STEP, counted from 0 with STOP above START, such as 0:500", _span
)
DEPTHS = Kind(str, "LOW:HIGH in nanometres, such as -400:400", _interval)
RECTANGLE = Kind(
    str, "rows and then columns as TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96", _rectangle
)
