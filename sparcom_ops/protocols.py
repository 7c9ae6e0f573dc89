"""What the parts of a problem can offer, beyond a value, a gradient and a prox.

A term declares an ability by having a protocol's members, and need not derive from it.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

#: Takes FISTA's iterate and its momentum. Returns the next iterate, its squared distance from the
#: extrapolated point, and the inner product of that step with the move from the iterate.
Step: TypeAlias = Callable[[NDArray, float], tuple[NDArray, float, float]]


def offers(term: object, protocol: type) -> bool:
    """Return whether a term has every member of a protocol.

    Unlike `isinstance` from Python 3.12 on, this sees that a property has nothing to give, as the
    `noise` of a multiple of a `CovarianceFit` does not.
    """
    members = [*inspect.get_annotations(protocol), *vars(protocol)]
    return all(hasattr(term, name) for name in members if not name.startswith("_"))


def penalty(g: ProxOperator, x: NDArray) -> float:
    """Return a regularizer's value, reading PyProximal's True and False as 0 and infinity."""
    value = g(x)
    if isinstance(value, bool | np.bool_):
        return 0.0 if value else math.inf
    return float(value)


class Balance(NamedTuple):
    """The value at a point, and its gradient as the difference of two positive parts."""

    value: float
    image_model: NDArray
    image_data: NDArray
    noise_model: NDArray
    noise_data: NDArray


class Likelihood(Protocol):
    """A data term for multiplicative updates, such as a `CovarianceLikelihood`."""

    measured: NDArray
    noise: NDArray
    peaks: NDArray

    def balance(self, x: NDArray, noise: ArrayLike | None = None) -> Balance:
        """Return the value, and the model's and the data's share of both gradients."""

    def variance(self, x: NDArray) -> NDArray:
        """Return the variance that `x` gives each pixel, flat."""


class Reweightable(Protocol):
    """A regularizer that adds up sizes, each of which can be given a weight."""

    def magnitudes(self, x: NDArray) -> NDArray:
        """Return the sizes."""

    def reweighted(self, weights: Any) -> Self:
        """Return a copy with these weights on them."""
