"""Keeping a fit from drawing detail that the movie does not show.

On an even sheet, or wherever frames are few, the likelihood sharpens chance correlations into a
mesh. So the movie is asked whether it tells the fit from a blurred copy. At that copy, the ratio of
the gradient's two shares differs from 1 by √(2 / frames) through chance alone, and by far more
where detail is missing. Where it does not, the image is smoothed.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.methods.tile import Tile
from sparcom_ops.resampling import binned

# Widths are in units of the PSF's FWHM.
_NULL = 0.4  # blurs away what only super-resolution shows
_WINDOW = 1.0  # holds several independent values of the ratio
_SMOOTHING = 0.2  # the least that wipes out a mesh

# In simulated movies, the ratio's square is 1 to 4 times that of chance on sheets, and 8 or more on
# filaments, even with 60 frames.
_EVIDENCE = np.array([3.0, 6.0])
# With a few dozen frames, even a line's mean square of about 0.35 falls short of that. So these
# excesses over chance are evidence too; that of a sheet is under 0.05.
_EXCESS = np.array([0.1, 0.2])
# A dim lone emitter gives little evidence too, but has more contrast than any mesh.
_CONTRAST = (0.2, 0.3)


def restrained(tile: Tile, x: NDArray, image: NDArray, factor: int) -> NDArray:
    """Return the `image` made from the fit `x`, smoothed where its detail could be chance."""
    fwhm = tile.calibration.psf.fwhm
    layers = x.reshape(-1, *x.shape[-2:])
    margin = (layers.shape[-1] // factor - tile.region.shape[1]) // 2
    inside = np.s_[..., margin : margin + tile.region.shape[0], margin : -margin or None]

    # The margin is barely seen, so its values say nothing.
    coarse = _blurred(binned(layers, factor)[inside], _NULL * fwhm)
    shares = tile.fit.balance(_enlarged(coarse, margin, factor).reshape(x.shape))
    centres = np.s_[:, factor // 2 :: factor, factor // 2 :: factor]
    model = shares.image_model.reshape(layers.shape)[centres][inside].clip(0).astype(float)
    data = shares.image_data.reshape(layers.shape)[centres][inside]
    squares = coarse * (data - model) ** 2 / np.maximum(model, 1e-6 * model.max())
    evidence = _local_ratio(squares.sum(axis=0), np.sum(coarse * model, axis=0), fwhm)
    chance = 2 / tile.calibration.independent_frames
    enough = np.minimum(chance * _EVIDENCE, chance + _EXCESS)

    total = coarse.sum(axis=0, dtype=float)
    contrast = _local_ratio((total - _blurred(total, _WINDOW * fwhm)) ** 2, total**2, fwhm)

    doubt = np.interp(evidence, enough, (1, 0)) * np.interp(contrast, _CONTRAST, (1, 0))
    doubt = _enlarged(doubt.astype(np.float32), margin, factor)
    doubtful = image * ndimage.uniform_filter(doubt, factor | 1).clip(0, 1)
    return image - doubtful + _blurred(doubtful, _SMOOTHING * fwhm * factor)


def _blurred(images: NDArray, sigma: float) -> NDArray:
    return ndimage.gaussian_filter(images, sigma, axes=(-2, -1), truncate=3)


def _local_ratio(top: NDArray, bottom: NDArray, fwhm: float) -> NDArray:
    top, bottom = _blurred(np.array([top, bottom]), _WINDOW * fwhm)
    return top / np.maximum(bottom, np.finfo(bottom.dtype).tiny)


def _enlarged(coarse: NDArray, margin: int, factor: int) -> NDArray:
    padding = [(0, 0)] * (coarse.ndim - 2) + [(margin, margin)] * 2
    return np.pad(coarse, padding, "edge").repeat(factor, axis=-1).repeat(factor, axis=-2)
