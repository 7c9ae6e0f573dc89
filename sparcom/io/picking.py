"""Single out one movie of a stack: label the axes, pick along them, and find the last frame."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from sparcom.errors import InputError
from sparcom.io.messages import absent_chunks, reading
from sparcom.io.movie import Movie
from sparcom.io.stacks.stack import AXIS_NAMES, Stack
from sparcom.io.stacks.store import Layout

_BLOCK_BYTES = 1 << 24  # The most that is read at once in the search for the last frame.
_OPTIONS = {"C": "channel", "Z": "z", "P": "position"}

Picks = Mapping[str, int | None]
"""The index that each of the options channel, z and position asks for."""


def pick_movie(stack: Stack, picks: Picks, name: str) -> Movie:
    """Return the one movie that the picks leave of a stack."""
    layout, ending = _whole_frames(stack, find_layout(stack, picks, name), name)
    channel = layout.picks[stack.axes.index("C")] if "C" in stack.axes else 0
    movie = Movie(
        stack.store,
        layout,
        name=name,
        paths=stack.paths,
        pixel_size=stack.scale.pixel_size,
        frame_interval=stack.scale.frame_interval,
        notes=stack.notes + ending + stack.scale.notes,
        channel_name=stack.channel_names[channel] or None,
    )
    if layout.grey is not None:
        movie.read(slice(1))  # Refuses true colour now rather than in the middle of the work.
    return movie


def relabel(stack: Stack, axes: str | None, name: str) -> Stack:
    """Apply the user's labels, or else take a lone unlabelled axis for time."""
    letters = stack.letters
    if axes is None:
        if letters.count("Q") == 1 and "T" not in letters:
            letters = letters.replace("Q", "T")
        return replace(stack, axes=_spread(letters, stack.shown, stack))

    given = str(axes).upper()
    if not set("YX") <= set(given) <= set("TZCPYXS") or len(set(given)) < len(given):
        raise InputError(
            f"--axes {axes} is not valid. Give one letter for each axis, none twice: Y for rows, "
            "X for columns, and any of T (time), Z (depth), C (channel), P (position), S (RGB)."
        )
    if "S" in letters and "S" not in given and len(given) == len(letters) - 1:
        colour = letters.index("S")
        given = given[:colour] + "S" + given[colour:]
    if len(given) not in (len(letters), len(stack.axes)):
        raise InputError(
            f"--axes {axes} names {len(given)} axes, but {name} has {len(letters)}: "
            f"{stack.summary}. Give one letter for each."
        )
    given = _spread(given, stack.shown if len(given) == len(letters) else stack.order, stack)
    # What the source says of an axis belongs to the one that it was recorded for.
    scale = stack.scale
    if [a in "YX" for a in given] != [a in "YX" for a in stack.axes]:
        scale = replace(scale, height=None, width=None)
    if given.find("C") != stack.axes.find("C") and len(scale.channels) > 1:
        scale = replace(scale, channels=())
    planned = stack.planned if given.find("T") == stack.axes.find("T") else 0
    return replace(stack, axes=given, scale=scale, planned=planned)


def _spread(letters: str, axes: Sequence[int], stack: Stack) -> str:
    """Return a label for each of the stack's axes, given the letters of some."""
    given = dict(zip(axes, letters, strict=True))
    return "".join(given.get(axis, "Q") for axis in range(len(stack.axes)))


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


def check_picks(stack: Stack, picks: Picks, name: str) -> None:
    """Refuse an index that the stack does not have."""
    counts = {option: stack.length(a) for a, option in _options(stack).items()}
    context = f"{name} has axes {stack.summary}"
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
        raise InputError(f"{name} has axes {stack.summary}. {_advice(stack, needed)}")
    chosen = {a: picks.get(option) for a, option in _options(stack).items()}
    grey = stack.length("S") > 1 and chosen.get("S") is None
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
    if "T" in stack.letters or needed[0].startswith("--axes"):
        return f"Choose with {' and '.join(needed)}."
    longest = max((a for a in stack.letters if a not in "YX"), key=stack.length)
    return (
        f"None of them is time. If {AXIS_NAMES[longest]} is the movie's time, "
        f"give --axes {stack.letters.replace(longest, 'T')}."
    )


def _options(stack: Stack) -> dict[str, str]:
    """Map each axis that can be picked to its option. Colours stand in for channels."""
    options = _OPTIONS if "C" in stack.axes else _OPTIONS | {"S": "channel"}
    return {a: options[a] for a in stack.axes if a in options}


def _whole_frames(stack: Stack, layout: Layout, name: str) -> tuple[Layout, tuple[str, ...]]:
    """Return the layout of the frames that were recorded, and notes on any that were not."""
    coverage = stack.coverage
    count = stored_frames(stack, layout, name)
    planned = 1 if layout.time is None else max(stack.planned, stack.length("T"))
    if layout.time is not None and stack.fill is not None:
        stored = Movie(stack.store, replace(layout, frames=count), name=name, paths=stack.paths)
        end = min(coverage.end(layout), count) if coverage else count
        count = _written_frames(stored, stack.fill, end)
    layout = replace(layout, frames=count)

    notes: tuple[str, ...] = ()
    if count < planned:
        notes = (
            f"The recording seems to have been stopped early: it holds {count:,} whole frames of "
            f"the {planned:,} that were planned. Those are read.",
        )
    if coverage and coverage.omits_blank:
        notes += absent_chunks(coverage.absent(layout))
    return layout, notes


def stored_frames(stack: Stack, layout: Layout, name: str) -> int:
    """Count the frames that the file marks as written, and refuse a movie without any."""
    if stack.coverage is None or stack.coverage.omits_blank:
        return stack.length("T")
    with reading(name):
        count = stack.coverage.frames(layout)
    if not count:
        raise InputError(
            f"{name} has all frames of this movie missing, as none was ever written whole. "
            "Choose another, or copy it again with any other files of its set."
        )
    return count


def _written_frames(movie: Movie, fill: float, stop: int) -> int:
    """Count the frames before a blank end. The search runs back from `stop`."""
    most = max(1, _BLOCK_BYTES // (math.prod(movie.shape[1:]) * movie.dtype.itemsize))
    size = 1  # Most movies are whole, which their last frame shows.
    while stop:
        start = max(0, stop - size)
        frames = movie.read(slice(start, stop))
        written = ~np.isnan(frames) if math.isnan(fill) else frames != fill
        if written.any():
            last = int(np.flatnonzero(written.any(axis=(1, 2)))[-1])
            # A camera's offset lifts its pixels off the fill value. Where most of a frame is at
            # that value, as in photon counts or a simulation, blank frames may be true ones.
            return start + last + 1 if written[last].mean() > 0.5 else len(movie)
        stop = start
        size = min(2 * size, most)
    return len(movie)
