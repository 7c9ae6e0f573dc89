"""The paper's methods for one tile: its model, ℓ1, reweighting, and priors for wide shapes."""

import math

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator, VStack

from solvers import ADMM, FISTA, Reweighted
from sparcom.calibration import Calibration
from sparcom.methods.tile import Tile
from sparcom_ops import (
    DCT2D,
    AnalysisL1,
    CovarianceFit,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    TotalVariation,
    Wavelet2D,
    Whitening,
)
from sparcom_ops.structure import frame_dims, gives_frequencies

# The weights are stated for a PSF this many image pixels wide, as 2.5 camera pixels at factor 8.
_USUAL_WIDTH = 20


def fourier_sensing(tile: Tile) -> LinearOperator:
    """Return ``H @ F`` on the extended frames, with one H for each view."""
    shape = tile.frames.extended_shape
    blurs = of_views(tile, [PSFDiagonal(psf, shape) for psf in tile.psfs])
    return blurs @ PartialFFT2D(shape, tile.factor)


def of_views(tile: Tile, operators: list[LinearOperator]) -> LinearOperator:
    """Return one operator for each view as a stack, in which each has its view's gain."""
    if len(operators) == 1:
        return operators[0]
    scaled = [gain * A for gain, A in zip(tile.gains, operators, strict=True)]
    return VStack(scaled, dtype=operators[0].dtype)


def covariance_fit(tile: Tile, A: LinearOperator) -> CovarianceFit:
    """Return the fit to the tile's frames: the extended ones, unless `A` gives the region's."""
    extended = len(tile.psfs) * math.prod(tile.region.shape) != A.shape[0]

    def noise() -> NDArray:
        if not extended:
            return tile.noise
        widened = tile.frames.extension.noise_variances
        return np.stack(list(map(widened, tile.noise))) if tile.other_views else widened(tile.noise)

    weighting = None
    if "whitening" in tile.steps and gives_frequencies(A):
        weighting = Whitening(tile.psf, frame_dims(A)[-2:], tile.calibration.whitening_floor)
    return CovarianceFit(
        A,
        tile.frames(extended=extended),
        noise=noise if "noise_subtraction" in tile.steps else None,
        weighting=weighting,
    )


def l1(tile: Tile) -> FISTA:
    """Assemble the paper's Algorithm 1. All tiles stop together, so that they are equally sharp."""
    return FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)


def l1_defaults(calibration: Calibration, whitened: bool) -> tuple[float, int]:
    """Return the relative weight and the number of iterations.

    The weight follows typical structure rather than the brightest, which one bead could set, and
    rises to hold down noise. Iterating sharpens the image until it fits the chance correlations of
    a finite movie, so more frames and less noise allow more of it. Wider PSFs need more.
    """
    frames, snr = calibration.independent_frames, calibration.snr
    lam = calibration.fluctuations.typical * min(0.03 + 3 / (snr * math.sqrt(frames)), 0.2)
    count = 175 * (frames / 500) ** 0.55 * (calibration.psf.fwhm / 2.5) * min(snr / 150, 1) ** 0.25
    count *= min(calibration.whitening_floor / 0.06, 1) ** 0.3  # stronger whitening works faster
    if not whitened:
        lam, count = lam / 3, 2.5 * count
    return float(f"{lam:.2g}"), int(np.clip(count, 20, 1000))


def reweighted(tile: Tile) -> Reweighted:
    """Assemble Algorithm 2. The peak is a typical emitter's, so that all tiles agree on it."""
    typical = tile.calibration.fluctuations.typical * tile.lambda_max / tile.fit.lipschitz
    return Reweighted(l1(tile), niter=2, tol=0, epsilon=0.2, peak=20 * typical or None)


def tv(tile: Tile) -> ADMM:
    """Assemble isotropic total variation."""
    return _split(tile, TotalVariation(tile.fit.dims, tile.weight * _fineness(tile)))


def wavelet(tile: Tile) -> ADMM:
    """Assemble sparsity in shift-invariant wavelets, of up to a fifth of the PSF's width."""
    levels = max(round(2 + math.log2(_fineness(tile))), 1)
    W = Wavelet2D(tile.fit.dims, "db2", levels, shift_invariant=True)
    return _split(tile, AnalysisL1(W, 0.6 * tile.weight * min(2 * _fineness(tile), 1)))


def dct(tile: Tile) -> ADMM:
    """Assemble sparsity in the discrete cosine transform."""
    return _split(tile, AnalysisL1(DCT2D(tile.fit.dims), 0.6 * tile.weight * _fineness(tile)))


def smooth_defaults(calibration: Calibration, whitened: bool) -> tuple[float, int]:
    """Return the relative weight and the number of iterations of `tv`, `wavelet` and `dct`.

    These run to their minimum, so the weight alone holds down the chance correlations of a finite
    movie. It rises as the frames get fewer and noisier.
    """
    noise = math.sqrt(min(1 + 25 / calibration.snr, 10))
    share = min(0.01 * noise * (500 / calibration.independent_frames) ** 0.75, 0.1)
    lam = calibration.fluctuations.typical * share
    return float(f"{lam if whitened else lam / 3:.2g}"), 80 if whitened else 120


def _split(tile: Tile, g: AnalysisL1) -> ADMM:
    """Add a little ℓ1, without which noise leaves a smooth haze where the sample is empty."""
    return ADMM(tile.fit, [NonNegativeL1(tile.weight), g], tile.iterations, tol=0)


def _fineness(tile: Tile) -> float:
    """Return how many times finer than usual the grid is. Differences shrink by this much."""
    return tile.factor * tile.calibration.psf.fwhm / _USUAL_WIDTH
