"""Block-circulant matrices with circulant blocks."""

from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from pylops import LinearOperator
from scipy import fft

from sparcom_ops import _band
from sparcom_ops._kernels.convolution import Convolution, quickest_convolution
from sparcom_ops.structure import factors, fourier_form, image_dims
from sparcom_ops.validation import grid_shape, real_dtype, takes_complex


class Spectrum(NamedTuple):
    """At each frequency a matrix of layers × layers: its entry in `bands`, plus `level` times I."""

    bands: NDArray
    level: float
    dims: tuple[int, ...]


class BCCB(LinearOperator):
    r"""A periodic 2-D convolution: a real matrix that the FFT diagonalises.

    Parameters
    ----------
    column : array_like
        The matrix's first column, shaped as an image.
    dtype : str, optional
        "float32" or "float64".

    Notes
    -----
    :math:`\mathbf{M} = \mathcal{F}^{-1} \boldsymbol\Lambda \mathcal{F}`, where the eigenvalues
    :math:`\boldsymbol\Lambda` are the plain DFT of the first column. For the matrix that
    :meth:`from_sensing` builds, they vanish beyond the camera grid's size, and products skip those
    frequencies. For an image of several layers, that matrix is symmetric and has one such block for
    each pair of layers.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, PartialFFT2D, PSFDiagonal
    >>> A = PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), factor=4)
    >>> M = BCCB.from_sensing(A)
    >>> M.dims, round(M.norm, 3)
    ((32, 32), 0.529)
    """

    def __init__(self, column: ArrayLike | Spectrum, dtype: DTypeLike = "float32") -> None:
        spectrum = column if isinstance(column, Spectrum) else _spectrum_of(np.asarray(column))
        self._bands, self._level, dims = spectrum
        self._plane = dims[-2:]
        super().__init__(dtype=real_dtype(dtype), dims=dims, dimsd=dims, name="M")

    @classmethod
    def from_sensing(cls, A: LinearOperator) -> "BCCB":
        r"""Return :math:`\mathbf{M} = |\mathbf{A}^H \mathbf{A}|^2`, squared entry by entry.

        `A` may be any product of diagonals with a :class:`PartialFFT2D`, or a stack of those.
        """
        form = fourier_form(A)
        if form is None or form.lights is not None:
            raise ValueError(
                "|AᴴA|² is BCCB only if A is a diagonal times a PartialFFT2D, and this A is not. "
                "For any other A it is C.H @ C, with C = CovarianceMap(A)."
            )
        power = np.einsum("vlij,vkij->lkij", form.diagonals.conj(), form.diagonals)
        return cls(gram_spectrum(power, power, image_dims(A), A.dtype), A.dtype)

    @cached_property
    def eigenvalues(self) -> NDArray:
        """The eigenvalues, shaped as an image and in the order of ``numpy.fft.fft2``."""
        values = _eigenvalues(_band.to_spectrum(self._bands, self._plane)) + self._level
        dtype = np.result_type(self.dtype, 1j if np.iscomplexobj(values) else 1)
        return values.astype(dtype).reshape(self.dims)

    @cached_property
    def norm(self) -> float:
        """The spectral norm: the largest modulus of an eigenvalue."""
        return float(np.abs(self._distinct + self._level).max())

    def shifted_inverse(self, shift: float) -> "BCCB":
        r"""Return :math:`(\mathbf{M} + \text{shift}\,\mathbf{I})^{-1}`, exactly."""
        level = self._level + float(shift)
        if not np.abs(self._distinct + level).min() > 1e-15 * (self.norm + abs(level)):
            raise ValueError(f"M + {shift} I is singular. Use a larger shift.")
        unit = np.eye(len(self._bands))[..., None, None]
        if self._is_whole:
            whole = _solve(_band.to_spectrum(self._bands, self._plane) + level * unit, unit)
            return BCCB(Spectrum(_band.whole_band(whole), 0.0, self.dims), self.dtype)
        bands = -_solve(self._bands + level * unit, self._bands) / level
        return BCCB(Spectrum(bands, 1 / level, self.dims), self.dtype)

    @property
    def _is_whole(self) -> bool:
        """Whether the band reaches the Nyquist frequency of an axis."""
        return any(k >= n for k, n in zip(self._bands.shape[2:], self._plane, strict=True))

    @cached_property
    def _distinct(self) -> NDArray:
        """Each eigenvalue of the bands, at least once."""
        if self._is_whole:
            return _eigenvalues(_band.to_spectrum(self._bands, self._plane))
        return np.append(_eigenvalues(self._bands), 0)

    @cached_property
    def convolution(self) -> Convolution:
        """The quickest way to apply the band, which solvers may fuse with their own steps."""
        # An inverse, which has a level, has a band that does not fade.
        return quickest_convolution(self._bands, self._plane, self.dtype, fades=not self._level)

    @takes_complex
    def _matvec(self, x: NDArray) -> NDArray:
        x = np.ascontiguousarray(x, self.dtype).reshape(-1, *self._plane)
        product = self.convolution(x)
        return (product + self._level * x if self._level else product).ravel()

    def _rmatvec(self, x: NDArray) -> NDArray:
        if np.isrealobj(self._bands) or len(self._bands) > 1:
            return self._matvec(x)
        return self._matvec(x.ravel()[::-1])[::-1]


