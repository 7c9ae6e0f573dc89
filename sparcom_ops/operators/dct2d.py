"""The discrete cosine transform of an image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops.signalprocessing import DCT
from scipy import fft

from sparcom_ops._validation import complex_dtype, grid_shape, real_dtype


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
        return fft.dctn(self._cast(x), norm="ortho").ravel()

    def _rmatvec(self, x: NDArray) -> NDArray:
        return fft.idctn(self._cast(x), norm="ortho").ravel()

    def _cast(self, x: NDArray) -> NDArray:
        dtype = complex_dtype(self.dtype) if x.dtype.kind == "c" else self.dtype
        return np.asarray(x, dtype).reshape(self.dims)
