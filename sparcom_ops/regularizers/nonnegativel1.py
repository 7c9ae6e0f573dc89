"""Sparsity of a non-negative image."""

import copy
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from sparcom_ops.validation import non_negative, non_negative_array, step_size


class NonNegativeL1(ProxOperator):
    r"""The weighted ℓ1 norm of an image that may not be negative.

    Parameters
    ----------
    sigma : float
        The absolute weight λ, such as ``0.01 * f.lambda_max``. Zero leaves only the constraint.
    weights : array_like, optional
        A further weight for each pixel, flat or shaped as the image.

    See Also
    --------
    CEL0, solvers.Reweighted

    Notes
    -----
    :math:`g(x) = \lambda \sum_i w_i x_i` for :math:`x \ge 0`, and infinity otherwise. Its prox is
    steps 2 and 3 of the paper's Algorithm 1:

    .. math:: \operatorname{prox}_{\tau g}(x)_i = \max(x_i - \tau \lambda w_i, 0).

    Examples
    --------
    >>> NonNegativeL1(1.0).prox(np.array([-1.0, 0.5, 3.0]), 1.0)
    array([0., 0., 2.])
    """

    def __init__(self, sigma: float, weights: ArrayLike | None = None) -> None:
        super().__init__(None, hasgrad=False)
        self.sigma = non_negative("sigma", sigma)
        self.weights = None if weights is None else non_negative_array("weights", weights).ravel()
        #: The shape that an image must have, where the weights fix one.
        self.dims = None if weights is None else np.shape(weights)

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`: infinite if any pixel is negative."""
        if x.min() < 0:
            return math.inf
        return self.sigma * float(np.sum(x * self._weights_for(x), dtype=float))

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * g(u) + ‖u − x‖² / 2``."""
        threshold = step_size(tau) * self.sigma
        shrunk = x - threshold * self._weights_for(x)
        return shrunk.clip(0, np.inf, out=shrunk)

    def magnitudes(self, x: NDArray) -> NDArray:
        """Return the sizes that the norm adds up, one for each weight."""
        return np.abs(x).ravel()

    def reweighted(self, weights: ArrayLike) -> Self:
        """Return a copy whose weights are multiplied by `weights`."""
        array = np.asarray(weights)
        other = copy.copy(self)
        other.weights = non_negative_array("weights", array * self._weights_for(array)).ravel()
        other.dims = array.shape
        return other

    def _weights_for(self, x: NDArray) -> NDArray | float:
        if self.weights is None:
            return 1.0
        if self.weights.size != x.size:
            raise ValueError(f"x has shape {x.shape}, but the weights have shape {self.dims}.")
        return self.weights.reshape(x.shape).astype(np.result_type(x, np.float32), copy=False)
