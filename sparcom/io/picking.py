"""Single out one movie of a stack: label the axes, and pick along them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

from sparcom.errors import InputError
from sparcom.io.frames import Watch, before_blank_end, frames_in, whole_frames
from sparcom.io.lazy import Box
from sparcom.io.movie import Movie
from sparcom.io.stack import AXIS_NAMES, Stack

Picks = Mapping[str, int | None]
"""The index that each of the options channel, z and position asks for."""


def pick_movie(stack: Stack, picks: Picks, name: str, growing: bool = False) -> Movie:
    """Return the one movie that the picks leave of a stack, as far as it was recorded."""
    box = find_box(stack, picks, name)
    frames = frames_in(stack, box, name)
    frames = replace(frames, shape=(whole_frames(stack, box, name), *frames.shape[1:]))
    if growing or stack.fill is not None:
        if not (count := before_blank_end(frames, stack.fill or 0, growing)):
            raise InputError(f"{name} has no finished frame yet. Wait for the recording.")
        frames = replace(frames, shape=(count, *frames.shape[1:]))
    notes = stack.notes
    planned = max(stack.planned, stack.length("T")) if "T" in stack.axes else 1
    if frames.shape[0] < planned and not growing:
        notes += (
            f"The recording seems to have been stopped early: it holds {frames.shape[0]:,} whole "
            f"frames of the {planned:,} that were planned. Those are read.",
        )
    if stack.paths and frames.portable:  # Any others are read from a copy.
        frames = replace(frames, read=Watch(frames, stack.paths, name))
    channel = stack.channel_names[box[stack.axes.index("C")].start if "C" in stack.axes else 0]
    steps = (stack.scale.length("X", "Y"), stack.scale.step("T"))
    movie = Movie(frames, name, stack.paths, *steps, notes + stack.scale.notes, channel or None)
    if stack.length("S") > 1:
        movie.read(slice(1))  # Refuses true colour now rather than in the middle of the work.
    return movie


def relabel(stack: Stack, axes: str | None, name: str) -> Stack:
    """Apply the user's labels, or else take a lone unlabelled axis for time."""
    letters = stack.letters
    given = str(axes).upper()
    if axes is None:
        lone = letters.count("Q") == 1 and "T" not in letters
        given = letters.replace("Q", "T") if lone else letters
    if "S" in letters and "S" not in given and len(given) == len(letters) - 1:
        given = given[: letters.index("S")] + "S" + given[letters.index("S") :]
    valid = set("YX") <= set(given) <= set("TZCPYXS") and len(set(given)) == len(given)
    if axes is not None and not (valid and len(given) in (len(letters), len(stack.axes))):
        raise InputError(
            f"--axes {axes} is not valid: {name} has {stack.summary}. Give a different letter for "
            "each: Y (rows), X (columns), T (time), Z (depth), C (channel), P (position), S (RGB)."
        )
    if len(given) == len(letters):
        labels = dict(zip(stack.shown, given, strict=True))
        given = "".join(labels.get(axis, "Q") for axis in range(len(stack.axes)))
    elif stack.column_major:
        given = given[::-1]
    # What the source says of an axis belongs to the one that it was recorded for.
    scale = stack.scale
    if [a in "YX" for a in given] != [a in "YX" for a in stack.axes]:
        scale = scale.only("TZC")
    planned = stack.planned if given.find("T") == stack.axes.find("T") else 0
    if given.find("C") != stack.axes.find("C") and len(scale.channels) > 1:
        scale = scale.only("TZYX")
    return replace(stack, axes=given, scale=scale, planned=planned)


def still_needed(stack: Stack, picks: Picks, name: str) -> list[str]:
    """Return the flags without which the stack is more than one movie, and refuse a bad pick."""
    counts = {option: stack.length(letter) for letter, option in _options(stack).items()}
    for option, index in picks.items():
        check_index(f"--{option}", index, counts[option], f"{name} has axes {stack.summary}")
    letters = stack.letters
    if "Q" in letters or len(set(letters)) < len(letters) or not set("YX") <= set(letters):
        return ["--axes (a letter for each axis, from T, Z, C, P, Y and X)"]
    maybe_grey = "S" if stack.length("S") in (3, 4) else ""
    options = [_options(stack).get(a) for a in letters if stack.length(a) > 1 and a != maybe_grey]
    return [f"--{o} (0 to {counts[o] - 1})" for o in options if o and picks.get(o) is None]


def check_index(flag: str, index: object, count: int, context: str) -> None:
    """Refuse anything but None, or a whole number from 0 to ``count - 1``."""
    whole = isinstance(index, Integral) and not isinstance(index, bool)
    if index is not None and not (whole and index in range(count)):
        remedy = f"Give a whole number from 0 to {count - 1}" if count > 1 else "Leave it out"
        raise InputError(f"There is no {flag} {index}: {context}. {remedy}.")


def find_box(stack: Stack, picks: Picks, name: str) -> Box:
    """Return the one movie that the picks leave, or say which flags it takes to get there."""
    if needed := still_needed(stack, picks, name):
        advice = f"Choose with {' and '.join(needed)}."
        if "T" not in stack.letters and not needed[0].startswith("--axes"):
            # Without time, a pick would leave just one frame.
            longest = max((a for a in stack.letters if a not in "YX"), key=stack.length)
            axes = stack.letters.replace(longest, "T")
            advice = f"None of them is time. If {AXIS_NAMES[longest]} is, give --axes {axes}."
        raise InputError(f"{name} has axes {stack.summary}. {advice}")
    box = []
    for letter, size in zip(stack.axes, stack.array.shape, strict=True):
        index = picks.get(_options(stack).get(letter, ""))
        whole = slice(0, min(size, 3) if letter == "S" else size)  # A fourth colour is opacity.
        box.append(whole if index is None else slice(int(index), int(index) + 1))
    return tuple(box)


def _options(stack: Stack) -> dict[str, str]:
    """Map each axis that can be picked to its option. Colours stand in for channels."""
    return {"C" if "C" in stack.axes else "S": "channel", "Z": "z", "P": "position"}
