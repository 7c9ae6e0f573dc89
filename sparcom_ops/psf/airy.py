"""The diffraction pattern of a round pupil, at one depth and with any astigmatism."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage, special
from scipy.interpolate import CubicSpline

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.tools import half_maximum_width
from sparcom_ops.validation import positive

# Lengths in units of wavelength / NA, which is about twice the width of the focused PSF.
_WIDEST_BLUR = 40  # a depth that blurs the PSF more than this was surely given in nanometres
_TABLE_REACH = 12  # some twenty rings, where the PSF is below 1e-5 of the focused peak
_OTF_OVERSAMPLING = 2  # the PSF fills the middle of its table, so its transform is smooth already

_OVERSAMPLING = 20  # keeps the tabulated PSF within 3e-5 of its peak


class Objective(NamedTuple):
    """An objective, with lengths in camera pixels."""

    wavelength: float
    na: float
    refractive_index: float

    @classmethod
    def checked(cls, wavelength: float, na: float, refractive_index: float) -> "Objective":
        """Return the optics, unless the wavelength seems to be in nanometres."""
        if positive("wavelength", wavelength) > 200:
            raise ValueError(
                f"wavelength is in camera pixels, and {wavelength} is not credible. Divide "
                "nanometres by the pixel size."
            )
        index = positive("refractive_index", refractive_index)
        return cls(float(wavelength), positive("na", na), index)

    def blur(self, distance: float) -> float:
        """Return the radius of the PSF at this distance from focus, by geometrical optics."""
        if not distance:
            return 0.0  # whatever the refractive index
        return abs(distance) * math.tan(math.asin(self.na / self.refractive_index))

    def require_credible(self, name: str, distance: float) -> None:
        """Refuse a distance from focus that can't be modelled, or seems to be in nanometres."""
        if not math.isfinite(distance):
            raise ValueError(f"{name} must be a finite number of camera pixels, not {distance!r}.")
        if self.na >= self.refractive_index:
            raise ValueError(
                f"na ({self.na}) must be below the immersion medium's refractive_index "
                f"({self.refractive_index}). Pass the index of your medium."
            )
        blur = self.blur(distance)
        if blur * self.na / self.wavelength > _WIDEST_BLUR:
            raise ValueError(
                f"With {name} {distance:g} the PSF spreads over {2 * blur:.0f} pixels. "
                f"Give {name} and wavelength in camera pixels, not nanometres."
            )


