"""How a spot changes as its emitter leaves the focus. Constants are in widths of the spot."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops.psf.base import PSF

# Two spots, taken as vectors of pixels, look clearly different from this angle on, in radians. At
# NA 1.4, an astigmatic spot has changed that much 190 nm from its focus.
_CHANGED = 0.3
# An emitter that gives less than this share of the variance that it gives in focus counts as haze.
# For the same spot, that is 680 nm from its focus.
_FAINT = 1 / 8
_DISTANCES = np.geomspace(1 / 16, 32, 19)  # to try; the spot of an NA of 0.3 fades within 15
_BAND = 1.2  # the highest frequency that is compared: a little more than the optics pass
_SEARCH = 4  # how far the sharpest plane may lie from the declared focus
_SPAN = 1.5  # how far to each side of a mirror plane spots are compared: while they have a core
_STEP = 1 / 6  # twice the distance between the planes tried; a round spot then scores under 0.05


class Side(NamedTuple):
    """How far to one side of its focus a spot has changed its shape, and has faded."""

    changed: float
    faded: float


def explore(at: Callable[[float], PSF], focus: float, end: float) -> Side:
    """Walk from the focus towards `end`. What does not happen before the end is infinitely far."""
    focused = at(focus)
    frequencies = np.linspace(-_BAND, _BAND, 33) / focused.fwhm
    first = focused.otf(frequencies[:, None], frequencies)
    norm = np.linalg.norm(first)

    distances = [0.0]
    angles = [0.0]
    losses = [0.0]
    for distance in np.unique(np.minimum(_DISTANCES * focused.fwhm, abs(end - focus))):
        otf = at(focus + math.copysign(distance, end - focus)).otf(
            frequencies[:, None], frequencies
        )
        size = np.linalg.norm(otf)
        distances.append(distance)
        angles.append(math.acos(np.clip(np.vdot(first, otf).real / (norm * size), -1, 1)))
        losses.append(2 * math.log(norm / size))
        if losses[-1] > -math.log(_FAINT):
            break

    def reached(values: list[float], level: float) -> float:
        return float(np.interp(level, np.maximum.accumulate(values), distances, right=math.inf))

    return Side(reached(angles, _CHANGED), reached(losses, -math.log(_FAINT)))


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
        above = spectrum(round(min(mirror + offset, high), 9))
        below = spectrum(round(max(mirror - offset, low), 9))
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
