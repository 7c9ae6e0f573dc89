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
    `lipschitz` of a multiple of the likelihood does not.
    """
    members = [*inspect.get_annotations(protocol), *vars(protocol)]
    return all(hasattr(term, name) for name in members if not name.startswith("_"))


def penalty(g: ProxOperator, x: NDArray) -> float:
    """Return a regularizer's value, reading PyProximal's True and False as 0 and infinity."""
    value = g(x)
    if isinstance(value, bool | np.bool_):
        return 0.0 if value else math.inf
    return float(value)


class Shaped(Protocol):
    """A data term that knows its image, so that a solver needs no `x0`."""

    dims: tuple[int, ...]
    dtype: np.dtype


class Lipschitz(Protocol):
    """A smooth term whose gradient changes at a bounded rate, which sets the step size."""

    lipschitz: float


class FusedSteps(Protocol):
    """A data term that can take FISTA's whole step in one pass."""

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return the step for this regularizer, or None if there is no quick one."""


class FixedProx(Protocol):
    """A data term whose prox is quicker when the step size stays the same, as in ADMM."""

    def fixed_prox(self, tau: float) -> Callable[[NDArray], NDArray] | None:
        """Return the prox of flat images at this step size, or None if there is no quick one."""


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


class WarmProx(Protocol):
    """A regularizer whose prox iterates, and gains from starting where it last ended."""

    def warm_prox(self) -> Callable[[NDArray, float], NDArray]:
        """Return a prox that keeps its state, for one run of a solver."""


class Reweightable(Protocol):
    """A regularizer that adds up sizes, each of which can be given a weight."""

    def magnitudes(self, x: NDArray) -> NDArray:
        """Return the sizes."""

    def reweighted(self, weights: Any) -> Self:
        """Return a copy with these weights on them."""


class TightFrame(Protocol):
    """A transform T with TᴴT = `frame_bound` · I, which saves measuring its norm."""

    frame_bound: float


class FilteredMovie(Protocol):
    """Frames that have been filtered in time, which would spoil a covariance with a time lag."""

    def unfiltered(self) -> Any:
        """Return the frames without that filter."""
