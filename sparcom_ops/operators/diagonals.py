"""Diagonals on the camera's frequencies: the microscope's blur, and weights that undo it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops import Diagonal

from sparcom_ops.psf.base import PSF, aliased_power, require_psf
from sparcom_ops.validation import complex_dtype, grid_shape, positive

# Aliases add up coherently on the camera's grid, so they harm far more than as much noise does.
_ALIAS_WEIGHT = 200


class SpectralDiagonal(Diagonal):
    """A `pylops.Diagonal` of a 2-D array that keeps its precision and has the right dense form."""

    def __init__(self, values: NDArray, dtype: DTypeLike, name: str) -> None:
        dtype = complex_dtype(dtype)
        super().__init__(values.astype(dtype), dtype=dtype, name=name)

    def matrix(self) -> NDArray:
        """Return the dense matrix."""
        return np.diag(self.diag.ravel())

    todense = matrix


def frame_frequencies(shape: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """Return a frame's frequencies in cycles per pixel, as a column and a row."""
    return np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])[None, :]


class PSFDiagonal(SpectralDiagonal):
    r"""Multiplication of a frame's spectrum by the optical transfer function.

    Parameters
    ----------
    psf : PSF
        The point spread function.
    shape : (int, int)
        Rows and columns of a camera frame.
    dtype : str, optional
        "complex64" or "complex128".

    Notes
    -----
    With :math:`\mathbf{F}` a :class:`PartialFFT2D`, the sensing operator is
    :math:`\mathbf{A} = \mathbf{H}\mathbf{F}`: it maps emitters to the orthonormal DFT of their
    frame. The blur wraps around the frame's edges; that of :class:`SpatialSensing` does not.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, PartialFFT2D
    >>> A = PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), factor=4)
    >>> A.shape
    (64, 1024)
    """

    def __init__(self, psf: PSF, shape: Sequence[int], dtype: DTypeLike = "complex64") -> None:
        self.psf = require_psf(psf)
        super().__init__(psf.otf(*frame_frequencies(grid_shape(shape))), dtype, name="H")


class Whitening(SpectralDiagonal):
    r"""A diagonal that lifts the frequencies which the PSF has weakened, down to a floor.

    As the `weighting` of a :class:`CovarianceFit` it gives fine detail a say in the fit, so that
    solvers need several times fewer iterations. It also magnifies any error in the PSF.

    Parameters
    ----------
    psf : PSF
        The point spread function.
    shape : (int, int)
        Rows and columns of a camera frame.
    floor : float, optional
        The value of :math:`|H|^2` below which a frequency is no longer lifted. Some ten times the
        ratio of noise to signal is a good choice.
    dtype : str, optional
        "complex64" or "complex128".

    Notes
    -----
    .. math:: W^2 = \frac{1}{|H|^2 + \text{floor} + 200\,a},

    where :math:`a` is the power that coarse pixels fold onto a frequency. The sensing operator
    does not model it, and it would print the camera's grid on the image, so it counts as strong
    noise. On an even side the Nyquist frequency, which can't be told from its own alias, gets no
    weight.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> W = Whitening(GaussianPSF(1.1), (8, 8), floor=0.01)
    >>> bool(abs(W.diag[0, 2]) > abs(W.diag[0, 0]))
    True
    """

    def __init__(
        self, psf: PSF, shape: Sequence[int], floor: float = 0.01, dtype: DTypeLike = "complex64"
    ) -> None:
        rows, columns = frame_frequencies(grid_shape(shape))
        power = np.abs(require_psf(psf).otf(rows, columns)) ** 2
        folded = aliased_power(psf, rows, columns) - power
        weights = (power + positive("floor", floor) + _ALIAS_WEIGHT * folded) ** -0.5
        super().__init__(weights * (rows != -0.5) * (columns != -0.5), dtype, name="W")
