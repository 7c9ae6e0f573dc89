"""The likelihood of an image that is drawn from a dictionary of shapes."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator

from sparcom_ops.dataterms.base import DataTerm
from sparcom_ops.dataterms.likelihood import CovarianceLikelihood
from sparcom_ops.protocols import Balance, is_likelihood
from sparcom_ops.validation import flat_image, non_negative_array


class DictionaryLikelihood(DataTerm):
    r"""A likelihood as a function of coefficients :math:`c`, whose image is :math:`\mathbf{D}c`.

    :class:`~solvers.SparseBayes` minimises it, and `image` draws the answer. The fit then sharpens
    lines without breaking them into beads, because no shape is a bead.

    Parameters
    ----------
    f : CovarianceLikelihood
        The likelihood of the image.
    D : pylops.LinearOperator
        The dictionary, with no negative entry. `pylops.HStack` joins kinds of shapes, and
        `pylops.BlockDiag` gives each layer its own.
    penalty : float or array_like, optional
        For all coefficients or for each, the share by which the data must ask for more of a shape
        before it grows. Chance alone asks for up to a few times :math:`\sqrt{2 / T}` in :math:`T`
        frames, and for less of a large shape.

    Attributes
    ----------
    dims : tuple of int
        The coefficients' shape, which is flat.
    measured : numpy.ndarray
        Each pixel's variance, as in `f`.
    noise : numpy.ndarray
        The noise's variance in each pixel, as in `f`.
    peaks : numpy.ndarray
        The largest variance near each pixel, as in `f`.

    See Also
    --------
    Strokes, Blobs

    Notes
    -----
    With :math:`b` the model's share of the gradient of :math:`f`, the penalty :math:`p` adds
    :math:`\sum_k p_k (\mathbf{D}^T b)_k c_k` to the value. That is an ℓ1 norm whose weights follow
    the fit, so one penalty suits bright and dim places. The gradient holds the weights fixed.

    Examples
    --------
    >>> from pylops import HStack
    >>> from solvers import SparseBayes
    >>> from sparcom_ops import Blobs, GaussianPSF, SpatialSensing, Strokes
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> f = CovarianceLikelihood(SpatialSensing(GaussianPSF(1.1), (8, 8), margin=2), movie)
    >>> shapes = DictionaryLikelihood(f, HStack([Strokes(f.dims, 8), Blobs(f.dims, 8)]))
    >>> shapes.image(SparseBayes(shapes, niter=5).solve().x).shape
    (96, 96)
    """

    def __init__(
        self, f: CovarianceLikelihood, D: LinearOperator, penalty: ArrayLike = 0.0
    ) -> None:
        if not is_likelihood(f):
            raise TypeError(f"f must be a CovarianceLikelihood, not {type(f).__name__}.")
        if not isinstance(D, LinearOperator):
            raise TypeError(f"D must be a PyLops operator such as Strokes, not {type(D).__name__}.")
        if D.shape[0] != math.prod(f.dims):
            raise ValueError(
                f"D draws {D.shape[0]} pixels, but the likelihood's image has shape {f.dims}. "
                "Build it for that shape, with pylops.BlockDiag for layers."
            )
        probe = D.matvec(np.random.default_rng(0).random(D.shape[1], np.float32))
        if np.iscomplexobj(probe) or probe.min() < -1e-5 * probe.max():
            raise ValueError("The updates multiply, so D can have no negative or complex entry.")
        super().__init__(f.Op)
        self.dims = (D.shape[1],)
        self.dtype = f.dtype
        self.f = f
        self.D = D
        self.penalty = non_negative_array("penalty", penalty).astype(self.dtype).ravel()
        if self.penalty.size not in (1, D.shape[1]):
            raise ValueError(f"penalty must be one number, or {D.shape[1]} of them.")
        self.measured = f.measured
        self.noise = f.noise
        self.peaks = f.peaks

    @cached_property
    def lambda_max(self) -> float:
        """The scale of a regularizer's weight: that of `f`, as it is for shapes that sum to 1."""
        return self.f.lambda_max

    field_lambda_max = staticmethod(CovarianceLikelihood.field_lambda_max)

    def __call__(self, x: NDArray, noise: ArrayLike | None = None) -> float:
        """Return the value for coefficients `x` and each pixel's `noise` variance."""
        return self.balance(x, noise).value

    def grad(self, x: NDArray, noise: ArrayLike | None = None) -> NDArray:
        """Return the gradient with respect to the coefficients, in the shape of `x`."""
        shares = self.balance(x, noise)
        return (shares.image_model - shares.image_data).reshape(x.shape)

    def image(self, x: NDArray) -> NDArray:
        """Return the image that the coefficients `x` draw, in the shape ``f.dims``."""
        drawn = self.D.matvec(flat_image(x, self.dims, self.dtype))
        return drawn.astype(self.dtype, copy=False).reshape(self.f.dims)

    def variance(self, x: NDArray) -> NDArray:
        """Return the variance that the coefficients `x` give each pixel, flat."""
        return self.f.variance(self.image(x))

    def balance(self, x: NDArray, noise: ArrayLike | None = None) -> Balance:
        """Return the value, and the model's and the data's share of both gradients."""
        shares = self.f.balance(self.image(x), noise)
        model = self.D.rmatvec(shares.image_model).astype(self.dtype, copy=False)
        data = self.D.rmatvec(shares.image_data).astype(self.dtype, copy=False)
        weights = self.penalty * model
        value = shares.value + float(weights @ x.ravel())
        weights += model
        return shares._replace(value=value, image_model=weights, image_data=data)
