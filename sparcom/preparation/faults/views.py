"""Views that don't show the same emitters in the same places and frames.

An emitter blinks at the same moment in every view. So the covariance between two views' changes
peaks at the offset between them, whatever their PSFs and the structure look like.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.preparation.block import middle_times
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.motion.shifting import blink_offset
from sparcom.preparation.significance import CLEAR_OF_MANY, z_score
from sparcom.tiling.regions import Region, strongest

# Several small regions show a rotation or another magnification, as well as a shift.
_SIDE = 24
_REGIONS = 8
_FRAMES = 256
_TOLERANCE = 0.3  # pixels; registered views are measured to within half of this


class UnmatchedViews(Fault):
    """Gives the views the same frames and pixels, and warns if they are not registered."""

    @classmethod
    def examine_together(cls, surveys: list[Survey]) -> list[Survey]:
        """Keep what all views have measured. Any warning goes with the first."""
        times = reduce(np.intersect1d, [survey.times for survey in surveys])
        if len(times) < 3:
            raise InputError(
                "No frame is illuminated in all views, so they can't show the same blinks. "
                "Leave out --views, and use --channel all."
            )
        replaced = np.any([~survey.valid for survey in surveys], axis=0)
        first, *others = [replace(s, times=times, replaced=replaced) for s in surveys]
        warnings = [_warning(first, other, number) for number, other in enumerate(others, 1)]
        return [first.warned(*warnings), *others]


def _warning(first: Survey, other: Survey, number: int) -> str | None:
    times = middle_times(first.times, _FRAMES)

    def changes(survey: Survey, region: Region) -> NDArray:
        blocks = survey.prepared.during(times).blocks(region)
        return np.concatenate([np.diff(frames, axis=0) for frames, _ in blocks])

    offsets = []
    telling = 0
    for region in strongest(first.signal, _SIDE, _REGIONS):
        own = changes(first, region)
        # A region shows enough only if it can be matched with its own diagonal neighbours.
        products = np.einsum("tij,tij->t", own[:, 1:, 1:], own[:, :-1, :-1], dtype=float)
        if z_score(products) > CLEAR_OF_MANY:
            telling += 1
            if (offset := blink_offset(own, changes(other, region))) is not None:
                offsets.append(offset)
    if len(offsets) < telling / 2:
        fault = "they share no blinks, as when one is mirrored or shows another dye"
    elif offsets and np.quantile(np.hypot(*np.transpose(offsets)), 0.7) > _TOLERANCE:
        rows, columns = np.median(offsets, axis=0).round(1) + 0
        fault = f"it lies {rows:.1f} rows and {columns:.1f} columns off"
        if np.std(offsets, axis=0).max() > _TOLERANCE:
            fault = "its offset changes across the field, as when it is rotated or magnified"
    else:
        return None
    return (
        f"View {number} is not registered with view 0: {fault}. The image and its depths can't be "
        "trusted. Align the views first, for example on beads."
    )
