"""The covariance map of a PSF that is a sum of separable terms.

Take the pair of rows as one index of the covariance, and the pair of columns as the other. Each
pair of terms then adds ``G @ x @ K.T``, where G and K hold products of two shifted profiles. Those
are smooth, so a few functions along each axis span them all. Split into parts that are even and odd
when the two pixels swap, they need each pair in one order only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.compiling import compiled


class _Products(NamedTuple):
    """The products along one axis, as coefficients: pairs of pixels × pairs of terms × `basis`."""

    pixels: int
    basis: NDArray
    even: NDArray
    odd: NDArray


class SeparableMap:
    """Built from the profiles along each axis: terms × camera pixels × fine pixels."""

    def __init__(self, rows: NDArray, columns: NDArray) -> None:
        self._axes = (_products(rows), _products(columns))
        self._dtype = rows.dtype

    def forward(self, x: NDArray) -> NDArray:
        """Return the covariance of an image."""
        if x.dtype.kind == "c":
            return self.forward(x.real) + 1j * self.forward(x.imag)
        rows, columns = self._axes
        reduced = rows.basis @ x.astype(self._dtype, copy=False) @ columns.basis.T
        C = np.empty((rows.pixels, columns.pixels) * 2, self._dtype)
        _unpair(
            _expand(rows.even, reduced, columns.even), _expand(rows.odd, reduced, columns.odd), C
        )
        return C

    def adjoint(self, covariance: NDArray) -> NDArray:
        """Return the image of a covariance."""
        if covariance.dtype.kind == "c":
            return self.adjoint(covariance.real) + 1j * self.adjoint(covariance.imag)
        rows, columns = self._axes
        C = np.require(covariance, self._dtype, ["C", "W"]).reshape(
            (rows.pixels, columns.pixels) * 2
        )
        even, odd = np.empty((2, len(rows.even), len(columns.even)), self._dtype)
        _pair(C, even, odd)
        reduced = _reduce(rows.even, even, columns.even) + _reduce(rows.odd, odd, columns.odd)
        return rows.basis.T @ reduced @ columns.basis


def _products(profiles: NDArray) -> _Products:
    terms, pixels, points = profiles.shape
    by_pixel = profiles.astype(float).swapaxes(0, 1)
    first, second = by_pixel[np.array(np.triu_indices(pixels))]
    r, s = np.triu_indices(terms)
    straight = first[:, r] * second[:, s]
    swapped = first[:, s] * second[:, r]
    even = (straight + swapped) * np.where(r == s, 0.5, 0.5**0.5)[:, None]
    odd = (straight - swapped)[:, r < s] * 0.5**0.5

    both = np.hstack([even, odd]).reshape(-1, points)
    _, strength, basis = np.linalg.svd(np.linalg.qr(both, "r"), full_matrices=False)
    eps = np.finfo(profiles.dtype).eps
    basis = basis[strength >= 4 * eps * strength[0]]
    parts = [even @ basis.T, odd @ basis.T]
    least = eps * np.abs(parts[0]).max() / 100  # smaller ones would make denormal products
    arrays = (basis, *(np.where(np.abs(part) < least, 0, part) for part in parts))
    return _Products(pixels, *(np.ascontiguousarray(array, profiles.dtype) for array in arrays))


def _expand(left: NDArray, reduced: NDArray, right: NDArray) -> NDArray:
    """Return the sum over pairs of terms of ``left @ reduced @ right.T``."""
    m, terms, a = left.shape
    n, _, b = right.shape
    partial = left.reshape(m * terms, a) @ reduced
    return partial.reshape(m, terms * b) @ right.reshape(n, terms * b).T


def _reduce(left: NDArray, paired: NDArray, right: NDArray) -> NDArray:
    """Apply the adjoint of `_expand`."""
    m, terms, a = left.shape
    n, _, b = right.shape
    partial = paired @ right.reshape(n, terms * b)
    return left.reshape(m * terms, a).T @ partial.reshape(m * terms, b)


@compiled
def _unpair(even: NDArray, odd: NDArray, C: NDArray) -> None:
    """Fill a covariance from its even and odd parts, which hold each pair in one order."""
    m, n, _, _ = C.shape
    p = 0
    for i in range(m):
        for k in range(i, m):
            q = 0
            for a in range(n):
                for b in range(a, n):
                    C[i, a, k, b] = C[k, b, i, a] = even[p, q] + odd[p, q]
                    C[i, b, k, a] = C[k, a, i, b] = even[p, q] - odd[p, q]
                    q += 1
            p += 1


@compiled
def _pair(C: NDArray, even: NDArray, odd: NDArray) -> None:
    """Apply the adjoint of `_unpair`."""
    m, n, _, _ = C.shape
    p = 0
    for i in range(m):
        for k in range(i, m):
            q = 0
            share = np.float32(0.5 if i == k else 1)  # a pixel with itself is met twice
            for a in range(n):
                for b in range(a, n):
                    straight = C[i, a, k, b] + C[k, b, i, a]
                    swapped = C[i, b, k, a] + C[k, a, i, b]
                    even[p, q] = share * (straight if a == b else straight + swapped)
                    odd[p, q] = straight - swapped
                    q += 1
            p += 1
