"""Measuring drift to a fraction of a pixel, and telling it from blinking.

Images of stretches of the movie are aligned. Blinking and bleaching move them too, but
differently in each part of the field, while drift moves all parts alike. So the scatter between
parts gives the error of each component of the path, and only what stands out is kept.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.preparation.block import polynomials
from sparcom.preparation.significance import CLEAR_OF_MANY, effective_count, in_cells, z_score

NEGLIGIBLE = 0.1  # pixels: drift that widens no line visibly
_SIGNIFICANCE = 4.5  # standard errors, for each of the dozen terms of a path
_LONGEST_STEP = 6  # pixels, from one stretch to the next


def register(
    images: NDArray, middles: NDArray, sides: NDArray, start: NDArray, majority: bool
) -> NDArray | None:
    """Return each image's displacement, as far as it is significant, or None if they can't tell.

    The images are centred on the times `middles`. `sides` is images × jumps, and 1 after a jump.
    `start` holds the displacements that the jumps make, in whole pixels. With `majority`, parts
    that move unlike the rest don't count. Without, the brightest parts count most.
    """
    shifts = _whole_pixels(images, start, majority)
    for _ in range(10):
        shifts -= shifts.mean(axis=0)
        alignment = _Alignment(images, shifts, majority=majority)
        step = alignment.step()
        shifts += step.clip(-1, 1)
        if np.abs(step).max() < 0.01 or np.ptp(shifts, axis=0).max() < NEGLIGIBLE / 2:
            break
    if np.ptp(shifts, axis=0).max() < NEGLIGIBLE:
        return np.zeros_like(shifts)
    if not alignment.is_reliable(leaps=np.abs(np.diff(shifts - start, axis=0)).max() > 2):
        return None

    moves, terms = _significant(alignment, shifts, middles, sides)
    kept = moves.sum(axis=0)
    for move, parameters in zip(moves, terms, strict=True):
        if parameters and not _explains(images, kept, kept - move, parameters, majority):
            kept = kept - move
    return kept if np.ptp(kept, axis=0).max() >= NEGLIGIBLE else np.zeros_like(shifts)


def first_step(images: NDArray, shifts: NDArray, majority: bool = False) -> float:
    """Return how far apart one step of alignment would move the images from `shifts`, in pixels."""
    return float(np.ptp(_Alignment(images, shifts, majority=majority).step(), axis=0).max())


def leftover(images: NDArray, middles: NDArray, shifts: NDArray) -> float:
    """Return how many standard errors of smooth drift the images still show after `shifts`."""
    alignment = _Alignment(images, shifts)
    basis = polynomials(middles, min(3, len(middles) // 2))[:, 1:]
    pulls = np.tensordot(basis.T, alignment.scores(), 1)
    return float(np.abs(z_score(pulls, axis=2)).max())


def votes(images: NDArray, shifts: NDArray, other: NDArray) -> NDArray:
    """Return each cell's vote: up to 1 if `shifts` align it better, and -1 if `other` do.

    It is the change in the cell's sharpness, so a bright cell has no more say than a dim one.
    """
    own = _Alignment(images, shifts, rival=other)
    return own.sharpness() - _Alignment(images, other, rival=shifts).sharpness()


class _Alignment:
    """Shifted images, each explained as a multiple of their mean plus a background.

    It covers the pixels that stay in view, also under the `rival` shifts that it is compared with.
    With `majority`, pixels weigh less where the images don't line up.
    """

    def __init__(
        self, images: NDArray, shifts: NDArray, rival: NDArray | None = None, majority: bool = False
    ) -> None:
        extent = shifts if rival is None else np.concatenate([shifts, rival])
        reach = np.ceil([-extent.min(axis=0), extent.max(axis=0)]).clip(0).astype(int) + 1
        first, last = reach.clip(max=min(images.shape[1:]) - 1)
        stops = np.maximum(images.shape[1:] - last, first + 1)
        aligned = shifted_back(images, shifts) if shifts.any() else images
        stack = np.concatenate([np.gradient(aligned.mean(axis=0)), aligned])
        stack = stack[:, *map(slice, first, stops)]
        self.weights = np.ones(stack.shape[1:], stack.dtype)
        self._fit(stack)
        if majority:
            self.weights = self._agreement()
            self._fit(stack)

    def _agreement(self) -> NDArray:
        """Return weights that fall to 0 where far more is unexplained than on typical structure."""
        unexplained = ndimage.gaussian_filter(np.mean(self.residuals**2, axis=0), 1.5) + 1e-12
        edges = ndimage.gaussian_filter(np.sum(self.gradients**2, axis=0), 1.5)
        structure = (edges / (edges + unexplained)) ** 2 + 1e-12
        typical = np.quantile(unexplained, 0.3, weights=structure, method="inverted_cdf")
        return 1 / (1 + (unexplained / (1.5 * typical)) ** 2)

    def _fit(self, stack: NDArray) -> None:
        """Explain the mean's two gradients, and the images, which follow them in `stack`."""
        squares = self.weights**2
        levels = np.tensordot(stack, squares) / squares.sum()
        stack = (stack - levels[:, None, None]) * self.weights
        self.mean = stack[2:].mean(axis=0)
        multiples = np.tensordot(stack, self.mean) / (np.sum(self.mean**2) or 1)
        stack -= multiples[:, None, None] * self.mean
        self.gradients = stack[:2]
        self.residuals = stack[2:]
        self.contrast = multiples[2:].clip(0.02).astype(float)
        curvature = np.tensordot(self.gradients, self.gradients, ((1, 2), (1, 2))).astype(float)
        self.curvature = curvature + (1e-3 * np.trace(curvature) + 1e-30) * np.eye(2)

    def scores(self) -> NDArray:
        """Return each cell's pull on each image, as images × axes × cells."""
        return -in_cells(self.residuals[:, None] * self.gradients)

    def misfits(self) -> NDArray:
        """Return each cell's sum of squared residuals."""
        return in_cells(np.einsum("kij,kij->ij", self.residuals, self.residuals))

    def edges(self) -> NDArray:
        """Return each cell's sum of the mean image's squared gradients."""
        return in_cells(np.sum(self.gradients**2, axis=0))

    def sharpness(self) -> NDArray:
        """Return the share of each cell's detail that all images have in common."""
        edges = self.edges()
        return edges / (edges + self.misfits() / len(self.residuals) + 1e-30)

    def step(self) -> NDArray:
        """Return a Gauss–Newton step, damped for images that show little."""
        pull = -np.tensordot(self.residuals, self.gradients, ((1, 2), (1, 2)))
        return np.linalg.solve(self.curvature, pull.T / self.contrast.clip(0.2)).T

    def is_reliable(self, leaps: bool) -> bool:
        """Whether the images show one sample, in several places, rather than different emitters.

        A leap can come from mistaking one emitter for another, so it needs more evidence.
        """
        mismatch = 0.25 if leaps else 0.9
        places = 8 if leaps else 4.5  # a single PSF can lie in four cells
        edges = self.edges()
        shared = in_cells(self.mean**2) @ edges
        own = self.misfits() @ edges / len(self.residuals)
        return bool(own < mismatch * shared and effective_count(edges) >= places)


