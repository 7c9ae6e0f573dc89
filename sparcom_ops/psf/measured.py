"""A PSF given by samples on a grid, such as a picture of a bead."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage, optimize

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.tools import half_maximum_width, ring_means
from sparcom_ops.validation import positive

_ORDER = 5  # of the spline through the samples

_SMALLEST = 5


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


class MeasuredPSF(SampledPSF):
    """The PSF in an image of one bead, or in the sharpest plane of a z-stack.

    Parameters
    ----------
    image : array_like
        (rows, columns) or (planes, rows, columns), with one bead and some background around it.
    spacing : float, optional
        The image's pixel in camera pixels: 0.5 if it is sampled twice as finely as the movie.

    Attributes
    ----------
    plane : int or None
        The plane of a stack that was used.
    centre : (float, float)
        Where the bead lies in the image, in its own pixels from the outer corner of the first.
    background : float
        The level that was subtracted.

    See Also
    --------
    BeadPSF : The PSF at every depth of a stack, from one bead or several.

    Notes
    -----
    The background is the level of the image's rim, and the centre is that of a fitted Gaussian.
    Hot pixels are removed. Where the spot sinks into the noise it is replaced by its mean over
    rings, and it ends where that mean does too. Each sample counts as the light on a pixel of the
    image's own size, and is converted to the light on a camera pixel. The spot keeps its asymmetry,
    so `otf` is complex.

    Examples
    --------
    >>> y, x = np.ogrid[:31, :31]
    >>> bead = 100 + 900 * np.exp(-((y - 14.2) ** 2 + (x - 16) ** 2) / (2 * 1.5**2))
    >>> psf = MeasuredPSF(bead)
    >>> round(psf.fwhm, 1), round(psf.centre[0], 2)
    (3.5, 14.7)
    """

    def __init__(self, image: ArrayLike, spacing: float = 1.0) -> None:
        spacing = positive("spacing", spacing)
        planes = _as_planes(image)
        # The second brightest of four neighbours is blind to a lone hot pixel.
        robust = ndimage.median_filter(planes, size=(1, 2, 2))
        best = int(np.argmax(robust.max(axis=(1, 2)) - np.median(planes, axis=(1, 2))))
        self.plane = best if np.ndim(image) == 3 else None

        rim = np.ones(planes.shape[1:], bool)
        depth = max(1, min(rim.shape) // 12)
        rim[depth:-depth, depth:-depth] = False
        self.background, noise = _level_and_noise(planes[best][rim])
        spot = planes[best] - self.background
        if robust[best].max() - self.background <= 5 * noise:
            raise ValueError(
                "The PSF image shows no spot above its background. "
                "Pass a bright bead on a dark ground, with some room around it."
            )
        spot = _without_hot_pixels(spot, noise)
        centre, sigma = _fit_gaussian(spot, robust[best] - self.background, noise)
        self.centre = (float(centre[0]) + 0.5, float(centre[1]) + 0.5)

        spot = _with_smooth_outskirts(spot, centre, sigma, noise)
        box = ndimage.find_objects((spot != 0).astype(np.int8))[0]
        origin = centre - [side.start for side in box]
        super().__init__(spot[box], origin, spacing, core=6 * sigma * spacing + 1)

    def __repr__(self) -> str:
        return f"MeasuredPSF(fwhm={self.fwhm:.4g}, spacing={self.spacing:.4g})"


def _as_planes(image: ArrayLike) -> NDArray:
    """Return the image as (planes, rows, columns) in float64."""
    array = np.asarray(image)
    if array.ndim not in (2, 3) or min(array.shape[-2:]) < _SMALLEST or not array.size:
        raise ValueError(
            "The PSF image must be (rows, columns) or (planes, rows, columns), at least "
            f"{_SMALLEST} pixels a side, not of shape {array.shape}."
        )
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError("The PSF image must hold finite real numbers. Replace any NaN in it.")
    return array.astype(float).reshape(-1, *array.shape[-2:])


def _level_and_noise(values: NDArray) -> tuple[float, float]:
    """Return the mean and standard deviation without outliers; a median of counts is too coarse."""
    deviations = np.abs(values - np.median(values))
    kept = values[deviations <= 3 * np.quantile(deviations, 0.8, method="higher")]
    return float(kept.mean()), float(kept.std())


def _without_hot_pixels(spot: NDArray, noise: float) -> NDArray:
    """Replace each pixel that outshines its neighbours more than optics allow by their median."""
    around = np.ones((3, 3), bool)
    around[1, 1] = False
    brightest = np.maximum(ndimage.maximum_filter(spot, footprint=around, mode="mirror"), 0)
    return np.where(spot > 10 * brightest + 5 * noise, ndimage.median_filter(spot, 3), spot)


def _fit_gaussian(spot: NDArray, robust: NDArray, noise: float) -> tuple[NDArray, float]:
    """Return the centre, as an index, and the standard deviation of the brightest spot."""
    height = robust.max()
    labels, _ = ndimage.label(robust >= height / 2)
    core = labels == labels.flat[robust.argmax()]
    radius = math.sqrt(core.sum() / np.pi)
    start = np.argwhere(core).mean(axis=0) - 0.5  # the even filter shifts by half a pixel
    near = _distances(spot, start) <= 2 * radius + 1.5
    y, x = np.nonzero(near)

    def misfit(guess: NDArray) -> NDArray:
        row, column, sigma, scale = guess
        squared = (y - row) ** 2 + (x - column) ** 2
        return scale * np.exp(-squared / (2 * sigma**2)) - spot[near] / height

    fit = optimize.least_squares(misfit, [*start, radius / 1.2, 1.0]).x
    centre = fit[:2]
    sigma = abs(float(fit[2]))
    to_edge = min(*centre, *(np.array(spot.shape) - 1 - centre)) + 0.5
    if to_edge < 2 * sigma:
        raise ValueError(
            "The spot is cut off by the edge of the PSF image. Crop it with the bead in the middle "
            "and room around it; if it is wrapped round the corners, apply numpy.fft.fftshift."
        )
    far = _distances(spot, centre) > 5 * sigma + 1
    if (robust[far] > 0.2 * height + 4 * noise).any():
        raise ValueError("The PSF image shows more than one spot. Crop it to a single bead.")
    return centre, sigma


def _distances(spot: NDArray, centre: NDArray) -> NDArray:
    y, x = np.indices(spot.shape)
    return np.hypot(y - centre[0], x - centre[1])


def _with_smooth_outskirts(spot: NDArray, centre: NDArray, sigma: float, noise: float) -> NDArray:
    """Fade the spot into its mean over rings, and that into zero, as each meets the noise."""
    radius = _distances(spot, centre)
    count, radii, means = ring_means(radius, spot)
    # The brightest of the next few rings, so that a dark ring is not taken for the spot's end.
    ahead = math.ceil(sigma)
    envelope = ndimage.maximum_filter1d(means, 2 * ahead + 1, origin=-ahead)

    def fade(level: float | NDArray) -> NDArray:
        faint = (envelope <= level) & (radii >= 2 * sigma)
        start = radii[faint.argmax()] if faint.any() else radii[-1]
        falling = np.cos(np.pi / 2 * np.clip((radius - start) / sigma, 0, 1)) ** 2
        return falling * (radius < start + sigma)

    floor = 1e-6 * means.max()
    own = fade(max(2 * noise, floor))
    smooth = np.interp(radius, radii, np.maximum(means, 0))
    extent = fade(np.maximum(3 * noise / np.sqrt(count), floor))
    return (own * spot + (1 - own) * smooth) * extent
