"""The diffraction pattern of a round pupil, in or out of focus."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.interpolate import CubicSpline

from sparcom_ops.psf._pupil import Objective, PupilPSF

_OVERSAMPLING = 20  # keeps the tabulated PSF within 3e-5 of its peak


class AiryPSF(PupilPSF):
    r"""The Airy pattern, integrated over the square camera pixel.

    Parameters
    ----------
    wavelength : float
        Emission wavelength in vacuum, in camera pixels: 6.6 for 660 nm on 100 nm pixels.
    na : float
        Numerical aperture of the objective.
    defocus : float, optional
        Distance of the emitter from the focal plane, in camera pixels.
    refractive_index : float, optional
        That of the immersion medium. It matters only with defocus, and must then exceed `na`.

    See Also
    --------
    DiffractionPSF : The PSF at every depth, with astigmatism if wanted.

    Notes
    -----
    This is the scalar model of a uniform pupil. At defocus :math:`z` the intensity is

    .. math::
        h(r) = \frac{1}{\pi a^2} \left| \int_0^a
        e^{2 \pi i z \sqrt{(n / \lambda)^2 - k^2}} J_0(2 \pi k r) \, 2 \pi k \, dk \right|^2,
        \qquad a = \mathrm{NA} / \lambda.

    PSF and transform are each tabulated on first use. Some twenty rings beyond the PSF, where it
    has fallen below a hundred-thousandth of the focused peak, the rings give way to their mean.

    Examples
    --------
    >>> round(AiryPSF(wavelength=6.6, na=1.4).fwhm, 1)
    2.5
    """

    def __init__(
        self, wavelength: float, na: float, defocus: float = 0.0, refractive_index: float = 1.518
    ) -> None:
        optics = Objective.checked(wavelength, na, refractive_index)
        self.wavelength, self.na, self.refractive_index = optics
        if defocus:
            optics.require_credible("defocus", defocus)
        super().__init__(optics, 0.0, defocus, _OVERSAMPLING)
        self.defocus = float(defocus)
        self._fringes = optics.blur(defocus) * (self.na / self.wavelength)  # across the pupil

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies; it is real."""
        # For a round PSF, a curve is quicker than the base class's table, and far more exact.
        u = np.asarray(rows, float)
        v = np.asarray(columns, float)
        share = np.hypot(u, v) / (2 * self.na / self.wavelength)
        optics = np.where(share < 1, self._radial_otf(np.minimum(share, 1)), 0.0)
        return optics * np.sinc(u) * np.sinc(v)

    def _phase(self, squared_frequency: NDArray) -> NDArray:
        """Return the phase that defocus gives to the pupil."""
        axial = (self.refractive_index / self.wavelength) ** 2 - squared_frequency
        return 2 * np.pi * self.defocus * np.sqrt(np.maximum(axial, 0))

    @cached_property
    def _radial_otf(self) -> CubicSpline:
        """The pupil's autocorrelation, against frequency as a share of the cut-off."""
        pupil = self.na / self.wavelength
        # The knots crowd towards the cut-off, where the curve is least smooth.
        share = np.sin(np.linspace(0, np.pi / 2, 200 + int(60 * self._fringes)))
        nodes, weights = special.roots_sh_legendre(16 + int(4 * self._fringes))
        values = np.empty_like(share)
        for i, shift in enumerate(share):
            # A quarter of the lens in which two unit discs, centred at ±shift, overlap.
            angle = math.acos(shift) * nodes[:, None]
            length = np.cos(angle) - shift
            x = length * nodes
            y = np.sin(angle)
            ahead = self._phase(pupil**2 * ((x + shift) ** 2 + y**2))
            behind = self._phase(pupil**2 * ((x - shift) ** 2 + y**2))
            integrand = np.cos(ahead - behind) * length * np.cos(angle)
            values[i] = 4 / np.pi * math.acos(shift) * (weights @ integrand @ weights)
        return CubicSpline(share, values)

    def __repr__(self) -> str:
        return (
            f"AiryPSF(wavelength={self.wavelength:.4g}, na={self.na:.4g}, "
            f"defocus={self.defocus:.4g}, refractive_index={self.refractive_index:.4g})"
        )
