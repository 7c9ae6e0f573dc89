"""SPARCOM's data term."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import BlockDiag, LinearOperator
from pyproximal import ProxOperator
from scipy.sparse import linalg

from sparcom_ops._kernels.descent import FusedStep
from sparcom_ops._kernels.gridding import Gridded
from sparcom_ops.dataterms._energy import covariance_energy
from sparcom_ops.dataterms._fourier import FourierModel, has_fast_path, shared_model
from sparcom_ops.dataterms._frames import (
    GivenCovariance,
    frame_blocks,
    mean_product,
    sliceable,
    time_lags,
)
from sparcom_ops.dataterms._general import GeneralModel
from sparcom_ops.dataterms.base import DataTerm
from sparcom_ops.operators.bccb import BCCB
from sparcom_ops.protocols import Step
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.structure import diagonal_of, fourier_form, frame_dims, is_diagonal
from sparcom_ops.validation import (
    behaves_as,
    covariance_matrix,
    flat_image,
    noise_variances,
    step_size,
)


class CovarianceFit(DataTerm):
    r"""The squared distance between a movie's covariance and the one that an image predicts.

    Parameters
    ----------
    A : pylops.LinearOperator
        The sensing operator, which gives a frame's pixels or their orthonormal DFT. Any product of
        diagonals with a :class:`PartialFFT2D` takes the fast path, at any size. So do its
        multiples, an `HStack` of layers, a `VStack` of views, and an illumination `Diagonal` on
        the right. Other operators go through a :class:`CovarianceMap`, within its limits, and
        with a warning if that is dense.
    movie : array_like or iterable
        Frames × rows × columns, read a block at a time; or an iterator of frames or of blocks.
        For a `VStack`, frames × views × rows × columns.
    lags : int or sequence of int, optional
        The time lag of the covariance. With several, their covariances are averaged. Above lag 0
        white noise drops out, and the image may be negative. A filter in time would spoil that, so
        a movie that has the method ``unfiltered()`` is then read through it.
    noise : float, array_like or callable, optional
        The variance of the camera's noise in each pixel, to be subtracted from the covariance. A
        function is asked for it once the frames have been read.
    weighting : pylops.LinearOperator, optional
        An operator applied to both the measurements and the model, in the domain that `A` gives.
        For ``H @ F`` that is frequencies, as with a :class:`Whitening`. To mask pixels, use a
        :class:`SpatialSensing` with a `pylops.Restriction` or a `pylops.Diagonal`. One that has
        the size of a single view is applied to each.

    Attributes
    ----------
    dims : tuple of int
        The image's shape: layers × rows × columns for an `HStack`.
    dtype : numpy.dtype
        The image's precision, which is that of `A`; on the fast path, of `A` without illumination.

    See Also
    --------
    CovarianceLikelihood : The same model, weighted by how well the movie determines it.

    Notes
    -----
    .. math::
        f(x) = \tfrac12 \|\mathbf{R}_y - \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H\|_F^2
             = \tfrac12 x^T \mathbf{M} x - v^T x + \tfrac12 \|\mathbf{R}_y\|_F^2,

    with :math:`\mathbf{M} = |\mathbf{A}^H\mathbf{A}|^2` and
    :math:`v = \operatorname{Re} \mathrm{diag}(\mathbf{A}^H \mathbf{R}_y \mathbf{A})`. The fast
    path never forms :math:`\mathbf{R}_y`. The constant takes another look at the movie, when
    :math:`f` is first evaluated; an iterator can't give one, so then the value leaves it out.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, PartialFFT2D, PSFDiagonal
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> A = PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), factor=4)
    >>> f = CovarianceFit(A, movie)
    >>> f.dims, bool(np.allclose(f.grad(np.zeros(32 * 32)), -f.v))
    ((32, 32), True)
    """

    def __init__(
        self,
        A: LinearOperator,
        movie: Any,
        *,
        lags: int | Sequence[int] = 0,
        noise: ArrayLike | Callable[[], ArrayLike] | None = None,
        weighting: LinearOperator | None = None,
    ) -> None:
        super().__init__(A)
        self.lags = time_lags(lags)
        self.weighting = None if weighting is None else _for_all_views(weighting, A)
        self._model = _model(A, self.weighting, self.dims)
        self.dtype = self._model.dtype
        self._inverse: tuple[float, BCCB] | None = None
        #: Returns the value's constant, which may take another pass over the movie.
        self._energy: Callable[[], float] | None
        if isinstance(movie, GivenCovariance):
            self._summary = self._model.covariance_summary(movie.matrix)
            self._energy = partial(float, np.sum(np.abs(movie.matrix) ** 2, dtype=float) / 2)
        else:
            self._summary, self._energy = self._read(movie, noise)

    def _read(self, movie: Any, noise: Any) -> tuple[NDArray, Callable[[], float] | None]:
        if any(self.lags) and hasattr(movie, "unfiltered"):
            movie = movie.unfiltered()
        model = self._model
        array = sliceable(movie)
        blocks = frame_blocks(movie if array is None else array, model.frame_shape)
        summary = mean_product(blocks, model.product, self.lags, self.dtype)
        if array is not None and not summary.any():
            raise ValueError("The movie is constant in time, so it has no covariance to fit.")
        variances = None
        if noise is not None:
            given = noise() if callable(noise) else noise
            share = self.lags.count(0) / len(self.lags)  # white noise has no other lag
            variances = share * noise_variances(given, model.frame_shape)
            summary -= model.noise_summary(variances)
        if array is None:
            return summary, None
        return summary, partial(covariance_energy, model, array, self.lags, variances)

    @classmethod
    def from_covariance(cls, A: LinearOperator, covariance: ArrayLike) -> "CovarianceFit":
        """Return the fit to a given covariance of `A`'s flattened measurements."""
        return cls(A, GivenCovariance(covariance_matrix(covariance, A.shape[0])))

    @cached_property
    def M(self) -> LinearOperator:
        """The Hessian: a :class:`BCCB` on the fast path, unless there is an illumination."""
        return self._model.M

    @cached_property
    def v(self) -> NDArray:
        """The covariance, projected back onto the fine grid, as a flat vector."""
        return self._model.image(self._summary).ravel()

    @cached_property
    def lipschitz(self) -> float:
        """The gradient's Lipschitz constant: the largest eigenvalue of `M`."""
        if isinstance(self.M, BCCB):
            return self.M.norm
        start = np.ones(self.v.size, self.dtype)
        if start.size == 1:
            return float(self.M.matvec(start)[0])
        # The eigenvalue's error is about the square of this tolerance on its residual.
        tol = math.sqrt(np.finfo(self.dtype).eps)
        return float(linalg.eigsh(self._shifted(0.0), 1, v0=start, tol=tol)[0][0])

    @cached_property
    def lambda_max(self) -> float:
        """The smallest ℓ1 weight that gives an empty image; above lag 0, one of either sign."""
        v = self._model.image(self._summary)  # not self.v, so that an unsolved fit stays small
        return float(np.abs(v).max() if any(self.lags) else max(v.max(), 0))

    @cached_property
    def column_norms(self) -> NDArray:
        """The norm of the covariance that each pixel gives, √diag(`M`), as :class:`CEL0` needs."""
        return self._model.column_norms().astype(self.dtype).reshape(self.dims)

    @cached_property
    def _constant(self) -> float:
        return 0.0 if self._energy is None else self._energy()

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        flat = flat_image(x, self.dims, self.dtype)
        half_way = self.M.matvec(flat).astype(float) / 2 - self.v
        return float(flat @ half_way) + self._constant

    def grad(self, x: NDArray) -> NDArray:
        """Return the gradient, ``M @ x - v``, in the shape of `x`."""
        return (self.M.matvec(flat_image(x, self.dims, self.dtype)) - self.v).reshape(x.shape)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * f(u) + ‖u − x‖² / 2``, in the shape of `x`."""
        shift = 1 / step_size(tau)
        flat = flat_image(x, self.dims, self.dtype)
        # Solving for the step, not the point, keeps rounding errors proportional to the gradient.
        descent = -self.grad(flat)
        if not isinstance(self.M, BCCB):
            # Rounding keeps conjugate gradients from getting much closer than this.
            accuracy = 100 * float(np.finfo(self.dtype).eps)
            step, _ = linalg.cg(self._shifted(shift), descent, rtol=accuracy)
            return (flat + step).reshape(x.shape)
        inverse = self._inverse
        if inverse is None or inverse[0] != shift:
            inverse = self._inverse = (shift, self.M.shifted_inverse(shift))
        return (flat + inverse[1].matvec(descent)).reshape(x.shape)

    def fixed_prox(self, tau: float) -> Callable[[NDArray], NDArray] | None:
        """Return a quicker `prox` of flat images for this one step size, or None."""
        if not behaves_as(self, CovarianceFit, "grad", "prox") or not isinstance(self.M, BCCB):
            return None
        inverse = self.M.shifted_inverse(1 / tau)
        return partial(_affine, inverse, 1 / tau, inverse.matvec(self.v))

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return FISTA's whole step with the regularizer `g` as one compiled pass, or None."""
        if not (behaves_as(self, CovarianceFit, "grad") and behaves_as(g, NonNegativeL1, "prox")):
            return None
        convolution = self.M.convolution if isinstance(self.M, BCCB) else None
        if not isinstance(convolution, Gridded):
            return None
        linear = self.v - g.sigma * (1.0 if g.weights is None else g.weights)
        layers = (-1, *self.dims[-2:])
        return FusedStep(convolution, linear.reshape(layers), tau, start.reshape(layers))

    def _shifted(self, shift: float) -> linalg.LinearOperator:
        return linalg.LinearOperator(
            self.M.shape, lambda x: self.M.matvec(x) + shift * x, dtype=self.dtype
        )


def _affine(inverse: BCCB, shift: float, offset: NDArray, x: NDArray) -> NDArray:
    return inverse.matvec(shift * x) + offset


def _for_all_views(weighting: LinearOperator, A: LinearOperator) -> LinearOperator:
    views = math.prod(frame_dims(A)[:-2])
    if weighting.shape[1] == A.shape[0]:
        return weighting
    if weighting.shape[1] * views == A.shape[0]:
        return BlockDiag([weighting] * views)
    raise ValueError(
        f"The weighting takes {weighting.shape[1]} values, but A gives {A.shape[0]}. "
        "Build both from the same frame shape."
    )


def _model(
    A: LinearOperator, weighting: LinearOperator | None, dims: tuple[int, ...]
) -> FourierModel | GeneralModel:
    form = fourier_form(A)
    weightings = [] if weighting is None else [weighting]
    if form is None or not has_fast_path(form) or not all(map(is_diagonal, weightings)):
        return GeneralModel(A, weighting)
    shape = form.diagonals[:, 0].shape
    weights = np.resize(diagonal_of(*weightings), shape)
    return shared_model(form, weights, dims, (*frame_dims(A)[:-2], *shape[1:]))