def _significant(
    alignment: _Alignment, shifts: NDArray, middles: NDArray, sides: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the path's jumps and smooth part along two directions, and the terms that each has.

    Along a straight filament a shift can't be seen, so the principal directions are judged apart.
    """
    strengths, directions = np.linalg.eigh(alignment.curvature)
    root = np.sqrt(alignment.contrast)[:, None]
    smooth = polynomials(middles, (len(middles) - sides.shape[1]) // 2)
    regressors = np.hstack([smooth[:, :1], sides, smooth[:, 1:]])
    basis = (np.linalg.qr(root * regressors)[0] / root)[:, 1:]
    amounts = (basis * root**2).T @ shifts @ directions
    pulls = np.einsum("bk,bac,ad->kdc", basis, alignment.scores(), directions, optimize=True)
    ratios = np.abs(amounts) * strengths / (np.linalg.norm(pulls, axis=2) + 1e-30)
    # A term that is clear along one direction needs less evidence along the other.
    real = (ratios > 2) & (ratios > _SIGNIFICANCE).any(axis=1, keepdims=True)
    return (basis @ (amounts * real)).T[:, :, None] * directions.T[:, None], real.sum(axis=0)


def _explains(
    images: NDArray, shifts: NDArray, without: NDArray, terms: int, majority: bool
) -> bool:
    """Whether `shifts` leave far less unexplained than `without`, for that many more parameters."""
    own = _Alignment(images, shifts, without, majority)
    rival = _Alignment(images, without, shifts)
    left = own.misfits()
    before = np.sum(rival.residuals**2 * own.weights**2, dtype=float)
    freedom = len(images) * effective_count(left)
    # An F test, in which a term of mere chance gains about 1.
    return bool((before - left.sum()) * freedom > 15 * terms * left.sum())


def _whole_pixels(images: NDArray, start: NDArray, majority: bool) -> NDArray:
    """Follow the sample from image to image by cross-correlation, preferring short moves."""
    detail = images - ndimage.uniform_filter(images, (0, 9, 9), mode="nearest")
    if majority:
        energy = ndimage.uniform_filter(detail**2, (0, 7, 7)).clip(0)
        detail /= np.sqrt(energy + np.median(energy) + 1e-30)
    shape = images.shape[1:]
    detail *= np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape))
    moves = np.arange(-_LONGEST_STEP, _LONGEST_STEP + 1)
    preference = 1 - 0.06 * np.hypot(*np.meshgrid(moves, moves))
    shifts = np.zeros((len(images), 2), int)
    reference = detail[0]
    for b, image in enumerate(detail[1:], 1):
        shifts[b] = shifts[b - 1] + start[b] - start[b - 1]
        match = fft.irfft2(fft.rfft2(image) * fft.rfft2(reference).conj(), shape)
        rows, columns = shifts[b, :, None] + moves
        near = match[np.ix_(rows % shape[0], columns % shape[1])]
        best = np.unravel_index(np.argmax(near * preference), near.shape)
        shifts[b] += moves[list(best)]
        reference = 0.8 * reference + np.roll(image, -shifts[b], (0, 1))
    return shifts.astype(float)


def shifted_back(frames: NDArray, shifts: NDArray) -> NDArray:
    """Return frames whose content is moved by minus `shifts`, mirrored past their edges.

    There is one shift for each frame, or one for all.
    """
    _, height, width = frames.shape
    down = _shift_matrices(height, shifts[:, 0], frames.dtype)
    across = _shift_matrices(width, shifts[:, 1], frames.dtype)
    return down @ frames @ across.swapaxes(1, 2)


def peak_offset(sections: NDArray) -> NDArray:
    """Return how far a peak's centre lies past the second of three values, along the first axis."""
    # The logarithm of a Gaussian is a parabola.
    before, peak, after = np.log(np.maximum(sections, 0.01 * sections[1] + 1e-30))
    return 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-6)


