"""Whether the frames are so fast and dim that they had better be summed.

Sums of more and more frames differ more and more from the next sum, until each is about as long as
a blink. Past that, the blinks average out again.
"""

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.significance import CLEAR, t_score
from sparcom.preparation.survey import Survey

# The excerpt, in pixels and frames.
_SIDE = 32
_FRAMES = 8192
_FEWEST_SUMS = 100  # that must be left for one image
_LEAST = 4  # summing fewer frames gains under 0.01 of fidelity


def frames_to_sum(survey: Survey, snr: float, frames: int) -> int:
    """Return how many successive frames to sum, of the `frames` in one image. 1 means none.

    It pays where the signal-to-noise ratio `snr` of one frame is less than that number.
    """
    most = frames // _FEWEST_SUMS
    if most < max(_LEAST, snr):
        return 1
    excerpt = survey.excerpt(_SIDE, _FRAMES)
    lengths = [2**k for k in range(10) if 16 * 2**k <= len(excerpt)]
    # Sums of a third of the length that changes most still tell the blinks apart.
    changes = [_change(excerpt, length) for length in lengths]
    count = min(lengths[np.argmax(changes)] // 3, most)
    return count if count >= max(_LEAST, snr) else 1


def _change(frames: NDArray, length: int) -> float:
    """Return how much neighbours change together between means of `length` frames, if clearly."""
    means = frames[: len(frames) // length * length].reshape(-1, length, *frames.shape[1:]).mean(1)
    changes = np.diff(means, 2, axis=0)  # the second difference is blind to bleaching
    products = np.mean(changes[:, 1:, 1:] * changes[:, :-1, :-1], axis=(1, 2), dtype=float)
    return float(products.mean()) if t_score(products) > CLEAR else 0.0
