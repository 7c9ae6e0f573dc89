"""A method's model of one patch of pixels, its fit, and what that leaves over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from statistics import harmonic_mean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pylops import MatrixMult
from scipy import fft, linalg

from solvers import SparseBayes
from sparcom.pipeline.engine import Engine, Job
from sparcom.regions import Region
from sparcom_ops import CovarianceLikelihood
from sparcom_ops.psf.base import PSFFunction
from sparcom_ops.psf.gaussian import FWHM_PER_SIGMA
from sparcom_ops.structure import SensingBlock, sensing_blocks

# Emitters across a PSF's width. With fewer, those between two places look like a misfit.
_SAMPLES = 7
# How far outside the patch emitters are placed, in widths of their PSF.
_MARGIN = 0.7
# This bounds the cost of a finely sliced volume. So many of its planes explain the rest.
_MOST_LAYERS = 16

# Iterations of the fit, and how many times the usual length its steps have. It then leaves about
# 1% of the signal unexplained.
_ITERATIONS = 10
_STRETCH = 3
# In a bright movie, errors of the PSF that do no harm would stand far above the noise. So noise is
# added to both the data and the model, until it has this share of the patch's variance.
_OWN_SHARE = 1 / 20
#: It also gets this share of the largest variance around the patch. That hides the rings of bright
#: emitters that lie beyond the model's margin.
NEARBY_SHARE = 1 / 25
# The added noise is at least that of so many photons in half of the frames. In a pixel with fewer,
# each single photon would be an outlier.
_FEWEST_PHOTONS = 10
# A pixel's noise may be this many times the camera's, as in an sCMOS sensor, before it counts.
_NOISIEST = 3
# A patch's signal counts as at most that of a clear filament. Noise that neighbouring pixels share
# is fitted as a sheet of emitters, whose far larger signal would dilute the misfit.
_MOST_SIGNAL = 7.0
# An eigenvalue is an outlier from this many times the largest that chance gives, by the law of
# Marchenko and Pastur.
_OUTLIER = 2
# Frames. Half a block of the preparation, beyond which too few pairs measure a correlation.
_LONGEST_LAG = 64
# The share of the halves' common chance error that the fit leaves over: 0.35 to 0.8 in simulations.
_UNFITTED = 0.6


def method_layers(engine: Engine, job: Job) -> list[list[PSFFunction]]:
    """Return each view's PSF in each layer of the sensing operator that the method gives a tile.

    The list is empty if that operator does not give one frame for each of the movie's views.
    """
    # With the operator in the place of the data term, no frame is read.
    bare = replace(engine, method=replace(engine.method, data_term=lambda tile, A: A))
    views = sensing_blocks(bare.tile(replace(job, measured=None)).fit)
    flat = all(len(block.sensing.dims) == len(block.sensing.dimsd) == 2 for block in views[0])
    if len(views) != len(engine.calibrations) or not flat:
        return []
    kept = np.unique(np.linspace(0, len(views[0]) - 1, _MOST_LAYERS).round().astype(int))
    layers = [[_scaled_psf(view[index], engine.factor) for view in views] for index in kept]
    if len(views) == 1:
        return layers
    # Views tell depth so well that an emitter between two layers would pass for a misfit.
    return layers + [list(map(_midway, *pair)) for pair in pairwise(layers)]


def _midway(one: PSFFunction, other: PSFFunction) -> PSFFunction:
    return lambda rows, columns: one(rows, columns) + other(rows, columns)


def _scaled_psf(block: SensingBlock, factor: int) -> PSFFunction:
    psf = block.shown_psf(factor)
    return lambda rows, columns: abs(block.scale) * psf(rows, columns)


def sharpest(layers: Sequence[Sequence[PSFFunction]]) -> Sequence[PSFFunction]:
    """Return the layer with the narrowest PSFs."""
    return min(layers, key=lambda psfs: sum(map(_width, psfs)))


def emitter_columns(
    layers: Sequence[Sequence[PSFFunction]], shape: tuple[int, int], binning: int
) -> NDArray:
    """Return pixels × emitters, for a patch of `shape` pixels that are `binning` wide.

    Each layer has a PSF for each view, and the views' pixels follow each other.
    """
    binned = [[partial(_binned, psf, binning) for psf in layer] for layer in layers]
    return np.hstack([_layer(psfs, shape) for psfs in binned], dtype=np.float32)


def _binned(psf: PSFFunction, binning: int, rows: NDArray, columns: NDArray) -> NDArray:
    shifts = np.arange(binning) - (binning - 1) / 2
    parts = [psf(binning * rows + y, binning * columns + x) for y in shifts for x in shifts]
    return np.sum(parts, axis=0)


def _layer(psfs: Sequence[PSFFunction], shape: tuple[int, int]) -> NDArray:
    """Return one layer's columns. A wider PSF needs a wider margin, but fewer emitters."""
    width = harmonic_mean([_width(psf) for psf in psfs])
    steps = min(math.ceil(_SAMPLES / width), 4)
    margin = math.ceil(steps * _MARGIN * min(width, max(shape)))
    rows, down = _offsets(shape[0], steps, margin)
    columns, across = _offsets(shape[1], steps, margin)
    tables = np.array([psf(rows[:, None], columns) for psf in psfs], np.float32)
    tables /= np.abs(tables).max() or 1
    tables[np.abs(tables) < 1e-6] = 0  # products of far tails would be denormal, which is slow
    matrix = tables[:, down][..., across]
    return matrix.swapaxes(2, 3).reshape(len(psfs) * math.prod(shape), -1)


