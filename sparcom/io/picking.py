"""Single out one movie of a stack: label the axes, pick along them, and count its frames."""

import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.lazy import Box, Lazy
from sparcom.io.messages import damaged, reading
from sparcom.io.movie import Movie
from sparcom.io.stack import AXIS_NAMES, Stack

Picks = Mapping[str, int | None]
"""The index that each of the options channel, z and position asks for."""

_DROPPED = 4  # Fewer blank frames in a row than this are not taken for the recording's end.
_WATCHED_FILES = 8  # Each costs a system call for every read.
_WATCHED_ROWS = 8  # One row of photon counts may well be all zeros.


def pick_movie(stack: Stack, picks: Picks, name: str, growing: bool = False) -> Movie:
    """Return the one movie that the picks leave of a stack, as far as it was recorded."""
    box = find_box(stack, picks, name)
    axes = [stack.axes.index(letter) for letter in "TYX" if letter in stack.axes]
    shape = (whole_frames(stack, box, name), stack.length("Y"), stack.length("X"))
    # A single image has no axis of time.
    chunks = (1, *(stack.array.chunks[axis] for axis in axes))[-3:]
    read = partial(_read_frames, stack.array, box, axes, name)
    frames = replace(stack.array, shape=shape, read=read, chunks=chunks)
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


class ColourError(InputError):
    """The red, green and blue of a movie differ, so it takes a choice of channel."""


def _read_frames(array: Lazy, box: Box, axes: list[int], name: str, region: Box) -> NDArray:
    """Return frames, rows and columns within a box of a stack. Colours in it have to be equal."""
    parts = dict(zip(axes[::-1], region[::-1], strict=False))
    with reading(name):
        block = np.asarray(array.read(tuple(parts.get(i, part) for i, part in enumerate(box))))
    shape = [len(range(part.stop)[part]) for part in region]
    colours = np.moveaxis(block, axes, range(len(axes))).reshape(*shape, -1)
    red, *others = np.moveaxis(colours, -1, 0)
    if not all(np.array_equal(red, other, equal_nan=True) for other in others):
        raise ColourError(
            f"{name} is in colour: its red, green and blue differ. Choose one with --channel (0 to "
            "2), give --axes if they are not colours, or export its channels as grey images."
        )
    return red


def whole_frames(stack: Stack, box: Box, name: str) -> int:
    """Count the frames in a box whose chunks are all written. Only the last may be unfinished."""
    if stack.written is None:
        return stack.length("T")
    corners, sizes = stack.written
    needed = 1
    for axis, (part, size) in enumerate(zip(box, sizes, strict=False)):
        if stack.axes[axis] != "T":
            wanted = range(part.start - part.start % size, part.stop, size)
            corners = [corner for corner in corners if corner[axis] in wanted]
            needed *= len(wanted)
    time = stack.axes.find("T", 0, len(sizes))
    found = Counter(0 if time < 0 else corner[time] for corner in corners)
    count = 0
    while found[count] >= needed:
        count += stack.length("T") if time < 0 else sizes[time]
    if not count or count < max(found):
        raise damaged(name, f"frames are missing from frame {count} on")
    return min(count, stack.length("T"))


def before_blank_end(frames: Lazy, fill: float, growing: bool) -> int:
    """Count the frames before those that a recorder made room for, and that hold only `fill`."""
    count, height, width = frames.shape

    def filled(first: int, run: int = 1) -> NDArray:
        times = slice(first, min(first + run, count))
        block = frames.read((times, slice(0, height), slice(0, width)))
        return ~np.isnan(block) if np.isnan(fill) else block != fill

    end = count
    if not filled(count - 1).any():
        end = bisect_left(range(count), True, key=lambda first: not filled(first, _DROPPED).any())
    if end == 0 or (end == count and not growing):
        return 0 if growing else count
    finished = end if filled(end - 1)[0, -1].any() else end - 1  # Its last row comes last.
    # A camera's offset lifts its pixels off the fill value. Where most of a frame is at that
    # value, as in photon counts or a simulation, blank frames may be true ones.
    return finished if growing or (finished and filled(finished - 1).mean() > 0.5) else count


class Watch:
    """Reads frames, and refuses to once their files hold another movie.

    A file's size and time also change when it grows. So they only say when to compare a sample of
    the frames with the one that was taken at first.
    """

    def __init__(self, frames: Lazy, paths: tuple[Path, ...], name: str) -> None:
        self._frames = frames
        spread = np.linspace(0, len(paths) - 1, min(len(paths), _WATCHED_FILES), dtype=int)
        self._paths = [paths[index] for index in spread]
        self._name = name
        self._stamps = self._stamp()
        self._checksums = self._sample()

    def __call__(self, region: Box) -> NDArray:
        """Return a region. Checking afterwards also covers a change during the read."""
        block = self._frames.read(region)
        if (stamps := self._stamp()) != self._stamps and self._sample() != self._checksums:
            raise InputError(
                f"{self._name} changed while it was being read, and now holds another movie. "
                "Start again once nothing writes to it."
            )
        self._stamps = stamps
        return block

    def _stamp(self) -> list[tuple[int, ...]]:
        with reading(self._name):
            return [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, self._paths)]

    def _sample(self) -> list[int]:
        count, height, width = self._frames.shape
        band = (slice(height // 2, min(height, height // 2 + _WATCHED_ROWS)), slice(0, width))
        times = np.linspace(0, count - 1, min(count, 2 * len(self._paths) + 1), dtype=int).tolist()
        return [zlib.crc32(self._frames.read((slice(t, t + 1), *band)).tobytes()) for t in times]
