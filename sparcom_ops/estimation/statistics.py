"""The sums over frames from which the PSF and the noise are estimated."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage

#: A filter that passes little but the highest frequencies, where there is only noise.
HIGH_PASS = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(np.sqrt(70))


class Statistics:
    """Running sums over one patch of a movie, whose mean has been removed."""

    def __init__(self, shape: tuple[int, int]) -> None:
        tapers = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape)
        window = np.outer(*tapers)
        self.window = (window / np.linalg.norm(window)).astype(np.float32)
        self.frames = self._pairs = 0
        self._power = np.zeros((shape[0], shape[1] // 2 + 1))
        self._lagged = np.zeros_like(self._power)
        self._squares = np.zeros(shape)
        self._down, self._across = (linalg.convolution_matrix(HIGH_PASS, n)[4:n] for n in shape)
        self._roughness = np.zeros((len(self._down), len(self._across)))

    def add(self, fluctuations: NDArray) -> None:
        """Take in consecutive frames."""
        frames = np.ascontiguousarray(fluctuations, np.float32)
        spectra = fft.rfft2(frames * self.window)
        self._power += _sum_of_products(spectra, spectra)
        self._lagged += _sum_of_products(spectra[1:], spectra[:-1])
        self._squares += _sum_of_products(frames, frames)
        rough = self._down @ frames @ self._across.T
        self._roughness += _sum_of_products(rough, rough)
        self.frames += len(frames)
        self._pairs += len(frames) - 1

    @property
    def power(self) -> NDArray:
        """The frames' mean power spectrum, in the layout of ``rfft2``."""
        return self._power / self.frames

    @property
    def lagged(self) -> NDArray:
        """The mean cross-spectrum of each frame and the next."""
        return self._lagged / max(self._pairs, 1)

    @property
    def variance(self) -> NDArray:
        """Each pixel's variance."""
        return self._squares / self.frames

    @property
    def roughness(self) -> NDArray:
        """The variance after `HIGH_PASS` along both axes, two pixels short of each edge."""
        return self._roughness / self.frames


def _sum_of_products(first: NDArray, second: NDArray) -> NDArray:
    """Return the real part of ``first * second.conj()``, summed over the frames."""
    sums = np.einsum("tij,tij->ij", first.view(np.float32), second.view(np.float32))
    return sums[:, ::2] + sums[:, 1::2] if np.iscomplexobj(first) else sums


def as_in_roughness(variances: NDArray) -> NDArray:
    """Return the `roughness` of independent pixels that have these variances."""
    return ndimage.correlate(variances, np.outer(HIGH_PASS, HIGH_PASS) ** 2)[2:-2, 2:-2]
