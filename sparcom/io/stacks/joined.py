"""A movie that was saved in one file as several arrays: a frame or a block of frames each."""

import re
from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate, groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.stacks.stack import Box, Contents, Extent, Stack, Store, printable, reading


class Joined(Store):
    """Stacks end to end along a first axis, which those of a single frame may lack."""

    def __init__(self, stacks: list[Stack]) -> None:
        self._stores = [stack.store for stack in stacks]
        counts, frames, _ = zip(*map(_split_time, stacks), strict=True)
        self._starts = [0, *accumulate(counts)]
        self.shape = (self._starts[-1], *frames[0])
        self.dtype = stacks[0].store.dtype
        self.chunks = (1, *frames[0])
        self.portable = all(store.portable for store in self._stores)

    def read(self, box: Box) -> NDArray:
        """Return the box, from the stacks that it crosses."""
        blocks = []
        frames = range(self.shape[0])[box[0]]
        for part, run in groupby(frames, lambda frame: bisect_right(self._starts, frame) - 1):
            store = self._stores[part]
            own = [frame - self._starts[part] for frame in run]
            if len(store.shape) < len(box):
                blocks.append(store.read(box[1:])[np.newaxis])
            else:
                blocks.append(store.read((slice(own[0], own[-1] + 1, box[0].step), *box[1:])))
        return np.concatenate(blocks)

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether all stacks are blocks of frames with cheap regions."""
        return all(
            len(store.shape) == len(self.shape) and store.cheap_regions(time, row, column)
            for store in self._stores
        )

    def close(self) -> None:
        """Close each stack's store."""
        for store in self._stores:
            store.close()


def joined(contents: Contents, name: str) -> Stack | None:
    """Return the stacks as one, or None if they are unlike or out of sequence."""
    numbers = _in_sequence(contents)
    stacks: list[Stack] = []
    kinds = set()
    for number in numbers:
        try:
            with reading(name):
                stack = contents.load(number)
        except InputError:
            return None
        stacks.append(stack)
        kinds.add((*_split_time(stack)[1:], stack.store.dtype, stack.scale.width))
        # Frames that were never written must not end up in the middle of the movie.
        if len(kinds) > 1 or stack.extent.stored:
            return None
    if len(stacks) < 2:
        return None

    what = "series"
    if contents.names:
        first = printable(contents.names[numbers[0]])
        what = f"arrays {first} to {printable(contents.names[numbers[-1]])}"
    return replace(
        stacks[0],
        store=Joined(stacks),
        axes="T" + _split_time(stacks[0])[2],
        paths=tuple(dict.fromkeys(path for stack in stacks for path in stack.paths)),
        notes=(*stacks[0].notes, f"The file's {len(stacks):,} {what} are joined end to end."),
        extent=Extent(),
    )


def _split_time(stack: Stack) -> tuple[int, tuple[int, ...], str]:
    """Return a stack's number of frames, and the shape and the axes of one."""
    shape = stack.store.shape
    # tifffile takes a block of three or four frames for colours.
    if len(shape) > 2 and stack.axes[0] in "TQS":
        return shape[0], shape[1:], stack.axes[1:]
    return 1, shape, stack.axes


def _in_sequence(contents: Contents) -> list[int]:
    """Return all series, or the arrays whose names differ only in a counter without gaps."""
    if contents.names is None:
        return list(range(len(contents.labels)))
    groups: dict[tuple[str, ...], list[tuple[list[int], int]]] = {}
    for number, key in enumerate(contents.names):
        pieces = re.split("([0-9]+)", key)
        groups.setdefault(tuple(pieces[::2]), []).append((list(map(int, pieces[1::2])), number))
    sequences = [sorted(group) for group in groups.values() if len(group) > 1]
    if len(sequences) != 1:
        return []
    counters, numbers = zip(*sequences[0], strict=True)
    steps = {tuple(np.subtract(after, before)) for before, after in pairwise(counters)}
    return list(numbers) if len(steps) == 1 else []
