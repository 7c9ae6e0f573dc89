"""The covariance fit's general path: any sensing operator, at small sizes."""

import warnings
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pylops import FunctionOperator, LinearOperator
from scipy import fft

from sparcom_ops.covariance.covariancemap import CovarianceMap
from sparcom_ops.structure import gives_frequencies
from sparcom_ops.validation import real_dtype


class GeneralModel:
    """Builds M and v through a `CovarianceMap`. The *summary* of a movie is v itself."""

    def __init__(self, A: LinearOperator, weighting: LinearOperator | None) -> None:
        self._in_fourier_domain = gives_frequencies(A)
        self._map = CovarianceMap(A)
        self.dtype = real_dtype(self._map.dtype)
        self.frame_shape = self._map.frame_shape
        if self._in_fourier_domain and len(self.frame_shape) < 2:
            raise ValueError(
                f"A complex operator must give a frame's 2-D DFT, but its dimsd is {A.dimsd}. To "
                "drop or mix measurements, pass that operator as `weighting`."
            )
        if weighting is not None and (weighting.dtype.kind == "c") != self._in_fourier_domain:
            raise ValueError(
                f"A gives {'frequencies' if self._in_fourier_domain else 'pixels'} but the "
                f"weighting is {weighting.dtype}. Frequencies need a complex weighting; pixels, "
                "such as those of SpatialSensing, need a real weighting."
            )
        if self._map.is_dense:
            rows, columns = A.shape
            products = 2 * rows**2 * columns * (4 if A.dtype.kind == "c" else 1)
            warnings.warn(
                f"This A and weighting have no fast path, so A is held as a dense matrix of "
                f"{rows:,} × {columns:,} ({rows * columns * A.dtype.itemsize / 1e6:.2g} MB), and "
                f"each gradient costs {products:.1e} multiplications. Fast are PSFDiagonal @ "
                "PartialFFT2D with a diagonal weighting, SpatialSensing with any, and their "
                "multiples, stacks and illuminations.",
                stacklevel=4,  # the line that builds the CovarianceFit
            )
        self._weights = self._twice = None
        if weighting is not None:
            self._weights = weighting.matmat(np.eye(A.shape[0], dtype=A.dtype)).astype(A.dtype)
            self._twice = self._weights.conj().T @ self._weights

    @cached_property
    def M(self) -> LinearOperator:
        """The fit's Hessian."""
        size = self._map.shape[1]
        dims = self._map.dims
        gram = FunctionOperator(self._apply, self._apply, size, size, dtype=self.dtype)
        return LinearOperator(gram, dims=dims, dimsd=dims, name="M")

    def _apply(self, x: NDArray) -> NDArray:
        covariance = self._map.matvec(x).reshape(self._map.dimsd)
        if self._twice is not None:
            covariance = self._twice @ covariance @ self._twice
        product = self._map.rmatvec(covariance.ravel())
        return product if np.iscomplexobj(x) else product.real

    def column_norms(self) -> NDArray:
        """Return the diagonal of AᴴA, with the weighting."""
        twice = np.eye(self._map.dimsd[0]) if self._twice is None else self._twice
        return self._map.rmatvec(twice.ravel()).real

    def measure(self, frames: NDArray) -> NDArray:
        """Return the weighted measurements of frames, one flat row each."""
        if self._in_fourier_domain:
            frames = fft.fft2(frames, norm="ortho")
        rows = frames.reshape(len(frames), -1)
        return rows if self._weights is None else rows @ self._weights.T

    def unmeasure(self, rows: NDArray) -> NDArray:
        """Apply the adjoint of `measure`."""
        if self._weights is not None:
            rows = rows @ self._weights.conj()
        frames = rows.reshape(-1, *self.frame_shape)
        return fft.ifft2(frames, norm="ortho") if self._in_fourier_domain else frames

    def product(self, first: NDArray, second: NDArray) -> NDArray:
        """Return the summary of the sum of the frames' outer products."""
        return self._summary(self.measure(first).T @ self.measure(second).conj())

    def noise_summary(self, variances: NDArray) -> NDArray:
        """Return the summary of a diagonal covariance in the pixel domain."""
        return self._summary(self._noise(variances))

    def noise_energy(self, variances: NDArray) -> float:
        """Return the squared Frobenius norm of the noise's covariance, as it is measured."""
        return float(np.linalg.norm(self._noise(variances)) ** 2)

    def covariance_summary(self, covariance: NDArray) -> NDArray:
        """Return the summary of a covariance of the unweighted measurements."""
        if self._weights is not None:
            covariance = self._weights @ covariance @ self._weights.conj().T
        return self._summary(covariance)

    def image(self, summary: NDArray) -> NDArray:
        """Return v on the fine grid."""
        return summary.astype(self.dtype)

    def _summary(self, covariance: NDArray) -> NDArray:
        if self._weights is not None:
            covariance = self._weights.conj().T @ covariance @ self._weights
        return self._map.rmatvec(covariance.ravel()).real

    def _noise(self, variances: NDArray) -> NDArray:
        pixels = self.measure(np.eye(variances.size).reshape(-1, *self.frame_shape))
        return (pixels.T * variances.ravel()) @ pixels.conj()
