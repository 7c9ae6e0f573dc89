"""Checks that a solver's parts fit together, made before any work starts."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from sparcom_ops import CovarianceLikelihood


def require_term(name: str, term: object) -> None:
    """Refuse anything but a PyProximal operator."""
    if isinstance(term, ProxOperator):
        return
    remedy = "To use a denoising function, wrap it in PlugAndPlay."
    if isinstance(term, list | tuple):
        remedy = "To add up several regularizers, use ADMM."
    elif isinstance(term, CovarianceLikelihood):
        remedy = "The likelihood's solver is SparseBayes."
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


def require_shape(name: str, term: ProxOperator, dims: tuple[int, ...]) -> None:
    """Refuse a term that was built for an image of another shape."""
    require_term(name, term)
    own = getattr(term, "dims", None) or getattr(term.Op, "dims", None)
    if not isinstance(own, tuple | list):
        return
    flat = len(own) == 1 or len(dims) == 1
    if math.prod(own) != math.prod(dims) or not (flat or tuple(own) == dims):
        raise ValueError(
            f"{name} ({type(term).__name__}) is built for an image of shape {tuple(own)}, but the "
            f"data term's has shape {dims}. Build it from f.dims."
        )


def prox_for_run(term: ProxOperator) -> Callable[[NDArray, float], NDArray]:
    """Return a term's prox, warm-started if it can be, and held to its input's size and dtype."""
    prox = term.warm_prox() if hasattr(term, "warm_prox") else term.prox

    def checked(x: NDArray, tau: float) -> NDArray:
        new = np.asarray(prox(x, tau), x.dtype)
        if new.size != x.size:
            raise ValueError(
                f"{type(term).__name__}.prox turned shape {x.shape} into {new.shape}. It must "
                "return the shape that it is given."
            )
        return new.ravel()

    return checked
