"""A movie that was saved in one file as several arrays: a frame or a block of frames each."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, groupby

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.file_names import split_numbers
from sparcom.io.messages import absent_chunks, printable
from sparcom.io.stacks.coverage import chunk_grid
from sparcom.io.stacks.stack import Contents, Stack
from sparcom.io.stacks.store import Box, Store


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
    keys = _in_sequence(contents.labels) if contents.named else list(contents.labels)
    stacks: list[Stack] = []
    kinds = set()
    for key in keys:
        try:
            stack = contents.open(key, name)
        except InputError:
            if contents.flat:  # A frame is of no use alone, so there is nothing to fall back on.
                raise
            return None
        stacks.append(stack)
        kinds.add((*_split_time(stack)[1:], stack.store.dtype, stack.scale.width))
        # Frames that were never written must not end up in the middle of the movie.
        if len(kinds) > 1 or (stack.coverage and not stack.coverage.omits_blank):
            return None
    if len(stacks) < 2:
        return None

    first = stacks[0]
    what = f"arrays {printable(keys[0])} to {printable(keys[-1])}" if contents.named else "series"
    coverages = [stack.coverage for stack in stacks if stack.coverage]
    absent = sum(math.prod(chunk_grid(c.shape, c.chunks)) - len(c.written) for c in coverages)
    note = f"The file's {len(stacks):,} {what} are joined end to end."
    return replace(
        first,
        store=Joined(stacks),
        axes="T" + _split_time(first)[2],
        paths=tuple(dict.fromkeys(path for stack in stacks for path in stack.paths)),
        notes=(*first.notes, *absent_chunks(absent), note),
        coverage=None,
        fill=stacks[-1].fill,
    )


def _split_time(stack: Stack) -> tuple[int, tuple[int, ...], str]:
    """Return a stack's number of frames, and the shape and the axes of one."""
    shape = stack.store.shape
    # tifffile takes a block of three or four frames for colours.
    if len(shape) > 2 and stack.axes[0] in "TQS":
        return shape[0], shape[1:], stack.axes[1:]
    return 1, shape, stack.axes


def _in_sequence(names: Iterable[str]) -> list[str]:
    """Return in order the names that differ only in a counter, if that has no gaps."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        groups.setdefault(split_numbers(name)[0], []).append(name)
    sequences = [sorted(group, key=split_numbers) for group in groups.values() if len(group) > 1]
    if len(sequences) != 1:
        return []
    steps = np.diff([split_numbers(name)[1] for name in sequences[0]], axis=0)
    return sequences[0] if (steps == steps[0]).all() else []
