"""Removing the noise from the z-stack of one bead."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom_ops.psf._window import BeadWindow
from sparcom_ops.psf.tools import ring_means

# A PSF is filtered in three zones, which meet at these multiples of the window's `core`. On dim
# beads they leave the least error.
_ZONES = (0.5, 1.2)
_CORE = 0.05  # share of the peak above which a PSF keeps its own shape
_CAUTION = 1.5  # a factor on the noise's power, whose estimate varies by chance too


def denoised(stack: NDArray, window: BeadWindow) -> tuple[NDArray, float]:
    """Return the stack without noise, and the error that is left near focus over the norm there."""
    size = (max(len(stack) // 8, 3), 5, 5)  # the neighbourhood over which a power is measured
    smooth = np.zeros_like(stack)
    left = np.zeros_like(stack)
    error = np.zeros_like(stack)
    # The core has finer detail than the outskirts, and would drown in their noise if the two were
    # filtered as one.
    inner = [np.exp(-((window.distance / (share * window.core)) ** 4)) for share in _ZONES]
    for zone in np.diff(inner, axis=0, prepend=0, append=1):
        part, gains = _within_band(zone * stack)
        smooth += part
        # What was taken off is noise, and shows how much of it there was at each place.
        removed = ndimage.uniform_filter((zone * stack - part) ** 2, size)
        noise = np.maximum(removed, 0) / max(np.mean(1 - gains), 0.05)
        left += np.sqrt(np.mean(gains**2) * noise)
        # A Wiener filter errs by its gain times the noise, counting the signal that it removes.
        error += np.sqrt(np.mean(gains) * noise)

    # Where the outskirts differ from their mean over rings by no more than noise, that is better.
    rings = window.ring_averaged(smooth)
    detail = smooth - rings
    gain = _wiener(ndimage.uniform_filter(detail**2, size), left**2)
    core = smooth > _CORE * smooth.max()
    gain = ndimage.gaussian_filter(np.where(ndimage.binary_dilation(core), 1, gain), 1.0)
    result = rings + gain * detail
    return result, float(np.linalg.norm(error[core]) / np.linalg.norm(result[core]))


def _within_band(stack: NDArray) -> tuple[NDArray, NDArray]:
    """Return the stack without the frequencies that hold only noise, across and in depth.

    Also return the gain of each frequency.
    """
    count, size, _ = stack.shape
    # A basis along the depth, from smooth to rough. Unlike cosines, its first modes span the
    # parabolas, so that dropping the rough ones does not bend the stack's two ends.
    third = np.diff(np.eye(count), 3, axis=0)
    modes = np.linalg.svd(third)[2][::-1]
    modes[:3] = np.linalg.qr(np.vander(np.arange(count), 3, increasing=True))[0].T
    spectrum = fft.dctn(np.tensordot(modes, stack, 1), axes=(1, 2), norm="ortho")

    index = np.arange(size)
    ring = (np.hypot(index[:, None], index) / 2).astype(int)
    power = np.array(ring_means(ring, *spectrum**2)[2:])
    # High frequencies of the rough modes hold only noise. Aligning the beads smoothed the roughest.
    fast = slice(count // 2, max(4 * count // 5, count // 2 + 1))
    noise = np.mean(spectrum[fast][:, ring >= size // 2] ** 2)
    gain = _wiener(ndimage.uniform_filter(power, (3, 1)), noise)
    # The optics pass one connected band, and whatever rises above the noise elsewhere is chance.
    labels, _ = ndimage.label(gain > 0)
    gain = np.where(labels == labels[0, 0], gain, 0)[:, ring]

    smooth = np.tensordot(modes.T, fft.idctn(gain * spectrum, axes=(1, 2), norm="ortho"), 1)
    return smooth, gain


def _wiener(power: NDArray, noise: NDArray | float) -> NDArray:
    """Return the share of each power that is not noise."""
    return np.clip(1 - _CAUTION * noise / np.maximum(power, 1e-300), 0, 1)