def _offsets(pixels: int, steps: int, margin: int) -> tuple[NDArray, NDArray]:
    """Return the offsets that occur along one axis, and which one each pixel × emitter has."""
    emitters = np.arange(-margin, steps * (pixels - 1) + margin + 1)
    offsets = steps * np.arange(pixels)[:, None] - emitters
    return np.arange(offsets.min(), offsets.max() + 1) / steps, offsets - offsets.min()


def _width(psf: PSFFunction) -> float:
    """Return the FWHM of the Gaussian whose square is as concentrated as this PSF's."""
    offsets = np.arange(-6, 6.1, 0.5)
    power = np.square(psf(offsets[:, None], offsets), dtype=float)
    area = power.sum() ** 2 / (np.sum(power**2) or 1) / 4
    return max(FWHM_PER_SIGMA * math.sqrt(area / (2 * math.pi)), 1.0)


@dataclass(frozen=True)
class Patch:
    """A few binned pixels of the movie.

    `frames` is frames × pixels, and it and `noise` hold only the `valid` pixels. `halves` numbers
    the early and the late frames of each of two halves that share few blinks. `nearby` is the
    largest variance of the blinking around the patch, and `gain` the counts for one photon.
    """

    region: Region
    valid: NDArray
    frames: NDArray
    halves: list[list[NDArray]]
    noise: NDArray
    mean: NDArray
    nearby: float
    gain: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of binned pixels, in each view."""
        return self.valid.shape[-2], self.valid.shape[-1]

    @property
    def binning(self) -> int:
        """The camera pixels along a binned pixel's side."""
        return self.region.shape[0] // self.shape[0]

    @cached_property
    def covariances(self) -> NDArray:
        """The covariances of `halves`, as 2 × 2 × pixels × pixels."""
        parts = [[self.frames[times] for times in half] for half in self.halves]
        return np.array([[part.T @ part / len(part) for part in half] for half in parts])


class PatchFit(NamedTuple):
    """Sums of squares in a patch, in coordinates in which the model's covariance is the identity.

    They are the power that is `unexplained`, its chance `error`, that of the `signal`, and that
    which has `moved` between the early frames and the late ones. `grown` is how much more power
    has come than gone in that time.
    """

    unexplained: float
    error: float
    signal: float
    moved: float = 0.0
    grown: float = 0.0

    def share(self, errors: float = 0) -> float:
        """Return the misfit, less so many standard errors, as a share of the signal."""
        power = self.unexplained + max(self.moved, 0) - errors * self.error
        return float(power / (self.signal + 1))  # an empty patch has no signal


