"""The covariance map of a PSF that is a sum of separable terms.

Take the pair of rows as one index of the covariance, and the pair of columns as the other. Each
pair of terms then adds ``G @ x @ K.T``, where G and K hold products of two shifted profiles. Those
are smooth, so a few functions along each axis span them all. A pair of terms in the other order
adds the transposed covariance, so one order is enough.
"""

import numpy as np
from numpy.typing import NDArray


class SeparableMap:
    """Built from the profiles along each axis: terms × camera pixels × fine pixels."""

    def __init__(self, rows: NDArray, columns: NDArray) -> None:
        self._down, self._row_basis = _products(rows)
        self._across, self._column_basis = _products(columns)
        self._frame = (rows.shape[1], columns.shape[1])

    def forward(self, x: NDArray) -> NDArray:
        """Return the covariance of an image."""
        reduced = self._row_basis @ x @ self._column_basis.T
        paired = np.tensordot(np.tensordot(self._down, reduced, 1), self._across, ((2, 3), (2, 3)))
        half = paired.swapaxes(1, 2)
        return half + half.transpose(2, 3, 0, 1)

    def adjoint(self, covariance: NDArray) -> NDArray:
        """Return the image of a covariance."""
        paired = (covariance + covariance.T).reshape(self._frame * 2).swapaxes(1, 2)
        reduced = np.tensordot(self._down, np.tensordot(paired, self._across), ((0, 1, 2),) * 2)
        return self._row_basis.T @ reduced @ self._column_basis


def _products(profiles: NDArray) -> tuple[NDArray, NDArray]:
    """Return one axis's products, as pixels × pixels × pairs of terms × a basis, and that basis."""
    r, s = np.triu_indices(len(profiles))
    by_pixel = profiles.astype(float).swapaxes(0, 1)
    products = by_pixel[:, None, r] * by_pixel[:, s]
    products[:, :, r == s] *= 0.5**0.5  # a term with itself is met in both orders
    triangle = np.linalg.qr(products.reshape(-1, profiles.shape[-1]), "r")
    _, strength, basis = np.linalg.svd(triangle, full_matrices=False)
    eps = np.finfo(profiles.dtype).eps
    basis = basis[strength >= 4 * eps * strength[0]]
    parts = products @ basis.T
    parts[np.abs(parts) < eps * np.abs(parts).max() / 100] = 0  # they would make denormal products
    return parts.astype(profiles.dtype), basis.astype(profiles.dtype)