def operator_sum(operators: list[LinearOperator]) -> LinearOperator:
    """Return the operators' sum: one `BCCB`, if each is a real multiple of one."""
    products = [factors(M) for M in operators]
    terms = [(scale, M) for scale, (M, *more) in products if isinstance(M, BCCB) and not more]
    if len(terms) < len(operators):
        return reduce(add, operators)
    size = np.max([M._bands.shape[2:] for _, M in terms], axis=0)
    spectrum = reduce(add, (scale * _band.to_spectrum(M._bands, size) for scale, M in terms))
    bands = fft.fftshift(spectrum, axes=(2, 3))  # the largest band holds them all
    level = sum(scale.real * M._level for scale, M in terms)
    dtype = np.result_type(*(M.dtype for _, M in terms))
    return BCCB(Spectrum(bands, level, terms[0][1].dims), dtype)


def gram_spectrum(first: NDArray, second: NDArray, dims: _band.Shape, dtype: DTypeLike) -> Spectrum:
    """Return the spectrum of Re(K ∘ conj(K′)), entry by entry, for K = Fᴴ Diagonal(`first`) F.

    K′ comes from `second`. Both are layers × layers × the frequencies of a frame.
    """
    rows, columns = first.shape[2:]
    grid = (fft.next_fast_len(2 * rows - 1), fft.next_fast_len(2 * columns - 1))
    kernel, other = fft.ifft2(fft.fftshift([first, second], axes=(3, 4)), grid, norm="forward")
    spectra = fft.fft2((kernel * other.conj()).real, norm="forward")
    bands = _band.from_spectrum(spectra, (rows - 1, columns - 1))
    bands *= dims[-2] * dims[-1] / (rows * columns) ** 2
    if dims[-2:] == (rows, columns):  # at factor 1 the frequencies alias
        bands = _band.whole_band(_band.to_spectrum(bands, dims[-2:]))
    rounding = float(np.finfo(real_dtype(dtype)).eps) / 2
    peaks = np.abs(bands).max(axis=(2, 3), keepdims=True)
    if len(bands) == 1 or (np.abs(bands.imag) <= rounding * peaks).all():
        bands = bands.real.copy()
    return Spectrum(_band.trim(bands, rounding), 0.0, dims)


def _spectrum_of(column: NDArray) -> Spectrum:
    dims = grid_shape(column.shape, "The column's shape")
    if np.iscomplexobj(column) or not np.isfinite(column).all():
        raise ValueError("The first column of a BCCB must be real and finite.")
    return Spectrum(_band.whole_band(fft.fft2(column.astype(float)))[None, None], 0.0, dims)


def _eigenvalues(matrices: NDArray) -> NDArray:
    """Return the eigenvalues at each frequency, along the first axis."""
    if len(matrices) == 1:
        return matrices[0]
    return np.linalg.eigvalsh(matrices.transpose(2, 3, 0, 1)).transpose(2, 0, 1)


def _solve(matrices: NDArray, right: NDArray) -> NDArray:
    """Return ``inv(matrices) @ right`` at each frequency."""
    if len(matrices) == 1:
        return right / matrices
    swap = (2, 3, 0, 1)
    return np.linalg.solve(matrices.transpose(swap), right.transpose(swap)).transpose(swap)
