"""Drawing steep strokes, a whole row of them at once.

Strokes of one direction that start on one row of the image differ only by their column. So on each
row that they cross, they add their row of coefficients, shifted by their slope and scaled by their
height there. That is a *move*. Drawing makes every move, and the adjoint makes each one backwards.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom_ops._band import Shape
from sparcom_ops.compiling import compiled

# Cubic B-splines that lie this many standard deviations apart add up to a constant.
_SPACING = math.sqrt(3)
# Moves onto one row that are made together. Four B-splines overlap at any place.
_GROUP = 4


class _Moves(NamedTuple):
    """Rows of a source that are added to rows of a target, in groups that share their target.

    The source is padded by `room` on both sides. A shift by part of a pixel blends two whole
    shifts: the source from one of `starts` on, and from one pixel further, with two `weights`.
    """

    targets: NDArray
    sources: NDArray
    starts: NDArray
    weights: NDArray
    room: int

    def add(self, source: NDArray, target: NDArray) -> None:
        """Make the moves."""
        rows, width = source.shape
        padded = np.empty((rows, width + 2 * self.room), target.dtype)
        padded[:, : self.room] = padded[:, -self.room :] = 0
        padded[:, self.room : -self.room] = source
        _add_rows(target, padded, self)


class SteepStrokes(NamedTuple):
    """The shape of the coefficients, the moves from them to the image, and the moves back."""

    shape: tuple[int, int]
    draw: _Moves
    gather: _Moves


def steep_strokes(shape: Shape, sigma: float, directions: NDArray, dtype: np.dtype) -> SteepStrokes:
    """Return the strokes in these directions, given as their parts down and across, and a phase."""
    entries = [np.zeros((4, 0))]
    count = 0
    for down, across, phase in directions:
        offsets, heights = bell_curves(shape[0], sigma * abs(down), phase)
        rows, bells = np.nonzero(heights)
        shifts = offsets[rows, bells] * (across / down)
        entries.append(np.array([rows, count + bells, shifts, heights[rows, bells]]))
        count += heights.shape[1]
    table = np.hstack(entries)
    rows, bells, shifts, heights = table[:, np.abs(table[2]) < shape[1]]
    draw = _moves(rows, bells, shifts, heights.astype(dtype), rows)
    gather = _moves(bells, rows, -shifts, heights.astype(dtype), rows)
    return SteepStrokes((count, shape[1]), draw, gather)


def _moves(
    targets: NDArray, sources: NDArray, shifts: NDArray, heights: NDArray, rows: NDArray
) -> _Moves:
    """Group the moves. In the order of the image's `rows`, both arrays stay in the cache."""
    order = np.lexsort((rows, targets))
    ranks = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    leads = ranks % _GROUP == 0
    # A group that is not full keeps moves of no weight.
    table = np.zeros((4, leads.sum(), _GROUP))
    moves = np.array([targets, sources, shifts, heights])
    table[:, leads.cumsum() - 1, ranks % _GROUP] = moves[:, order]
    to, of, by, height = table[:, np.argsort(rows[order][leads], kind="stable")]
    room = math.ceil(np.abs(by).max(initial=0)) + 1
    starts, part = np.divmod(room - by, 1)
    weights = np.stack([height * (1 - part), height * part], axis=-1).astype(heights.dtype)
    index = np.uint32
    return _Moves(to[:, 0].astype(index), of.astype(index), starts.astype(index), weights, room)


def bell_curves(size: int, sigma: float, phase: float) -> tuple[NDArray, NDArray]:
    """Return each pixel's offset from each B-spline that reaches it, and the spline's height."""
    step = max(_SPACING * sigma, 1)
    centres = (np.arange(-2, math.ceil(size / step) + 2) + phase) * step
    offsets = np.arange(size)[:, None] - centres
    distance = np.abs(offsets / step)
    heights = np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3
    reaching = heights.any(axis=0)
    return offsets[:, reaching], heights[:, reaching] / (6 * step)


@compiled
def _add_rows(target: NDArray, source: NDArray, moves: _Moves) -> None:
    """Make each group's four moves in one pass over their target."""
    to, of, starts, weights, _ = moves
    for k in range(len(to)):
        out = target[to[k]]
        a = source[of[k, 0], starts[k, 0] :]
        b = source[of[k, 1], starts[k, 1] :]
        c = source[of[k, 2], starts[k, 2] :]
        d = source[of[k, 3], starts[k, 3] :]
        a0, a1 = weights[k, 0, 0], weights[k, 0, 1]
        b0, b1 = weights[k, 1, 0], weights[k, 1, 1]
        c0, c1 = weights[k, 2, 0], weights[k, 2, 1]
        d0, d1 = weights[k, 3, 0], weights[k, 3, 1]
        for j in range(len(out)):
            first = a0 * a[j] + a1 * a[j + 1] + b0 * b[j] + b1 * b[j + 1]
            second = c0 * c[j] + c1 * c[j + 1] + d0 * d[j] + d1 * d[j + 1]
            out[j] += first + second
