"""From emitters' variances to the covariance of what the camera measures."""

from functools import reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from pylops.utils.decorators import reshaped

from sparcom_ops._kernels.separable_covariance import SeparableMap
from sparcom_ops.structure import (
    SensingBlock,
    frame_dims,
    illuminations,
    image_dims,
    is_shared,
    sensing_blocks,
)

#: The most entries that a sensing operator or a covariance may have, where it is held as a matrix.
MAX_ENTRIES = 2**26


class CovarianceMap(LinearOperator):
    r"""The covariance of the measurements, given each emitter's variance.

    Parameters
    ----------
    A : pylops.LinearOperator
        Any sensing operator. It may have up to 2²⁶ entries, as with 32×32 pixels at factor 8. A
        :class:`SpatialSensing` is never made dense, and may have up to 90×90 pixels; nor are its
        multiples and stacks, with or without an illumination.

    Attributes
    ----------
    frame_shape : tuple of int
        The shape of what `A` gives.
    is_dense : bool
        Whether `A` is held as a matrix.

    Notes
    -----
    .. math::
        \mathbf{C}x = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H, \qquad
        \mathbf{C}^H\mathbf{Q} = \mathrm{diag}(\mathbf{A}^H\mathbf{Q}\mathbf{A}), \qquad
        \mathbf{C}^H\mathbf{C} = |\mathbf{A}^H\mathbf{A}|^2 .

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, SpatialSensing
    >>> C = CovarianceMap(SpatialSensing(GaussianPSF(1.1), (4, 5), factor=2))
    >>> C.dims, C.dimsd
    ((8, 10), (20, 20))
    """

    def __init__(self, A: LinearOperator) -> None:
        count = A.shape[0]
        blocks = sensing_blocks(A)
        spatial = all(block.is_spatial for view in blocks for block in view)
        lights = illuminations(blocks)
        self.is_dense = not (spatial and is_shared(lights))
        entries = count * (max(A.shape) if self.is_dense else count)
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"An operator of {count:,} × {A.shape[1]:,} needs a matrix of {entries:,} entries "
                f"here, and the limit is {MAX_ENTRIES:,}. Use a smaller tile or factor, or, in a "
                "CovarianceFit, a product of diagonals with PartialFFT2D, which has no limit."
            )
        dtype = A.dtype
        if dtype.kind == "f" and not self.is_dense:
            # PyLops makes a Diagonal float64 by default, so the PSFs set the precision.
            dtype = np.result_type(*(block.sensing.dtype for view in blocks for block in view))
        super().__init__(dtype=dtype, dims=image_dims(A), dimsd=(count, count), name="C")
        self.A = A
        self.frame_shape = frame_dims(A)
        if self.is_dense:
            rows = [A.rmatvec(unit).conj() for unit in np.eye(count, dtype=dtype)]
            self._matrix = np.array(rows, dtype)
        else:
            real = np.finfo(dtype).dtype
            self._plane = blocks[0][0].sensing.dims
            self._maps = [_stacked_views(layer, real) for layer in zip(*blocks, strict=True)]
            self._gains = np.square(1 if lights is None else np.abs(lights[0]), dtype=real)

    def _matvec(self, x: NDArray) -> NDArray:
        if self.is_dense:
            return ((self._matrix * x.ravel()) @ self._matrix.conj().T).ravel()
        layers = x.reshape(-1, *self._plane) * self._gains
        # Layers blink independently, so their covariances add up.
        return reduce(iadd, map(SeparableMap.forward, self._maps, layers)).ravel()

    @reshaped
    def _rmatvec(self, covariance: NDArray) -> NDArray:
        if self.is_dense:
            return np.einsum("ij,ij->j", self._matrix.conj(), covariance @ self._matrix)
        return np.array([separable.adjoint(covariance) for separable in self._maps]) * self._gains


def _stacked_views(views: tuple[SensingBlock, ...], dtype: np.dtype) -> SeparableMap:
    """Return one layer's map. Its views make one tall frame, each with terms of its own."""
    rows = []
    columns = []
    for index, block in enumerate(views):
        U, V = block.sensing.profiles
        height = U.shape[1]
        padding = (index * height, (len(views) - 1 - index) * height)
        rows.append(np.pad(block.scale.real * U, ((0, 0), padding, (0, 0))))
        columns.append(V)
    return SeparableMap(np.concatenate(rows, dtype=dtype), np.concatenate(columns, dtype=dtype))