def blink_offset(one: NDArray, other: NDArray) -> NDArray | None:
    """Return where the changes in `other` lie against those in `one`, if they clearly match."""
    shape = 2 * np.array(one.shape[1:])
    spectra = fft.rfft2(other, shape) * fft.rfft2(one, shape).conj()
    covariances = fft.fftshift(fft.irfft2(spectra, shape), axes=(1, 2)).astype(float)
    # Fewer pixels overlap at a larger offset, which would pull the peak towards 0.
    covariances /= np.outer(*(n - np.abs(np.arange(-n, n)).clip(max=n // 2) for n in shape // 2))
    total = covariances.sum(axis=0)
    row, column = np.add(np.unravel_index(total[1:-1, 1:-1].argmax(), shape - 2), 1)
    if z_score(covariances[:, row, column]) <= CLEAR_OF_MANY:
        return None
    sections = [total[row - 1 : row + 2, column], total[row, column - 1 : column + 2]]
    return np.array([row, column]) - shape // 2 + peak_offset(np.transpose(sections))


def _shift_matrices(size: int, shifts: NDArray, dtype: np.dtype) -> NDArray:
    """Return the matrices that shift a line which is mirrored to a period of twice its size."""
    phases = np.exp(1j * np.pi / size * shifts[:, None] * np.arange(size))
    kernels = fft.irfft(phases, 2 * size).astype(dtype)
    # Pixel j reaches pixel i over the distance i - j, and its mirror image over i + j + 1.
    direct = np.ascontiguousarray(kernels[:, np.arange(size - 1, -size, -1)])
    direct = sliding_window_view(direct, size, axis=1)[:, ::-1]
    matrices = direct + sliding_window_view(kernels[:, 1:], size, axis=1)

    # Half a pixel's shift cancels a line's finest ripple. It holds only noise, but the noise is
    # estimated there, and too low an estimate makes the PSF too narrow. So `probe` measures that
    # ripple, and what each shift loses of it is put back.
    ripple = (-1.0) ** np.arange(size) / math.sqrt(size)
    # Binomial ends make the weights blind to a smooth picture.
    probe = ripple * np.convolve(np.ones(max(size - 3, 1)), [1, 3, 3, 1])[:size]
    kept = np.cos(np.pi * shifts)
    # The mirror image brings a little back, so 0.85 of the loss restores the noise.
    lost = 0.85 * (np.where(kept < 0, -1, 1) - kept) * (size > 3)
    probe = (probe / np.linalg.norm(probe)).astype(dtype)
    matrices += np.outer(lost, ripple).astype(dtype)[:, :, None] * probe
    return matrices