class PupilPSF(PSF):
    """The PSF at one depth, tabulated at `oversampling` samples to a wavelength over NA.

    It is even in both offsets, so one quadrant and cosine transforms describe it.
    """

    def __init__(
        self, optics: Objective, astigmatism: float, depth: float, oversampling: int
    ) -> None:
        self._radius = optics.na / optics.wavelength  # the pupil's, in cycles per pixel
        self._wavenumber = optics.refractive_index / optics.wavelength
        self._astigmatism = astigmatism
        self._depth = depth
        self._blur = optics.blur(depth) + optics.blur(astigmatism)
        self._step = 1 / (oversampling * self._radius)
        self._reach = 1.5 * self._blur + _TABLE_REACH / self._radius + 1
        # The margin keeps the table's mirrored edge more than a pixel from any value in use.
        needed = math.ceil((self._reach + 1) / self._step) + 8
        self._intervals = fft.next_fast_len(needed, real=True)

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from the emitter."""
        offsets = np.abs(np.broadcast_arrays(np.asarray(rows, float), np.asarray(columns, float)))
        flat = offsets.reshape(2, -1)
        radius = np.hypot(*flat)
        near = radius < self._reach
        psf = np.empty_like(radius)
        psf[near] = ndimage.map_coordinates(
            self._quadrant, flat[:, near] / self._step, mode="mirror", prefilter=False
        )
        # Beyond the table, take the mean over the rings, which falls as 1 / r³ far out.
        far = radius[~near]
        shadow = self._blur**2
        psf[~near] = (far**2 + shadow) / (
            2 * np.pi**3 * self._radius * far * (far**2 - shadow) ** 2
        )
        return np.maximum(psf, 0).reshape(offsets.shape[1:])

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies; it is real."""
        u, v = np.abs(np.broadcast_arrays(np.asarray(rows, float), np.asarray(columns, float)))
        share = np.hypot(u, v) / (2 * self._radius)
        passed = share < 1
        share = share[passed]
        focused = 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
        period = 2 * _OTF_OVERSAMPLING * self._intervals * self._step
        index = period * np.array([np.r_[0, u[passed]], np.r_[0, v[passed]]])
        change = ndimage.map_coordinates(self._otf_change, index, mode="mirror", prefilter=False)
        optics = np.zeros(u.shape)
        # The change at frequency 0 is the little light that has left the table.
        optics[passed] = (1 - change[0]) * focused + change[1:]
        return optics * np.sinc(u) * np.sinc(v)

    @cached_property
    def fwhm(self) -> float:
        """Full width at half maximum; out of focus, across the outermost ring that reaches it."""
        return half_maximum_width(self, self._blur + 1 / self._radius + 1)

    def _phase(self, defocus: float | NDArray, squared_frequency: NDArray) -> NDArray:
        """Return the phase that defocus gives to the pupil."""
        axial = np.sqrt(np.maximum(self._wavenumber**2 - squared_frequency, 0))
        return 2 * np.pi * defocus * (axial - self._wavenumber)

    def _intensity(self) -> NDArray:
        """Return one quadrant of the light's density, before the camera's pixels gather it."""
        axis = self._step * np.arange(self._intervals + 1)
        # Gauss's rule needs π/2 nodes for each period of the integrand, and the arc is π/2 long.
        count = 16 + int(2.5 * self._radius * (axis[-1] + self._blur))
        nodes, weights = special.roots_sh_legendre(count)
        # A quarter of the pupil, cut into chords at even angles so that its rim is exact.
        down = self._radius * np.sin(np.pi / 2 * nodes)[:, None]
        chord = self._radius * np.cos(np.pi / 2 * nodes)[:, None]
        across = chord * nodes
        area = np.pi / 2 * chord**2 * np.outer(weights, weights)

        squared = down**2 + across**2
        defocus = self._depth - self._astigmatism * (down**2 - across**2) / squared
        phase = self._phase(defocus, squared)
        # Single precision makes the many cosines ten times faster, and errs by 1e-6.
        pupil = np.stack([area * np.cos(phase), area * np.sin(phase)], axis=1).astype(np.float32)
        turns = (2 * np.pi * axis).astype(np.float32)
        waves = np.cos(across.astype(np.float32)[..., None] * turns)
        chords = pupil @ waves
        field = 4 * np.tensordot(np.cos(down * turns), chords, (0, 0))
        return (field**2).sum(axis=1) / (np.pi * self._radius**2)

    @cached_property
    def _quadrant(self) -> NDArray:
        """Cubic spline coefficients of the recorded PSF, for offsets from 0 upwards."""
        cycles = np.linspace(0, 0.5, self._intervals + 1)
        pixel = np.sinc(cycles / self._step)
        spline = (2 + np.cos(2 * np.pi * cycles)) / 3
        spectrum = fft.dctn(self._intensity(), 1)
        return fft.idctn(spectrum * np.outer(pixel / spline, pixel / spline), 1)

    @cached_property
    def _otf_change(self) -> NDArray:
        """Cubic spline coefficients of the optics' transform, less that of the focused PSF.

        The two PSFs share their long tail, so their difference fits in the table.
        """
        axis = self._step * np.arange(self._intervals + 1)
        angle = 2 * np.pi * self._radius * np.hypot(axis[:, None], axis)
        angle[0, 0] = 1e-9
        focused = np.pi * (2 * self._radius * special.j1(angle) / angle) ** 2
        size = _OTF_OVERSAMPLING * self._intervals + 1
        change = self._step**2 * fft.dctn(self._intensity() - focused, 1, s=(size, size))
        band = math.ceil(4 * self._step * self._radius * size) + 8
        return ndimage.spline_filter(change[:band, :band], mode="mirror")

    def __repr__(self) -> str:
        return f"<DiffractionPSF at depth {self._depth:.4g}>"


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

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies; it is real."""
        # For a round PSF, a curve is quicker than the base class's table, and far more exact.
        u = np.asarray(rows, float)
        v = np.asarray(columns, float)
        share = np.hypot(u, v) / (2 * self._radius)
        optics = np.where(share < 1, self._radial_otf(np.minimum(share, 1)), 0.0)
        return optics * np.sinc(u) * np.sinc(v)

    @cached_property
    def _radial_otf(self) -> CubicSpline:
        """The pupil's autocorrelation, against frequency as a share of the cut-off."""
        fringes = self._blur * self._radius  # across the pupil
        # The knots crowd towards the cut-off, where the curve is least smooth.
        share = np.sin(np.linspace(0, np.pi / 2, 200 + int(60 * fringes)))
        nodes, weights = special.roots_sh_legendre(16 + int(4 * fringes))
        values = np.empty_like(share)
        for i, shift in enumerate(share):
            # A quarter of the lens in which two unit discs, centred at ±shift, overlap.
            angle = math.acos(shift) * nodes[:, None]
            length = np.cos(angle) - shift
            x = length * nodes
            y = np.sin(angle)
            ahead = self._phase(self.defocus, self._radius**2 * ((x + shift) ** 2 + y**2))
            behind = self._phase(self.defocus, self._radius**2 * ((x - shift) ** 2 + y**2))
            integrand = np.cos(ahead - behind) * length * np.cos(angle)
            values[i] = 4 / np.pi * math.acos(shift) * (weights @ integrand @ weights)
        return CubicSpline(share, values)

    def __repr__(self) -> str:
        return (
            f"AiryPSF(wavelength={self.wavelength:.4g}, na={self.na:.4g}, "
            f"defocus={self.defocus:.4g}, refractive_index={self.refractive_index:.4g})"
        )
