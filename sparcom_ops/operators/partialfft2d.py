"""The lowest frequencies of a fine image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops import LinearOperator
from pylops.utils.decorators import reshaped
from scipy import fft

from sparcom_ops._band import centring_phase, dft_frequencies
from sparcom_ops.validation import complex_dtype, grid_shape, whole_number


class PartialFFT2D(LinearOperator):
    r"""The frequencies of a fine image that the camera's grid can hold.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of a camera frame.
    factor : int, optional
        Fine pixels per camera pixel, along each axis.
    dtype : str, optional
        The image's precision, "float32" or "float64". The operator itself is complex.

    Notes
    -----
    For an :math:`m \times n` frame and a factor :math:`P`,

    .. math::
        (\mathbf{F}s)_{kl} = \frac{1}{\sqrt{mn}} \sum_{i,j} s_{ij}
        \, e^{-2 \pi \mathrm{i} (k u_i / m + l u_j / n)}, \qquad u_i = (i + 1/2) / P - 1/2,

    where :math:`k` and :math:`l` are the frame's signed frequencies in NumPy's order. The
    positions :math:`u_i` make the image cover exactly the camera's field.

    The adjoint is complex too. So to differentiate an `A` that holds this operator, use
    ``pylops.TorchOperator(A.toreal(forw=False))``.

    Examples
    --------
    >>> F = PartialFFT2D((6, 5), factor=4)
    >>> F.dims, F.dimsd
    ((24, 20), (6, 5))
    """

    def __init__(self, shape: Sequence[int], factor: int = 8, dtype: DTypeLike = "float32") -> None:
        shape = grid_shape(shape)
        self.factor = factor = whole_number("factor", factor)
        dims = (shape[0] * factor, shape[1] * factor)
        super().__init__(dtype=complex_dtype(dtype), dims=dims, dimsd=shape, name="F")
        self._rows = dft_frequencies(shape[0])
        self._columns = dft_frequencies(shape[1])
        phases = [centring_phase(dft_frequencies(n), n, factor) / np.sqrt(n) for n in shape]
        self._phase = np.outer(*phases).astype(self.dtype)

    @reshaped
    def _matvec(self, x: NDArray) -> NDArray:
        x = x.astype(np.result_type(x, self._phase.real), copy=False)
        if np.iscomplexobj(x):
            kept = fft.fft(x, axis=1)[:, self._columns]
        else:
            kept = fft.rfft(x, axis=1)[:, np.abs(self._columns)]
            np.conjugate(kept, out=kept, where=self._columns < 0)
        return fft.fft(kept, axis=0, overwrite_x=True)[self._rows] * self._phase

    @reshaped
    def _rmatvec(self, y: NDArray) -> NDArray:
        y = y * self._phase.conj()
        tall = np.zeros((self.dims[0], self.dimsd[1]), y.dtype)
        tall[self._rows] = y
        whole = np.zeros(self.dims, y.dtype)
        whole[:, self._columns] = fft.ifft(tall, axis=0, norm="forward", overwrite_x=True)
        return fft.ifft(whole, axis=1, norm="forward", overwrite_x=True)
