"""The Gaussian PSF, round or elliptical, and its kin with another radial profile."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import interpolate, special

from sparcom_ops.psf.base import PSF
from sparcom_ops.validation import positive

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


class GaussianPSF(PSF):
    """A Gaussian PSF, as the camera records it.

    Parameters
    ----------
    sigma : float or (float, float)
        Standard deviation in camera pixels. A pair gives it along the rows' and the columns' axis.
    angle : float, optional
        Turns an elliptical PSF by this many degrees, from the rows' axis towards the columns'.

    Examples
    --------
    >>> round(GaussianPSF(sigma=1.1).fwhm, 2)
    2.59
    """

    def __init__(self, sigma: float | tuple[float, float], angle: float = 0.0) -> None:
        widths = np.ravel(sigma).tolist()
        if len(widths) not in (1, 2):
            raise ValueError(f"sigma must be one width or a pair, not {sigma!r}.")
        if not math.isfinite(angle):
            raise ValueError(f"angle must be a finite number of degrees, not {angle!r}.")
        self.sigma = (positive("sigma", widths[0]), positive("sigma", widths[-1]))
        self.angle = float(angle)

    @classmethod
    def from_fwhm(cls, fwhm: float) -> "GaussianPSF":
        """Return the round PSF with this full width at half maximum, in camera pixels."""
        return cls(positive("fwhm", fwhm) / FWHM_PER_SIGMA)

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from the emitter."""
        squared = _squared_norm(rows, columns, self.angle, self.sigma)
        return np.exp(-0.5 * squared) / (2 * np.pi * self.sigma[0] * self.sigma[1])

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies."""
        squared = _squared_norm(rows, columns, self.angle, np.reciprocal(self.sigma))
        return np.exp(-2 * np.pi**2 * squared)

    @property
    def fwhm(self) -> float:
        """Full width at half maximum: the geometric mean over the two axes."""
        return FWHM_PER_SIGMA * math.sqrt(self.sigma[0] * self.sigma[1])

    def __repr__(self) -> str:
        su, sv = self.sigma
        return f"GaussianPSF(sigma=({su:.4g}, {sv:.4g}), angle={self.angle:.3g})"


def _squared_norm(rows: ArrayLike, columns: ArrayLike, angle: float, units: ArrayLike) -> NDArray:
    """Measure offsets or frequencies in `units` along an ellipse's axes, turned by `angle`."""
    cos = math.cos(math.radians(angle))
    sin = math.sin(math.radians(angle))
    y = np.asarray(rows, float)
    x = np.asarray(columns, float)
    su, sv = np.asarray(units)
    return ((cos * y + sin * x) / su) ** 2 + ((cos * x - sin * y) / sv) ** 2


class FittedPSF(PSF):
    """An elliptical PSF whose radial profile ranges from a Gaussian's to an Airy pattern's.

    Parameters
    ----------
    ellipse : GaussianPSF
        The Gaussian that sets the PSF's axes and its unit of frequency.
    shape : sequence of float
        In minus the logarithm of the OTF, the weights of the frequency's powers 1, 2, 4 and 8: a
        cusp, a Gaussian core, a shoulder and a cut-off. (0, 1, 0, 0) gives the Gaussian itself.
    """

    def __init__(self, ellipse: GaussianPSF, shape: Sequence[float] | NDArray) -> None:
        self.ellipse = ellipse
        self.shape = np.array(shape, float)

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from the emitter."""
        radius = np.sqrt(_squared_norm(rows, columns, self.ellipse.angle, self.ellipse.sigma))
        return self._profile(radius.clip(max=self._profile.x[-1])) / math.prod(self.ellipse.sigma)

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies."""
        units = np.reciprocal(self.ellipse.sigma)
        return self._transfer(np.sqrt(_squared_norm(rows, columns, self.ellipse.angle, units)))

    @cached_property
    def fwhm(self) -> float:
        """Full width at half maximum: the geometric mean over the two axes."""
        radius = self._profile.solve(self._profile(0) / 2, extrapolate=False)[0]
        return float(2 * radius * np.sqrt(np.prod(self.ellipse.sigma)))

    def _transfer(self, frequency: NDArray) -> NDArray:
        z = np.sqrt(2) * np.pi * frequency
        square = z * z
        fourth = square * square
        cusp, core, shoulder, cut = self.shape
        return np.exp(-(cusp * z + core * square + fourth * (shoulder + cut * fourth)))

    @cached_property
    def _profile(self) -> interpolate.CubicSpline:
        """The PSF along a radius, in units of the ellipse, by a Hankel transform."""
        grid = np.linspace(0, 8, 2000)
        reach = grid[self._transfer(grid) > 1e-8][-1]
        nodes, weights = special.roots_legendre(96)
        frequency = (nodes + 1) * reach / 2
        radius = np.linspace(0, 16, 257)
        weights = np.pi * reach * weights * frequency * self._transfer(frequency)
        values = special.j0(2 * np.pi * np.outer(radius, frequency)) @ weights
        values *= np.clip((radius[-1] - radius) / 4, 0, 1)
        return interpolate.CubicSpline(radius, values, bc_type="clamped")

    def __repr__(self) -> str:
        return f"FittedPSF(fwhm={self.fwhm:.4g})"
