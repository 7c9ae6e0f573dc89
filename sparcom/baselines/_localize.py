"""Localization of single emitters: filter each frame, find its peaks, and fit a PSF to each."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from sparcom._arguments import checked_psf, positive, whole_number
from sparcom.baselines._moments import blocks, frames_of, noise_power
from sparcom.errors import InputError
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.gaussian import FWHM_PER_SIGMA

#: A patch reaches this many of the PSF's standard deviations. More would let in neighbours, and
#: less would leave the background unknown.
_REACH = 3
#: The filter subtracts the frame blurred by this many of them, which is its local background.
_BACKGROUND_BLUR = 2.5
#: The noise is averaged over this many pixels a side, which is about one patch.
_NOISE_WINDOW = 9
#: A fit has failed if it is this many times wider or narrower than the PSF, or if it has moved by
#: this many standard deviations from its peak.
_WIDTH_RANGE = 2
_FARTHEST = 2

#: Damped Gauss–Newton steps. From a peak's pixel, a lone emitter settles in under half as many.
_STEPS = 15
_DAMPING = 0.05
#: The least mean of a Poisson pixel, as a share of its patch's highest value.
_DARKEST = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Localizations:
    """The spots that `localize` found, in the order of their frames.

    Attributes
    ----------
    frames : ndarray
        (n,): the frame of each spot.
    positions : ndarray
        (n, 2): its (row, column) in camera pixels, from the outer corner of the first pixel.
    widths : ndarray
        (n,): its standard deviation in camera pixels. Emitters that overlap make a wide spot.
    brightness : ndarray
        (n,): its total counts above the background.
    shape : (int, int)
        Rows and columns of a frame.
    """

    frames: NDArray
    positions: NDArray
    widths: NDArray
    brightness: NDArray
    shape: tuple[int, int]

    def image(self, factor: int = 8) -> NDArray:
        """Return the number of spots in each pixel of a grid `factor` times finer, as float32."""
        factor = whole_number("factor", factor)
        bins = [n * factor for n in self.shape]
        counts, _ = np.histogramdd(self.positions, bins, [(0, n) for n in self.shape])
        return counts.astype(np.float32)

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"<{len(self):,} localizations in frames of shape {self.shape}>"


def localize(
    movie: ArrayLike, psf: PSF, *, threshold: float = 5.0, offset: float | None = None
) -> Localizations:
    """Locate the emitters in each frame one by one, as in STORM and PALM.

    Each frame is filtered by a difference of Gaussians. Around each peak, a round Gaussian is
    fitted, with its own width and background. For a lone emitter that reaches the Cramér–Rao bound.
    Emitters that overlap are taken for one, between their true places.

    Parameters
    ----------
    movie : array_like
        (frames, rows, columns). It is read block by block, so it may be memory-mapped.
    psf : PSF
        The point spread function. Only its width is used.
    threshold : float, optional
        The least height of a peak, in standard deviations of the filtered frame's noise.
    offset : float, optional
        The camera's dark level in counts. With it the fit assumes shot noise, which is more precise
        on a faint background. Without it the fit is by least squares.

    Returns
    -------
    Localizations

    References
    ----------
    Ovesný et al., "ThunderSTORM: a comprehensive ImageJ plug-in for PALM and STORM data analysis
    and super-resolution imaging", Bioinformatics, 2014.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> from sparcom_ops.simulation import simulate
    >>> psf = GaussianPSF(1.1)
    >>> movie = simulate([(8.3, 9.6)], (16, 20), psf, photons=2000).movie
    >>> found = localize(movie, psf)
    >>> found.positions.mean(axis=0).round(1), found.image(factor=4).shape
    (array([8.3, 9.6]), (64, 80))
    """
    sigma = checked_psf(psf).fwhm / FWHM_PER_SIGMA
    threshold = positive("threshold", threshold)
    frames = frames_of(movie, least=1)
    if offset is not None:
        if not isinstance(offset, Real) or not math.isfinite(offset):
            raise InputError(f"offset must be a finite number of counts, not {offset!r}.")
        level = frames.mean(dtype=float)
        if offset > level:
            raise InputError(
                f"An offset of {offset:g} lies above the movie's mean of {level:g}. Give the level "
                "of a dark frame, or leave offset out."
            )

    parts = []
    first = 0
    # A crowded frame has a peak in every few pixels, and each peak's fit holds hundreds of values.
    for block in blocks(frames, 16 * frames[0].size):
        light = block.astype(float) - (offset or 0)
        times, *measures = _locate(light, sigma, threshold, poisson=offset is not None)
        parts.append((first + times, *measures))
        first += len(block)
    times, positions, widths, brightness = map(np.concatenate, zip(*parts, strict=True))
    return Localizations(times, positions, widths, brightness, (frames.shape[1], frames.shape[2]))


def _locate(frames: NDArray, sigma: float, threshold: float, poisson: bool) -> tuple[NDArray, ...]:
    """Return the frame, position, width and brightness of each spot whose fit succeeds."""
    times, rows, columns = _peaks(frames, sigma, threshold)
    reach = math.ceil(_REACH * sigma)
    # Read noise can take a dark pixel below the offset, which no count of photons does.
    light = np.maximum(frames, 0) if poisson else frames
    padded = np.pad(light, [(0, 0), (reach, reach), (reach, reach)], constant_values=np.nan)
    windows = sliding_window_view(padded, (2 * reach + 1,) * 2, axis=(1, 2))  # type: ignore[call-overload]
    centres, widths, brightness = _fit_gaussians(windows[times, rows, columns], sigma, poisson)

    positions = np.column_stack([rows, columns]) + 0.5 + centres
    good = brightness > 0
    good &= abs(np.log(widths / sigma)) < math.log(_WIDTH_RANGE)
    good &= np.hypot(*centres.T) < max(1, _FARTHEST * sigma)
    good &= ((positions >= 0) & (positions < frames.shape[1:])).all(axis=1)
    return times[good], positions[good], widths[good], brightness[good]


def _peaks(frames: NDArray, sigma: float, threshold: float) -> tuple[NDArray, ...]:
    """Return the frame, row and column of each local maximum that stands out of the noise."""
    # The matrices that blur each axis by a Gaussian, with mirrored edges.
    eyes = [np.eye(n) for n in frames.shape[1:]]
    narrow = [ndimage.gaussian_filter1d(eye, sigma, axis=0) for eye in eyes]
    wide = [ndimage.gaussian_filter1d(eye, _BACKGROUND_BLUR * sigma, axis=0) for eye in eyes]
    filtered = narrow[0] @ frames @ narrow[1].T - wide[0] @ frames @ wide[1].T

    def overlap(one: list[NDArray], other: list[NDArray]) -> NDArray:
        return np.outer((one[0] * other[0]).sum(axis=1), (one[1] * other[1]).sum(axis=1))

    # The filter's gain for the power of white noise, which is higher at the frame's edges.
    gain = overlap(narrow, narrow) - 2 * overlap(narrow, wide) + overlap(wide, wide)
    power = noise_power(frames).mean(axis=0)
    # Bright regions have more noise. Where there seems to be less, that may well be chance.
    power = np.maximum(ndimage.uniform_filter(power, _NOISE_WINDOW), power.mean())
    noise = np.sqrt(power * gain.clip(0))
    rounding = 1e-9 * abs(frames).max()
    tops = filtered == ndimage.maximum_filter(filtered, (1, 3, 3))
    tops &= filtered > threshold * noise + rounding
    # Of equal neighbours, as around an emitter midway between pixels, only the last counts.
    rank = np.cumsum(tops).reshape(tops.shape) * tops
    return np.nonzero(tops & (rank == ndimage.maximum_filter(rank, (1, 3, 3))))


def _fit_gaussians(
    patches: NDArray, sigma: float, poisson: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """Return each square patch's spot: its (row, column) from the middle, width and brightness.

    NaN stands for a pixel outside the frame. The fit is by maximum likelihood: for Poisson noise of
    any gain, or else for Gaussian noise.
    """
    offsets = np.arange(patches.shape[1]) - (patches.shape[1] - 1) / 2
    values = patches.reshape(len(patches), len(offsets) ** 2)
    # In these units all parameters are about 1, whatever the camera's gain and offset.
    if not poisson:
        values = values - np.nanmin(values, axis=1, keepdims=True)
    scale = np.nanmax(values, axis=1)
    scale[scale == 0] = 1
    inside = ~np.isnan(values)
    values = np.nan_to_num(values / scale[:, None])

    # The parameters are the row, the column, the width's logarithm, the height and the background.
    best = np.zeros((len(values), 5))
    best[:, 2] = np.log(sigma)
    best[:, 4] = np.median(values, axis=1)
    best[:, 3] = values[:, values.shape[1] // 2] - best[:, 4]
    for _ in range(_STEPS):
        model, slopes = _model(best, offsets)
        weights = inside / np.maximum(model, _DARKEST) if poisson else inside
        weighted = slopes * weights[:, None]
        curvature = weighted @ slopes.transpose(0, 2, 1)
        # The small constant keeps the matrix regular for a spot of no height.
        ridge = _DAMPING * np.einsum("nii->ni", curvature) + 1e-9
        curvature += ridge[:, :, None] * np.eye(5)
        step = np.linalg.solve(curvature, weighted @ (values - model)[:, :, None])[:, :, 0]
        best += step.clip(-0.5, 0.5)

    widths = np.exp(best[:, 2])
    return best[:, :2], widths, 2 * np.pi * widths**2 * best[:, 3] * scale


def _model(parameters: NDArray, offsets: NDArray) -> tuple[NDArray, NDArray]:
    """Return each patch's expected pixels, and their derivatives by the five parameters."""
    row, column, log_width, height, background = parameters.T[:, :, None, None]
    width = np.exp(log_width)
    down = (offsets[:, None] - row) / width
    across = (offsets - column) / width
    shape = np.exp(-(down**2) / 2) * np.exp(-(across**2) / 2)
    light = height * shape
    slopes = [
        light * (down / width),
        light * (across / width),
        light * (down**2 + across**2),
        shape,
        np.ones_like(shape),
    ]
    pixels = len(offsets) ** 2
    return (light + background).reshape(-1, pixels), np.stack(slopes, 1).reshape(-1, 5, pixels)
