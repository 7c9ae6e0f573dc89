"""The Gaussian PSF, round or elliptical."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
        u, v = along_axes(self.angle, rows, columns)
        su, sv = self.sigma
        return np.exp(-0.5 * ((u / su) ** 2 + (v / sv) ** 2)) / (2 * np.pi * su * sv)

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies."""
        u, v = along_axes(self.angle, rows, columns)
        su, sv = self.sigma
        return np.exp(-2 * np.pi**2 * ((u * su) ** 2 + (v * sv) ** 2))

    @property
    def fwhm(self) -> float:
        """Full width at half maximum: the geometric mean over the two axes."""
        return FWHM_PER_SIGMA * math.sqrt(self.sigma[0] * self.sigma[1])

    def __repr__(self) -> str:
        return (
            f"GaussianPSF(sigma=({self.sigma[0]:.4g}, {self.sigma[1]:.4g}), angle={self.angle:.3g})"
        )


def along_axes(angle: float, rows: ArrayLike, columns: ArrayLike) -> tuple[NDArray, NDArray]:
    """Return offsets or frequencies along the axes of an ellipse turned by `angle` degrees."""
    cos = math.cos(math.radians(angle))
    sin = math.sin(math.radians(angle))
    y = np.asarray(rows, float)
    x = np.asarray(columns, float)
    return cos * y + sin * x, cos * x - sin * y
