"""One movie's frames within a stack: how many were recorded, and that they stay the same."""

import zlib
from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.lazy import Box, Lazy
from sparcom.io.messages import damaged, reading
from sparcom.io.stack import Stack

_DROPPED = 4  # Fewer blank frames in a row than this are not taken for the recording's end.
_WATCHED_FILES = 8  # Each costs a system call for every read.
_WATCHED_ROWS = 8  # One row of photon counts may well be all zeros.


class ColourError(InputError):
    """The red, green and blue of a movie differ, so it takes a choice of channel."""


def frames_in(stack: Stack, box: Box, name: str) -> Lazy:
    """Return the frames, rows and columns in a box of a stack. Colours in it have to be equal."""
    axes = [stack.axes.index(letter) for letter in "TYX" if letter in stack.axes]
    # A single image has no axis of time.
    shape = (1, *(box[axis].stop for axis in axes))[-3:]
    chunks = (1, *(stack.array.chunks[axis] for axis in axes))[-3:]
    read = partial(_read_frames, stack.array, box, axes, name)
    return replace(stack.array, shape=shape, read=read, chunks=chunks)


def _read_frames(array: Lazy, box: Box, axes: list[int], name: str, region: Box) -> NDArray:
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
        self._paths = [paths[index] for index in _spread(len(paths), _WATCHED_FILES)]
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
        times = _spread(count, 2 * len(self._paths) + 1)
        return [zlib.crc32(self._frames.read((slice(t, t + 1), *band)).tobytes()) for t in times]


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
