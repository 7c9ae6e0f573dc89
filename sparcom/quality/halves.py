"""Two independent halves of a movie."""

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError


def independent_halves(frames: int, blink: float = 1.0) -> tuple[NDArray, NDArray]:
    """Return the frame numbers of two halves that share few blinks, but the same bleaching.

    The movie is dealt out in alternate blocks, each some ten blinks long.

    Parameters
    ----------
    frames : int
        The number of frames.
    blink : float, optional
        How many frames a blink lasts.

    Examples
    --------
    >>> first, second = independent_halves(40)
    >>> first[8:12], len(second)
    (array([ 8,  9, 20, 21]), 20)
    """
    if frames < 2 or not 0 < blink < np.inf:
        raise InputError(
            f"Halves need 2 or more frames and a blink above 0, not {frames} and {blink}."
        )
    blocks = np.array_split(np.arange(frames), 2 * max(1, int(frames / (20 * max(blink, 1)))))
    return np.concatenate(blocks[::2]), np.concatenate(blocks[1::2])
