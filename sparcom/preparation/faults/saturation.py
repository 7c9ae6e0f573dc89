"""A camera that was saturated."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import split_times
from sparcom.preparation.fault import Survey
from sparcom.preparation.prepared import PreparedMovie
from sparcom.tiling.regions import strongest

_SIDE = 24  # pixels of the place that is read again
# Of the highest values. Scaling each frame to its own peak leaves them alone in their frames.
_LEAST_TOUCHING = 0.2


def saturation(survey: Survey) -> str | None:
    """Warn if values pile up at the highest one, side by side in a frame."""
    judged = survey.bead_free & ~survey.replaced & (survey.scan.spike > 0)
    top = survey.scan.brightest.max(initial=-np.inf, where=judged)
    full = judged & (survey.scan.brightest == top)
    if full.sum() < 3 or not _piles_up(survey, full, top):
        return None
    return (
        f"{full.sum()} pixels reach the same highest value, {top:g}, so the camera was "
        "probably saturated and the brightest structures are distorted. Record with less "
        "light or gain."
    )


def _piles_up(survey: Survey, full: NDArray, top: float) -> bool:
    """Whether the `full` pixels take the value `top` far more often than those just below it."""
    [region] = strongest(1.0 * full, _SIDE)
    source = PreparedMovie(survey.movie, survey.preparation)
    count = touching = 0
    below: Counter[float] = Counter()
    for times in split_times(survey.times):
        frames = source.corrected(region, times).frames
        clipped = (frames == top) & full[region.slices()]
        count += clipped.sum()
        touching += np.sum(clipped[:, 1:] & clipped[:, :-1])
        touching += np.sum(clipped[:, :, 1:] & clipped[:, :, :-1])
        values, counts = np.unique(frames[frames < top], return_counts=True)
        below.update(dict(zip(values[-3:], counts[-3:], strict=True)))
    usual = max((below[value] for value in sorted(below)[-3:]), default=0)
    # Rounded, summed and enlarged frames repeat their highest value too, but the next ones no less.
    return bool(touching >= _LEAST_TOUCHING * count and count > 2 * usual)
