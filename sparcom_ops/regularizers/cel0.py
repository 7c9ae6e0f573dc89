"""A continuous penalty with the same minimisers as a count of emitters."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from sparcom_ops.validation import non_negative, non_negative_array, step_size


class CEL0(ProxOperator):
    r"""The continuous exact ℓ0 penalty of an image that may not be negative.

    It rises like an ℓ1 norm from zero and levels off at λ, so it does not dim bright emitters. It
    is not convex: a solver finds a local minimum, which depends on where it starts.

    Parameters
    ----------
    sigma : float
        The absolute cost λ of a pixel above zero. The slope at zero equals that of
        ``NonNegativeL1(weight)`` for ``sigma = (weight / norms.max()) ** 2 / 2``.
    norms : float or array_like
        The norm a of each column of the data term's matrix: ``f.column_norms``.

    See Also
    --------
    NonNegativeL1, solvers.Reweighted

    Notes
    -----
    For :math:`x \ge 0`,

    .. math::
        g(x) = \sum_i \lambda - \tfrac12 \max\big(\sqrt{2\lambda} - a_i x_i,\ 0\big)^2 .

    Added to a least-squares term, it has the same minimum as :math:`\lambda \|x\|_0`.

    References
    ----------
    Soubies, Blanc-Féraud and Aubert, "A continuous exact ℓ0 penalty (CEL0) for least squares
    regularized problem", SIAM Journal on Imaging Sciences 8, 2015.

    Examples
    --------
    >>> CEL0(2.0, norms=1.0).prox(np.array([-1.0, 0.5, 1.5, 3.0]), 0.5)
    array([0., 0., 1., 3.])
    """

    def __init__(self, sigma: float, norms: ArrayLike) -> None:
        super().__init__(None, hasgrad=False)
        self.sigma = non_negative("sigma", sigma)
        self.norms = non_negative_array("norms, such as f.column_norms,", norms)
        #: The shape that an image must have, where the norms fix one.
        self.dims = self.norms.shape or None

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`: infinite if any pixel is negative."""
        if x.min() < 0:
            return math.inf
        root = math.sqrt(2 * self.sigma)
        signal = np.minimum(self._norms_for(x) * x.astype(float), root)
        return float(np.sum(signal * (root - signal / 2)))

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return a minimiser of ``tau * g(u) + ‖u − x‖² / 2``."""
        tau = step_size(tau)
        norms = self._norms_for(x)
        root = math.sqrt(2 * self.sigma)
        # Where the penalty bends down less than the square bends up, the threshold is gradual.
        convexity = 1 - tau * norms**2
        gradual = convexity > 0
        threshold = np.where(gradual, tau * root * norms, math.sqrt(tau) * root)
        shrunk = (x - gradual * threshold) / np.where(gradual, convexity, 1)
        return np.where(x > threshold, np.minimum(x, shrunk), 0)

    def _norms_for(self, x: NDArray) -> NDArray:
        norms = self.norms.astype(np.result_type(x, np.float32), copy=False)
        if self.dims is None:
            return norms
        if norms.size != x.size:
            raise ValueError(f"x has shape {x.shape}, but the norms have shape {self.dims}.")
        return norms.reshape(x.shape)
