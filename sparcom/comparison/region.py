"""The part of a large field on which methods are compared."""

import numpy as np
from numpy.typing import NDArray

from sparcom.io import Movie
from sparcom.tiling.regions import Region, strongest

# Camera pixels. One tile holds enough structure for a ranking, and each method runs several times.
_SIDE = 64
# So many pairs of frames, spread over the movie, show where it blinks.
_PAIRS = 60


def busiest_region(movie: Movie) -> Region:
    """Return the square that blinks most, or the whole of a field that is hardly larger."""
    [region] = strongest(np.zeros(movie.shape[1:]), _SIDE)
    if region.shape != movie.shape[1:]:
        [region] = strongest(_blinking(movie), _SIDE)
    return region


def _blinking(movie: Movie) -> NDArray:
    """Return how much each pixel changes together with its diagonal neighbour.

    Noise, hot pixels and stripes are not shared along a diagonal, so they average out.
    """
    shared = np.zeros(movie.shape[1:])
    for start in np.unique(np.linspace(0, len(movie) - 2, _PAIRS).astype(int)):
        before, after = movie[start : start + 2].astype(np.float32)
        if np.ptp(before) and np.ptp(after):  # a blank frame would show the background instead
            change = np.nan_to_num(after - before, posinf=0, neginf=0)
            shared[1:, 1:] += change[1:, 1:] * change[:-1, :-1]
    return shared
