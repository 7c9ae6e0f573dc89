"""The checks as pictures: where detail is certain, and where the model and the image fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom.calibration.optics import length
from sparcom.quality import ErrorMap
from sparcom.quality.repeatability import Halves
from sparcom.quality.summary import camera_pixel

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

# Camera pixels. The uncertainty is that of the image after this blur.
_BLUR = 0.2
# The difference of two Gaussian blurs, one twice the other, passes periods of so many sigmas.
_PERIOD = 6.5
# A band's detail repeats in part from the first local correlation, and fully from the second. At a
# third, the whole movie has as much signal as noise in it.
_REPEATS = (0.15, 0.5)
# The misfit at which the scale ends: that at which one patch alone raises the warning.
_WORST = 0.5
# Pixels along a map's longer side, and along a patch's at least.
_SIDE = 384
_SMALLEST_PATCH = 7


class Map(NamedTuple):
    """Levels or colours, with the colour map and the labels of its two ends."""

    levels: NDArray
    colours: str
    ends: tuple[str, str]


def local_resolution(result: Reconstruction, halves: Halves) -> Map:
    """Return the halves' sum, in the colour of the finest detail that they share in each place."""
    camera = camera_pixel(result)
    fwhm = result.calibration.psf.fwhm
    # A method draws detail finer than its separation alike in both halves, true or not.
    finest = min(result.separation / (camera or 1), fwhm) if result.separation else fwhm / 4
    pair = np.array([halves.first, halves.second], float)
    repeats = []
    for sigma in np.geomspace(finest, 2 * fwhm, 6) * result.factor / _PERIOD:
        first, second = _blurred(pair, sigma) - _blurred(pair, 2 * sigma)
        products = np.array([2 * first * second, first**2 + second**2])
        shared, power = _blurred(products, max(2 * sigma, fwhm * result.factor / 3))
        repeats.append(pictures.scaled(shared / (power + 1e-30), *_REPEATS))
    image = _blurred(pair.sum(axis=0), _BLUR * result.factor / 2)
    ends = length(finest, camera), f"{length(2 * fwhm, camera)} or more"
    return _tinted(image, 1 - np.mean(repeats, axis=0), ends)


def relative_uncertainty(image: NDArray, deviation: NDArray, rows: int) -> Map:
    """Return an image of so many camera rows, in the colour of its deviation over its value."""
    image = pictures.overview(image)
    image = _blurred(image, _BLUR * len(image) / rows)
    return _tinted(image, pictures.overview(deviation) / (image + 1e-30), ("0", "100% or more"))


def _blurred(images: NDArray, sigma: float) -> NDArray:
    return ndimage.gaussian_filter(images, sigma, axes=(-2, -1))


def _tinted(image: NDArray, levels: NDArray, ends: tuple[str, str]) -> Map:
    """Keep the image's brightness, so that doubt changes a structure's colour but erases none."""
    colours = pictures.lifted(image)[..., None] * pictures.HUES(levels.clip(0, 1))[..., :3]
    return Map(colours, "hues", ends)


def misfit(values: NDArray, mean: NDArray) -> Map:
    """Return the tested patches in colour, over the mean in grey."""
    small = pictures.mean_levels(mean, _SIDE)
    colours = np.repeat(0.12 + 0.6 * small[..., None], 3, axis=2)
    places = np.nonzero(~np.isnan(values))
    scaled = tuple(i * n // m for i, n, m in zip(places, small.shape, values.shape, strict=True))
    levels = np.full(small.shape, -1.0)
    np.maximum.at(levels, scaled, np.clip(values[places] / _WORST, 0, 1))
    if small.shape != values.shape:
        levels = ndimage.maximum_filter(levels, _SMALLEST_PATCH)
    tested = levels >= 0
    # The sample shows through a little, to tell where a patch lies.
    colours[tested] = 0.75 * colormaps["RdYlBu_r"](levels[tested])[:, :3] + 0.25 * colours[tested]
    return Map(colours, "RdYlBu_r", ("0", f"{_WORST:.0%} or more"))


def variances(error: ErrorMap) -> tuple[Map, Map, Map]:
    """Return the measured variance, the predicted one, and their difference."""
    measured = pictures.shrunk(error.measured, _SIDE)
    predicted = pictures.shrunk(error.predicted, _SIDE)
    peak = max(measured.max(), 0) or max(predicted.max(), 0)
    difference = measured - predicted
    # A fixed least range keeps a good fit pale.
    reach = max(peak / 4, np.quantile(np.abs(difference), 0.995)) or 1
    ends = ("0", f"{_rounded(peak)} counts²")
    signed = (f"−{_rounded(reach)}", f"+{_rounded(reach)}")
    return (
        Map(pictures.scaled(measured, 0, peak), pictures.COLOURS, ends),
        Map(pictures.scaled(predicted, 0, peak), pictures.COLOURS, ends),
        Map(pictures.scaled(difference, -reach, reach), "RdBu_r", signed),
    )


def _rounded(value: float) -> str:
    """Return three digits, with an exponent only from a million upwards."""
    return f"{float(f'{value:.3g}'):,g}"
