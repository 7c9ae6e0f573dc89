"""The power spectrum of the fluctuations, and the PSF and the noise that it shows.

Emitters blink independently, so whatever their layout, the mean power spectrum is the squared
transfer function times a constant, above a flat floor of noise.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, optimize

from sparcom_ops.psf.base import PSF, aliased_power
from sparcom_ops.psf.gaussian import FittedPSF, GaussianPSF

#: A filter that passes little but the highest frequencies, where there is only noise.
HIGH_PASS = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(np.sqrt(70))

_LOWEST = 0.04  # cycles per pixel; below it, background and leftover trends dominate
_DEPTH = 1e-4  # the fit ignores what lies this far below the peak
_ROUND = 0.04  # widths that differ by less than this share are taken as equal
_SIGMA_RANGE = (0.35, 8.0)  # pixels; a narrower PSF looks like noise, a wider one like background
_EVIDENCE = 60  # in squared errors; far above chance, as nearby frequencies share their errors


class Statistics:
    """Running means over one patch of a movie, whose mean has been removed."""

    def __init__(self, shape: tuple[int, int]) -> None:
        tapers = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape)
        window = np.outer(*tapers)
        self.window = (window / np.linalg.norm(window)).astype(np.float32)
        self.frames = self._pairs = 0
        self._down, self._across = (linalg.convolution_matrix(HIGH_PASS, n)[4:n] for n in shape)
        #: The frames' mean power spectrum, in the layout of ``rfft2``.
        self.power = np.zeros((shape[0], shape[1] // 2 + 1))
        #: The mean cross-spectrum of each frame and the next.
        self.lagged = np.zeros_like(self.power)
        #: Each pixel's variance.
        self.variance = np.zeros(shape)
        #: The variance after `HIGH_PASS` along both axes, two pixels short of each edge.
        self.roughness = np.zeros((len(self._down), len(self._across)))

    def add(self, fluctuations: NDArray) -> None:
        """Take in consecutive frames."""
        frames = np.ascontiguousarray(fluctuations, np.float32)
        self.frames += len(frames)
        self._pairs += len(frames) - 1
        spectra = fft.rfft2(frames * self.window)
        _average_in(self.power, spectra, spectra, self.frames)
        _average_in(self.lagged, spectra[1:], spectra[:-1], self._pairs)
        _average_in(self.variance, frames, frames, self.frames)
        rough = self._down @ frames @ self._across.T
        _average_in(self.roughness, rough, rough, self.frames)


def _average_in(mean: NDArray, first: NDArray, second: NDArray, count: int) -> None:
    """Extend a `mean` of the real part of ``first * second.conj()`` to `count` frames in all."""
    sums = np.einsum("tij,tij->ij", first.view(np.float32), second.view(np.float32))
    sums = sums[:, ::2] + sums[:, 1::2] if np.iscomplexobj(first) else sums
    mean += (sums - len(first) * mean) / max(count, 1)


def as_in_roughness(variances: NDArray) -> NDArray:
    """Return the `roughness` of independent pixels that have these variances."""
    return ndimage.correlate(variances, np.outer(HIGH_PASS, HIGH_PASS) ** 2)[2:-2, 2:-2]


class SpectrumModel:
    """Predicts and fits the spectrum of frames that were tapered by a separable `window`."""

    def __init__(self, window: NDArray) -> None:
        height, width = window.shape
        self.rows = fft.fftfreq(height)[:, None]
        self.columns = fft.rfftfreq(width)
        self.radius = np.hypot(self.rows, self.columns)
        self.used = self.radius > _LOWEST
        # The taper blurs the spectrum along each axis. Small matrices do that faster than FFTs.
        leakage = np.abs(fft.fft2(window.astype(float))) ** 2 / window.size
        self._down = linalg.circulant(leakage.sum(axis=1) / leakage.sum())
        self._across = linalg.circulant(leakage.sum(axis=0))[: self.columns.size].T.copy()
        self._opposite = np.ix_(-np.arange(height), np.arange((width - 1) // 2, 0, -1))

    def power(self, psf: PSF) -> NDArray:
        """Return the spectrum of one unit of signal, with the pixels' aliases and the taper."""
        half = aliased_power(psf, self.rows, self.columns)
        return self._down @ (np.hstack([half, half[self._opposite]]) @ self._across)

    def fit(self, power: NDArray, frames: int) -> tuple[PSF, float, float]:
        """Return the PSF, signal and floor that explain a spectrum as ``signal * |OTF|² + floor``.

        Fit a Gaussian, then let it be elliptical, then let its radial profile go.
        """
        unit = float(power[self.used].max()) or 1.0
        data = np.log(power[self.used] / unit + _DEPTH)
        floor = max(float(np.quantile(power[self.used], 0.2)) / unit, _DEPTH)

        def solve(make: Callable[[NDArray], PSF], start: list, low: list, high: list) -> tuple:
            @lru_cache(maxsize=1)  # a change of the signal or the floor leaves the PSF as it is
            def psf_power(*parameters: float) -> NDArray:
                return self.power(make(np.array(parameters)))[self.used]

            def residuals(p: NDArray) -> NDArray:
                model = math.exp(p[0]) * psf_power(*p[2:]) + math.exp(p[1])
                return np.log(model + _DEPTH) - data

            # The first two are the logarithms of the signal and the floor, relative to the peak.
            bounds = np.array([[-20, -16, *low], [8, 1, *high]])
            first = np.clip(start, bounds[0] + 1e-4, bounds[1] - 1e-4)
            found = optimize.least_squares(
                residuals, first, bounds=bounds, x_scale="jac", ftol=1e-4, xtol=1e-4, max_nfev=30
            )
            return found.x.tolist(), 2 * found.cost

        def earns(cost: float, simpler: float) -> bool:
            """Whether a fit beats a simpler one by more than chance would allow."""
            return simpler - cost > _EVIDENCE * max(cost / data.size, 0.5 / frames)

        low, high = np.log(_SIGMA_RANGE)
        best, cost = solve(_ellipse, [0, math.log(floor), 0.2], [low], [high])
        oval, oval_cost = solve(_ellipse, [*best, 0, 0], [low, -0.4, -0.4], [high, 0.4, 0.4])
        if 2 * math.hypot(*oval[3:]) > _ROUND and earns(oval_cost, cost):
            best = oval
            cost = oval_cost
        ellipse = _ellipse(np.array(best[2:]))

        shaped, shaped_cost = solve(
            lambda shape: FittedPSF(ellipse, shape),
            [*best[:2], 0.1, 0.9, 0.01, 0.001],
            [0, 0.1, 0, 0],
            [0.8, 2, 1, 1],
        )
        psf: PSF = ellipse
        if earns(shaped_cost, cost):
            best = shaped
            psf = FittedPSF(ellipse, shaped[2:])
        return psf, unit * math.exp(best[0]), unit * math.exp(best[1])


def _ellipse(parameters: NDArray) -> GaussianPSF:
    """Return a Gaussian from its log width and, optionally, two components of its elongation."""
    size, straight, diagonal = (*parameters, 0.0, 0.0)[:3]
    stretch = math.hypot(straight, diagonal)
    angle = math.degrees(math.atan2(diagonal, straight)) / 2
    return GaussianPSF((math.exp(size + stretch), math.exp(size - stretch)), angle)
