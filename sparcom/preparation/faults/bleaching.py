"""Fading, which all emitters share, and which would therefore correlate them."""

import math
import statistics
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, optimize

from sparcom.preparation.block import Block, polynomials
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.scan import Scan
from sparcom.preparation.significance import CLEAR

_PARTS = 48  # of the movie, in which the blinking's power is measured
# Both in the power's logarithm. Less changes no window visibly.
_LEAST_FALL = 0.1125  # from the first quarter to the last, so 0.15 from end to end
_LARGEST_RISE = 0.075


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
        """Add the step, and measure how the blinking fades."""
        fade = _fade(survey.scan, survey.times)
        return survey.mended_by(cls(survey.scan.curves), fade=fade)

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


def _fade(scan: Scan, times: NDArray) -> NDArray:
    """Return the part of each frame's power that is put down to bleaching, 1 on average.

    It follows the measured power, so it is level wherever that is. Sudden changes are left out.
    """
    level = np.ones(len(scan.power))
    parts = np.array_split(times, min(_PARTS, len(times) // 4))
    means = np.array([scan.power[part].mean() for part in parts])
    if len(parts) < 6 or not means.max() > 0:
        return level
    # Where next to nothing is left, chance can make the power negative.
    course, scatter = _without_steps(np.log(means.clip(1e-3 * means.max())))
    curve = optimize.isotonic_regression(course, increasing=False).x
    quarters = [part.mean() for part in np.array_split(curve, 4)]
    fall = quarters[0] - quarters[-1]
    span = math.ceil(len(parts) / 8)
    chance = CLEAR * scatter / span**0.5
    rise = np.abs(ndimage.uniform_filter1d(course - curve, span)).max()
    first, *_, last = np.array_split(times, 4)
    dimming = scan.curves[first].mean(axis=0) - scan.curves[last].mean(axis=0)
    bleaches = (
        fall > max(_LEAST_FALL, chance)
        and quarters[0] - quarters[1] > fall / 6  # it begins at once
        and rise < _LARGEST_RISE + chance  # it never turns back
        and dimming.sum() > np.abs(dimming).sum() / 2  # it dims the whole sample
    )
    if not bleaches:
        return level
    fade = np.exp(np.interp(np.arange(len(level)), [part.mean() for part in parts], curve))
    return fade / fade.mean()


def _without_steps(course: NDArray) -> tuple[NDArray, float]:
    """Return a course without its sudden changes, and its scatter from part to part."""
    changes = np.diff(course)
    scatter = 1.05 * float(np.median(np.abs(changes - np.median(changes))))
    # Running medians keep a step, and drop an outlier.
    changes = np.diff(ndimage.median_filter(course, 5, mode="nearest"))
    usual = ndimage.median_filter(changes, 9, mode="nearest")
    # A step within a part takes two changes, so each is fitted with two. The largest come first.
    pairs = np.abs(changes[1:] + changes[:-1]) - 5 * np.abs(usual[1:])
    numbers = np.arange(len(course))
    design = polynomials(np.sqrt(numbers), 4)  # which can follow a fast start
    for k in np.argsort(-pairs)[: np.sum(pairs > 2 * scatter)]:
        trial = np.column_stack([design, numbers > k, numbers > k + 1])
        if _misfit(design, course) - _misfit(trial, course) > (CLEAR * scatter) ** 2:
            design = trial
    sizes = np.linalg.lstsq(design, course, rcond=None)[0]
    return course - design[:, 5:] @ sizes[5:], scatter


def _misfit(design: NDArray, values: NDArray) -> float:
    return float(np.sum((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]) ** 2))
