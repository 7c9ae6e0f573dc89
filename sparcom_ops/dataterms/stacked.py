"""Several data terms, each with an image of its own."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from sparcom_ops.dataterms.base import DataTerm, JointTerm
from sparcom_ops.protocols import Step
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.validation import behaves_as, flat_image


class StackedTerm(JointTerm):
    r"""The sum :math:`\sum_k f_k(x_k)`, for a stack of images that a regularizer ties together.

    It offers what all its terms do: covariance fits run in :class:`~solvers.FISTA` and
    :class:`~solvers.ADMM`, and likelihoods in :class:`~solvers.SparseBayes`.

    Parameters
    ----------
    terms : sequence of DataTerm
        The terms, such as the windows of a time-lapse. Their images must have one shape, and
        `dims` is that shape with a first axis for the terms.

    Examples
    --------
    >>> from sparcom_ops import CovarianceFit, GaussianPSF, PartialFFT2D, PSFDiagonal
    >>> windows = np.random.default_rng(0).poisson(100, (3, 50, 8, 8))
    >>> A = PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), factor=4)
    >>> StackedTerm([CovarianceFit(A, frames) for frames in windows]).dims
    (3, 32, 32)
    """

    def __init__(self, terms: Iterable[DataTerm]) -> None:
        super().__init__(terms)
        self.dims = (len(self.terms), *self.dims)

    def split(self, x: NDArray) -> list[tuple[Any, NDArray]]:
        """Return each term with its own image, flat."""
        images = flat_image(x, self.dims, self.dtype).reshape(len(self.terms), -1)
        return list(zip(self.terms, images, strict=True))

    def gather(self, images: Iterable[NDArray]) -> NDArray:
        """Return the images one after another."""
        return np.concatenate(list(images), axis=None)

    @cached_property
    def lipschitz(self) -> float:
        """The gradient's Lipschitz constant: the largest of the terms'."""
        return max(f.lipschitz for f in self.terms)

    @cached_property
    def lambda_max(self) -> float:
        """The scale of a regularizer's weight: that of the brightest term."""
        return self.field_lambda_max(f.lambda_max for f in self.terms)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return each term's prox of its own image, in the shape of `x`."""
        return self.gather(f.prox(image, tau) for f, image in self.split(x)).reshape(x.shape)

    def fixed_prox(self, tau: float) -> Callable[[NDArray], NDArray] | None:
        """Return a quicker `prox` for this one step size, if all terms have one."""
        proxes = [f.fixed_prox(tau) for f in self.terms]
        return partial(_each, proxes) if all(proxes) else None

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return the terms' compiled steps as one, if all have one for this regularizer."""
        if not behaves_as(g, NonNegativeL1, "prox"):
            return None
        count = len(self.terms)
        weights = [None] * count if g.weights is None else np.split(g.weights, count)
        parts = zip(self.split(start), weights, strict=True)
        steps = [f.fused_step(NonNegativeL1(g.sigma, w), tau, image) for (f, image), w in parts]
        return _Steps(steps) if all(steps) else None


def _each(proxes: list[Callable[[NDArray], NDArray]], x: NDArray) -> NDArray:
    images = x.reshape(len(proxes), -1)
    return np.concatenate([prox(image) for prox, image in zip(proxes, images, strict=True)])


class _Steps:
    """Each term's fused step, which is quickest on the very array that it last returned."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps
        self._images: Any = None
        self._joined: NDArray | None = None

    def __call__(self, x: NDArray, momentum: float) -> tuple[NDArray, float, float]:
        images = self._images if x is self._joined else np.split(x, len(self._steps))
        results = (step(image, momentum) for step, image in zip(self._steps, images, strict=True))
        self._images, moved, agreement = zip(*results, strict=True)
        self._joined = np.concatenate(self._images)
        return self._joined, sum(moved), sum(agreement)
