"""PSFs that depend on the emitter's depth, and how they change as it leaves the focus.

PSFs are compared through samples of their transfer functions, taken as vectors. Distances in the
constants are multiples of the focused PSF's width, and frequencies are in cycles per such width.
"""

import math
from abc import abstractmethod
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from sparcom_ops.psf.airy import Objective, PupilPSF
from sparcom_ops.psf.base import PSF
from sparcom_ops.validation import positive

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

_OVERSAMPLING = 12  # keeps the tabulated PSF within 1e-4 of its peak
# Enough for the planes of a deep volume; one takes under a megabyte within 2 µm of focus.
_cached_plane = lru_cache(maxsize=128)(PupilPSF)
# A PSF whose `_asymmetry` exceeds this tells above from below. At NA 1.4, an astigmatism of 125 nm
# between the line foci is enough. Real beads score 0.40 through a cylindrical lens, and 0.19 from
# the aberrations of a microscope without one.
_LEAST_ASYMMETRY = 0.25


def _otf(psf: PSF, frequencies: NDArray) -> NDArray:
    return psf.otf(frequencies[:, None], frequencies)


def pupil_radius(fwhm: float) -> float:
    """Return NA over wavelength, in cycles per pixel, of the optics whose PSF is this wide."""
    # The camera's pixel adds 0.5 to the square of the width, which is 0.507 wavelengths over NA.
    return 0.507 / math.sqrt(max(positive("fwhm", fwhm) ** 2 - 0.5, 0.5))


class DepthPSF(PSF):
    """A PSF that depends on the emitter's depth. As a plain `PSF`, it is the one at its `focus`.

    Depths are in camera pixels, like all lengths. A subclass defines `at`, and also `depth_range`
    if it does not know the PSF at every depth, and `focus` if that is not at depth 0.

    See Also
    --------
    DiffractionPSF : From the optics.
    BeadPSF : From a z-stack of beads.
    """

    #: The middle of the depths at which the PSF is concentrated.
    focus: float = 0.0
    #: The chance error of the PSF near focus, relative to its norm; 0 for a formula.
    noise: float = 0.0

    @abstractmethod
    def at(self, depth: float) -> PSF:
        """Return the PSF of an emitter at this depth."""

    @property
    def depth_range(self) -> tuple[float, float]:
        """The least and the greatest depth at which the PSF is known."""
        return -math.inf, math.inf

    @property
    def working_range(self) -> tuple[float, float]:
        """The part of `depth_range` where an emitter gives over 1/8 of the variance in focus."""
        low, high = self.depth_range
        below, above = (faded for _, faded in self._limits)
        return max(low, self.focus - below), min(high, self.focus + above)

    @property
    def depth_of_field(self) -> float:
        """How far from its focus the PSF has clearly changed; infinite if it never does."""
        return min(changed for changed, _ in self._limits)

    def tells_above_from_below(self) -> bool:
        """Return whether the PSF's shape shows on which side of its focus an emitter lies.

        The focus is the PSF's own, which need not be at depth 0. A mere lateral shift does not
        count, as it looks like another position, and neither does a difference within the `noise`.
        """
        # Noise alone makes the two sides differ, so it raises the threshold.
        return self._asymmetry > math.hypot(_LEAST_ASYMMETRY, 2 * self.noise)

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from an emitter in focus."""
        return self.at(self.focus)(rows, columns)

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the Fourier transform of the PSF in focus."""
        return self.at(self.focus).otf(rows, columns)

    @property
    def fwhm(self) -> float:
        """Full width at half maximum of the PSF in focus."""
        return self.at(self.focus).fwhm

    def _defocus_limits(self, end: float) -> tuple[float, float]:
        """Return the distances from focus at which the PSF has changed, and has faded into haze.

        They are infinite if they lie beyond the depth `end`.
        """
        width = self.at(self.focus).fwhm
        frequencies = np.linspace(-_BAND, _BAND, 33) / width
        focused = _otf(self.at(self.focus), frequencies)
        norm = np.linalg.norm(focused)

        distances = [0.0]
        angles = [0.0]
        log_losses = [0.0]
        for distance in np.unique(np.minimum(_DISTANCES * width, abs(end - self.focus))):
            otf = _otf(self.at(self.focus + math.copysign(distance, end - self.focus)), frequencies)
            size = np.linalg.norm(otf)
            distances.append(distance)
            angles.append(math.acos(np.clip(np.vdot(focused, otf).real / (norm * size), -1, 1)))
            log_losses.append(2 * math.log(norm / size))
            if log_losses[-1] > math.log(_FADED):
                break

        def reached(values: list[float], level: float) -> float:
            return float(np.interp(level, np.maximum.accumulate(values), distances, right=math.inf))

        return reached(angles, _CHANGED), reached(log_losses, math.log(_FADED))

    @cached_property
    def _limits(self) -> list[tuple[float, float]]:
        """Those below the focus, and those above."""
        return [self._defocus_limits(end) for end in self.depth_range]

    @cached_property
    def _asymmetry(self) -> float:
        """How unlike the PSFs are at equal distances above and below the plane of symmetry.

        That plane is the one near the focus which makes them most alike. The score is 0 if they
        differ only in position and brightness, and 1 if they have nothing in common.
        """
        focus = self._sharpest_depth()
        width = self.at(focus).fwhm
        low, high = self.depth_range
        span = min(_SPAN * width, (high - low) / 3)
        frequencies = fft.fftfreq(48, width / (2 * _BAND))

        @cache  # the planes are spaced so that they share most of their depths
        def spectrum(depth: float) -> NDArray:
            otf = _otf(self.at(depth), frequencies)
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

    def _sharpest_depth(self) -> float:
        """Return roughly the depth at which the PSF is most concentrated."""
        low, high = self.depth_range
        if math.isinf(high - low):
            reach = _SEARCH * self.at(float(np.clip(self.focus, low, high))).fwhm
            low, high = np.clip([self.focus - reach, self.focus + reach], low, high)
        frequencies = np.linspace(-0.5, 0.5, 32)
        depths = np.linspace(low, high, 25)
        return float(max(depths, key=lambda z: np.linalg.norm(_otf(self.at(z), frequencies))))


