"""An array whose first axis is not time.

Along time one picture lasts: the first frames and the last show the same fine detail. Along the
rows or the columns, distant parts have none in common.
"""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.fault import Survey
from sparcom.preparation.significance import CLEAR, in_cells, z_score

_SIDE = 128  # of the excerpt, along each of the three axes
_SHORTEST = 24  # along a shorter axis, one PSF can reach from part to part
_ORDERS = {1: ("second", "YTX"), 2: ("last", "YXT")}


def misplaced_time(survey: Survey) -> str | None:
    """Warn if the picture lasts along another axis than the first."""
    frames = survey.excerpt(_SIDE, _SIDE)
    if _lasts(frames, 0):
        return None
    for axis, (place, order) in _ORDERS.items():
        if frames.shape[axis] >= _SHORTEST and _lasts(frames, axis):
            return (
                f"The movie's {place} axis looks like time, and its first does not, so the "
                f"image is meaningless. Give --axes {order}."
            )
    return None


def _lasts(frames: NDArray, axis: int) -> bool:
    """Whether parts that lie half an axis apart clearly share their detail."""
    parts = np.array_split(frames, 8, axis)
    details = np.array([part.mean(axis=axis) for part in parts], float)
    # Differences along both axes remove fading, and whatever a whole line shares.
    details = details[:, 2:] - details[:, :-2]
    details = details[:, :, 2:] - details[:, :, :-2]
    # Diagonal neighbours share a PSF, but no noise of a row or a column.
    early, late = np.split(details, 2)
    products = in_cells(early[:, 1:, 1:] * late[:, :-1, :-1] + early[:, 1:, :-1] * late[:, :-1, 1:])
    return bool(z_score(products) > CLEAR)
