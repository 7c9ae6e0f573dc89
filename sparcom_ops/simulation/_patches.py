"""A PSF on the camera's pixels, tabulated for emitters at even steps across one pixel.

A table of patches is (steps down, steps across, rows, columns).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.tools import magnified

_FAINTEST = 1e-4  # share of its peak at which a PSF is cut off
_STEPS_PER_FWHM = 80  # makes linear interpolation good to about 2e-4 of the peak
_LONGEST_REACH = 256
# Where many PSFs are tabulated, each is sampled coarsely and refined by a spline, good to 1e-3.
_QUICK_STEPS_PER_FWHM = 36
_SAMPLES_PER_FWHM = 5


def exact_patches(psf: PSF) -> NDArray:
    """Return patches that all hold the PSF's own values."""
    steps = min(math.ceil(_STEPS_PER_FWHM / psf.fwhm), 128)
    offsets = _offsets(_reach(psf, math.ceil(16 * psf.fwhm) + 2), steps)
    return np.array([psf(rows[:, None], offsets[:, None, :]) for rows in offsets], np.float32)


def quick_patches(psf: PSF, scale: float, detail: float, farthest: float) -> NDArray:
    """Return the patches of a PSF magnified by `scale`, whose finest part is `detail` wide.

    They end at most `farthest` pixels from the emitter.
    """
    reach = math.ceil(scale * _reach(psf, math.ceil(farthest / scale)))
    count = math.ceil((2 * reach + 1) * _SAMPLES_PER_FWHM / (scale * detail)) + 6
    axis = np.linspace(-reach - 0.5, reach + 0.5, count)
    samples = magnified(psf, scale)(axis[:, None], axis)
    offsets = _offsets(reach, min(math.ceil(_QUICK_STEPS_PER_FWHM / (scale * detail)), 128))
    refine = make_interp_spline(axis, np.eye(count), k=5)(offsets).astype(np.float32)
    refine[np.abs(refine) < 1e-9] = 0  # its tails would make denormal numbers, which are slow
    patches = np.tensordot(refine @ samples.astype(np.float32), refine, (2, 2))
    return np.ascontiguousarray(patches.transpose(0, 2, 1, 3))


def _offsets(reach: int, steps: int) -> NDArray:
    """Return the offsets of a patch's pixels, for each of the emitter's steps across a pixel."""
    return np.arange(-reach, reach + 1) + 0.5 - np.linspace(0, 1, steps + 1)[:, None]


def _reach(psf: PSF, longest: int) -> int:
    """Return how many pixels a PSF extends from the pixel that holds its emitter."""
    longest = min(longest, _LONGEST_REACH)
    axis = np.arange(-longest, longest + 1)
    spot = psf(axis[:, None], axis)
    return int(np.abs(axis[np.argwhere(spot >= _FAINTEST * spot.max())]).max()) + 1
