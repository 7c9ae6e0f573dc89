"""How `SparseBayes` adds a regularizer g to its multiplicative step.

That step gives an image t, the `target`, which minimises bᵀ(u − t log u) over images u. The vector
b is the `stiffness`. The classes here move t towards the minimum of that expression plus g(u). One
is built for each run, and each of its calls goes on from where the last one ended.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from solvers._assembly import RunProx

# Inner iterations in each step. They start where the last step's ended, so a few are enough.
_ROUNDS = 6


def prior_step(g: ProxOperator) -> Callable[[NDArray, NDArray, NDArray], NDArray]:
    """Return a function of the last image, t and b, which gives the next image."""
    return _Descent(g) if g.hasgrad else _Splitting(g)


class _Descent:
    """Gradient steps on a smooth regularizer, whose curvature is learnt by backtracking."""

    def __init__(self, g: ProxOperator) -> None:
        self._g = g
        self._curvature = 0.0

    def __call__(self, x: NDArray, target: NDArray, stiffness: NDArray) -> NDArray:
        self._curvature = max(self._curvature, 1e-3 * _typical_curvature(target, stiffness))
        image = x
        slope = self._slope(image)
        rounds = 0
        while rounds < 3 * _ROUNDS:  # a gradient costs less than a prox
            rho = self._curvature
            new = _nearest(image - slope / rho, rho, target, stiffness)
            new_slope = self._slope(new)
            move = (new - image).astype(float)
            if (new_slope - slope) @ move > rho * (move @ move):
                self._curvature *= 2
                continue
            image = new
            slope = new_slope
            rounds += 1
        return image

    def _slope(self, x: NDArray) -> NDArray:
        return np.ravel(self._g.grad(x)).astype(x.dtype, copy=False)


class _Splitting:
    """ADMM on any regularizer with a prox. The multiplier converges to a subgradient."""

    def __init__(self, g: ProxOperator) -> None:
        self._prox = RunProx(g)
        self._multiplier: NDArray | None = None

    def __call__(self, x: NDArray, target: NDArray, stiffness: NDArray) -> NDArray:
        rho = _typical_curvature(target, stiffness)
        multiplier = np.zeros_like(x) if self._multiplier is None else self._multiplier
        image = target
        for _ in range(_ROUNDS):
            copy = self._prox(image + multiplier / rho, 1 / rho)
            multiplier += rho * (image - copy)
            image = _nearest(copy - multiplier / rho, rho, target, stiffness)
        self._multiplier = multiplier
        return image


def _typical_curvature(target: NDArray, stiffness: NDArray) -> float:
    """Return b / t where the image has most of its brightness."""
    bright = target.astype(float)
    return float(np.abs(stiffness) @ bright / (bright @ bright))


def _nearest(centre: NDArray, rho: float, target: NDArray, stiffness: NDArray) -> NDArray:
    """Return the minimiser of bᵀ(u − t log u) + ρ‖u − centre‖² / 2, which is positive."""
    pull = np.maximum(stiffness / rho, np.finfo(target.dtype).tiny).astype(float)
    half = (centre - pull) / 2
    product = pull * target
    larger = np.abs(half) + np.sqrt(half**2 + product)
    # Of a quadratic's two roots, the smaller is found without cancellation from their product.
    return np.where(half > 0, larger, product / larger).astype(target.dtype)
