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
    if min(images.shape[1:]) < 12 or not np.ptp(images):
        return None
    images /= np.abs(images).max()
    shifts = _whole_pixels(images)
    for _ in range(10):
        shifts -= shifts.mean(axis=0)
        alignment = _Alignment(images, shifts, shifts)
        step = alignment.step()
        shifts += step.clip(-1, 1)
        if np.abs(step).max() < 0.01:
            break
    if not alignment.is_sound(leaps=bool(np.abs(np.diff(shifts, axis=0)).max() > 2)):
        return None

    moves, terms = _significant(alignment, shifts, middles)
    kept = moves.sum(axis=0)
    for move, parameters in zip(moves, terms, strict=True):
        if parameters and not _explains(images, kept, kept - move, parameters):
            kept = kept - move
    if np.ptp(kept, axis=0).max() < _NEGLIGIBLE:
        return None
    path = interpolate.make_interp_spline(middles, kept, k=1)(np.arange(count))
    return Drift(path - path.mean(axis=0))


class _Alignment:
    """Shifted images, each explained as a multiple of their mean plus a background.

    It covers the pixels that stay in view over all the shifts in `extent`.
    """

    def __init__(self, images: NDArray, shifts: NDArray, extent: NDArray) -> None:
        reach = np.ceil([-extent.min(axis=0), extent.max(axis=0)]).clip(0).astype(int) + 1
        inner = (
            slice(a, max(n - b, a + 1))
            for a, b, n in zip(
                *reach.clip(max=min(images.shape[1:]) - 1), images.shape[1:], strict=True
            )
        )
        aligned = sample_at(images, shifts)
        stack = np.concatenate([np.gradient(aligned.mean(axis=0)), aligned])[:, *inner].astype(
            float
        )
        stack -= stack.mean(axis=(1, 2), keepdims=True)
        self.mean = stack[2:].mean(axis=0)
        multiples = np.tensordot(stack, self.mean) / (np.sum(self.mean**2) or 1)
        stack -= multiples[:, None, None] * self.mean
        self.gradients, self.residuals = stack[:2], stack[2:]
        self.contrast = multiples[2:].clip(0.02)
        curvature = np.einsum("aij,bij->ab", self.gradients, self.gradients)
        self.curvature = curvature + (1e-3 * np.trace(curvature) + 1e-30) * np.eye(2)

    def scores(self) -> NDArray:
        """Return each cell's pull on each image, as images × axes × cells."""
        return -_in_cells(self.residuals[:, None] * self.gradients)

    def step(self) -> NDArray:
        """Return a Gauss–Newton step, damped for images that show little."""
        pull = self.scores().sum(axis=2) / self.contrast.clip(0.2)[:, None]
        return np.linalg.solve(self.curvature, pull.T).T

    def is_sound(self, leaps: bool) -> bool:
        """Whether the images show one sample, in several places, rather than different emitters.

        A leap can come from mistaking one emitter for another, so it needs more evidence.
        """
        mismatch, places = (0.25, 8) if leaps else (0.9, 3)
        edges = _in_cells(np.sum(self.gradients**2, axis=0))
        shared, own = (
            _in_cells(a) @ edges for a in (self.mean**2, np.mean(self.residuals**2, axis=0))
        )
        return bool(own < mismatch * shared and _effective_count(edges) >= places)


def _significant(
    alignment: _Alignment, shifts: NDArray, middles: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the smooth part of the path along two directions, and each one's number of terms.

    Along a straight filament a shift can't be seen, so the principal directions are judged apart.
    """
    strengths, directions = np.linalg.eigh(alignment.curvature)
    root = np.sqrt(alignment.contrast)[:, None]
    basis = (np.linalg.qr(root * polynomials(middles, len(middles) // 2))[0] / root)[:, 1:]
    amounts = (basis * root**2).T @ shifts @ directions
    pulls = np.einsum("bk,bac,ad->kdc", basis, alignment.scores(), directions, optimize=True)
    ratios = np.abs(amounts) * strengths / (np.linalg.norm(pulls, axis=2) + 1e-30)
    real = (ratios > 2) & (ratios > _SIGNIFICANCE).any(axis=1, keepdims=True)
    return (basis @ (amounts * real)).T[:, :, None] * directions.T[:, None], real.sum(axis=0)


def _explains(images: NDArray, shifts: NDArray, without: NDArray, terms: int) -> bool:
    """Whether `shifts` leave far less unexplained than `without`, for that many more parameters."""
    both = np.concatenate([shifts, without])
    left, before = (
        _in_cells(_Alignment(images, s, both).residuals ** 2).sum(axis=0) for s in (shifts, without)
    )
    freedom = len(images) * _effective_count(left)
    return bool((before.sum() - left.sum()) * freedom > 15 * terms * left.sum())


def _whole_pixels(images: NDArray) -> NDArray:
    """Follow the sample from image to image by cross-correlation, moving only for a clear match."""
    detail = images - ndimage.gaussian_filter(images, (0, 3, 3), mode="nearest")
    shape = images.shape[1:]
    detail *= np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape))
    reach = min(_LARGEST_JUMP, min(shape) // 4)
    moves = np.arange(-reach, reach + 1)
    preference = 1 - 0.06 * np.hypot(*np.meshgrid(moves, moves))
    shifts, reference = np.zeros((len(images), 2), int), detail[0]
    for b, image in enumerate(detail[1:], 1):
        match = fft.irfft2(fft.rfft2(image) * fft.rfft2(reference).conj(), shape)
        near = match[np.ix_(*((s + moves) % n for s, n in zip(shifts[b - 1], shape, strict=True)))]
        best = np.unravel_index(np.argmax(near * preference), near.shape)
        clear = near[best] > 0.4 * np.linalg.norm(image) * np.linalg.norm(reference)
        shifts[b] = shifts[b - 1] + clear * moves[list(best)]
        reference = 0.8 * reference + np.roll(image, -shifts[b], (0, 1))
    return shifts.astype(float)


def _in_cells(values: NDArray) -> NDArray:
    """Sum the last two axes over square cells, and flatten them."""
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], _CELL), axis)
    return values.reshape(*values.shape[:-2], -1)


def _effective_count(shares: NDArray) -> float:
    """Return how many equal shares would be as evenly spread."""
    return float(shares.sum() ** 2 / (np.sum(shares**2) or 1))
