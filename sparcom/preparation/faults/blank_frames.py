"""Frames in which the light was off."""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults.unusable import UnusableValues
from sparcom.preparation.significance import CLEAR, step_scatter, t_score

_TRIED = 32  # gaps in brightness; each costs a pass over the cells
_FLAT = 0.4  # of a faint normal frame's variance over its pixels, of which noise alone has less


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
        rest = survey.with_step(cls(len(blank)), times=np.delete(survey.times, blank))
        return UnusableValues.examine(rest.scanned_again())

    def __call__(self, block: Block) -> None:
        """Do nothing, as no block holds a blank frame."""

    def __str__(self) -> str:
        return f"{self.count} blank frames left out"


def _blank_frames(survey: Survey) -> NDArray:
    """Return a minority that is set apart by a gap in brightness, darker in most cells, and flat.

    A frame in which the few emitters happen to be off is darker in few cells. One that only has
    less background is not flat.
    """
    scan = survey.scan
    level = scan.curves.mean(axis=1)
    order = np.argsort(level, kind="stable")
    gaps = np.diff(level[order])[: (len(level) - 1) // 2]
    counts = np.flatnonzero(gaps > 3 * step_scatter(level)) + 1
    for count in counts[::-1][:_TRIED]:
        dark = order[:count]
        normal = np.sort(order[count:])
        drop = np.quantile(scan.curves[normal], 0.1, axis=0) - scan.curves[dark].max(axis=0)
        # Without noise, the far tail of one PSF would darken every cell.
        darker = drop > np.maximum(step_scatter(scan.curves[normal]), 0.001 * drop.max())
        if darker.mean() < 0.5 or _still_blink(scan.power, dark, normal):
            continue
        faint = order[count + len(normal) // 10]
        if _contrast(survey, dark[-1]) <= _FLAT * _contrast(survey, faint):
            return dark
    return np.array([], int)


def _contrast(survey: Survey, time: int) -> float:
    return float(survey.prepared.corrected(survey.region, np.array([time])).frames.var(dtype=float))


def _still_blink(power: NDArray, dark: NDArray, normal: NDArray) -> bool:
    """Whether the dark frames keep a hundredth of the blinking, as when the light was dimmed."""
    # A frame's power also takes in the two frames before it.
    own = power[dark[np.isin(dark - 1, dark) & np.isin(dark - 2, dark)]]
    blinking = len(own) >= 8 and t_score(own) > CLEAR
    return bool(blinking and own.mean() > np.median(power[normal]) / 100)
