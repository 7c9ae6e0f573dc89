"""An array whose first axis is not time.

Along time one picture lasts: the first frames and the last show the same fine detail. Along the
rows or the columns, distant parts have none in common. Seldom blinks leave no picture, but the
optics blur them along the rows and the columns, and nothing does along time.
"""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.fault import Survey
from sparcom.preparation.significance import CLEAR, blinking_in_cells, z_score

_SIDE = 128  # of the excerpt, along each of the three axes
_SHORTEST = 24  # along a shorter axis, one PSF can reach from part to part
_ORDERS = {1: ("second", "YTX"), 2: ("last", "YXT")}


def misplaced_time(survey: Survey) -> str | None:
    """Warn if another axis than the first looks like time."""
    frames = survey.excerpt(_SIDE, _SIDE)
    if _lasts(frames, 0):
        return None
    for axis, (place, order) in _ORDERS.items():
        lasts = frames.shape[axis] >= _SHORTEST and _lasts(frames, axis)
        if lasts or (_blur(frames, 0, 3 - axis) > CLEAR and _blur(frames, axis, 3 - axis) < -2):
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
    return bool(z_score(blinking_in_cells(*np.split(details, 2))) > CLEAR)


def _blur(frames: NDArray, axis: int, across: int) -> float:
    """Return in standard errors how much smoother than blinks the frames are along an axis.

    Over two steps, a blink's squared change is at most twice that over one, and a PSF's thrice.
    Products of neighbours `across` another axis leave out the noise.
    """
    values = np.moveaxis(frames, (axis, across), (0, 1)).astype(float)
    one = values[1:-1] - values[:-2]
    two = values[2:] - values[:-2]
    terms = two[:, 1:] * two[:, :-1] - 2.3 * one[:, 1:] * one[:, :-1]
    # The terms of one blink have both signs, so they are summed in cubes that hold most of it.
    for side in range(3):
        terms = np.add.reduceat(terms, np.arange(0, terms.shape[side], 8), side)
    return float(z_score(terms))
