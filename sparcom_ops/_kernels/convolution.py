"""Periodic convolutions whose spectrum is a narrow band: exact ones, and a gridded one.

As in a non-uniform FFT, a short Kaiser–Bessel window spreads the image onto a grid just fine enough
for the band. A Hartley transform in three sparse steps takes it to the band, where the window's
spectrum is divided out, and the transposed chain leads back. The fine grid is touched by a few
multiplications per pixel.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sparcom_ops._band import Shape, band_frequencies, to_spectrum, trim
from sparcom_ops._kernels.chains import TRANSPOSE, Chain, SparseStep, periodic_matrix
from sparcom_ops._kernels.hartley import filter_parts, hartley_steps, mixed
from sparcom_ops._kernels.vectors import NARROWEST
from sparcom_ops.validation import complex_dtype

#: A map of layers × rows × columns. Its bands are layers out × layers in × rows × columns.
Convolution = Callable[[NDArray], NDArray]

# Up to this many multiplications per pixel, BLAS beats the FFT and the cost of calling it.
_PRODUCTS_PER_PIXEL = 200

_TAPS = 8  # the window's width on the coarse grid, which keeps its error near float32's rounding


def quickest_convolution(bands: NDArray, dims: Shape, dtype: np.dtype, fades: bool) -> Convolution:
    """Return the quickest way to multiply the spectra of real layers by `bands`.

    It is exact, unless the band `fades` towards its edge, where the window's error is largest.
    """
    rows, columns = bands.shape[2:]
    if rows >= dims[0] or columns >= dims[1]:
        return PrunedFFT(bands, dims, dtype)
    may_grid = fades and dtype == "float32" and min(rows, columns) >= NARROWEST
    # Gridding pays if the coarse grid is enough smaller than the image.
    if may_grid and 1.5 * _coarse_dims(bands)[0] <= dims[0]:
        return Gridded(bands, dims)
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


def to_band(rows: list[SparseStep], columns: list[SparseStep]) -> list[SparseStep | None]:
    """Return the steps from an image to its Hartley coefficients in the band.

    Each axis has a step from the fine grid to the coarse one, and then those on to the band.
    """
    return [rows[0], TRANSPOSE, *columns, TRANSPOSE, *rows[1:]]


def _coarse_dims(bands: NDArray) -> list[int]:
    # The window's error grows towards the band's edge. With this room for the strong frequencies,
    # the whole error stays under 3e-6.
    strong = trim(bands, 0.01).shape[2:]
    needed = np.maximum(bands.shape[2:], np.multiply(1.5, strong))
    # Multiples of these steps split into cheap transforms, and from 16 on fill whole cache lines.
    steps = (8 if n < 64 else 16 if n < 512 else 64 for n in needed)
    return [step * math.ceil(n / step) for n, step in zip(needed, steps, strict=True)]


class Gridded:
    """Multiplication of the spectra of float32 layers by bands that fade towards their edge."""

    def __init__(self, bands: NDArray, dims: Shape) -> None:
        coarse = _coarse_dims(bands)
        rows, row_gain = _axis(bands.shape[2], coarse[0], dims[0])
        columns, column_gain = _axis(bands.shape[3], coarse[1], dims[1])
        self.parts = filter_parts(bands / np.outer(row_gain, column_gain), np.dtype("float32"))
        self.to_band = Chain(dims, to_band(rows, columns))

    def __call__(self, layers: NDArray) -> NDArray:
        """Return the filtered layers."""
        return self.to_band.T(mixed(self.to_band(layers), self.parts))


@lru_cache(maxsize=16)
def _axis(band: int, coarse: int, fine: int) -> tuple[list[SparseStep], NDArray]:
    """Return the steps along one axis, and the gain at each frequency there and back."""
    frequencies = band_frequencies(band)
    spread, gain = spreading(np.arange(fine) * coarse / fine, coarse, band, frequencies)
    return [spread, *hartley_steps(coarse, frequencies)], gain**2 * fine


def spreading(
    places: NDArray, coarse: int, band: int, frequencies: NDArray
) -> tuple[SparseStep, NDArray]:
    """Return the step that spreads values at `places` onto a periodic grid, and its gains."""
    # The window's spectrum ends where the first alias of the band's strong part begins.
    sharpness = np.pi * _TAPS * (1 - 0.4 * band / coarse)
    nodes = np.floor(places).astype(int)[:, None] + np.arange(1, _TAPS + 1) - _TAPS // 2
    window = special.i0(sharpness * np.sqrt(1 - (2 * (nodes - places[:, None]) / _TAPS) ** 2))
    root = np.sqrt(sharpness**2 - (np.pi * _TAPS * frequencies / coarse) ** 2)
    gain = _TAPS * np.sinh(root) / root
    peak = special.i0(sharpness)
    return SparseStep(periodic_matrix(nodes, window / peak, coarse).T), gain / peak
