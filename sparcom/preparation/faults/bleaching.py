"""Fading, which all emitters share, and which would therefore correlate them."""

import statistics
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.preparation.block import Block, polynomials
from sparcom.preparation.fault import Fault, Survey


class Bleaching(Fault):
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

    switch = "bleaching"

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
