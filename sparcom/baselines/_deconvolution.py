"""Richardson–Lucy deconvolution of a cumulant."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from sparcom_ops.psf.base import PSF

#: A place outside the image is left out if less than this share of its light falls inside.
_LEAST_SEEN = 1e-3


def cumulant_psf(psf: PSF, order: int, factor: int) -> NDArray:
    """Return the PSF to the power `order` on the fine grid, out to three of its own widths."""
    reach = math.ceil(3 * psf.fwhm * factor / math.sqrt(order))
    offsets = np.arange(-reach, reach + 1) / factor
    return psf(offsets[:, None], offsets) ** order


def richardson_lucy(image: NDArray, kernel: NDArray, iterations: int) -> NDArray:
    """Deconvolve a non-negative image, allowing for sources just outside it."""
    if not image.any():
        return image
    kernel = kernel / kernel.sum()
    mirrored = kernel[::-1, ::-1]
    seen = fftconvolve(np.ones_like(image), mirrored)
    estimate = np.where(seen > _LEAST_SEEN, image.mean(), 0.0)
    for _ in range(iterations):
        ratio = image / fftconvolve(estimate, kernel, "valid").clip(1e-12 * image.max())
        estimate *= fftconvolve(ratio, mirrored).clip(0) / seen.clip(_LEAST_SEEN)
    reach = len(kernel) // 2
    return estimate[reach:-reach, reach:-reach]
