"""SPARCOM's data term."""

import math
import pickle
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import BlockDiag, LinearOperator

from sparcom_ops.dataterms._fourier import FourierModel, shared_model
from sparcom_ops.dataterms._frames import (
    GivenCovariance,
    frame_blocks,
    mean_product,
    paired_blocks,
    sliceable,
)
from sparcom_ops.dataterms._general import GeneralModel
from sparcom_ops.dataterms._quadratic import Quadratic
from sparcom_ops.dataterms.base import DataTerm
from sparcom_ops.structure import diagonal_of, fourier_form, frame_dims, is_diagonal, is_shared
from sparcom_ops.validation import flat_image, noise_variances, whole_number

_BLOCK_VALUES = 2**22  # larger blocks mean fewer passes; the four in use take some 250 MB


class CovarianceFit(Quadratic, DataTerm):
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
    other : array_like or iterable, optional
        A second movie of the same frames, registered to the first. The fit is then to their
        cross-covariance, which holds only the emitters that blink in both, and none of their noise.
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
    lipschitz : float
        The gradient's Lipschitz constant: the largest eigenvalue of `M`.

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
        other: Any = None,
        lags: int | Sequence[int] = 0,
        noise: ArrayLike | Callable[[], ArrayLike] | None = None,
        weighting: LinearOperator | None = None,
    ) -> None:
        super().__init__(A)
        if other is not None and noise is not None:
            raise ValueError("Two movies' noise drops out of their covariance. Leave out noise.")
        self.lags = tuple(whole_number("A lag", k, least=0) for k in np.array(lags, object).flat)
        if not self.lags:
            raise ValueError("lags is empty. Give 0 for the variance, or lags such as (1, 2).")
        self.weighting = None if weighting is None else _for_all_views(weighting, A)
        self._model = _model(A, self.weighting, self.dims)
        self.dtype = self._model.dtype
        if isinstance(movie, GivenCovariance):
            covariance = movie.matrix(A.shape[0])
            self._summary = self._model.covariance_summary(covariance)
            self._constant = float(np.sum(np.abs(covariance) ** 2, dtype=float) / 2)
        else:
            self._summary = self._read(movie, other, noise)

    def _read(self, movie: Any, other: Any, noise: Any) -> NDArray:
        movies = [movie] if other is None else [movie, other]
        if any(self.lags):
            movies = [m.unfiltered() if hasattr(m, "unfiltered") else m for m in movies]
        model = self._model
        self._movies: list[Any] = [sliceable(m) for m in movies]
        if other is None:
            blocks = frame_blocks(movies[0], model.frame_shape)
            summary = mean_product(blocks, model.product, self.lags, self.dtype)
        else:
            blocks = paired_blocks(movies[0], movies[1], model.frame_shape)
            summary = mean_product(blocks, partial(_across, model), self.lags, self.dtype)
        if any(array is None for array in self._movies):
            self._constant = 0.0  # a stream can't be read again
        elif not summary.any():
            raise ValueError("The movie is constant in time, so it has no covariance to fit.")
        self._noise = None
        if noise is not None:
            share = self.lags.count(0) / len(self.lags)  # white noise has no other lag
            self._noise = share * noise_variances(noise, model.frame_shape)
            summary -= model.noise_summary(self._noise)
        return summary

    @classmethod
    def from_covariance(cls, A: LinearOperator, covariance: ArrayLike) -> "CovarianceFit":
        """Return the fit to a given covariance of `A`'s flattened measurements."""
        return cls(A, GivenCovariance(covariance))

    @cached_property
    def M(self) -> LinearOperator:
        """The Hessian: a :class:`BCCB` on the fast path, unless there is an illumination."""
        return self._model.M

    @cached_property
    def v(self) -> NDArray:
        """The covariance, projected back onto the fine grid, as a flat vector."""
        return self._model.image(self._summary).ravel()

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
        """The value's constant, ½‖R − N‖², for the measured covariance R and the noise's share N.

        R is a sum of outer products y zᴴ, with y a frame and z the weighted sum of its lagged
        successors in the last of the movies. So ‖R‖² needs only inner products between frames, two
        blocks at a time.
        """
        model = self._model
        movies = self._movies
        count = movies[0].shape[0]
        shape = model.frame_shape
        means = [sum(b.sum(0, float) for b in frame_blocks(m, shape)) / count for m in movies]
        step = int(np.clip(_BLOCK_VALUES // np.prod(shape), 8, 1024))

        def pair(start: int) -> tuple[NDArray, NDArray]:
            stop = start + step + max(self.lags)
            blocks = (np.reshape(m[start:stop], (-1, *shape)) for m in movies)
            rows = [model.measure(block - mean) for block, mean in zip(blocks, means, strict=True)]
            successors = np.zeros_like(rows[0][:step])
            for lag in self.lags:
                later = rows[-1][lag : lag + step]
                successors[: len(later)] += later / (len(self.lags) * (count - lag))
            return rows[0][:step], successors

        energy = 0.0 if self._noise is None else model.noise_energy(self._noise)
        for start in range(0, count, step):
            y, z = pair(start)
            for other in range(start, count, step):
                other_y, other_z = (y, z) if other == start else pair(other)
                overlap = np.vdot(z @ other_z.conj().T, y @ other_y.conj().T).real
                energy += overlap if other == start else 2 * overlap
            if self._noise is not None:
                energy -= 2 * np.vdot(model.unmeasure(z), self._noise * model.unmeasure(y)).real
        return float(energy) / 2

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        flat = flat_image(x, self.dims, self.dtype)
        half_way = self.M.matvec(flat).astype(float) / 2 - self.v
        return float(flat @ half_way) + self._constant


def _across(model: FourierModel | GeneralModel, early: NDArray, late: NDArray) -> NDArray:
    """Return the product of the first movie's frames with the second's, given pairs of them."""
    # The compiled product is a difference of squares, which is exact only for equal scales.
    scale = float(np.abs(early[:, 0]).max() / (np.abs(late[:, 1]).max() or 1)) or 1.0
    return model.product(early[:, 0], scale * late[:, 1]) / scale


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
    if form is None or not all(map(is_diagonal, weightings)):
        return GeneralModel(A, weighting)
    if form.lights is not None and form.lights.imag.any() and not is_shared(form.lights):
        return GeneralModel(A, weighting)  # on the fast path, lights that differ by view are real
    shape = form.diagonals[:, 0].shape
    weights = np.resize(diagonal_of(*weightings), shape)
    return shared_model(pickle.dumps((form, weights, dims, (*frame_dims(A)[:-2], *shape[1:]))))
