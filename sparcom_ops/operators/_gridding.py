"""A band-limited convolution done on a coarse grid, to the precision of float32.

As in a non-uniform FFT, a short Kaiser–Bessel window spreads the image onto a grid just fine enough
for the band. The convolution runs there, with the window's spectrum divided out, and the window
interpolates back. The fine grid is touched by a few multiplications per pixel, whatever its size.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sparcom_ops._band import Shape, band_frequencies, trim
from sparcom_ops._compile import compiled
from sparcom_ops.operators._convolution import exact_convolution
from sparcom_ops.operators._rowsums import NARROWEST, sum_rows

_TAPS = 8

# A periodic banded matrix: each row's columns, and its weights.
Banded = tuple[NDArray, NDArray]


def suits(band: NDArray, dims: Shape) -> bool:
    """Whether the coarse grid would be so much smaller than the image that gridding pays."""
    return 1.5 * _coarse_dims(band)[0] <= dims[0] and dims[1] >= NARROWEST


def _coarse_dims(band: NDArray) -> Shape:
    """Return the size of the grid on which `band` would be applied."""
    # The window's error grows towards the band's edge, so strong frequencies need more room.
    needed = np.maximum(np.multiply(1.25, band.shape), np.multiply(1.6, trim(band, 0.01).shape))
    rows, columns = (8 * fft.next_fast_len(math.ceil(n / 8), real=True) for n in needed)
    return rows, columns


class Gridded:
    """Multiplication of a float32 image's spectrum by a real band that fades towards its edge."""

    def __init__(self, band: NDArray, dims: Shape) -> None:
        coarse = _coarse_dims(band)
        rows, columns = (_Axis(*sizes) for sizes in zip(band.shape, coarse, dims, strict=True))
        self._down = (*rows.spreading, *columns.spreading)
        self._across, self.interpolation = columns.interpolation, rows.interpolation
        sharpened = band / np.outer(rows.gain, columns.gain)
        # Between the two axes' passes the image is transposed, and it stays so on the coarse grid.
        self._convolve = exact_convolution(sharpened.T, coarse[::-1], np.dtype("float32"))

    def spread(self, image: NDArray) -> NDArray:
        """Return the image on the coarse grid."""
        return _spread(image, *self._down)

    def convolve(self, coarse: NDArray) -> NDArray:
        """Return the coarse rows, at full width, that `interpolation` turns into the result."""
        return _widen(self._convolve(coarse), *self._across)

    def __call__(self, image: NDArray) -> NDArray:
        return _banded_product(self.convolve(self.spread(image)), *self.interpolation)


class _Axis:
    """The window along one axis: as two banded matrices, and its gain there and back."""

    def __init__(self, band: int, coarse: int, fine: int) -> None:
        self._sharpness = np.pi * _TAPS * (1 - 0.4 * band / coarse)
        ratio = coarse / fine
        self.interpolation = self._banded(np.arange(fine) * ratio, 1.0, coarse)
        self.spreading = self._banded(np.arange(coarse) / ratio, ratio, fine)
        root = np.sqrt(self._sharpness**2 - (np.pi * _TAPS * band_frequencies(band) / coarse) ** 2)
        self.gain = (_TAPS * np.sinh(root) / root / special.i0(self._sharpness)) ** 2 / ratio

    def _banded(self, centres: NDArray, step: float, period: int) -> Banded:
        count = math.ceil(_TAPS / step)
        columns = np.floor(centres - _TAPS / 2 / step).astype(int)[:, None] + np.arange(
            1, count + 1
        )
        inside = 1 - (2 * step * (columns - centres[:, None]) / _TAPS) ** 2
        weights = special.i0(self._sharpness * np.sqrt(inside.clip(0))) * (inside > 0)
        weights /= special.i0(self._sharpness)
        return (columns % period).astype(np.uint32), weights.astype(np.float32)


@compiled
def _banded_product(source: NDArray, rows: NDArray, weights: NDArray) -> NDArray:
    product = np.empty((len(rows), source.shape[1]), np.float32)
    for i in range(len(rows)):
        sum_rows(product[i], source, rows, weights, i)
    return product


@compiled
def _transposed(source: NDArray) -> NDArray:
    """Transpose an array whose rows come in multiples of 8."""
    result = np.empty(source.shape[::-1], np.float32)
    for block in range(source.shape[0] // 8):
        for j in range(source.shape[1]):
            for i in range(8):
                result[j, 8 * block + i] = source[8 * block + i, j]
    return result


@compiled
def _spread(
    image: NDArray, rows: NDArray, row_weights: NDArray, columns: NDArray, column_weights: NDArray
) -> NDArray:
    return _banded_product(
        _transposed(_banded_product(image, rows, row_weights)), columns, column_weights
    )


@compiled
def _widen(coarse: NDArray, columns: NDArray, weights: NDArray) -> NDArray:
    tall = _banded_product(coarse, columns, weights)
    wide = np.empty(tall.shape[::-1], np.float32)
    for block in range(tall.shape[1] // 8):
        for j in range(tall.shape[0]):
            for i in range(8):
                wide[8 * block + i, j] = tall[j, 8 * block + i]
    return wide
