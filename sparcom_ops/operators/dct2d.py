"""The discrete cosine transform of an image."""

from collections.abc import Sequence

from numpy.typing import DTypeLike
from pylops.signalprocessing import DCT

from sparcom_ops.validation import image_shape, real_dtype


class DCT2D(DCT):
    """PyLops's orthonormal DCT of type II, on an image or on each of its layers.

    Parameters
    ----------
    dims : tuple of int
        The image's shape, such as ``f.dims``. Layers are transformed one by one.
    dtype : str, optional
        "float32" or "float64". The result has the precision of the input.

    See Also
    --------
    AnalysisL1, Wavelet2D

    Examples
    --------
    >>> import numpy as np
    >>> (DCT2D((2, 2)) @ np.ones(4, "float32")).round(5)
    array([2., 0., 0., 0.], dtype=float32)
    """

    #: The number c for which TᴴT = c I.
    frame_bound = 1.0

    def __init__(self, dims: Sequence[int], dtype: DTypeLike = "float32") -> None:
        super().__init__(image_shape(dims), axes=(-2, -1), dtype=real_dtype(dtype))
