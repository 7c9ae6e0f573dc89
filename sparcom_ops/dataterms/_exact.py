"""The exact likelihood of a small frame, for any real sensing operator."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sparcom_ops.operators.covariancemap import CovarianceMap


class ExactLikelihood:
    """Holds matrices of pixels × pixels, and leaves out the pixels that are not `valid`."""

    def __init__(self, C: CovarianceMap, covariance: NDArray, valid: NDArray) -> None:
        self._C = C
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

    def variances(self, x: NDArray) -> NDArray:
        """Return the variance that an image gives each pixel."""
        return self._covariance(x).diagonal()

    def variances_adjoint(self, variances: NDArray) -> NDArray:
        """Apply the adjoint of `variances`."""
        return self._C.rmatvec(np.diag(variances).ravel())

    def _covariance(self, x: NDArray) -> NDArray:
        return self._C.matvec(x).reshape(self._C.dimsd)
