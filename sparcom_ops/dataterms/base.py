"""What all data terms share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator

from sparcom_ops.protocols import Balance, Step
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.structure import image_dims
from sparcom_ops.validation import behaves_as, positive, real_dtype


class DataTerm(ProxOperator, ABC):
    """A smooth measure of how badly an image explains a movie.

    A subclass writes the value and `grad`. For :class:`~solvers.FISTA` it also gives `lipschitz`,
    and for :class:`~solvers.ADMM` a `prox`. A positive multiple, such as ``2.0 * f``, is a data
    term too, and offers what `f` does.

    Parameters
    ----------
    A : pylops.LinearOperator
        The sensing operator.

    Attributes
    ----------
    Op : pylops.LinearOperator
        The sensing operator.
    dims : tuple of int
        The image's shape: layers × rows × columns if `A` is a `pylops.HStack`.
    dtype : numpy.dtype
        The image's precision, which is that of `A`.

    See Also
    --------
    CovarianceFit, CovarianceLikelihood

    Examples
    --------
    >>> import numpy as np
    >>> from pylops import Identity
    >>> class Energy(DataTerm):
    ...     def __call__(self, x):
    ...         return float(np.sum((self.Op @ x) ** 2)) / 2
    ...
    ...     def grad(self, x):
    ...         return self.Op.H @ (self.Op @ x)
    >>> (3.0 * Energy(Identity(2))).grad(np.array([1.0, 2.0]))
    array([3., 6.])
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left leaves the product to us

    def __init__(self, A: LinearOperator) -> None:
        if not isinstance(A, LinearOperator):
            raise TypeError(f"A must be a PyLops operator such as H @ F, not {type(A).__name__}.")
        super().__init__(A, hasgrad=True)
        self.dims = image_dims(A)
        self.dtype = real_dtype(A.dtype)

    @abstractmethod
    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""

    @abstractmethod
    def grad(self, x: NDArray) -> NDArray:
        """Return the gradient, in the shape of `x`."""

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * f(u) + ‖u − x‖² / 2``, if the subclass knows it."""
        raise NotImplementedError(
            f"{type(self).__name__} has no prox. Use a solver that needs only its gradient."
        )

    def fixed_prox(self, tau: float) -> Callable[[NDArray], NDArray] | None:
        """Return a quicker `prox` of flat images for this one step size, if there is one."""
        return None

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return FISTA's whole step with the regularizer `g` as one pass, if there is one."""
        return None

    @cached_property
    def lambda_max(self) -> float:
        """The scale of a regularizer's weight: the smallest ℓ1 weight that gives an empty image."""
        empty = np.zeros(math.prod(self.dims), self.dtype)
        return max(-float(self.grad(empty).min()), 0.0)

    @staticmethod
    def field_lambda_max(of_tiles: Iterable[float]) -> float:
        """Return a whole field's `lambda_max`, given those of its tiles: the brightest one's."""
        return max(of_tiles)

    def __mul__(self, sigma: float) -> "DataTerm":
        """Return this term times a positive number."""
        return ScaledTerm(self, sigma) if isinstance(sigma, Real) else NotImplemented

    def __rmul__(self, sigma: Any) -> ProxOperator:
        """Return a positive number times this term."""
        return super().__rmul__(sigma) if isinstance(sigma, ProxOperator) else self.__mul__(sigma)


def _from_term(name: str, power: float = 0) -> Any:
    """Return a property that gives an attribute of `f`, times this power of `sigma`."""

    def get(self: "ScaledTerm") -> Any:
        value = getattr(self.f, name)
        return self.sigma**power * value if power else value

    return property(get)


class ScaledTerm(DataTerm):
    """The data term `f` times `sigma`. It offers a solver whatever `f` does."""

    lipschitz = _from_term("lipschitz", 1)
    lambda_max = _from_term("lambda_max", 1)
    field_lambda_max = _from_term("field_lambda_max")
    M = _from_term("M", 1)
    v = _from_term("v", 1)
    column_norms = _from_term("column_norms", 1 / 2)
    measured = _from_term("measured")
    noise = _from_term("noise")
    peaks = _from_term("peaks")
    variance = _from_term("variance")
    debiased = _from_term("debiased")
    image = _from_term("image")

    def __init__(self, f: DataTerm, sigma: float) -> None:
        super().__init__(f.Op)
        self.dims = f.dims
        self.dtype = f.dtype
        self.f = f
        self.sigma = positive("A data term's factor", sigma)

    def __call__(self, x: NDArray, *args: Any, **kwargs: Any) -> float:
        """Return the value at `x`."""
        return self.sigma * self.f(x, *args, **kwargs)

    def grad(self, x: NDArray, *args: Any, **kwargs: Any) -> NDArray:
        """Return the gradient, in the shape of `x`."""
        return self.sigma * self.f.grad(x, *args, **kwargs)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * sigma * f(u) + ‖u − x‖² / 2``."""
        return self.f.prox(x, self.sigma * tau)

    def balance(self, x: NDArray, noise: ArrayLike | None = None) -> Balance:
        """Return a likelihood's value and the shares of its gradients."""
        return Balance(*(self.sigma * part for part in self.f.balance(x, noise)))

    def fixed_prox(self, tau: float) -> Callable[[NDArray], NDArray] | None:
        """Return the quick prox of `f` at this step size, if it has one."""
        return self.f.fixed_prox(self.sigma * tau)

    def fused_step(self, g: ProxOperator, tau: float, start: NDArray) -> Step | None:
        """Return the quick step of `f`, for the same problem divided by `sigma`."""
        if not behaves_as(g, NonNegativeL1, "prox"):
            return None
        weaker = NonNegativeL1(g.sigma / self.sigma, g.weights)
        return self.f.fused_step(weaker, self.sigma * tau, start)
