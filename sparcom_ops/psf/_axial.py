"""How a PSF changes as its emitter leaves the focus.

PSFs are compared through samples of their transfer functions, taken as vectors. Distances in the
constants are multiples of the focused PSF's width, and frequencies are in cycles per such width.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops.psf.base import PSF

SpotAtDepth: TypeAlias = Callable[[float], PSF]

# Two PSFs look clearly different once the angle between their vectors is this many radians. At
# NA 1.4, an astigmatic PSF has changed that much 190 nm from its focus.
_CHANGED = 0.3
# An emitter counts as haze once the variance that it gives is this many times less than in focus.
# For the same PSF, that is 680 nm from its focus.
_FADED = 8
_DISTANCES = np.geomspace(1 / 16, 32, 19)  # at which to look; at NA 0.3 a PSF fades within 15
_BAND = 1.2  # the highest frequency that is compared: a little more than the optics pass
_SEARCH = 4  # how far the sharpest plane may lie from the declared focus
_SPAN = 1.5  # PSFs this far above and below a plane are compared; farther ones have no core
# The candidates for the plane of symmetry lie at most this far apart. The nearest is then so close
# that a symmetric PSF scores under 0.05.
_SPACING = 1 / 12


class DefocusLimits(NamedTuple):
    """The distances from focus at which a PSF has changed its shape, and has faded into haze."""

    changed: float
    faded: float


def defocus_limits(at: SpotAtDepth, focus: float, end: float) -> DefocusLimits:
    """Return the limits between the depths `focus` and `end`; infinite if they lie beyond."""
    width = at(focus).fwhm
    frequencies = np.linspace(-_BAND, _BAND, 33) / width
    focused = _otf(at(focus), frequencies)
    norm = np.linalg.norm(focused)

    distances = [0.0]
    angles = [0.0]
    log_losses = [0.0]
    for distance in np.unique(np.minimum(_DISTANCES * width, abs(end - focus))):
        otf = _otf(at(focus + math.copysign(distance, end - focus)), frequencies)
        size = np.linalg.norm(otf)
        distances.append(distance)
        angles.append(math.acos(np.clip(np.vdot(focused, otf).real / (norm * size), -1, 1)))
        log_losses.append(2 * math.log(norm / size))
        if log_losses[-1] > math.log(_FADED):
            break

    def reached(values: list[float], level: float) -> float:
        return float(np.interp(level, np.maximum.accumulate(values), distances, right=math.inf))

    return DefocusLimits(reached(angles, _CHANGED), reached(log_losses, math.log(_FADED)))


def asymmetry(at: SpotAtDepth, depth_range: tuple[float, float], near: float) -> float:
    """Return how unlike the PSFs are at equal distances above and below the plane of symmetry.

    That plane is the one near the focus which makes them most alike. The score is 0 if they differ
    only in position and brightness, and 1 if they have nothing in common.
    """
    focus = _sharpest_depth(at, depth_range, near)
    width = at(focus).fwhm
    low, high = depth_range
    span = min(_SPAN * width, (high - low) / 3)
    frequencies = fft.fftfreq(48, width / (2 * _BAND))

    @cache  # the planes are spaced so that they share most of their depths
    def spectrum(depth: float) -> NDArray:
        otf = _otf(at(depth), frequencies)
        return fft.fftshift(otf) / np.linalg.norm(otf)

    def unlikeness(plane: float, distance: float) -> float:
        above = spectrum(round(min(plane + distance, high), 9))
        below = spectrum(round(max(plane - distance, low), 9))
        # Padding finds the best lateral shift to a twentieth of the width.
        correlation = np.abs(fft.fft2(above * below.conj(), (384, 384))).max()
        return math.sqrt(max(1 - correlation**2, 0))

    steps = math.ceil(span / (2 * _SPACING * width))
    planes = focus + span / steps * np.arange(-steps, steps + 1) / 2
    planes = np.unique(planes.clip(low + span, high - span))
    return min((unlikeness(plane, span / 2) + unlikeness(plane, span)) / 2 for plane in planes)


def _sharpest_depth(at: SpotAtDepth, depth_range: tuple[float, float], near: float) -> float:
    """Return roughly the depth at which the PSF is most concentrated."""
    low, high = depth_range
    if math.isinf(high - low):
        reach = _SEARCH * at(float(np.clip(near, low, high))).fwhm
        low, high = np.clip([near - reach, near + reach], low, high)
    frequencies = np.linspace(-0.5, 0.5, 32)
    depths = np.linspace(low, high, 25)
    return float(max(depths, key=lambda depth: np.linalg.norm(_otf(at(depth), frequencies))))


def _otf(psf: PSF, frequencies: NDArray) -> NDArray:
    return psf.otf(frequencies[:, None], frequencies)
