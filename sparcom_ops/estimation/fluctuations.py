"""What a movie's fluctuations tell about the microscope and the camera."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from sparcom_ops.estimation.spectrum import HIGH_PASS, SpectrumModel, Statistics, as_in_roughness
from sparcom_ops.psf.base import PSF, aliased_power
from sparcom_ops.psf.tools import ring_means
from sparcom_ops.validation import real_frames

#: The fewest rows and columns from which anything can be estimated.
SMALLEST_SIDE = 6

_BLOCK_VALUES = 2**19  # a few megabytes, which stay in the processor's cache


@dataclass(frozen=True)
class NoiseModel:
    """A camera's noise variance as a straight line in the pixel's mean: read and shot noise."""

    intercept: float
    slope: float
    least: float

    def __call__(self, mean: NDArray) -> NDArray:
        """Return the noise's variance in each pixel of a mean image."""
        return np.maximum(self.intercept + self.slope * mean.astype(float), self.least)


@dataclass(frozen=True)
class Fluctuations:
    """The PSF, the noise and the strength of the blinking, as a movie shows them.

    Attributes
    ----------
    psf : PSF
        The PSF: a Gaussian, elliptical or with a fitted radial profile if the data call for it.
    noise : callable
        Turns a mean image into each pixel's noise variance. Frames whose mean was removed, such as
        prepared ones, do not show how noise grows with brightness, and give one level for all.
    snr : float
        The blinking's power over the noise's, at low frequencies, where the sample is.
    correlation : float
        The blinking's correlation from one frame to the next.
    significance : float
        How many standard errors the blinking stands above chance.
    typical : float
        The blinking's variance on typical structure, as a share of its peak.
    frequencies, measured, fitted : numpy.ndarray
        The power spectrum over rings, in cycles per pixel, and the model's account of it.
    """

    psf: PSF
    noise: NoiseModel = field(repr=False)
    snr: float
    correlation: float
    significance: float
    typical: float = field(repr=False)
    frequencies: NDArray = field(repr=False)
    measured: NDArray = field(repr=False)
    fitted: NDArray = field(repr=False)


