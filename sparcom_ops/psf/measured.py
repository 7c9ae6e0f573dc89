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
_SMALLEST = 5  # side of an image, in pixels


class SampledPSF(PSF):
    """The spline through an image of a PSF that fades to 0, scaled to sum to 1.

    Parameters
    ----------
    image : ndarray
        The light on each of the image's own pixels.
    origin : ndarray
        The emitter's position, as an index.
    spacing : float
        The image's pixel in camera pixels.
    core : float
        A distance in camera pixels beyond which the PSF stays under half its maximum.
    """

    def __init__(self, image: NDArray, origin: NDArray, spacing: float, core: float) -> None:
        self.spacing = spacing
        self._core = core
        margin = 8 + math.ceil(0.5 / spacing)  # for the spline's ringing, and a camera pixel
        self._origin = origin + margin
        image = np.pad(image, margin)
        # The PSF as if gathered by the camera's pixels, in place of the image's own.
        gains = [np.sinc(f / spacing) / np.sinc(f) for f in map(fft.fftfreq, image.shape)]
        image = fft.ifft2(fft.fft2(image) * np.outer(*gains)).real
        spline = ndimage.spline_filter(image, _ORDER, mode="grid-wrap")
        self._spline = spline / spline.sum()

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of the light on a pixel at these offsets from the emitter."""
        offsets = np.array(np.broadcast_arrays(rows, columns), float)
        index = offsets.reshape(2, -1) / self.spacing + self._origin[:, None]
        near = ((index > -3) & (index < np.array(self._spline.shape)[:, None] + 2)).all(axis=0)
        psf = np.zeros(len(near))
        psf[near] = ndimage.map_coordinates(
            self._spline, index[:, near], order=_ORDER, mode="grid-constant", prefilter=False
        )
        return psf.reshape(offsets.shape[1:]) / self.spacing**2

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
    Hot pixels are removed. Where the PSF sinks into the noise it is replaced by its mean over
    rings, and it ends where that mean does too. Each sample counts as the light on a pixel of the
    image's own size, and is converted to the light on a camera pixel. The PSF keeps its asymmetry,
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
        image = np.asarray(image)
        if image.ndim not in (2, 3) or min(image.shape[-2:]) < _SMALLEST or not image.size:
            raise ValueError(
                "The PSF image must be (rows, columns) or (planes, rows, columns), at least "
                f"{_SMALLEST} pixels a side, not of shape {image.shape}."
            )
        if image.dtype.kind not in "iuf" or not np.isfinite(image).all():
            raise ValueError("The PSF image must hold finite real numbers. Replace any NaN in it.")

        planes = image.astype(float).reshape(-1, *image.shape[-2:])
        # The second brightest of four neighbours is blind to a lone hot pixel.
        robust = ndimage.median_filter(planes, size=(1, 2, 2))
        best = int(np.argmax(robust.max(axis=(1, 2)) - np.median(planes, axis=(1, 2))))
        self.plane = best if image.ndim == 3 else None

        self.background, noise = _background_and_noise(planes[best])
        psf = planes[best] - self.background
        if robust[best].max() - self.background <= 5 * noise:
            raise ValueError(
                "The PSF image shows no spot above its background. "
                "Pass a bright bead on a dark ground, with some room around it."
            )
        psf = _without_hot_pixels(psf, noise)
        centre, sigma = _fit_gaussian(psf, robust[best] - self.background, noise)
        self.centre = (float(centre[0]) + 0.5, float(centre[1]) + 0.5)

        psf = _with_smooth_outskirts(psf, centre, sigma, noise)
        box = ndimage.find_objects((psf != 0).astype(np.int8))[0]
        origin = centre - [side.start for side in box]
        super().__init__(psf[box], origin, spacing, core=6 * sigma * spacing + 1)

    def __repr__(self) -> str:
        return f"MeasuredPSF(fwhm={self.fwhm:.4g}, spacing={self.spacing:.4g})"


def _background_and_noise(image: NDArray) -> tuple[float, float]:
    """Return the mean and standard deviation of the image's rim, without outliers."""
    rim = np.ones(image.shape, bool)
    depth = max(1, min(rim.shape) // 12)
    rim[depth:-depth, depth:-depth] = False
    # A median of counts is too coarse, so it only sets the outliers aside.
    deviations = np.abs(image[rim] - np.median(image[rim]))
    kept = image[rim][deviations <= 3 * np.quantile(deviations, 0.8, method="higher")]
    return float(kept.mean()), float(kept.std())


def _without_hot_pixels(psf: NDArray, noise: float) -> NDArray:
    """Replace each pixel that outshines its neighbours more than optics allow by their median."""
    around = np.ones((3, 3), bool)
    around[1, 1] = False
    brightest = np.maximum(ndimage.maximum_filter(psf, footprint=around, mode="mirror"), 0)
    return np.where(psf > 10 * brightest + 5 * noise, ndimage.median_filter(psf, 3), psf)


def _fit_gaussian(psf: NDArray, robust: NDArray, noise: float) -> tuple[NDArray, float]:
    """Return the centre, as an index, and the standard deviation of the brightest spot."""
    height = robust.max()
    labels, _ = ndimage.label(robust >= height / 2)
    core = labels == labels.flat[robust.argmax()]
    radius = math.sqrt(core.sum() / np.pi)
    start = np.argwhere(core).mean(axis=0) - 0.5  # the even filter shifts by half a pixel
    near = _distances(psf, start) <= 2 * radius + 1.5
    y, x = np.nonzero(near)

    def misfit(guess: NDArray) -> NDArray:
        row, column, sigma, scale = guess
        squared = (y - row) ** 2 + (x - column) ** 2
        return scale * np.exp(-squared / (2 * sigma**2)) - psf[near] / height

    fit = optimize.least_squares(misfit, [*start, radius / 1.2, 1.0]).x
    centre = fit[:2]
    sigma = abs(float(fit[2]))
    to_edge = min(*centre, *(np.array(psf.shape) - 1 - centre)) + 0.5
    if to_edge < 2 * sigma:
        raise ValueError(
            "The spot is cut off by the edge of the PSF image. Crop it with the bead in the middle "
            "and room around it; if it is wrapped round the corners, apply numpy.fft.fftshift."
        )
    far = _distances(psf, centre) > 5 * sigma + 1
    if (robust[far] > 0.2 * height + 4 * noise).any():
        raise ValueError("The PSF image shows more than one spot. Crop it to a single bead.")
    return centre, sigma


def _distances(psf: NDArray, centre: NDArray) -> NDArray:
    y, x = np.indices(psf.shape)
    return np.hypot(y - centre[0], x - centre[1])


def _with_smooth_outskirts(psf: NDArray, centre: NDArray, sigma: float, noise: float) -> NDArray:
    """Fade the PSF into its mean over rings, and that into zero, as each meets the noise."""
    radius = _distances(psf, centre)
    count, radii, means = ring_means(radius, psf)
    # The brightest of the next few rings, so that a dark ring is not taken for the PSF's end.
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
    return (own * psf + (1 - own) * smooth) * extent
