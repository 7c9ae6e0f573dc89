"""The microscope's blur, as a diagonal on the camera's frequencies."""

from collections.abc import Sequence

from numpy.typing import DTypeLike

from sparcom_ops.operators._diagonal import SpectralDiagonal, frame_frequencies
from sparcom_ops.psf.base import PSF, require_psf
from sparcom_ops.validation import grid_shape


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
