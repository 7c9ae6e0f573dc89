"""A PSF given by samples on a grid."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.tools import half_maximum_width

_ORDER = 5  # of the spline through the samples


class SampledPSF(PSF):
    """The spline through an image of a PSF that fades to 0, scaled to sum to 1.

    Parameters
    ----------
    spot : ndarray
        The light on each of the image's own pixels.
    origin : ndarray
        The emitter's position, as an index.
    spacing : float
        The image's pixel in camera pixels.
    core : float
        A distance in camera pixels beyond which the PSF stays under half its maximum.
    """

    def __init__(self, spot: NDArray, origin: NDArray, spacing: float, core: float) -> None:
        self.spacing = spacing
        self._core = core
        margin = 8 + math.ceil(0.5 / spacing)  # for the spline's ringing, and a camera pixel
        self._origin = origin + margin
        spot = _on_camera_pixels(np.pad(spot, margin), spacing)
        spline = ndimage.spline_filter(spot, _ORDER, mode="grid-wrap")
        self._spline = spline / spline.sum()

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from the emitter."""
        offsets = np.array(np.broadcast_arrays(rows, columns), float)
        index = offsets.reshape(2, -1) / self.spacing + self._origin[:, None]
        near = ((index > -3) & (index < np.array(self._spline.shape)[:, None] + 2)).all(axis=0)
        spot = np.zeros(len(near))
        spot[near] = ndimage.map_coordinates(
            self._spline, index[:, near], order=_ORDER, mode="grid-constant", prefilter=False
        )
        return spot.reshape(offsets.shape[1:]) / self.spacing**2

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform at these frequencies."""
        down, i = self._waves(rows, 0)
        across, j = self._waves(columns, 1)
        down = down @ self._spline
        if len(down) * len(across) <= 16 * np.broadcast(i, j).size:  # a grid, or nearly
            return (down @ across.T)[i, j]
        return np.einsum("...k,...k->...", down[i], across[j])

    @cached_property
    def fwhm(self) -> float:
        """Full width at half maximum: that of a round PSF of equal area."""
        return half_maximum_width(self, self._core)

    def _waves(self, frequencies: ArrayLike, axis: int) -> tuple[NDArray, NDArray]:
        """Return each B-spline's transform at the distinct frequencies, and where those occur."""
        distinct, where = np.unique(np.asarray(frequencies, float), return_inverse=True)
        cycles = distinct[:, None] * self.spacing
        knots = np.arange(self._spline.shape[axis]) - self._origin[axis]
        waves = np.sinc(cycles) ** (_ORDER + 1) * np.exp(-2j * np.pi * cycles * knots)
        return waves, where.reshape(np.shape(frequencies))

    def __repr__(self) -> str:
        return f"<Sampled PSF with fwhm {self.fwhm:.4g}>"


def _on_camera_pixels(spot: NDArray, spacing: float) -> NDArray:
    """Return the PSF as if gathered by the camera's pixels, in place of the image's own."""
    gains = [np.sinc(f / spacing) / np.sinc(f) for f in map(fft.fftfreq, spot.shape)]
    return fft.ifft2(fft.fft2(spot) * np.outer(*gains)).real
