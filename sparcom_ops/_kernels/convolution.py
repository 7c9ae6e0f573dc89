"""Exact periodic convolutions whose spectrum is a narrow band."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops._band import Shape, band_frequencies, to_spectrum
from sparcom_ops._kernels.hartley import filter_parts, mixed
from sparcom_ops.validation import complex_dtype

#: A map of layers × rows × columns. Its bands are layers out × layers in × rows × columns.
Convolution = Callable[[NDArray], NDArray]

# Up to this many multiplications per pixel, BLAS beats the FFT and the cost of calling it.
_PRODUCTS_PER_PIXEL = 200


def exact_convolution(bands: NDArray, dims: Shape, dtype: np.dtype) -> Convolution:
    """Return the quickest exact way to multiply the spectra of real layers by `bands`."""
    rows, columns = bands.shape[2:]
    if 2 * rows * (1 + columns / dims[0]) <= _PRODUCTS_PER_PIXEL:
        return MatrixProducts(bands, dims, dtype)
    return PrunedFFT(bands, dims, dtype)


class PrunedFFT:
    """Real FFTs that skip the columns outside the band."""

    def __init__(self, bands: NDArray, dims: Shape, dtype: np.dtype) -> None:
        width = min(bands.shape[-1], dims[1])
        half = to_spectrum(bands, (dims[0], width))[..., : width // 2 + 1]
        self._half = half.astype(dtype if np.isrealobj(bands) else complex_dtype(dtype))

    def __call__(self, layers: NDArray) -> NDArray:
        spectra = fft.fft(fft.rfft(layers)[..., : self._half.shape[-1]], axis=1, overwrite_x=True)
        total = self._half[:, 0] * spectra[0]
        for k in range(1, len(spectra)):
            total += self._half[:, k] * spectra[k]
        return fft.irfft(fft.ifft(total, axis=1, overwrite_x=True), layers.shape[-1])


class MatrixProducts:
    """Products with the band's Hartley basis, which is real."""

    def __init__(self, bands: NDArray, dims: Shape, dtype: np.dtype) -> None:
        left = _hartley(bands.shape[2], dims[0]).astype(dtype)
        right = _hartley(bands.shape[3], dims[1]).astype(dtype)
        self._there = (left, right.T.copy())  # products with copies are quicker than with views
        self._back = (left.T.copy(), right)
        self._parts = filter_parts(bands, dtype)

    def __call__(self, layers: NDArray) -> NDArray:
        coefficients = self._there[0] @ layers @ self._there[1]
        return self._back[0] @ (mixed(coefficients, self._parts) @ self._back[1])


@lru_cache(maxsize=8)
def _hartley(size: int, samples: int) -> NDArray:
    angle = 2 * np.pi / samples * np.arange(samples)
    wave = (np.cos(angle) + np.sin(angle)) / np.sqrt(samples)
    return wave[np.outer(band_frequencies(size), np.arange(samples)) % samples]
