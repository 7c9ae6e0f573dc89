"""The likelihood as a method: layers in depth, overlapping patches, and no weight."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from pylops import HStack, LinearOperator

from solvers import SparseBayes
from sparcom.calibration import Calibration
from sparcom.calibration.joint import joint
from sparcom.errors import InputError
from sparcom.methods.fitting import of_views
from sparcom.methods.layers import layers_of
from sparcom.methods.restraint import restrained
from sparcom.methods.tile import Tile
from sparcom.methods.volume import as_planes
from sparcom_ops import CovarianceLikelihood, DepthPSF, SpatialSensing
from sparcom_ops.resampling import regridded
from sparcom_ops.structure import sensing_blocks

# The fit's own factor, unless the image's is lower. On a coarser grid, the sharp lines of a bright
# or long movie break into beads. A spot that changes with depth has many layers and softer lines.
_GRID = 8
_DEEP_GRID = 6
# The signal-to-noise ratio above which the PSF's own error, of a percent or so, limits the fit.
_TRUSTED_SNR = 500


def layered_sensing(tile: Tile, grid: int = _GRID) -> LinearOperator:
    """Return a block for each layer and view, at most `grid` times finer than the camera."""
    deepest = _DEEP_GRID if isinstance(tile.psf, DepthPSF) else grid
    return sensing_on(tile, min(tile.factor, grid, deepest))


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
    return as_planes(layers, psf, tile.depths) if isinstance(psf, DepthPSF) else layers


def factor_of(A: LinearOperator) -> int:
    """Return how many times finer than the camera's the grid of a sensing operator is."""
    factor = sensing_blocks(A)[0][0].factor
    if factor is None:
        raise InputError(
            "The likelihood's part `image` can't tell this sensing operator's grid. Build it from "
            "SpatialSensing or PartialFFT2D, or give the Method an `image` of your own."
        )
    return factor
