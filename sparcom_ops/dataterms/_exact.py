"""The exact likelihood of a small frame, for any real sensing operator."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import linalg

from sparcom_ops.covariance.covariancemap import CovarianceMap


class ExactLikelihood:
    """Holds matrices of pixels × pixels, and leaves out the pixels that are not `valid`."""

    def __init__(self, A: LinearOperator, covariance: NDArray, valid: NDArray) -> None:
        self._C = A if isinstance(A, CovarianceMap) else CovarianceMap(A)
        self._valid = valid
        self._kept = np.ix_(valid, valid)
        self._R = covariance[self._kept]

    def balance(self, x: NDArray, noise: NDArray) -> tuple[float, NDArray, NDArray]:
        """Return the value, and the model's and the data's share for the image and the noise."""
        S = (self._covariance(x) + np.diag(noise))[self._kept]
        try:
            root = linalg.cholesky(S, lower=True, check_finite=False)
        except linalg.LinAlgError:
            return np.nan, np.empty(0), np.empty(0)
        inverse = linalg.cho_solve((root, True), np.eye(len(S), dtype=S.dtype), check_finite=False)
        ratio = inverse @ self._R
        value = 2 * np.log(root.diagonal(), dtype=float).sum() + ratio.trace(dtype=float)
        parts = np.zeros((2, *self._C.dimsd), S.dtype)
        parts[0][self._kept] = inverse
        parts[1][self._kept] = ratio @ inverse
        for_image = np.array([self._C.rmatvec(part.ravel()) for part in parts])
        return float(value), for_image, parts.diagonal(axis1=1, axis2=2)

    def whitener(self, x: NDArray, noise: NDArray) -> Callable[[NDArray], NDArray]:
        """Return the function that applies S⁻¹ to each of a block of flat frames."""
        S = self._covariance(x) + np.diag(noise)
        inverse = np.zeros_like(S)
        inverse[self._kept] = linalg.inv(S[self._kept])
        return lambda frames: frames @ inverse

    def power_sums(self, blocks: Iterable[NDArray], layer: int) -> NDArray:
        """Return the sums of the second, third and fourth power of Aᵀy, over flat frames y."""
        plane = self._C.dims[-2:]
        sums = np.zeros((3, math.prod(plane)))
        for block in blocks:
            for frame in block:
                q = self._C.A.rmatvec(frame).reshape(-1, sums.shape[1])[layer]
                square = q * q
                sums += square, square * q, square * square
        return sums.reshape(3, *plane)

    def variances(self, x: NDArray) -> NDArray:
        """Return the variance that an image gives each pixel."""
        return self._covariance(x).diagonal()

    def variances_adjoint(self, variances: NDArray) -> NDArray:
        """Apply the adjoint of `variances`."""
        return self._C.rmatvec(np.diag(variances).ravel())

    def _covariance(self, x: NDArray) -> NDArray:
        return self._C.matvec(x).reshape(self._C.dimsd)
