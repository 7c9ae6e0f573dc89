"""Exact periodic convolutions whose spectrum is a narrow band."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops._band import Shape, band_frequencies, to_spectrum
from sparcom_ops._compile import compiled
from sparcom_ops._validation import complex_dtype

Convolution = Callable[[NDArray], NDArray]

# Up to this many multiplications per pixel, BLAS beats the FFT and the cost of calling it.
_PRODUCTS_PER_PIXEL = 200


def exact_convolution(band: NDArray, dims: Shape, dtype: np.dtype) -> Convolution:
    """Return the quickest exact way to multiply a real image's spectrum by `band`."""
    products = 2 * band.shape[0] * (1 + band.shape[1] / dims[0])
    if np.isrealobj(band) and products <= _PRODUCTS_PER_PIXEL:
        return MatrixProducts(band, dims, dtype)
    return PrunedFFT(band, dims, dtype)


class PrunedFFT:
    """Real FFTs that skip the columns outside the band."""

    def __init__(self, band: NDArray, dims: Shape, dtype: np.dtype) -> None:
        width = min(band.shape[1], dims[1])
        half = to_spectrum(band, (dims[0], width))[:, : width // 2 + 1]
        self._half = half.astype(dtype if np.isrealobj(band) else complex_dtype(dtype))

    def __call__(self, image: NDArray) -> NDArray:
        spectrum = fft.fft(fft.rfft(image)[:, : self._half.shape[1]], axis=0, overwrite_x=True)
        spectrum *= self._half
        return fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True), image.shape[1])


class MatrixProducts:
    """Products with the band's Hartley basis, which is real. The band must be real too."""

    def __init__(self, band: NDArray, dims: Shape, dtype: np.dtype) -> None:
        left, right = (_hartley(k, n) for k, n in zip(band.shape, dims, strict=True))
        even, odd = (band + band[::-1]) / 2, (band - band[::-1]) / 2
        parts = (left, right.T, even, odd, left.T, right)
        self._parts = tuple(np.array(part, dtype, order="C") for part in parts)

    def __call__(self, image: NDArray) -> NDArray:
        return _hartley_products(image, *self._parts)


@lru_cache(maxsize=8)
def _hartley(size: int, samples: int) -> NDArray:
    angle = 2 * np.pi / samples * np.arange(samples)
    wave = (np.cos(angle) + np.sin(angle)) / np.sqrt(samples)
    return wave[np.outer(band_frequencies(size), np.arange(samples)) % samples]


@compiled
def _hartley_products(
    image: NDArray,
    left: NDArray,
    right_t: NDArray,
    even: NDArray,
    odd: NDArray,
    left_t: NDArray,
    right: NDArray,
) -> NDArray:
    given = left @ image @ right_t
    mixed, flat = np.empty_like(given), given.ravel()
    out, same, opposite = mixed.ravel(), even.ravel(), odd.ravel()
    for k in range(flat.size):  # the part that is odd along one axis couples opposite frequencies
        out[k] = same[k] * flat[k] - opposite[k] * flat[flat.size - 1 - k]
    return left_t @ (mixed @ right)
