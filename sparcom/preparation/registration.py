"""Measuring drift, and telling it from blinking.

Means of stretches of the movie are aligned to each other. Blinking and bleaching move them too, but
differently in each part of the field, while drift moves all parts alike. So the scatter between
parts gives the error of each component of the path, and only what stands out is kept.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, interpolate, ndimage

from sparcom.preparation.drift import Drift, sample_at
from sparcom.preparation.trends import polynomials

_CELL = 4  # pixels: about the distance over which blinking is correlated
_SIGNIFICANCE = 4.5
_NEGLIGIBLE = 0.1  # pixels
_LARGEST_JUMP = 6  # pixels, from one stretch to the next


def find_drift(means: NDArray, middles: NDArray, count: int) -> Drift | None:
    """Return the drift of `count` frames, from mean images centred on the times `middles`."""
    images = ndimage.gaussian_filter(means - means.mean(), (0, 0.8, 0.8), mode="nearest")
    if len(images) < 4 or min(images.shape[1:]) < 12 or not np.ptp(images):
        return None
    images /= np.abs(images).max()
    shifts = _whole_pixels(images)
    for _ in range(10):
        shifts -= shifts.mean(axis=0)
        curvature, scores = _linearised(images, shifts)
        if np.linalg.det(curvature) <= 0:
            return None
        step = np.linalg.solve(curvature, scores.sum(axis=2).T).T
        shifts += step.clip(-1, 1)
        if np.abs(step).max() < 0.01:
            break

    # Along a straight filament a shift can't be seen, so each principal direction is judged alone.
    strengths, directions = np.linalg.eigh(curvature)
    basis = polynomials(middles, len(middles) // 2)[:, 1:]
    amounts = basis.T @ shifts @ directions
    parts = np.einsum("bk,bac,ad->kdc", basis, scores, directions)
    errors = np.linalg.norm(parts, axis=2) / strengths
    real = np.abs(amounts) > _SIGNIFICANCE * errors
    real |= real.any(axis=1, keepdims=True) & (np.abs(amounts) > 2 * errors)
    kept = basis @ (amounts * real) @ directions.T
    if np.ptp(kept, axis=0).max() < _NEGLIGIBLE:
        return None
    path = interpolate.make_interp_spline(middles, kept, k=1)(np.arange(count))
    return Drift(path - path.mean(axis=0))


def _whole_pixels(images: NDArray) -> NDArray:
    """Follow the sample from image to image by cross-correlation, preferring short moves."""
    detail = images - ndimage.gaussian_filter(images, (0, 3, 3), mode="nearest")
    shape = images.shape[1:]
    detail *= np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape))
    spectra, reach = fft.rfft2(detail), min(_LARGEST_JUMP, min(shape) // 4)
    moves = np.arange(-reach, reach + 1)
    preference = 1 - 0.06 * np.hypot(*np.meshgrid(moves, moves))
    shifts, reference = np.zeros((len(images), 2), int), spectra[0]
    for b in range(1, len(images)):
        match = fft.irfft2(spectra[b] * reference.conj(), shape)
        near = match[np.ix_(*((s + moves) % n for s, n in zip(shifts[b - 1], shape, strict=True)))]
        best = np.unravel_index(np.argmax(near * preference), near.shape)
        shifts[b] = shifts[b - 1] + (moves[list(best)] if near.max() > 0 else 0)
        reference = 0.8 * reference + fft.rfft2(np.roll(detail[b], -shifts[b], (0, 1)))
    return shifts.astype(float)


def _linearised(images: NDArray, shifts: NDArray) -> tuple[NDArray, NDArray]:
    """Return a Gauss–Newton step's matrix, and its right-hand side as images × axes × cells."""
    inner = tuple(
        slice(2 + int(np.ceil(max(0, -s.min()))), max(0, n - 2 - int(np.ceil(max(0, s.max())))))
        for s, n in zip(shifts.T, images.shape[1:], strict=True)
    )
    aligned = sample_at(images, shifts)
    slopes = np.array(np.gradient(aligned.mean(axis=0)))[:, *inner]
    aligned = aligned[:, *inner]
    if min(aligned.shape[1:]) < _CELL:
        return np.zeros((2, 2)), np.zeros(0)
    # Each image may have its own offset and contrast, so the gradients are freed of both too.
    reference = aligned.mean(axis=0).ravel()
    nuisance = np.linalg.qr(np.stack([np.ones_like(reference), reference], axis=1))[0]
    flat, gradients = aligned.reshape(len(images), -1), slopes.reshape(2, -1)
    fitted = flat @ nuisance
    contrast = fitted[:, 1] / (fitted[:, 1].mean() or 1)
    residuals = (flat - fitted @ nuisance.T) / contrast.clip(0.05)[:, None]
    gradients = gradients - gradients @ nuisance @ nuisance.T
    scores = -(residuals[:, None] * gradients).reshape(len(images), 2, *aligned.shape[1:])
    for axis in (2, 3):
        scores = np.add.reduceat(scores, np.arange(0, scores.shape[axis], _CELL), axis)
    curvature = (gradients @ gradients.T).astype(float)
    return curvature + 1e-3 * np.trace(curvature) * np.eye(2), scores.reshape(len(images), 2, -1)
