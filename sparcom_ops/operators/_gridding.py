"""A band-limited convolution as a chain of sparse matrices, to the precision of float32.

As in a non-uniform FFT, a short Kaiser–Bessel window spreads the image onto a grid just fine enough
for the band. A Hartley transform in two sparse stages takes it to the band, where the window's
spectrum is divided out, and the transposed chain leads back. The fine grid is touched by a few
multiplications per pixel, and every stage is a sum of whole rows, in one compiled call.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from sparcom_ops._band import Shape, band_frequencies, trim
from sparcom_ops._compile import compiled
from sparcom_ops.operators._convolution import hartley_parts, multiply_hartley
from sparcom_ops.operators._simd import LANES, sum_rows, transpose_block

_TAPS = 8

#: A sparse matrix with equally many entries in each row: their columns and their weights.
Stage = tuple[NDArray, NDArray]


class Chain(NamedTuple):
    """The stages from the fine grid to the band along each axis, their transposes, and the band."""

    rows: tuple[Stage, Stage, Stage]
    columns: tuple[Stage, Stage, Stage]
    rows_back: tuple[Stage, Stage, Stage]
    columns_back: tuple[Stage, Stage, Stage]
    even: NDArray
    odd: NDArray


def suits(band: NDArray, dims: Shape) -> bool:
    """Whether the coarse grid is so much smaller than the image that gridding pays."""
    coarse = _coarse_dims(band)
    return min(band.shape) >= LANES and 1.5 * coarse[0] <= dims[0] and dims[1] >= LANES


def _coarse_dims(band: NDArray) -> list[int]:
    # The window's error grows towards the band's edge, so strong frequencies need more room.
    needed = np.maximum(np.multiply(1.25, band.shape), np.multiply(1.6, trim(band, 0.01).shape))
    return [radix * math.ceil(n / radix) for n in needed for radix in [max(8, _radix(n))]]


def _radix(size: float) -> int:
    """Return the power of two that splits a transform into the two cheapest stages."""
    return int(2 ** round(math.log2(size / 2) / 2))


class Gridded:
    """Multiplication of a float32 image's spectrum by a real band that fades towards its edge."""

    def __init__(self, band: NDArray, dims: Shape) -> None:
        rows, columns = map(_axis, band.shape, _coarse_dims(band), dims)
        even, odd = hartley_parts(band / np.outer(rows.gain, columns.gain), np.dtype("float32"))
        self.chain = Chain(rows.there, columns.there, rows.back, columns.back, even, odd)

    def __call__(self, image: NDArray) -> NDArray:
        return _convolve(image, self.chain)


class _Axis(NamedTuple):
    there: tuple[Stage, Stage, Stage]
    back: tuple[Stage, Stage, Stage]
    gain: NDArray


@lru_cache(maxsize=16)
def _axis(band: int, coarse: int, fine: int) -> _Axis:
    """Return the stages along one axis, and the gain at each frequency there and back."""
    sharpness, frequencies = np.pi * _TAPS * (1 - 0.4 * band / coarse), band_frequencies(band)
    places = np.arange(fine)[:, None] * coarse / fine
    nodes = np.floor(places).astype(int) + np.arange(1, _TAPS + 1) - _TAPS // 2
    window = special.i0(sharpness * np.sqrt(1 - (2 * (nodes - places) / _TAPS) ** 2))
    window /= special.i0(sharpness)
    root = np.sqrt(sharpness**2 - (np.pi * _TAPS * frequencies / coarse) ** 2)
    gain = (_TAPS * np.sinh(root) / root / special.i0(sharpness)) ** 2 * fine

    # Cooley and Tukey's step: short transforms of every radix-th sample, then their combination.
    radix = math.gcd(coarse, _radix(coarse))
    short, phases = np.arange(coarse // radix), np.arange(radix)
    angle = 2 * np.pi * np.outer(short, short) / len(short)
    first = sparse.kron(np.cos(angle) + np.sin(angle), sparse.eye_array(radix), "csr")
    angle = 2 * np.pi * np.outer(frequencies, phases) / coarse
    sources = [sign * frequencies[:, None] * radix + phases for sign in (1, -1)]
    second = _matrix(np.hstack(sources), np.hstack([np.cos(angle), np.sin(angle)]), coarse)

    spreading = _matrix(nodes, window, coarse).T
    there = (_stage(spreading), _stage(first), _stage(second))
    return _Axis(there, (_stage(spreading.T), _stage(first.T), _stage(second.T)), gain)


def _matrix(columns: NDArray, weights: NDArray, period: int) -> sparse.csr_array:
    rows = np.indices(columns.shape)[0]
    entries = (weights.ravel(), (rows.ravel(), columns.ravel() % period))
    return sparse.csr_array(entries, shape=(len(columns), period))


def _stage(matrix: sparse.sparray) -> Stage:
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < 1e-12] = 0  # what would be a denormal product
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    columns, weights = np.zeros(filled.shape, np.uint32), np.zeros(filled.shape, np.float32)
    columns[filled], weights[filled] = matrix.indices, matrix.data
    return columns, weights


@compiled
def _product(stage: Stage, source: NDArray) -> NDArray:
    rows, weights = stage
    product = np.empty((len(rows), source.shape[1]), np.float32)
    for i in range(len(rows)):
        sum_rows(product[i], source, rows, weights, i)
    return product


@compiled
def _transposed(source: NDArray) -> NDArray:
    height, width = source.shape
    target = np.empty((width, height), np.float32)
    for i in range(0, height, LANES):
        for j in range(0, width, LANES):
            transpose_block(target, source, min(i, height - LANES), min(j, width - LANES))
    return target


@compiled
def analyse(image: NDArray, chain: Chain) -> NDArray:
    """Return the image's Hartley coefficients in the band."""
    rows, columns = chain.rows, chain.columns
    across = _product(columns[0], _transposed(_product(rows[0], image)))
    across = _product(columns[2], _product(columns[1], across))
    return _product(rows[2], _product(rows[1], _transposed(across)))


@compiled
def filtered_rows(coefficients: NDArray, chain: Chain) -> NDArray:
    """Multiply by the band, and go back all the way but the last stage, ``chain.rows_back[0]``."""
    rows, columns = chain.rows_back, chain.columns_back
    down = _product(
        rows[1], _product(rows[2], multiply_hartley(coefficients, chain.even, chain.odd))
    )
    across = _product(columns[1], _product(columns[2], _transposed(down)))
    return _transposed(_product(columns[0], across))


@compiled
def _convolve(image: NDArray, chain: Chain) -> NDArray:
    return _product(chain.rows_back[0], filtered_rows(analyse(image, chain), chain))
