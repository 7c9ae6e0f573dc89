"""PSFs that depend on the emitter's depth."""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache

from numpy.typing import ArrayLike, NDArray

from sparcom_ops.psf._axial import DefocusLimits, asymmetry, defocus_limits
from sparcom_ops.psf._pupil import Objective, PupilPSF
from sparcom_ops.psf.base import PSF
from sparcom_ops.validation import positive

_OVERSAMPLING = 12  # keeps the tabulated PSF within 1e-4 of its peak
# Enough for the planes of a deep volume; one takes under a megabyte within 2 µm of focus.
_cached_plane = lru_cache(maxsize=128)(PupilPSF)
# A PSF whose `asymmetry` exceeds this tells above from below. At NA 1.4, an astigmatism of 125 nm
# between the line foci is enough. Real beads score 0.40 through a cylindrical lens, and 0.19 from
# the aberrations of a microscope without one.
_LEAST_ASYMMETRY = 0.25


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
        below, above = self._limits
        return max(low, self.focus - below.faded), min(high, self.focus + above.faded)

    @property
    def depth_of_field(self) -> float:
        """How far from its focus the PSF has clearly changed; infinite if it never does."""
        return min(side.changed for side in self._limits)

    @cached_property
    def _limits(self) -> list[DefocusLimits]:
        """Those below the focus, and those above."""
        return [defocus_limits(self.at, self.focus, end) for end in self.depth_range]

    @cached_property
    def _asymmetry(self) -> float:
        return asymmetry(self.at, self.depth_range, self.focus)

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
    >>> spot = DiffractionPSF(wavelength=6.6, na=1.4, astigmatism=2.0).at(2.0)
    >>> bool(spot(0, 2) > 3 * spot(2, 0))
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
