"""The sensing operator in the pixel domain."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops import LinearOperator
from pylops.utils.decorators import reshaped

from sparcom_ops.psf.base import require_psf
from sparcom_ops.validation import grid_shape, real_dtype, whole_number


class SpatialSensing(LinearOperator):
    r"""The frame that an image of emitters produces, with no wrap-around.

    Parameters
    ----------
    psf : PSF or callable
        The PSF, or any function of the row and column offsets from an emitter.
    shape : (int, int)
        Rows and columns of a camera frame.
    factor : int, optional
        Fine pixels per camera pixel, along each axis.
    margin : int, optional
        Camera pixels by which the image extends past each edge of the frame, for emitters that
        shine in from outside.
    tolerance : float, optional
        The relative error allowed in the PSF; by default, rounding. A PSF that is not a product of
        two profiles is a sum of several, and a larger tolerance needs fewer.
    dtype : str, optional
        "float32" or "float64".

    Notes
    -----
    Column :math:`l` is the PSF centred on fine pixel :math:`l`. It is stored as a sum of separable
    terms, :math:`\mathbf{A} = \sum_r \mathbf{U}_r \otimes \mathbf{V}_r`, so no large matrix is
    formed. :math:`|\mathbf{A}^T\mathbf{A}|^2` is not BCCB, which makes a :class:`CovarianceFit`
    on this operator slower than one in the Fourier domain.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> A = SpatialSensing(GaussianPSF(1.1), (8, 6), factor=4, margin=2)
    >>> A.dims, A.dimsd
    ((48, 40), (8, 6))
    """

    def __init__(
        self,
        psf: Callable[[NDArray, NDArray], NDArray],
        shape: Sequence[int],
        factor: int = 8,
        margin: int = 0,
        tolerance: float | None = None,
        dtype: DTypeLike = "float32",
    ) -> None:
        shape = grid_shape(shape)
        self.psf = psf if callable(psf) else require_psf(psf)
        self.factor = whole_number("factor", factor)
        self.margin = whole_number("margin", margin, least=0)
        dims = tuple((n + 2 * self.margin) * self.factor for n in shape)
        self._tolerance = tolerance or 0.0
        super().__init__(dtype=real_dtype(dtype), dims=dims, dimsd=shape, name="A")

    @cached_property
    def profiles(self) -> tuple[NDArray, NDArray]:
        """The factors U and V of the separable terms, each terms × camera pixels × fine pixels."""
        rows, row_index = self._offsets(self.dimsd[0], self.dims[0])
        columns, column_index = self._offsets(self.dimsd[1], self.dims[1])
        table = np.broadcast_to(self.psf(rows[:, None], columns), (rows.size, columns.size))
        eps = float(np.finfo(self.dtype).eps)
        # In a large frame most offsets lie beyond the PSF, and would only slow the SVD.
        within = ~(np.abs(table) < eps * np.abs(table).max() / 10)
        near_rows = within.any(axis=1)
        near_columns = within.any(axis=0)
        core = table[np.ix_(near_rows, near_columns)]
        left, strength, right = np.linalg.svd(core, full_matrices=False)
        rank = max(1, int(np.sum(strength > max(self._tolerance, 10 * eps) * strength[0])))
        U = np.zeros((rank, rows.size))
        V = np.zeros((rank, columns.size))
        U[:, near_rows] = left.T[:rank] * np.sqrt(strength[:rank, None])
        V[:, near_columns] = right[:rank] * np.sqrt(strength[:rank, None])
        for profile in (U, V):  # far tails would turn into denormal numbers, which are slow
            profile[np.abs(profile) < eps * np.abs(profile).max() / 10] = 0
        return U[:, row_index].astype(self.dtype), V[:, column_index].astype(self.dtype)

    def _offsets(self, pixels: int, points: int) -> tuple[NDArray, NDArray]:
        """Return the distinct pixel-to-emitter distances, and which one each pair has."""
        index = self.factor * np.arange(pixels)[:, None] + np.arange(points)[::-1]
        first = self.margin + 0.5 - (points - 0.5) / self.factor
        return first + np.arange(index.max() + 1) / self.factor, index

    @reshaped
    def _matvec(self, x: NDArray) -> NDArray:
        U, V = self.profiles
        return (U @ x @ V.swapaxes(1, 2)).sum(axis=0)

    @reshaped
    def _rmatvec(self, y: NDArray) -> NDArray:
        U, V = self.profiles
        return (U.swapaxes(1, 2) @ y @ V).sum(axis=0)
