"""A lamp that flickers, which would make all emitters fluctuate together."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.preparation.block import Block, split_times
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults.bleaching import Bleaching


class Flicker(Fault):
    """Removes from each pixel whatever follows the lamp.

    Parameters
    ----------
    lamp : array_like
        The lamp's brightness in each frame, on any scale.
    """

    switch = "flicker"

    def __init__(self, lamp: ArrayLike) -> None:
        self.lamp = np.asarray(lamp, float)

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Add the step, if the lamp flickers."""
        lamp = _lamp(survey.scan.cells, survey.times)
        return survey if lamp is None else survey.with_step(cls(lamp))

    def __call__(self, block: Block) -> None:
        """Add the trend of a block."""
        if len(block.times) >= 8:
            block.trends.append(self.lamp[block.times])

    def __str__(self) -> str:
        return "lamp flicker removed"


def _lamp(cells: NDArray, times: NDArray) -> NDArray | None:
    """Return the lamp's flicker, if distant parts of the field vary together.

    The field's mean alone proves nothing, as it also follows the blinking of a few bright emitters.
    """
    curves = cells.reshape(len(cells), -1)
    residuals = np.zeros_like(curves)
    bleaching = Bleaching(curves)
    for block in split_times(times):
        basis = bleaching.trends(block)
        residuals[block] = curves[block] - basis @ (basis.T @ curves[block])
    steps = np.diff(residuals[times], axis=0)
    scale = np.linalg.norm(steps, axis=0)
    # Without noise, empty cells all hold the same rounding errors, which must not count.
    scale = np.maximum(scale, 0.01 * scale.max()) + np.finfo(float).tiny
    places = np.indices(cells.shape[1:]).reshape(2, -1)
    distant = np.abs(places[:, :, None] - places[:, None]).max(axis=0) > 1
    if not distant.any():
        return None
    correlation = (steps / scale).T @ (steps / scale)
    error = np.sqrt(3 / (len(times) * distant.sum()))
    # Bright emitters leave a slight correlation, and a small, short movie more by chance.
    if np.median(correlation[distant]) < max(0.1, 8 * error):
        return None
    # Cells that follow the rest best show the lamp best.
    share = np.sum(correlation * distant, axis=1).clip(0)
    return residuals @ (share / scale)
