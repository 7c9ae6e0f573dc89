"""An array whose first axis is not time.

Along time one picture lasts: the first frames and the last show the same fine detail. Along the
rows or the columns, distant parts have none in common.
"""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import middle_times
from sparcom.preparation.fault import Survey, Symptom
from sparcom.preparation.motion.registration import in_cells
from sparcom.tiling.regions import strongest

_SIDE = 128  # of the sample, along each of the three axes
_CLEAR = 4  # standard errors
_SHORTEST = 24  # along a shorter axis, one spot can reach from part to part
_ORDERS = {1: ("second", "YTX"), 2: ("last", "YXT")}


class MisplacedTime(Symptom):
    """The picture lasts along another axis than the first."""

    @staticmethod
    def warning(survey: Survey) -> str | None:
        """Return the warning, if there is cause."""
        [region] = strongest(survey.signal, _SIDE)
        sample = survey.prepared.mended(region, middle_times(survey.times, _SIDE)).frames
        if _lasting(sample, 0) > _CLEAR:
            return None
        for axis, (place, order) in _ORDERS.items():
            if sample.shape[axis] >= _SHORTEST and _lasting(sample, axis) > _CLEAR:
                return (
                    f"The movie's {place} axis looks like time, and its first does not, so the "
                    f"image is meaningless. Give --axes {order}."
                )
        return None


def _lasting(sample: NDArray, axis: int) -> float:
    """Return by how many standard errors parts that lie half an axis apart share their detail."""
    parts = np.array_split(sample, 8, axis)
    details = np.array([part.mean(axis=axis) for part in parts], float)
    # Differences along both axes remove fading, and whatever a whole line shares.
    details = details[:, 2:] - details[:, :-2]
    details = details[:, :, 2:] - details[:, :, :-2]
    # Diagonal neighbours share a spot, but no noise of a row or a column.
    early, late = np.split(details, 2)
    products = in_cells(early[:, 1:, 1:] * late[:, :-1, :-1] + early[:, 1:, :-1] * late[:, :-1, 1:])
    return float(products.sum() / (np.linalg.norm(products) + 1e-300))
