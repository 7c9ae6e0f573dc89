"""The paper's other methods: reweighting for single emitters, and three priors for wide shapes."""

import math

from solvers import ADMM, FISTA, Reweighted
from sparcom.calibration import Calibration
from sparcom.methods.tile import Tile
from sparcom_ops import DCT2D, AnalysisL1, NonNegativeL1, TotalVariation, Wavelet2D

# The weights are stated for a PSF this many image pixels wide, as 2.5 camera pixels at factor 8.
_USUAL_WIDTH = 20


def reweighted(tile: Tile) -> Reweighted:
    """Assemble Algorithm 2. The peak is a typical emitter's, so that all tiles agree on it."""
    typical = tile.calibration.fluctuations.typical * tile.lambda_max / tile.fit.lipschitz
    inner = FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)
    return Reweighted(inner, niter=2, tol=0, epsilon=0.2, peak=20 * typical or None)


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
