"""From emitters' variances to the covariance of what the camera measures."""

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from pylops.utils.decorators import reshaped

from sparcom_ops.operators._pairs import SeparableMap
from sparcom_ops.operators.spatialsensing import SpatialSensing

#: The most entries that a sensing operator or a covariance may have, where it is held as a matrix.
MAX_ENTRIES = 2**26


class CovarianceMap(LinearOperator):
    r"""The covariance of the measurements, given each emitter's variance.

    Parameters
    ----------
    A : pylops.LinearOperator
        Any sensing operator. It may have up to 2²⁶ entries, as with 32×32 pixels at factor 8. A
        :class:`SpatialSensing` is never made dense, and may have up to 90×90 pixels.

    Notes
    -----
    .. math::
        \mathbf{C}x = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H, \qquad
        \mathbf{C}^H\mathbf{Q} = \mathrm{diag}(\mathbf{A}^H\mathbf{Q}\mathbf{A}), \qquad
        \mathbf{C}^H\mathbf{C} = |\mathbf{A}^H\mathbf{A}|^2 .

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> C = CovarianceMap(SpatialSensing(GaussianPSF(1.1), (4, 5), factor=2))
    >>> C.dims, C.dimsd
    ((8, 10), (20, 20))
    """

    def __init__(self, A: LinearOperator) -> None:
        count = A.shape[0]
        separable = type(A) is SpatialSensing
        entries = count * (count if separable else max(A.shape))
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"An operator of {count:,} × {A.shape[1]:,} needs a matrix of {entries:,} entries "
                f"here, and the limit is {MAX_ENTRIES:,}. Use a smaller tile or factor, or, in a "
                "CovarianceFit, a product of diagonals with PartialFFT2D, which has no limit."
            )
        super().__init__(dtype=A.dtype, dims=A.dims, dimsd=(count, count), name="C")
        self.frame_shape = tuple(A.dimsd)
        self._form = SeparableMap(A._left, A._right) if separable else _Dense(A)

    @reshaped
    def _matvec(self, x: NDArray) -> NDArray:
        return self._form.forward(x)

    @reshaped
    def _rmatvec(self, covariance: NDArray) -> NDArray:
        return self._form.adjoint(covariance)


class _Dense:
    """The map for any operator, through its matrix."""

    def __init__(self, A: LinearOperator) -> None:
        rows = [A.rmatvec(unit).conj() for unit in np.eye(A.shape[0], dtype=A.dtype)]
        self._matrix = np.array(rows, A.dtype)

    def forward(self, x: NDArray) -> NDArray:
        return (self._matrix * x.ravel()) @ self._matrix.conj().T

    def adjoint(self, covariance: NDArray) -> NDArray:
        return np.einsum("ij,ij->j", self._matrix.conj(), covariance @ self._matrix)
