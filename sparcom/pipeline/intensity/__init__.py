"""From an image of the emitters' variance to one of their intensity.

Variance grows with the square of a dye's brightness, and the mean image in proportion to it. So the
structure is kept and multiplied by a gain, which is fitted so that the product, blurred by the
PSF, explains the mean image up to a smooth background. The idea is the second step of COL0RME.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._workers.threads import Mapper
from sparcom.calibration import Calibration
from sparcom.pipeline.intensity.gain import GainFit
from sparcom.tiling.cuts import Cut, cut_up
from sparcom.tiling.regions import Region
from sparcom.tiling.stitch import Stitched

# Nodes of the gain across the PSF's width. With 5, lines 100 nm apart share 17% of their light.
_NODES = 7
# PSF widths between the background's knots. Closer ones take light from filaments out of focus.
_KNOTS = 5
# A tile's side in pixels, and the PSF widths that it sees past its core to settle its background.
_TILE = 96
_MARGIN = 7
# Chance gives the correlation of two unrelated frames a spread of 1 / √pixels, or a little more.
_SIGNIFICANT = 4


def to_intensity(stitched: Stitched, calibration: Calibration, mapper: Mapper = map) -> None:
    """Turn a flat image into counts a frame, in place. It is 0 if the mean shows none of it."""
    image = stitched.image
    field = Region.whole(stitched.mean.shape)
    factor = len(image) // field.shape[0]
    nodes = min(math.ceil(_NODES / calibration.psf.fwhm), factor)
    cuts = cut_up(field, (_TILE, _TILE), math.ceil(_MARGIN * calibration.psf.fwhm))
    fit = partial(_fit, stitched, calibration, nodes)

    products = sum(mapper(lambda cut: fit(cut).products(cut.core), cuts), np.zeros((2, 2)))
    if products[0, 1] <= 0:
        for array in stitched.arrays:
            array[:] = 0
        return
    usual = products[0, 1] / products[0, 0]
    noise = _pixel_noise(stitched.mean)

    gains = np.zeros(np.multiply(field.shape, nodes), np.float32)
    for cut, gain in zip(cuts, mapper(lambda cut: fit(cut).gains(usual, noise), cuts), strict=True):
        gains[cut.kept.slices(field, nodes)] += cut.share(gain, nodes)

    for cut in cuts:
        down = _tents(cut.seen.shape[0], factor, nodes)
        across = _tents(cut.seen.shape[1], factor, nodes)
        rows, columns = cut.core.slices(cut.seen, factor)
        gain = down[rows] @ gains[cut.seen.slices(field, nodes)] @ across[columns].T
        for array in stitched.arrays:
            core = array[cut.core.slices(field, factor)]
            core[:] = core.clip(0) * gain


def intensity_doubts(stitched: Stitched, calibration: Calibration) -> Iterator[str]:
    """Yield a warning if the mean image does not show what blinks."""
    mean = _detail(stitched.mean, calibration.psf.fwhm)
    variance = _detail(stitched.variance, calibration.psf.fwhm)
    scale = float(np.linalg.norm(mean) * np.linalg.norm(variance))
    if mean @ variance * math.sqrt(mean.size) <= _SIGNIFICANT * scale:
        yield (
            "The movie's mean image does not show what blinks, so the intensity can't be trusted. "
            "Give frames from which no mean or median was subtracted, or leave out --brightness."
        )


def _detail(frame: NDArray, fwhm: float) -> NDArray:
    return (frame - ndimage.gaussian_filter(frame, fwhm, output=float)).ravel()


def _fit(stitched: Stitched, calibration: Calibration, nodes: int, cut: Cut) -> GainFit:
    factor = len(stitched.image) // len(stitched.mean)
    down = _tents(cut.seen.shape[0], factor, nodes)
    across = _tents(cut.seen.shape[1], factor, nodes)
    structure = down.T @ stitched.image[cut.seen.slices(cut.field, factor)].clip(0) @ across
    mean = stitched.mean[cut.seen.slices(cut.field)]
    spacing = _KNOTS * calibration.psf.fwhm
    return GainFit(structure, mean, calibration.psf_in(cut.core), cut.seen, spacing)


def _pixel_noise(mean: NDArray) -> float:
    """Return the spread of what no PSF can make, which includes a camera's fixed pattern."""
    # Third differences along both axes raise white noise 20-fold, and remove what is smooth.
    rough = np.diff(np.diff(mean, 3, axis=0), 3, axis=1) / 20
    spread = 1.48 * float(np.median(np.abs(rough)))
    return max(spread, 1e-5 * float(np.abs(mean).max()))  # above the rounding of float32


@lru_cache(maxsize=16)
def _tents(pixels: int, factor: int, nodes: int) -> NDArray:
    """Return the matrix that interpolates linearly from nodes to the image, along one axis."""
    places = (np.arange(pixels * factor) + 0.5) * nodes / factor - 0.5
    centres = np.arange(pixels * nodes)
    distances = np.abs(places.clip(0, centres[-1])[:, None] - centres)
    return (1 - distances).clip(0).astype(np.float32)
