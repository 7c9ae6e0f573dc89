"""The likelihood as a method: layers in depth, overlapping patches, no weight, and restraint.

On an even sheet, or wherever frames are few, the likelihood sharpens chance correlations into a
mesh. So the movie is asked whether it tells the fit from a blurred copy. At that copy, the ratio of
the gradient's two shares differs from 1 by √(2 / frames) through chance alone, and by far more
where detail is missing. Where it does not, the image is smoothed.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from pylops import HStack, LinearOperator
from scipy import ndimage

from solvers import SparseBayes
from sparcom.calibration import Calibration
from sparcom.calibration.depths import joint
from sparcom.errors import InputError
from sparcom.methods.layers import as_planes, layers_of
from sparcom.methods.paper import of_views
from sparcom.methods.tile import Tile
from sparcom_ops import CovarianceLikelihood, DepthPSF, SpatialSensing
from sparcom_ops.resampling import binned, regridded
from sparcom_ops.structure import sensing_blocks

# The fit's own factor, unless the image's is lower. On a coarser grid, the sharp lines of a bright
# or long movie break into beads. A PSF that changes with depth has many layers and softer lines.
_GRID = 8
_DEEP_GRID = 6
# The signal-to-noise ratio above which the PSF's own error, of a percent or so, limits the fit.
_TRUSTED_SNR = 500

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


def layered_sensing(tile: Tile) -> LinearOperator:
    """Return a block for each layer and view, on the fit's own grid."""
    grid = _DEEP_GRID if isinstance(tile.psf, DepthPSF) else _GRID
    return sensing_on(tile, min(tile.factor, grid))


def sensing_on(tile: Tile, factor: int, quick: bool = False) -> LinearOperator:
    """Return a block for each layer and view, `factor` times finer than the camera."""
    # Emitters this far outside the tile still shine into it.
    margin = max(2, round(0.8 * tile.calibration.psf.fwhm))
    sensing = partial(SpatialSensing, shape=tile.region.shape, factor=factor, margin=margin)
    views = []
    for view in range(len(tile.psfs)):
        blocks = [sensing(layer.psf) for layer in layers_of(tile, view, quick)]
        views.append(HStack(blocks, dtype="float32") if len(blocks) > 1 else blocks[0])
    return of_views(tile, views)


def patch_likelihood(tile: Tile, A: LinearOperator) -> CovarianceLikelihood:
    """Return the likelihood of the tile's valid pixels."""
    calibration = tile.calibration
    return CovarianceLikelihood(
        A,
        tile.frames(extended=False),
        noise=lambda: tile.noise,
        loading=max(0.0, calibration.snr / _TRUSTED_SNR - 1),
        valid=tile.valid,
        # Past a PSF's width neighbours add little, and their cost grows steeply.
        reach=int(np.clip(round(1.2 * calibration.psf.fwhm), 3, 8)),
    )


def sparse_bayes(tile: Tile) -> SparseBayes:
    """Assemble the solver. All tiles stop together, so that they are equally sharp."""
    return SparseBayes(tile.fit, tile.iterations)


def likelihood_defaults(calibration: Calibration, whitened: bool) -> tuple[None, int]:
    """Return no weight, and the number of iterations.

    More frames allow more sharpening before lines bead, and noise and wide PSFs slow it down. The
    powers were fitted to the counts with the best fidelity, on simulated filaments.
    """
    slowness = (200 / min(calibration.snr, 200)) ** 0.1 * (calibration.psf.fwhm / 2.5) ** 0.5
    count = 14 * (calibration.independent_frames / 500) ** 0.38 * slowness
    return None, int(np.clip(round(count), 5, 24))


def sharp_layers(tile: Tile, x: NDArray) -> NDArray:
    """Return the layers that belong in the image, at their true brightness and on its grid."""
    x = tile.fit.debiased(x, tile.fit.noise)
    image = planes_of(tile, x)
    factor = factor_of(tile.fit.Op)
    if "restraint" in tile.steps and x.any():
        image = restrained(tile, x, image, factor)
    return regridded(image, factor, tile.factor)


def planes_of(tile: Tile, x: NDArray) -> NDArray:
    """Return the sum of the layers that belong in the image, or a volume's planes."""
    layers = x.reshape(-1, *x.shape[-2:])
    shown = [layer.shown for layer in layers_of(tile)]
    if len(shown) == len(layers):  # and not those of another sensing operator
        layers = layers[shown]
    if tile.depths is None:
        return layers.sum(axis=0)
    psf = joint(tile.psfs)
    snr = tile.calibration.snr
    return as_planes(layers, psf, tile.depths, snr) if isinstance(psf, DepthPSF) else layers


def factor_of(A: LinearOperator) -> int:
    """Return how many times finer than the camera's the grid of a sensing operator is."""
    factor = sensing_blocks(A)[0][0].factor
    if factor is None:
        raise InputError(
            "The likelihood's part `image` can't tell this sensing operator's grid. Build it from "
            "SpatialSensing or PartialFFT2D, or give the Method an `image` of your own."
        )
    return factor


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
