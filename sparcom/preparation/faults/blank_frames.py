"""Frames in which the light was off."""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults.unusable import UnusableValues


class BlankFrames(Fault):
    """Stands for the `count` frames that are taken out of the survey's times."""

    switch = "blank_frames"

    def __init__(self, count: int) -> None:
        self.count = count

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Leave out the blank frames. What is left must still change."""
        blank = _blank_frames(survey)
        if not len(blank):
            return survey
        lit = survey.mended_by(cls(len(blank)), times=np.delete(survey.times, blank))
        return UnusableValues.examine(lit.scanned_again())

    def __call__(self, block: Block) -> None:
        """Do nothing, as no block holds a blank frame."""

    def __str__(self) -> str:
        return f"{self.count} blank frames left out"


def _blank_frames(survey: Survey) -> NDArray:
    """Return a minority that is set apart by a gap in brightness, darker in most cells, and flat.

    A frame in which the few emitters happen to be off is darker in few cells, and a dim one is not
    flat.
    """
    curves = survey.scan.curves
    level = curves.mean(axis=1)
    order = np.argsort(level, kind="stable")
    gaps = np.diff(level[order])[: (len(level) - 1) // 2]
    for count in np.flatnonzero(gaps > 3 * _scatter(level))[::-1][:32] + 1:
        dark = order[:count]
        lit = order[count:]
        drop = np.quantile(curves[lit], 0.1, axis=0) - curves[dark].max(axis=0)
        least = np.maximum(_scatter(curves[np.sort(lit)]), 0.001 * drop.max())
        if np.mean(drop > least) < 0.5 or _still_blink(survey.scan.power, dark, lit):
            continue
        if _contrast(survey, dark[-1]) <= 0.4 * _contrast(survey, lit[len(lit) // 10]):
            return dark
    return np.array([], int)


def _still_blink(power: NDArray, dark: NDArray, lit: NDArray) -> bool:
    """Whether the dark frames clearly keep some blinking, as when the light was turned down."""
    # A frame's power also takes in the two frames before it.
    own = power[dark[np.isin(dark - 1, dark) & np.isin(dark - 2, dark)]]
    if len(own) < 8:
        return False
    return bool(own.mean() > max(4 * own.std() / len(own) ** 0.5, 0.01 * np.median(power[lit])))


def _contrast(survey: Survey, time: int) -> float:
    return float(survey.prepared.mended(survey.region, np.array([time])).frames.var(dtype=float))


def _scatter(curves: NDArray) -> NDArray:
    """Return each curve's standard deviation from frame to frame, without trends and rare jumps."""
    return 1.05 * np.median(np.abs(np.diff(curves, axis=0)), axis=0)
