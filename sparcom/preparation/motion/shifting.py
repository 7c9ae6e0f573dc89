"""Fractions of a pixel: locating a peak, and shifting frames so that their noise stays white."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from sparcom.preparation.significance import CLEAR_OF_MANY, z_score


def shifted_back(frames: NDArray, shifts: NDArray) -> NDArray:
    """Return frames whose content is moved by minus `shifts`, mirrored past their edges.

    There is one shift for each frame, or one for all.
    """
    _, height, width = frames.shape
    down = _shift_matrices(height, shifts[:, 0], frames.dtype)
    across = _shift_matrices(width, shifts[:, 1], frames.dtype)
    return down @ frames @ across.swapaxes(1, 2)


def peak_offset(sections: NDArray) -> NDArray:
    """Return how far a spot's centre lies past the second of three values, along the first axis."""
    # The logarithm of a spot is a parabola.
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
    probe, ripples = _lost_ripples(size, shifts, dtype)
    matrices += ripples[:, :, None] * probe
    return matrices


def _lost_ripples(size: int, shifts: NDArray, dtype: np.dtype) -> tuple[NDArray, NDArray]:
    """Return weights that measure a line's finest ripple, and how much of it each shift loses.

    Half a pixel's shift cancels that ripple. It holds only noise, but the noise is estimated there,
    and too low an estimate makes the PSF too narrow.
    """
    ripple = (-1.0) ** np.arange(size) / math.sqrt(size)
    # Binomial ends make the weights blind to a smooth picture.
    probe = ripple * np.convolve(np.ones(max(size - 3, 1)), [1, 3, 3, 1])[:size]
    kept = np.cos(np.pi * shifts)
    # The mirror image brings a little back, so 0.85 of the loss restores the noise.
    lost = 0.85 * (np.where(kept < 0, -1, 1) - kept) * (size > 3)
    return (probe / np.linalg.norm(probe)).astype(dtype), np.outer(lost, ripple).astype(dtype)
