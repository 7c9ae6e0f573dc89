"""Orthogonal and shift-invariant wavelets, and the cosine transform, of an image of any size."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pywt
from numpy.typing import DTypeLike, NDArray
from pylops import LinearOperator
from pylops.signalprocessing import DCT
from scipy import sparse

from sparcom_ops._kernels.chains import TRANSPOSE, Chain, SparseStep, periodic_matrix
from sparcom_ops.validation import image_shape, real_dtype, takes_complex, whole_number


class Wavelet2D(LinearOperator):
    r"""A periodic 2-D wavelet transform :math:`\mathbf{W}` with :math:`\mathbf{W}^T\mathbf{W} = I`.

    Parameters
    ----------
    dims : tuple of int
        The image's shape, such as ``f.dims``. Layers are transformed one by one.
    wavelet : str, optional
        Any orthogonal wavelet of PyWavelets. The paper uses "db16" (32 taps) and "db4" (8 taps).
    levels : int, optional
        How many times the coarse band is split.
    shift_invariant : bool, optional
        Keep every shift of every wavelet. This draws no blocks, and takes several times longer.
    dtype : str, optional
        "float32" or "float64".

    Notes
    -----
    The coefficients are shaped as the image, with the coarse band at the top left. Where the sides
    are divisible by ``2**levels`` they are those of ``pywt.wavedec2`` with periodization. A band
    with an odd side hands its last sample on to the coarse band, so the transform is orthogonal at
    any size, with no padding.

    The shift-invariant transform gives ``3 * levels + 1`` images for each layer: the coarse band,
    then three of details for each level from the coarsest to the finest.

    Examples
    --------
    >>> W = Wavelet2D((13, 22), "db4", levels=2)
    >>> x = np.ones((13, 22), "float32")
    >>> bool(np.allclose(W.H @ (W @ x), x, atol=1e-5))
    True
    """

    #: The number c for which WᵀW = c I.
    frame_bound = 1.0

    def __init__(
        self,
        dims: Sequence[int],
        wavelet: str = "db4",
        levels: int = 2,
        *,
        shift_invariant: bool = False,
        dtype: DTypeLike = "float32",
    ) -> None:
        dims = image_shape(dims)
        levels = whole_number("levels", levels)
        dimsd = (*dims[:-2], 3 * levels + 1, *dims[-2:]) if shift_invariant else dims
        super().__init__(dtype=real_dtype(dtype), dims=dims, dimsd=dimsd, name="W")
        self.shift_invariant = shift_invariant
        self._levels = [_level(dims[-2:], wavelet, k, shift_invariant) for k in range(levels)]

    @takes_complex
    def _matvec(self, x: NDArray) -> NDArray:
        x = x.reshape(self.dims).astype(self.dtype, copy=False)
        if not self.shift_invariant:
            y = self._levels[0](x)
            for level in self._levels[1:]:
                band = y[..., : level.shape[0], : level.shape[1]]
                band[:] = level(band)
            return y.ravel()
        y = np.empty(self.dimsd, self.dtype)
        for level, details in zip(self._levels, _details(y), strict=True):
            x, details[0], details[1], details[2] = _quarters(level(x))
        y[..., 0, :, :] = x
        return y.ravel()

    @takes_complex
    def _rmatvec(self, y: NDArray) -> NDArray:
        y = y.reshape(self.dimsd)
        if not self.shift_invariant:
            y = y.astype(self.dtype)
            for level in self._levels[:0:-1]:
                band = y[..., : level.shape[0], : level.shape[1]]
                band[:] = level.T(band)
            return self._levels[0].T(y).ravel()
        x = y[..., 0, :, :]
        whole = np.empty((*self.dims[:-2], *self._levels[0].result_shape), self.dtype)
        for level, details in zip(self._levels[::-1], _details(y)[::-1], strict=True):
            for quarter, band in zip(_quarters(whole), (x, *details), strict=True):
                quarter[:] = band
            x = level.T(whole)
        return x.ravel()


def _details(y: NDArray) -> list[NDArray]:
    """Return each level's three images of details, from the finest level."""
    return np.split(np.moveaxis(y, -3, 0)[1:], y.shape[-3] // 3)[::-1]


@lru_cache(maxsize=64)  # the tiles of a field share their size
def _level(dims: tuple[int, int], wavelet: str, level: int, shift_invariant: bool) -> Chain:
    """Return one level of the transform: the filters along the rows, then along the columns."""
    filters = _filters(wavelet)

    def matrix(size: int) -> sparse.sparray:
        if shift_invariant:
            bands = [_periodic(taps / 2**0.5, np.arange(size), 2**level, size) for taps in filters]
            return sparse.vstack(bands)
        return _decimated(filters, math.ceil(size / 2**level))

    down = matrix(dims[0])
    across = matrix(dims[1])
    steps = [TRANSPOSE, SparseStep(across), TRANSPOSE, SparseStep(down)]
    return Chain((down.shape[1], across.shape[1]), steps)


def _quarters(whole: NDArray) -> tuple[NDArray, ...]:
    n = whole.shape[-2] // 2
    m = whole.shape[-1] // 2
    return whole[..., :n, :m], whole[..., n:, :m], whole[..., :n, m:], whole[..., n:, m:]


def _filters(name: str) -> NDArray:
    """Return the low-pass and the high-pass filter."""
    if name in pywt.wavelist(kind="discrete"):
        wavelet = pywt.Wavelet(name)
        filters = np.array([wavelet.dec_lo, wavelet.dec_hi])
        # PyWavelets calls "dmey" orthogonal, though its filter is cut short.
        if wavelet.orthogonal and abs(filters[0] @ filters[0] - 1) < 1e-9:
            return filters
    raise ValueError(
        f"{name!r} is not an orthogonal wavelet. Use 'haar', or one of the families 'db', 'sym' "
        "and 'coif', such as 'db4'."
    )


def _periodic(taps: NDArray, centres: NDArray, spacing: int, size: int) -> sparse.sparray:
    """Return the matrix that convolves `size` samples with `taps`, and keeps `centres`."""
    columns = centres[:, None] + spacing * (taps.size // 2 - np.arange(taps.size))
    return periodic_matrix(columns, np.broadcast_to(taps, columns.shape), size)


def _decimated(filters: NDArray, size: int) -> sparse.sparray:
    if size == 1:
        return sparse.eye_array(1)
    even = size - size % 2
    low = _periodic(filters[0], np.arange(0, even, 2), 1, even)
    high = _periodic(filters[1], np.arange(0, even, 2), 1, even)
    if size == even:
        return sparse.vstack([low, high])
    return sparse.block_array([[low, None], [None, sparse.eye_array(1)], [high, None]])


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
