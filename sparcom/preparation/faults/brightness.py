"""Fading and flicker, which all emitters share, and which would therefore correlate them."""

import statistics
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.preparation.block import Block, polynomials, split_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.significance import CLEAR, blinking_in_cells, z_score
from sparcom.regions import strongest

# The excerpts that are compared: up to so many regions, of so many pixels, and frames at each end.
_REGIONS = 4
_SIDE = 48
_FRAMES = 64


class Bleaching:
    """Removes a polynomial in time from each pixel, as flexible as the fading requires.

    Parameters
    ----------
    curves : array_like
        The mean brightness of each frame, in one or several parts of the field: frames × parts.

    Examples
    --------
    >>> fading = 1000 * np.exp(-np.arange(100) / 20) + np.random.default_rng(0).normal(size=100)
    >>> block = Block(np.ones((100, 5, 5), "float32"), times=np.arange(100))
    >>> Bleaching(fading)(block)
    >>> len(block.trends) > 4
    True
    """

    def __init__(self, curves: ArrayLike) -> None:
        curves = np.asarray(curves, float)
        self.curves = curves.reshape(len(curves), -1)

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Add the step, which costs a movie that does not fade next to nothing."""
        return survey.with_step(cls(survey.scan.curves))

    def __call__(self, block: Block) -> None:
        """Add the trends of a block."""
        block.trends.extend(self.trends(block.times).T)

    def trends(self, times: NDArray) -> NDArray:
        """Return orthonormal polynomials, up to the last one that stands out in the curves."""
        basis = _candidates(tuple((times - times[0]).tolist()))
        energy = np.sum((basis.T @ self.curves[times]) ** 2, axis=1).tolist()
        most = min(12, len(times) // 8)
        degree = min(1, most)
        # Blinking spreads over all degrees, while a smooth fade dies out within a few.
        for k in range(2, most + 1):
            if energy[k] > 5 * statistics.median(energy[k + 1 : k + 8]) and k <= degree + 2:
                degree = k
        return basis[:, : degree + 1].copy()

    def __str__(self) -> str:
        return "slow trends removed"


@lru_cache(64)
def _candidates(offsets: tuple[int, ...]) -> NDArray:
    """Return the polynomials over a block's frames, which most blocks of a movie share."""
    return polynomials(np.array(offsets), min(24, len(offsets) // 3))


def uneven_bleaching(survey: Survey) -> Survey:
    """Note if some structure fades far more than the rest, and so comes out dimmer.

    It compares the blinking of each cell in the first frames and in the last.
    """
    fading = survey.scan.fading(survey.times)
    if fading[-1] > 0.9 * fading[0]:
        return survey
    count = min(_FRAMES, len(fading) // 4)

    def blinking(times: NDArray) -> NDArray:
        regions = strongest(survey.signal, _SIDE, _REGIONS)
        changes = (np.diff(survey.frames(region, times), 2, axis=0) for region in regions)
        return np.hstack([blinking_in_cells(own, own) for own in changes])

    early = blinking(survey.times[:count])
    late = blinking(survey.times[-count:])
    # A lone dye, which either lasts or is gone, blinks too seldom to count.
    dense = z_score(early, axis=0) > CLEAR
    if dense.sum() < 10:
        return survey
    kept = late[:, dense].sum(axis=0) / early[:, dense].sum(axis=0)
    least, most = np.quantile(kept.clip(0, 1), [0.15, 0.85])
    # Where all fade alike, chance leaves the two within a factor of 4 or a difference of 0.4.
    if most - least < 0.5 or most < 5 * least:
        return survey
    return survey.noted(
        f"Parts of the sample fade unequally: some keep {least:.0%} of their blinking, and "
        f"others {most:.0%}. Those that fade come out dimmer; --frames can keep only the start."
    )


class Flicker:
    """Removes from each pixel whatever follows the lamp.

    Parameters
    ----------
    lamp : array_like
        The lamp's brightness in each frame, on any scale.
    """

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
