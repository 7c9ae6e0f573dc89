"""The gradient, prox and fast paths of a data term that is ½ xᵀMx − vᵀx plus a constant."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator
from scipy.sparse import linalg

from sparcom_ops._kernels.convolution import Gridded
from sparcom_ops._kernels.descent import FusedStep
from sparcom_ops.covariance.bccb import BCCB
from sparcom_ops.protocols import Step
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.validation import behaves_as, flat_image, step_size


class Quadratic:
    """The methods of a `DataTerm` that has an `M` and a `v`."""

    M: Any
    v: Any
    dims: tuple[int, ...]
    dtype: np.dtype
    _inverse: tuple[float, BCCB] | None = None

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
        if not behaves_as(self, Quadratic, "grad", "prox") or not isinstance(self.M, BCCB):
            return None
        inverse = self.M.shifted_inverse(1 / tau)
        return partial(_affine, inverse, 1 / tau, inverse.matvec(self.v))

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return FISTA's whole step with the regularizer `g` as one compiled pass, or None."""
        if not (behaves_as(self, Quadratic, "grad") and behaves_as(g, NonNegativeL1, "prox")):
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
