"""The part of a field on which methods are compared, and their scores against its truth."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom._arguments import finite_array
from sparcom.errors import InputError
from sparcom.io import Movie
from sparcom.quality import fidelity
from sparcom.regions import Region, strongest
from sparcom.result import Reconstruction
from sparcom_ops.resampling import regridded

# Camera pixels. One tile holds enough structure for a ranking, and each method runs several times.
_SIDE = 64
# So many pairs of frames, spread over the movie, show where it blinks.
_PAIRS = 60


def busiest_region(movie: Movie) -> Region:
    """Return the square that blinks most, or the whole of a field that is hardly larger.

    The measure is how much each pixel changes together with its diagonal neighbour. Noise, hot
    pixels and stripes are not shared along a diagonal, so they average out.
    """
    shared = np.zeros(movie.shape[1:])
    for start in np.unique(np.linspace(0, len(movie) - 2, _PAIRS).astype(int)):
        before, after = movie[start : start + 2].astype(np.float32)
        if np.ptp(before) and np.ptp(after):  # a blank frame would show the background instead
            change = np.nan_to_num(after - before, posinf=0, neginf=0)
            shared[1:, 1:] += change[1:, 1:] * change[:-1, :-1]
    return strongest(shared, _SIDE)[0]


def cropped(truth: ArrayLike, field: Region, roi: Region, part: Region, factor: int) -> NDArray:
    """Return the compared `part` of a truth that shows the whole `field`, or only the `roi`.

    If its shape fits both, it is taken for the one that puts it nearest to the images' `factor`.
    """
    image = finite_array("truth", truth, 2)
    scaled = [(len(image) // region.shape[0], region) for region in (field, roi)]
    fits = [
        (n, region) for n, region in scaled if image.shape == tuple(np.multiply(region.shape, n))
    ]
    if not fits:
        raise InputError(
            f"truth has shape {image.shape}, but must be a whole multiple of the frames' "
            f"{field.shape}, the same along both axes."
        )
    own, shown = min(fits, key=lambda fit: abs(fit[0] - factor))
    image = image[part.slices(shown, own)]
    if not np.ptp(image):
        raise InputError("truth is constant where the movie is compared. Check it, or give roi.")
    return image


def ranked(results: Mapping[str, Reconstruction], truth: NDArray) -> dict[str, float]:
    """Return each fidelity, best first, on the finest grid: a coarse one would hide blur."""
    own = len(truth) // len(next(iter(results.values())).mean)
    grid = max(own, *(result.factor for result in results.values()))
    truth = regridded(truth, own, grid)
    scores = {
        name: fidelity(regridded(result.image, result.factor, grid), truth, grid)
        for name, result in results.items()
    }
    return dict(sorted(scores.items(), key=lambda entry: -entry[1]))
