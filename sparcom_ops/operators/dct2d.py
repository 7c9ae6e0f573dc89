"""The discrete cosine transform of an image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops.signalprocessing import DCT

from sparcom_ops._validation import grid_shape, real_dtype


class DCT2D(DCT):
    """PyLops's orthonormal DCT of type II, which computes in the precision that it declares.

    Parameters
    ----------
    dims : (int, int)
        The image's shape, such as ``f.dims``.
    dtype : str, optional
        "float32" or "float64".

    Examples
    --------
    >>> (DCT2D((2, 2)) @ np.ones(4)).round(5)
    array([2., 0., 0., 0.], dtype=float32)
    """

    _frame_bound = 1.0

    def __init__(self, dims: Sequence[int], dtype: DTypeLike = "float32") -> None:
        super().__init__(grid_shape(dims, "dims"), dtype=real_dtype(dtype))

    def _matvec(self, x: NDArray) -> NDArray:
        return super()._matvec(self._cast(x))

    def _rmatvec(self, x: NDArray) -> NDArray:
        return super()._rmatvec(self._cast(x))

    def _cast(self, x: NDArray) -> NDArray:
        return np.asarray(x, np.result_type(self.dtype, 1j if np.iscomplexobj(x) else 1))
