"""Which parts of a stack a file really holds, and so where each of its movies ends."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from sparcom.errors import InputError
from sparcom.io.messages import damaged
from sparcom.io.stacks.store import Layout

Index = tuple[int, ...]
# Channels and positions may differ in length, but an index whose grid is this many times larger
# than its entries is corrupt, and laying the grid out could take all memory.
_EMPTIEST_GRID = 1000


@dataclass(frozen=True)
class Coverage:
    """The chunks of an array that were written.

    Planes are chunks that are 1 long on the leading axes, and whole on the others.
    """

    name: object
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    written: Collection[Index]
    """The place of each in the grid of chunks. Axes that are left out at the end count as 0."""
    omits_blank: bool = False
    """Whether the format also leaves out chunks that are blank, so that a gap proves no damage."""

    @classmethod
    def of_planes(
        cls, name: object, grid: Index, plane: Index, written: Collection[Index]
    ) -> "Coverage":
        """Return the coverage of a grid of planes, given the places of those that exist."""
        return cls(name, grid + plane, (1,) * len(grid) + plane, written)

    def frames(self, layout: Layout) -> int:
        """Count the whole frames that one movie begins with, and refuse one with a gap."""
        found, needed = self._by_step(layout)
        whole = (step for step, count in found.items() if count >= needed)
        frames = unbroken(self.name, whole, max(found, default=0), self._length(layout))
        return frames if layout.time is None else min(frames, self.shape[layout.time])

    def end(self, layout: Layout) -> int:
        """Return the frame of one movie that follows its last chunk."""
        found, _ = self._by_step(layout)
        return (max(found, default=-1) + 1) * self._length(layout)

    def absent(self, layout: Layout) -> int:
        """Count the chunks that the frames of one movie lack."""
        found, needed = self._by_step(layout)
        steps = -(-(layout.frames or 1) // self._length(layout))
        return steps * needed - sum(count for step, count in found.items() if step < steps)

    def _length(self, layout: Layout) -> int:
        return 1 if layout.time is None else self.chunks[layout.time]

    def _by_step(self, layout: Layout) -> tuple[Counter[int], int]:
        """Count a movie's chunks at each step in time, and say how many make a step whole."""
        spanned = (layout.time, layout.row, layout.column, layout.grey)
        picked = {
            axis: index // self.chunks[axis]
            for axis, index in enumerate(layout.picks)
            if axis not in spanned
        }
        found: Counter[int] = Counter()
        for place in self.written:
            place += (0,) * (len(self.shape) - len(place))
            if all(place[axis] == index for axis, index in picked.items()):
                found[0 if layout.time is None else place[layout.time]] += 1
        grid = chunk_grid(self.shape, self.chunks)
        return found, math.prod(grid[a] for a in {*spanned} - {layout.time} if a is not None)


def chunk_grid(shape: Sequence[int], chunks: Sequence[int]) -> Index:
    """Return how many chunks an array has along each axis."""
    return tuple(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True))


def unbroken(name: object, whole: Iterable[int], last: int, length: int = 1) -> int:
    """Count the frames in a run of steps from 0, where only the `last` step may be unfinished."""
    steps = set(whole)
    count = next(step for step in range(len(steps) + 1) if step not in steps)
    if count < last:
        raise InputError(
            f"{name} has a gap: frames are missing from frame {count * length} on, though later "
            "ones exist. Copy it again with any other files of its set. If they were never "
            "recorded, save the frames that exist as a new stack."
        )
    return count * length


def places_in(grid: Sequence[int], count: int, name: object) -> Iterable[Index]:
    """Return every place of a grid in C order, unless it is absurdly large for `count` planes."""
    if math.prod(grid) > _EMPTIEST_GRID * count:
        raise damaged(
            name, f"frames are missing, as it has {count:,} of {math.prod(grid):,} images"
        )
    return product(*map(range, grid))
