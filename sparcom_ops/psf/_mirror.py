"""How much a spot differs between the two sides of its focus."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops.psf.base import PSF

# Lengths in widths of the focused spot.
_SEARCH = 4  # how far from its declared focus the true one of a spot without a range may lie
_STEP = 1 / 6  # misses the best mirror by so little that a round spot errs by under 0.05
_SPAN = 1.5  # how far to each side the spots are compared; most light is still in the core there
_BAND = 1.2  # in cycles: a little more than the optics pass


def asymmetry(at: Callable[[float], PSF], depth_range: tuple[float, float], near: float) -> float:
    """Return the relative distance between the spots on both sides of the best mirror plane.

    It is 0 if a shift and a factor make them equal, and 1 if they have nothing in common.
    """
    focus = _focus(at, depth_range, near)
    width = at(focus).fwhm
    low, high = depth_range
    span = min(_SPAN * width, (high - low) / 3)
    steps = math.ceil(span / (_STEP * width))
    frequencies = fft.fftfreq(48, width / (2 * _BAND))

    @cache
    def spectrum(depth: float) -> NDArray:
        otf = at(depth).otf(frequencies[:, None], frequencies)
        return fft.fftshift(otf) / np.linalg.norm(otf)

    def distance(mirror: float, offset: float) -> float:
        above, below = (
            spectrum(np.clip(mirror + d, low, high).round(9)) for d in (offset, -offset)
        )
        # Padding finds the best lateral shift to a twentieth of the width.
        correlation = np.abs(fft.fft2(above * below.conj(), (384, 384))).max()
        return math.sqrt(max(1 - correlation**2, 0))

    mirrors = focus + span / steps * np.arange(-steps, steps + 1) / 2
    mirrors = np.unique(mirrors.clip(low + span, high - span))
    return min((distance(mirror, span / 2) + distance(mirror, span)) / 2 for mirror in mirrors)


def _focus(at: Callable[[float], PSF], depth_range: tuple[float, float], near: float) -> float:
    """Return roughly the depth at which the spot is most concentrated."""
    low, high = depth_range
    width = at(float(np.clip(near, low, high))).fwhm
    if math.isinf(high - low):
        low, high = np.clip([near - _SEARCH * width, near + _SEARCH * width], low, high)
    depths = np.linspace(low, high, 25)
    frequencies = np.linspace(-0.5, 0.5, 32)
    power = [np.linalg.norm(at(z).otf(frequencies[:, None], frequencies)) for z in depths]
    return float(depths[np.argmax(power)])