def estimate_fluctuations(movie: ArrayLike) -> Fluctuations:
    """Estimate the PSF and the noise from a movie that neither bleaches nor drifts.

    Parameters
    ----------
    movie : array_like
        Frames × rows × columns. A few hundred frames of 32×32 pixels are plenty.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> movie = simulate(filaments((32, 32)), (32, 32), GaussianPSF.from_fwhm(2.6)).movie
    >>> found = estimate_fluctuations(movie)
    >>> round(found.psf.fwhm, 1), found.noise(movie.mean(axis=0)).shape
    (2.6, (32, 32))
    """
    movie = np.asarray(movie)
    if movie.ndim != 3 or len(movie) < 3 or min(movie.shape[1:]) < SMALLEST_SIDE:
        raise ValueError(
            f"The movie has shape {movie.shape}, but an estimate needs at least 3 frames of "
            f"{SMALLEST_SIDE}×{SMALLEST_SIDE} pixels."
        )
    statistics = Statistics(movie.shape[1:])
    mean = real_frames(movie).mean(axis=0, dtype=float)
    step = max(8, _BLOCK_VALUES // mean.size)
    for t in range(0, len(movie), step):
        statistics.add(movie[t : t + step] - mean)
    if not any((frame != movie[0]).any() for frame in movie):
        raise ValueError("The movie is constant in time, so there is nothing to estimate.")
    return from_statistics([statistics], [mean])


def from_statistics(patches: Sequence[Statistics], means: Sequence[NDArray]) -> Fluctuations:
    """Return one estimate for equal patches of a movie, given with their mean images."""
    frames = sum(p.frames for p in patches)
    model = SpectrumModel(patches[0].window)
    power = np.mean([patch.power for patch in patches], axis=0)
    lagged = np.mean([patch.lagged for patch in patches], axis=0)

    # Blinks are brief. Leaning on differences between frames sheds what is slow, such as motion.
    # The cap keeps some signal in a movie that barely changes from frame to frame.
    slowness = float(np.clip(lagged.sum() / (power.sum() or 1), 0, 0.9))
    psf, brief, floor = model.fit(power - 2 * slowness / (1 + slowness**2) * lagged, frames)
    shape = model.power(psf)
    weights = model.used * shape / (brief * shape + floor) ** 2
    weights /= np.sum(weights * shape)
    signal = max(float(np.sum(weights * (power - floor))), brief)
    carried = float(np.sum(weights * lagged))
    significance = brief * np.sqrt(frames / 3 * np.sum((model.used * shape) ** 2)) / floor

    # The variance that a unit of signal gives, and the share of it that is roughness.
    frequencies = np.fft.fftfreq(32)
    unit = aliased_power(psf, frequencies[:, None], frequencies)
    passed = np.abs(np.fft.fft(HIGH_PASS, 32)) ** 2
    leak = float((unit * np.outer(passed, passed)).sum() / unit.sum())

    noise = _noise_model(patches, means, leak, floor)
    ratio, typical = _strength(patches, np.array([noise(mean) for mean in means]), noise.least)
    snr = ratio / float(unit.mean())
    side = min(patches[0].window.shape)
    _, radii, *curves = ring_means(model.radius * side, power, signal * shape + floor)
    correlation = float(np.clip(carried / signal, 0, 0.95))
    spectrum = (radii / side, *curves)
    return Fluctuations(psf, noise, snr, correlation, float(significance), typical, *spectrum)


def _noise_model(
    patches: Sequence[Statistics], means: Sequence[NDArray], leak: float, floor: float
) -> NoiseModel:
    """Regress the highest frequencies' variance on the mean, less the signal's `leak` into it."""
    level = np.ravel([as_in_roughness(mean) for mean in means])
    rough = [p.roughness - leak * as_in_roughness(p.variance) for p in patches]
    observed = np.ravel(rough) / (1 - leak)
    centre = float(np.mean([np.sum(p.window**2 * m) for p, m in zip(patches, means, strict=True)]))
    middle = floor
    slope = 0.0
    if np.ptp(level) > 0 and not _is_centred(patches, means):
        design = np.stack([np.ones_like(level), (level - centre) / np.ptp(level)], axis=1)
        expected = np.full_like(level, floor)
        for _ in range(4):  # a variance's error is proportional to it, and outliers are tamed
            weights = 1 / np.maximum(expected, np.abs(observed - expected) * 2)
            line = np.linalg.lstsq(design * weights[:, None], observed * weights, rcond=None)[0]
            expected = (design @ line).clip(floor / 20)
        middle = float(line[0])
        slope = max(float(line[1] / np.ptp(level)), 0.0)
    # The spectrum's floor is the better measure of the overall level.
    # It corrects the slope by at most twofold, in case the line's own level is near zero.
    slope *= float(np.clip(floor / max(middle, floor / 100), 0.5, 2))
    return NoiseModel(floor - slope * centre, slope, floor / 100)


def _is_centred(patches: Sequence[Statistics], means: Sequence[NDArray]) -> bool:
    """Whether the frames' mean was removed, so that what is left of it is chance, not brightness.

    Such a remainder is smaller than the fluctuations, and has both signs. Sparse emitters on no
    background are as faint, but only ever add light.
    """
    mean = np.array(means, float)
    energy = np.sum(mean**2)
    variance = sum(p.variance.sum() for p in patches)
    below = np.sum(np.minimum(mean - np.median(mean), 0) ** 2)
    # Chance puts half of the energy below the median, and emitters next to none. A mean that is a
    # thousand times smaller than the fluctuations is rounding, whatever its sign.
    return bool(energy < 1e-6 * variance or (energy < variance and below > 0.1 * energy))


def _strength(patches: Sequence[Statistics], noises: NDArray, least: float) -> tuple[float, float]:
    """Return the signal-to-noise ratio where the sample is, and typical over peak signal."""
    signals = np.array([p.variance for p in patches]) - noises
    signals, noises = ndimage.gaussian_filter([signals, noises], 1, axes=(-2, -1))
    # Structure must exceed the noise model's error, taken as 5%, and the variance's chance error.
    present = signals > np.maximum(noises * (0.05 + 1.5 / np.sqrt(patches[0].frames)), 0)
    if not present.any():
        present = signals == signals.max()
    signals = signals[present].clip(least)
    noises = noises[present]
    weights = np.sqrt(signals)
    typical = np.quantile(signals, 0.5, weights=weights, method="inverted_cdf")
    ratio = np.quantile(signals / noises, 0.5, weights=weights, method="inverted_cdf")
    return float(ratio), float(typical / signals.max())
