"""Decide which axes are time, rows and columns, and what is picked along the others."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral

from sparcom.errors import InputError
from sparcom.io.stacks.stack import Layout, Stack, printable

NAMES = {
    "T": "time",
    "Z": "depth",
    "C": "channel",
    "P": "position",
    "Y": "rows",
    "X": "columns",
    "S": "colour",
    "Q": "unlabelled",
}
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
_OPTIONS = {"C": "channel", "Z": "z", "P": "position"}

Picks = Mapping[str, int | None]
"""The index that each of the options channel, z and position asks for."""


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


def summary(stack: Stack) -> str:
    """Return the axes that matter, as in ``TYX (time 100, rows 64, columns 64)``."""
    kept = [(stack.axes[i], stack.store.shape[i]) for i in _significant(stack)]
    return f"{''.join(a for a, _ in kept)} ({', '.join(f'{NAMES[a]} {n}' for a, n in kept)})"


def relabel(stack: Stack, axes: str | None, name: str) -> Stack:
    """Apply the user's labels, or else take a lone unlabelled axis for time."""
    kept = _significant(stack)
    if axes is None:
        labels = "".join(a if i in kept else "Q" for i, a in enumerate(stack.axes))
        unknown = [i for i in kept if labels[i] == "Q"]
        if len(unknown) == 1 and "T" not in labels:
            labels = labels[: unknown[0]] + "T" + labels[unknown[0] + 1 :]
        return replace(stack, axes=labels)

    given = str(axes).upper()
    if not set("YX") <= set(given) <= set("TZCPYXS") or len(set(given)) < len(given):
        raise InputError(
            f"--axes {axes} is not valid. Give one letter for each axis, none twice: Y for rows, "
            "X for columns, and any of T (time), Z (depth), C (channel), P (position), S (RGB)."
        )
    if "S" not in given and len(given) == len(kept) - 1 and "S" in stack.axes:
        colour = [stack.axes[i] for i in kept].index("S")
        given = given[:colour] + "S" + given[colour:]
    if len(given) == len(kept):
        letters = dict(zip(kept, given, strict=True))
    elif len(given) == len(stack.axes):
        letters = dict(zip(stack.order, given, strict=True))
    else:
        raise InputError(
            f"--axes {axes} names {len(str(axes))} axes, but {name} has {len(kept)}: "
            f"{summary(stack)}. Give one letter for each."
        )
    given = "".join(letters.get(i, "Q") for i in range(len(stack.axes)))
    # A calibration belongs to the axes that it was recorded for.
    if [a in "YX" for a in given] != [a in "YX" for a in stack.axes]:
        stack = replace(stack, scale=replace(stack.scale, height=None, width=None))
    if given.find("C") != stack.axes.find("C") and len(stack.scale.channels) > 1:
        stack = replace(stack, scale=replace(stack.scale, channels=()))
    if given.find("T") != stack.axes.find("T"):
        stack = replace(stack, extent=replace(stack.extent, planned=0))
    return replace(stack, axes=given)


def still_needed(stack: Stack, picks: Picks) -> list[str]:
    """Return the flags without which the stack is more than one movie."""
    long = [(stack.axes[i], n) for i in stack.order if (n := stack.store.shape[i]) > 1]
    letters = [a for a, _ in long]
    if "Q" in letters or len(set(letters)) < len(letters) or not set("YX") <= set(stack.axes):
        return ["--axes (a letter for each axis, from T, Z, C, P, Y and X)"]
    options = _options(stack)
    return [
        f"--{options[a]} (0 to {n - 1})"
        for a, n in long
        if a in options and picks.get(options[a]) is None and not (a == "S" and n in (3, 4))
    ]


def length(stack: Stack, letter: str) -> int:
    """Return the length of an axis, which is 1 if the stack lacks it."""
    return stack.store.shape[stack.axes.index(letter)] if letter in stack.axes else 1


def channel_names(stack: Stack) -> tuple[str, ...]:
    """Return each channel's name, or an empty text where the source gives none."""
    count = length(stack, "C")
    names = tuple(printable(name).strip() for name in stack.scale.channels)
    return names if len(names) == count else ("",) * count


def check_picks(stack: Stack, picks: Picks, name: str) -> None:
    """Refuse an index that the stack does not have."""
    counts = {option: length(stack, a) for a, option in _options(stack).items()}
    context = f"{name} has axes {summary(stack)}"
    for option, index in picks.items():
        if index is not None:
            check_index(f"--{option}", index, counts.get(option, 1), context)


def check_index(flag: str, index: object, count: int, context: str) -> None:
    """Refuse anything but a whole number from 0 to ``count - 1``."""
    if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= int(index) < count:
        remedy = f"Give a whole number from 0 to {count - 1}" if count > 1 else "Leave it out"
        raise InputError(f"There is no {flag} {index}: {context}. {remedy}.")


def find_layout(stack: Stack, picks: Picks, name: str) -> Layout:
    """Return the one movie that the picks leave, or say which flags it takes to get there."""
    check_picks(stack, picks, name)
    axes = stack.axes
    if needed := still_needed(stack, picks):
        raise InputError(f"{name} has axes {summary(stack)}. {_advice(stack, needed)}")
    chosen = {a: picks.get(option) for a, option in _options(stack).items()}
    grey = length(stack, "S") > 1 and chosen.get("S") is None
    return Layout(
        time=axes.index("T") if "T" in axes else None,
        row=axes.index("Y"),
        column=axes.index("X"),
        picks=tuple(int(chosen.get(a) or 0) for a in axes),
        grey=axes.index("S") if grey else None,
        has_channels="C" in axes,
    )


def _advice(stack: Stack, needed: list[str]) -> str:
    """Say which flags single out a movie. Without time, a pick would leave just one frame."""
    listed = "".join(stack.axes[i] for i in _significant(stack))
    others = [a for a in listed if a not in "YX"]
    if "T" in listed or needed[0].startswith("--axes"):
        return f"Choose with {' and '.join(needed)}."
    longest = max(others, key=partial(length, stack))
    return (
        f"None of them is time. If {NAMES[longest]} is the movie's time, "
        f"give --axes {listed.replace(longest, 'T')}."
    )


def _options(stack: Stack) -> dict[str, str]:
    """Map each axis that can be picked to its option. Colours stand in for channels."""
    options = _OPTIONS if "C" in stack.axes else _OPTIONS | {"S": "channel"}
    return {a: options[a] for a in stack.axes if a in options}


def _significant(stack: Stack) -> list[int]:
    return [i for i in stack.order if stack.store.shape[i] != 1 or stack.axes[i] in "YX"]
