"""Scoring images against a truth, all on one grid."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom._arguments import finite_array
from sparcom.errors import InputError
from sparcom.quality import fidelity
from sparcom.result import Reconstruction
from sparcom.tiling.regions import Region
from sparcom_ops.resampling import regridded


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
