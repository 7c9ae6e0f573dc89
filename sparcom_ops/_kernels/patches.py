"""Overlapping patches: a block of pixels, and the neighbours that come before it.

The frame is read block by block, as a page is. Its density is exactly the product of each block's
given all earlier ones, and near enough that given only the earlier ones nearby (Vecchia, 1988). So
every pixel counts once, and a patch's edge weakens nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom_ops._kernels.vectors import LANES, NARROWEST

#: The side of a block. Smaller blocks repeat more neighbours, and larger ones cost more to factor.
BLOCK = 4
#: Midpoints of pixels lie on a grid of half pixels, so this many along a block's side.
PHASES = 2 * BLOCK


class Pairs(NamedTuple):
    """The pairs of a patch's members, in groups that share their midpoint.

    Group g holds the pairs ``starts[g]:starts[g + 1]``. For the first patch their midpoint is at
    ``places[g]``, and for each further patch one place later. Row p of `mixture` turns the
    convolutions there into the covariance of pair p.
    """

    first: NDArray
    second: NDArray
    starts: NDArray
    places: NDArray
    mixture: NDArray


class Patches:
    """The patches of a frame, in batches of `LANES`. Each holds every view of its pixels.

    Attributes
    ----------
    members : numpy.ndarray
        The view, row and column of each member, from the block's corner. The block's own come last.
    own : int
        How many members are the block's own.
    pixels, kept : numpy.ndarray
        Batches × members × lanes: the flat pixel, and 1 if it is in the frame and valid, else 0.
    grid : (int, int)
        The rows and columns of blocks. A narrow frame gets empty ones on its right.
    padding : int
        Rows of blocks before and after all `places`, where patches reach past the frame.
    groups, described : list, numpy.ndarray
        The indices of `Pairs`, and the two views and the row and column offset of each pair.
    """

    def __init__(self, frame: tuple[int, ...], reach: int, valid: NDArray) -> None:
        self.frame = frame
        rows, columns = frame[-2:]
        self.grid = (math.ceil(rows / BLOCK), max(math.ceil(columns / BLOCK), NARROWEST))
        self.members = _members(math.prod(frame[:-2]), reach)
        self.own = math.prod(frame[:-2]) * BLOCK**2

        batches = math.ceil(math.prod(self.grid) / LANES)
        blocks = np.arange(batches * LANES).reshape(batches, 1, LANES)
        view, down, across = self.members[:, :, None]
        row = blocks // self.grid[1] * BLOCK + down
        column = blocks % self.grid[1] * BLOCK + across
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        inside &= blocks < math.prod(self.grid)
        self.pixels = np.where(inside, (view * rows + row) * columns + column, 0).astype(np.uint32)
        self.kept = (inside & valid[self.pixels]).astype(np.float32)
        self.padding = 2 * math.ceil(reach / BLOCK) + LANES // NARROWEST

        first, second = np.tril_indices(self.members.shape[1])
        places = self.places(*(self.members[1:, first] + self.members[1:, second]))
        order = np.argsort(places, kind="stable")
        distinct, starts = np.unique(places[order], return_index=True)
        indices = (first[order], second[order], np.append(starts, len(order)), distinct)
        one = self.members[:, first[order]]
        other = self.members[:, second[order]]
        self.described = np.stack([one[0], other[0], *(other[1:] - one[1:])], axis=1)
        self.groups = [index.astype(np.intp) for index in indices]

    def places(self, down: NDArray, across: NDArray) -> NDArray:
        """Return where the midpoints at these half pixels are held.

        They are ordered by their place within a block, and then by block. So the same midpoint of
        neighbouring patches is one vector.
        """
        block_row, row = np.divmod(down, PHASES)
        block_column, column = np.divmod(across, PHASES)
        line = self.padding + (row * PHASES + column) * self.grid[0] + block_row
        return line * self.grid[1] + block_column

    def in_frame(self, values: NDArray) -> NDArray:
        """Return values for each member, summed over the patches for each pixel."""
        sums = np.bincount(self.pixels.ravel(), (values * self.kept).ravel(), math.prod(self.frame))
        return sums.astype(values.dtype)


def _members(views: int, reach: int) -> NDArray:
    places = np.mgrid[:views, -reach:BLOCK, -reach : BLOCK + reach].reshape(3, -1)
    _, row, column = places
    above = np.maximum(-row, 0)
    beside = np.maximum(np.maximum(-column, column - BLOCK + 1), 0)
    # The far corners tell little about the block.
    near = np.hypot(above, beside) < reach + 0.7
    earlier = near & ((row < 0) | (column < 0))
    own = (above == 0) & (beside == 0)
    return np.hstack([places[:, earlier], places[:, own]])
