"""Checks that a solver's parts fit together, made before any work starts."""

import math

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from sparcom_ops.protocols import Likelihood, offers
from sparcom_ops.validation import positive


def require_term(name: str, term: object) -> None:
    """Refuse anything but a PyProximal operator."""
    if isinstance(term, ProxOperator):
        return
    remedy = "To use a denoising function, wrap it in PlugAndPlay."
    if isinstance(term, list | tuple):
        remedy = "To add up several regularizers, or for a pair (g, T), use ADMM."
    raise TypeError(
        f"{name} must be a pyproximal.ProxOperator, not {type(term).__name__}. {remedy}"
    )


def require_gradient(name: str, term: ProxOperator) -> None:
    """Refuse a term that is not smooth: PyProximal would silently differentiate its envelope."""
    require_term(name, term)
    if not term.hasgrad:
        raise ValueError(
            f"{name} must be smooth, but {type(term).__name__} has no gradient. Give the data term "
            "first and the regularizer second."
        )


def refuse_likelihood(solver: str, f: ProxOperator) -> None:
    """Refuse the likelihood, which has neither a prox nor a bound on its curvature."""
    if offers(f, Likelihood):
        raise TypeError(
            f"{solver} can't minimise a likelihood, which is not convex. Use SparseBayes(f, g=g), "
            f"or give {solver} a CovarianceFit."
        )


def lipschitz_of(solver: str, f: ProxOperator, remedy: str) -> float:
    """Return the bound on a smooth term's curvature, or refuse a term that has none."""
    if not hasattr(f, "lipschitz"):
        refuse_likelihood(solver, f)
        raise ValueError(f"{type(f).__name__} has no `lipschitz`, {remedy}.")
    return positive("f.lipschitz", f.lipschitz)


def require_shape(
    name: str,
    term: ProxOperator,
    dims: tuple[int, ...],
    of: str = "the data term's",
    source: str = "f.dims",
) -> None:
    """Refuse a term that was built for an image of another shape."""
    require_term(name, term)
    own = getattr(term, "dims", None) or getattr(term.Op, "dims", None)
    if not isinstance(own, tuple | list):
        return
    own = tuple(map(int, own))
    # A flat image serves, and so do layers that are laid one below the other.
    flat = len(own) == 1 or len(dims) == 1
    stacked = len(own) != len(dims) and own[-1] == dims[-1]
    if math.prod(own) != math.prod(dims) or not (flat or stacked or own == dims):
        raise ValueError(
            f"{name} ({type(term).__name__}) is built for an image of shape {own}, but "
            f"{of} has shape {dims}. Build it from {source}."
        )


class RunProx:
    """A term's prox for one run: warm-started if it can be, held to its input's size and dtype."""

    def __init__(self, term: ProxOperator) -> None:
        self._term = term  # and not its method, which for PyProximal's terms can't be pickled
        self._warm = term.warm_prox() if hasattr(term, "warm_prox") else None

    def __call__(self, x: NDArray, tau: float) -> NDArray:
        new = np.asarray((self._warm or self._term.prox)(x, tau), x.dtype)
        if new.size != x.size:
            raise ValueError(
                f"{type(self._term).__name__}.prox turned shape {x.shape} into {new.shape}. It "
                "must return the shape that it is given."
            )
        return new.ravel()