def residual(patch: Patch, columns: NDArray, others: NDArray | None = None) -> PatchFit:
    """Fit the emitters' `columns` to the first half of the frames, and test them on both.

    The columns of `others` are further patterns that may come and go, on any scale.
    """
    if others is not None:
        peaks = np.abs(others).max(axis=0, initial=1e-30)
        # Few patterns must compete with many emitters, so together they start as strong.
        strength = math.sqrt(columns.shape[1] / max(others.shape[1], 1) / 10)
        columns = np.hstack([columns, strength * others / peaks], dtype=np.float32)
    halves = patch.covariances.mean(axis=1)
    brightest = np.quantile(halves.mean(axis=0).diagonal(), 0.9)
    least = _FEWEST_PHOTONS * patch.gain**2 / (len(patch.frames) / 2)
    loading = max(_OWN_SHARE * brightest + NEARBY_SHARE * patch.nearby - patch.noise.mean(), least)
    added = loading * np.eye(len(patch.noise))
    columns = columns[patch.valid.ravel()]
    whiten, signal = _whitening(columns, halves[0] + added, patch.noise + loading)

    # A single flash, such as a cosmic ray, is in one half alone and so would pass for chance. It
    # shows as an outlier, and unlike a rare blink it stays one after a fit to all the frames.
    pooled = halves.mean(axis=0) + added
    chance = _OUTLIER * (1 + math.sqrt(len(pooled) / len(patch.frames))) ** 2
    once = 0.0
    if _strongest(whiten, pooled) > chance:
        refitted, _ = _whitening(columns, pooled, patch.noise + loading)
        if (outlier := _strongest(refitted, pooled)) > chance:
            once = (outlier - 1) ** 2

    first, second = whiten @ (halves + added) @ whiten.T - np.eye(len(pooled))
    shared = _shared_chance(patch.frames @ whiten.T, patch.halves)
    repeated = float(np.vdot(first, second)) - _UNFITTED * shared
    if once > max(repeated, 0):
        return PatchFit(once, 0.0, signal)
    measured = whiten @ halves.mean(axis=0) @ whiten.T
    # The number of modes that share the chance errors, which is fewer than the pixels.
    modes = max(measured.trace() ** 2 / (np.sum(measured**2) or 1), 1)
    error = float(np.sum((first - second) ** 2) / (math.sqrt(2) * modes))
    changes = patch.covariances[:, 1] - patch.covariances[:, 0]
    gained, lost = _gained_and_lost(whiten @ changes @ whiten.T)
    # Bleaching only takes power away, and activation only adds it. The chance that the halves
    # share does both. Slow motion passes for such chance, so no more than the error is excused.
    moved = min(gained, lost) - min(shared, error)
    return PatchFit(repeated, error, signal, moved, grown=gained - lost)


def _shared_chance(frames: NDArray, halves: list[list[NDArray]]) -> float:
    """Return how much of the halves' chance errors is the same, as frames are correlated in time.

    Long blinks do that, and so do the filters. Two frames with a correlation of ρ add ρ²
    times the product of their powers.
    """
    size = fft.next_fast_len(len(frames) + _LONGEST_LAG, real=True)
    lags = np.arange(1, min(_LONGEST_LAG, len(frames) // 2))

    def lagged(first: NDArray, second: NDArray) -> NDArray:
        """Return the sums of products at each lag, in both directions and over any pixels."""
        products = fft.rfft(first, size, axis=0) * fft.rfft(second, size, axis=0).conj()
        sums = fft.irfft(products.reshape(len(products), -1).sum(axis=1), size)
        return sums[lags] + sums[-lags]

    power = np.sum(frames**2, axis=1)
    level = np.sqrt(power)
    correlations = lagged(frames, frames) / np.maximum(lagged(level, level), 1e-30)
    shares = np.zeros((2, len(frames)))
    for share, half in zip(shares, halves, strict=True):
        for times in half:
            share[times] = power[times] / (len(half) * len(times))
    return float(correlations**2 @ lagged(*shares))


def _whitening(columns: NDArray, covariance: NDArray, noise: NDArray) -> tuple[NDArray, float]:
    """Return the matrix that whitens the model fitted to a covariance, and the signal's power."""
    scale = covariance.diagonal().mean() + noise.mean()
    A = MatrixMult(columns, dtype="float32")
    likelihood = CovarianceLikelihood.from_covariance(A, covariance / scale)
    solver = SparseBayes(likelihood, _ITERATIONS, noise=noise / scale, stretch=_STRETCH)
    variances = solver.solve().x.ravel()
    # The covariance of the likeliest emitters, and each pixel's noise.
    blinking = scale * ((columns * variances) @ columns.T).astype(float)
    fitted = np.clip(scale * solver.noise, 1e-3 * scale, max(_NOISIEST * noise.max(), 1e-3 * scale))
    root = linalg.cholesky(blinking + np.diag(fitted), lower=True)
    whiten = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    return whiten, min(float(np.sum((whiten @ blinking @ whiten.T) ** 2)), _MOST_SIGNAL)


def _strongest(whiten: NDArray, covariance: NDArray) -> float:
    """Return the variance of the strongest mode, over the model's."""
    return float(np.linalg.eigvalsh(whiten @ covariance @ whiten.T)[-1])


def _gained_and_lost(changes: NDArray) -> tuple[float, float]:
    """Return the power that has entered some modes and left others, in both halves' changes."""
    gained = 0.0
    lost = 0.0
    for one, other in (changes, changes[::-1]):
        sizes, modes = np.linalg.eigh(one)
        repeated = sizes * np.sum(modes * (other @ modes), axis=0)
        gained += repeated[sizes > 0].sum()
        lost += repeated[sizes < 0].sum()
    # Each period differs from the mean of both by half of the change, so by a quarter of its power.
    return float(gained / 4), float(lost / 4)
