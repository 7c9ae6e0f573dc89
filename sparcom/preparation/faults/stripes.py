"""Row and column noise: one random offset for each line of each frame, as sCMOS cameras add."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sparcom.preparation.block import Block, bands, polynomials, split_times, spread_times
from sparcom.preparation.findings import Correction, Survey
from sparcom.regions import Region

_FRAMES = 64
_SIDE = 128  # pixels of the excerpt along each axis
_GAP = 3  # pixels on each side of a line's middle, so that no PSF shines into both halves
_SIGNIFICANCE = 6  # standard errors; more than usual, as the error is only estimated
_NEGLIGIBLE = 0.02  # of a pixel's own noise variance: weaker stripes cost no fidelity


def remove_stripes(survey: Survey) -> Survey:
    """Add a step for each axis that has stripes."""
    variance = survey.scan.variance / 6
    top, left = (np.subtract(variance.shape, _SIDE) // 2).clip(0).tolist()
    middle = Region(top, top + _SIDE, left, left + _SIDE).grown(0, survey.region)
    changes = np.diff(survey.frames(middle, spread_times(survey.times, _FRAMES)), axis=0)
    floor = max(float(np.quantile(variance, 0.25)), 1e-6 * float(variance.max()))
    weights = floor / np.maximum(variance[middle.slices()], floor)
    powers = [_power(changes, weights), _power(changes.swapaxes(1, 2), weights.T)]
    powers = [power * (power > _NEGLIGIBLE * floor) for power in powers]
    if not any(powers):
        return survey

    # Dark pixels show a line's offset best. What a whole line shares of its variance is no light.
    light = variance.astype(float)
    axes = np.flatnonzero(powers).tolist()
    for axis in axes:
        light -= np.quantile(light, 0.2, axis=1 - axis, keepdims=True)
    noise = max(floor - sum(powers), 0.02 * floor)
    weights = noise / (noise + light.clip(0))
    corrected = survey
    for axis in axes:
        offsets = _offsets(survey, weights, axis, powers[axis])
        words = f"{('row', 'column')[axis]} noise of {powers[axis] ** 0.5:.3g} counts removed"
        corrected = corrected.with_step(Correction(words, partial(_subtract, offsets, axis)))
    return corrected


def _subtract(offsets: NDArray, axis: int, block: Block) -> None:
    """Subtract offsets from rows (axis 0) or columns (axis 1), given as frames × lines."""
    lines = block.region.slices()[axis]
    block.frames -= np.expand_dims(offsets[block.times, lines], 2 - axis)


def _power(changes: NDArray, weights: NDArray) -> float:
    """Return the variance of the rows' offsets, or 0 if there is no sign of any.

    The two halves of a row share nothing else that also differs from the rows above and below.
    """
    _, height, width = changes.shape
    if width < 4 * _GAP:
        return 0.0
    halves = []
    for half in (slice(width // 2 - _GAP), slice(width // 2 + _GAP, None)):
        sums = np.einsum("tij,ij->ti", changes[:, :, half], weights[:, half])
        halves.append(np.diff(sums / weights[:, half].sum(axis=1), 2, axis=1).astype(float))
    # A difference in time doubles a variance, and a second difference in space multiplies it by 6.
    covariances = np.mean(halves[0] * halves[1], axis=0) / 12
    power = float(np.median(covariances))
    # The median of rows that overlap by two thirds has about this standard error.
    error = 2.6 * np.median(np.abs(covariances - power)) / np.sqrt(height)
    return power if power > _SIGNIFICANCE * error else 0.0


def _offsets(survey: Survey, weights: NDArray, axis: int, power: float) -> NDArray:
    """Return the share of the lines' weighted means that is noise, by a Wiener filter across them.

    The difference between a line's halves holds no offset, and shows how much the sample adds.
    """
    lines = np.moveaxis(weights, axis, 0)
    lines = lines / lines.sum(axis=1, keepdims=True)
    first = np.arange(lines.shape[1]) < lines.shape[1] // 2
    share = lines[:, first].sum(axis=1, keepdims=True).clip(1e-6, 1 - 1e-6)
    contrast = lines * np.where(first, np.sqrt(1 / share - 1), -np.sqrt(share / (1 - share)))
    filters = np.moveaxis(np.array([lines, contrast], np.float32), 1, 1 + axis)

    def measure(times: NDArray) -> tuple[NDArray, NDArray]:
        sums = np.zeros((2, len(times), len(lines)))
        for band in bands(survey.movie.shape):
            rows = slice(band.top, band.bottom)
            frames = survey.prepared.corrected(band, times).frames
            frames -= frames[0].copy()  # float32 then keeps the small changes
            for total, pattern in zip(sums, filters[:, rows], strict=True):
                if axis:
                    total += np.einsum("tij,ij->tj", frames, pattern)
                else:
                    total[:, rows] = np.einsum("tij,ij->ti", frames, pattern)
        # Only a level and a slope are taken for the sample's own, as `Bleaching` removes no less.
        basis = polynomials(times, 1)
        means, differences = sums - basis @ (basis.T @ sums)
        return means, differences.T @ differences

    offsets = np.zeros((len(survey.movie), len(lines)), np.float32)
    covariance = np.zeros((len(lines), len(lines)))
    blocks = split_times(survey.times)
    for times, (means, products) in zip(blocks, survey.mapper(measure, blocks), strict=True):
        offsets[times] = means
        covariance += products / len(survey.times)
    # Lines that are further apart than a few PSFs are correlated only by chance.
    covariance *= linalg.toeplitz(np.exp(-0.5 * (np.arange(len(lines)) / 8) ** 2))
    gains = power * np.linalg.inv(covariance + power * np.eye(len(lines)))
    return offsets @ gains.astype(np.float32)
