"""Accelerated projected gradient steps with a gridded convolution, in one pass over the image."""

import numpy as np
from numpy.typing import NDArray

from sparcom_ops._kernels.chains import Chain, SparseStep, run, workspace
from sparcom_ops._kernels.convolution import Gridded
from sparcom_ops._kernels.hartley import filtered
from sparcom_ops._kernels.vectors import GROUP, aligned, multiply_add, sum_rows
from sparcom_ops.compiling import compiled


class FusedStep:
    """Steps ``x ← max(z − step * (M z − linear), 0)``, with no array between their parts.

    M is linear, so the momentum is applied in its band, and the extrapolated point z is never
    stored. New rows are spread onto the coarse grid while they are still in the cache. The iterates
    take turns in two buffers.
    """

    def __init__(self, M: Gridded, linear: NDArray, step: float, start: NDArray) -> None:
        self._M = M
        self._step = float(step)
        self._linear, self._x, self._before = (aligned(*start.shape) for _ in range(3))
        self._linear[:] = linear
        self._before[:] = start
        spread, *others = M.to_band.steps
        assert spread is not None
        self._rows = (spread.T.table, spread.table, _schedule(spread))
        chain = Chain((spread.matrix.shape[0], start.shape[2]), others)
        self._filter = (chain.program, M.parts, chain.result_shape[1], chain.T.program)
        #: The coefficients of the iterate, of the one before, and of z times the step.
        self._bands = np.zeros((3, len(start), M.parts.shape[-1]), np.float32)
        work = workspace(max(chain.room, chain.T.room))
        self._room = (self._bands, work, aligned(GROUP, start.shape[2]))

    def __call__(self, x: NDArray, momentum: float) -> tuple[NDArray, float, float]:
        """Step from ``z = x + momentum * (x − before)``, where `before` was the last call's `x`.

        The first call has no such iterate, and its `momentum` must be 0.

        Returns the new iterate, its squared distance from z, and the inner product of that step
        with the move from `x`.
        """
        if not np.may_share_memory(x, self._x):
            self._x[:] = x.reshape(self._x.shape)
            self._M.to_band.into(self._x.reshape(len(self._x), -1), self._bands[0])
        images = (self._x, self._before, self._linear)
        moved, agreement = _step(images, self._filter, self._rows, self._room, self._step, momentum)
        self._x, self._before = self._before, self._x
        return self._x.ravel(), moved, agreement


def _schedule(spread: SparseStep) -> NDArray:
    """Return pairs of a group of fine rows and a group of coarse ones that can then be spread."""
    groups = spread.T.table[:, :GROUP]
    made_by = np.empty(spread.matrix.shape[1], np.intp)
    made_by[groups] = np.arange(len(groups))[:, None]
    read = spread.table[:, GROUP + 1 :: GROUP + 1]
    ready = made_by[read].max(axis=1)
    order = np.argsort(ready)
    return np.stack([ready[order], order], axis=1)


@compiled
def _step(
    images: tuple, band_filter: tuple, rows: tuple, room: tuple, step: float, momentum: float
) -> tuple[float, float]:
    """Overwrite the iterate before `x` with the new one."""
    x, before, linear = images
    to_band, parts, band_width, from_band = band_filter
    interpolate, spread, schedule = rows
    bands, work, lines = room
    layers, _, width = x.shape
    ahead = np.float32(-step * (1 + momentum))
    behind = np.float32(step * momentum)
    beta = np.float32(momentum)
    zero = np.float32(0)
    for k in range(layers):
        for i in range(bands.shape[2]):
            bands[2, k, i] = multiply_add(behind, bands[1, k, i], ahead * bands[0, k, i])
            bands[1, k, i] = bands[0, k, i]

    moved = agreement = 0.0
    for k in range(layers):
        # Both chains have an odd number of steps, so they can go from work[1] to work[0].
        filtered(bands[2], parts[k], band_width, work[1])
        run(from_band, work[1], work[0], work)
        done = 0
        for g in range(len(interpolate)):
            sum_rows(lines, (0, 1, 2, 3), work[0], width, interpolate[g, GROUP:])
            for slot in range(GROUP):
                i = interpolate[g, slot]
                if slot and i == interpolate[g, 0]:  # a short group repeats its first row
                    break
                row_moved = row_agreement = zero
                for j in range(width):
                    now = x[k, i, j]
                    z = multiply_add(beta, now - before[k, i, j], now)
                    new = multiply_add(step, linear[k, i, j], z + lines[slot, j])
                    before[k, i, j] = new = new if new > zero else zero
                    row_moved += (new - z) * (new - z)
                    row_agreement += (new - z) * (new - now)
                moved += float(row_moved)
                agreement += float(row_agreement)
            while done < len(schedule) and schedule[done, 0] == g:
                line = spread[schedule[done, 1]]
                coarse = (line[0], line[1], line[2], line[3])
                sum_rows(work[1], coarse, before[k], width, line[GROUP:])
                done += 1
        run(to_band, work[1], bands[0, k], work)
    return moved, agreement