class DiffractionPSF(DepthPSF):
    r"""The PSF of a round pupil at any depth, with or without astigmatism.

    Parameters
    ----------
    wavelength : float
        Emission wavelength in vacuum, in camera pixels: 6.6 for 660 nm on 100 nm pixels.
    na : float
        Numerical aperture of the objective.
    astigmatism : float, optional
        Half the distance between the two line foci, in camera pixels. At this depth the PSF lies
        along a row, and at minus this depth along a column.
    refractive_index : float, optional
        That of the immersion medium. It must exceed `na`.
    focus : float, optional
        The depth that is in focus, in camera pixels, as for one view of a biplane microscope.

    See Also
    --------
    AiryPSF : The same PSF at one depth, without astigmatism.

    Notes
    -----
    This is the scalar model of a uniform pupil of radius :math:`\mathrm{NA} / \lambda`. For
    a distance :math:`z` from the focus and astigmatism :math:`a`, its phase at frequency
    :math:`k` and angle :math:`\theta` from the rows' axis is

    .. math::
        2 \pi (z - a \cos 2 \theta) \left( \sqrt{(n / \lambda)^2 - k^2} - n / \lambda \right).

    Examples
    --------
    >>> psf = DiffractionPSF(wavelength=6.6, na=1.4, astigmatism=2.0).at(2.0)
    >>> bool(psf(0, 2) > 3 * psf(2, 0))
    True
    """

    def __init__(
        self,
        wavelength: float,
        na: float,
        astigmatism: float = 0.0,
        refractive_index: float = 1.518,
        *,
        focus: float = 0.0,
    ) -> None:
        self._optics = Objective.checked(wavelength, na, refractive_index)
        self.wavelength, self.na, self.refractive_index = self._optics
        self._optics.require_credible("astigmatism", astigmatism)
        self._optics.require_credible("focus", focus)
        self.astigmatism = float(astigmatism)
        self.focus = float(focus)

    @classmethod
    def from_fwhm(cls, fwhm: float, na: float = 1.4) -> "DiffractionPSF":
        """Return the optics whose PSF in focus has about this width, in camera pixels."""
        # The wavelength is rounded, so that nearly equal widths share their tables.
        return cls(round(na / pupil_radius(fwhm), 1), na)

    def at(self, depth: float) -> PSF:
        """Return the PSF of an emitter at this depth."""
        defocus = float(depth - self.focus)
        self._optics.require_credible("depth", defocus)
        if not self.astigmatism:
            defocus = abs(defocus)  # both sides then share one table
        return _cached_plane(self._optics, self.astigmatism, defocus, _OVERSAMPLING)

    def __repr__(self) -> str:
        focus = f", focus={self.focus:.4g}" if self.focus else ""
        return (
            f"DiffractionPSF(wavelength={self.wavelength:.4g}, na={self.na:.4g}, "
            f"astigmatism={self.astigmatism:.4g}, refractive_index={self.refractive_index:.4g}"
            f"{focus})"
        )
