"""The discrete cosine transform of an image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops.signalprocessing import DCT
from scipy import fft

from sparcom_ops._kernels.hartley import dct_chain
from sparcom_ops.validation import complex_dtype, image_shape, real_dtype


class DCT2D(DCT):
    """PyLops's orthonormal DCT of type II, which computes in the precision that it declares.

    Parameters
    ----------
    dims : tuple of int
        The image's shape, such as ``f.dims``. Layers are transformed one by one.
    dtype : str, optional
        "float32" or "float64".

    See Also
    --------
    AnalysisL1, Wavelet2D

    Examples
    --------
    >>> (DCT2D((2, 2)) @ np.ones(4)).round(5)
    array([2., 0., 0., 0.], dtype=float32)
    """

    #: The number c for which TᴴT = c I.
    frame_bound = 1.0

    def __init__(self, dims: Sequence[int], dtype: DTypeLike = "float32") -> None:
        super().__init__(image_shape(dims), axes=(-2, -1), dtype=real_dtype(dtype))

    def _matvec(self, x: NDArray) -> NDArray:
        return self._apply(x, inverse=False)

    def _rmatvec(self, x: NDArray) -> NDArray:
        return self._apply(x, inverse=True)

    def _apply(self, x: NDArray, inverse: bool) -> NDArray:
        dtype = complex_dtype(self.dtype) if x.dtype.kind == "c" else self.dtype
        layers = np.ascontiguousarray(x, dtype).reshape(-1, *self.dims[-2:])
        if dtype == np.float32 and (chain := dct_chain(*self.dims[-2:])):
            return (chain.T if inverse else chain)(layers).ravel()
        return (fft.idctn if inverse else fft.dctn)(layers, axes=(1, 2), norm="ortho").ravel()
