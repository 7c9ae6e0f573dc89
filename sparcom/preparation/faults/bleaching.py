"""Fading, which all emitters share, and which would therefore correlate them."""

import statistics

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.preparation.block import Block, polynomials
from sparcom.preparation.fault import Fault, Survey

_REMEMBERED = 1024  # blocks, which take a few megabytes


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
        self._known: dict[bytes, NDArray] = {}

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Add the step, and measure how the blinking fades."""
        fade = _fade(survey.scan.power, survey.times)
        return survey.mended_by(cls(survey.scan.curves), fade=fade)

    def __call__(self, block: Block) -> None:
        """Add the trends of a block."""
        block.trends.extend(self.trends(block.times).T)

    def trends(self, times: NDArray) -> NDArray:
        """Return orthonormal polynomials, up to the last one that stands out in the curves."""
        key = times.tobytes()  # every tile asks for the same blocks
        if (trends := self._known.get(key)) is None:
            trends = self._fit(times)
            if len(self._known) < _REMEMBERED:
                self._known[key] = trends
        return trends

    def __getstate__(self) -> dict[str, object]:
        return {"curves": self.curves, "_known": {}}  # other threads may be adding to it

    def _fit(self, times: NDArray) -> NDArray:
        basis = polynomials(times, min(24, len(times) // 3))
        energy = np.sum((basis.T @ self.curves[times]) ** 2, axis=1)
        most = min(12, len(times) // 8)
        degree = min(1, most)
        # Blinking spreads over all degrees, while a smooth fade dies out within a few.
        for k in range(2, most + 1):
            if energy[k] > 5 * statistics.median(energy[k + 1 : k + 8]) and k <= degree + 2:
                degree = k
        while 1 < degree < most and energy[degree + 1] > 3 * np.median(energy[most:]):
            degree += 1
        return basis[:, : degree + 1].copy()

    def __str__(self) -> str:
        return "slow trends removed"


def _fade(power: NDArray, times: NDArray) -> NDArray:
    """Return a smooth, falling curve of the blinking's power over all frames, 1 on average."""
    blocks = np.array_split(times, min(16, len(times) // 4))
    middles = np.array([block.mean() for block in blocks])
    means = np.array([power[block].mean() for block in blocks])
    if len(blocks) < 6 or means.min() <= 0:
        return np.ones(len(power))
    fit = np.polynomial.Polynomial.fit(middles, np.log(means), 3)
    curve = np.minimum.accumulate(np.exp(fit(np.arange(len(power)))))
    return curve / curve.mean() if curve[-1] < 0.85 * curve[0] else np.ones(len(power))
