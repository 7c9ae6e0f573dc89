"""What the parts of a problem can offer, beyond a value, a gradient and a prox.

A term declares an ability by having its members, and need not derive from any class.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

#: Takes FISTA's iterate and its momentum. Returns the next iterate, its squared distance from the
#: extrapolated point, and the inner product of that step with the move from the iterate.
Step: TypeAlias = Callable[[NDArray, float], tuple[NDArray, float, float]]


def is_likelihood(f: object) -> bool:
    """Whether a data term has what multiplicative updates need, as a `CovarianceLikelihood` does.

    A property may have nothing to give, as the `noise` of a multiple of a `CovarianceFit` does not.
    """
    return all(hasattr(f, name) for name in ("measured", "noise", "peaks", "balance", "variance"))


def is_reweightable(g: object) -> bool:
    """Whether a regularizer adds up sizes, each of which can be given a weight."""
    return hasattr(g, "magnitudes") and hasattr(g, "reweighted")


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
