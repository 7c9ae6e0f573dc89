"""What all data terms share, and their multiples and sums."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator, Sum

from sparcom_ops.covariance.bccb import operator_sum
from sparcom_ops.dataterms._quadratic import Quadratic
from sparcom_ops.protocols import Balance, Step, is_likelihood
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.structure import image_dims
from sparcom_ops.validation import behaves_as, flat_image, positive, real_dtype


class DataTerm(ProxOperator, ABC):
    """A smooth measure of how badly an image explains a movie.

    A subclass writes the value and `grad`. For :class:`~solvers.FISTA` it also gives `lipschitz`,
    and for :class:`~solvers.ADMM` a `prox`. A positive multiple, such as ``2.0 * f``, is a data
    term too, and offers what `f` does. So is ``f1 + f2``, which fits one image to two movies, and
    offers what both do. A sum of likelihoods keeps a noise variance for each pixel of each movie.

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
    CovarianceFit, CovarianceLikelihood, StackedTerm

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

    def __add__(self, other: Any) -> ProxOperator:
        """Return the sum of two data terms, for one image."""
        if not isinstance(other, ProxOperator):
            return super().__add__(other)  # PyProximal's own: an array adds a linear term
        kind = _QuadraticSum if _is_quadratic(self) and _is_quadratic(other) else SumTerm
        return kind([self, other])

    def __radd__(self, zero: Any) -> "DataTerm":
        """Return this term, so that `sum` adds up data terms."""
        return self if isinstance(zero, int) and zero == 0 else NotImplemented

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


def _from_terms(name: str) -> Any:
    """Return a property that joins an attribute of all terms, with a value for each pixel."""
    return property(lambda self: np.concatenate([getattr(f, name) for f in self.terms]))


class JointTerm(DataTerm):
    """The sum of several terms' values. A subclass says which image each one gets."""

    measured = _from_terms("measured")
    noise = _from_terms("noise")
    peaks = _from_terms("peaks")
    field_lambda_max = property(lambda self: self.terms[0].field_lambda_max)  # type: ignore[assignment]

    def __init__(self, terms: Iterable[DataTerm]) -> None:
        self.terms: tuple[Any, ...] = tuple(terms)
        if not self.terms or not all(isinstance(f, DataTerm) for f in self.terms):
            raise TypeError(
                f"Only data terms can be joined, not {[type(f).__name__ for f in self.terms]}. "
                "Regularizers go to the solver, as in ADMM(f, [g1, g2])."
            )
        super().__init__(self.terms[0].Op)
        self.dims = self.terms[0].dims
        self.dtype = np.result_type(*(f.dtype for f in self.terms))
        for f in self.terms:
            if f.dims != self.dims:
                raise ValueError(
                    f"One term's image has shape {self.dims}, and another's {f.dims}. Build them "
                    "for the same field, on the same fine grid."
                )

    @abstractmethod
    def split(self, x: NDArray) -> list[tuple[Any, NDArray]]:
        """Return each term with its image, flat."""

    @abstractmethod
    def gather(self, images: Iterable[NDArray]) -> NDArray:
        """Apply the adjoint of `split` to a flat image from each term."""

    def __call__(self, x: NDArray, noise: ArrayLike | None = None) -> float:
        """Return the value at `x`. Likelihoods also take each pixel's `noise` variance."""
        if noise is not None:
            return self.balance(x, noise).value
        return sum(f(image) for f, image in self.split(x))

    def grad(self, x: NDArray) -> NDArray:
        """Return the gradient, in the shape of `x`."""
        return self.gather(f.grad(image) for f, image in self.split(x)).reshape(x.shape)

    def variance(self, x: NDArray) -> NDArray:
        """Return the variance that `x` gives each pixel of each likelihood, flat."""
        return np.concatenate([f.variance(image) for f, image in self.split(x)])

    def balance(self, x: NDArray, noise: ArrayLike | None = None) -> Balance:
        """Return the likelihoods' value and the shares of their gradients."""
        ends = np.cumsum([f.noise.size for f in self.terms])
        variances = np.broadcast_to(self.noise if noise is None else np.ravel(noise), ends[-1])
        parts = zip(self.split(x), np.split(variances, ends[:-1]), strict=True)
        values, *shares = zip(*(f.balance(image, own) for (f, image), own in parts), strict=True)
        return Balance(sum(values), *map(self.gather, shares[:2]), *map(np.concatenate, shares[2:]))


class SumTerm(JointTerm):
    """Several fits of one image."""

    def split(self, x: NDArray) -> list[tuple[Any, NDArray]]:
        """Return each term with the whole image."""
        return [(f, flat_image(x, self.dims, self.dtype)) for f in self.terms]

    def gather(self, images: Iterable[NDArray]) -> NDArray:
        """Return the images' sum."""
        return reduce(np.add, images)

    @cached_property
    def lipschitz(self) -> float:
        """A bound on the gradient's Lipschitz constant: the sum of the terms'."""
        return sum(f.lipschitz for f in self.terms)

    @cached_property
    def lambda_max(self) -> float:
        """The scale of a regularizer's weight. Likelihoods' holds on the image add up."""
        if is_likelihood(self):
            return sum(f.lambda_max for f in self.terms)
        return super().lambda_max

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * f(u) + ‖u − x‖² / 2``, by iterating the terms' own."""
        return Sum(list(self.terms)).prox(x, tau)


class _QuadraticSum(Quadratic, SumTerm):
    """A sum of covariance fits, which costs as much as one of them where their M are BCCB."""

    def __init__(self, terms: Iterable[DataTerm]) -> None:
        super().__init__(terms)
        self.M = operator_sum([f.M for f in self.terms])
        self.v = self.gather(f.v for f in self.terms)

    @cached_property
    def column_norms(self) -> NDArray:
        """The root of the diagonal of `M`, as :class:`CEL0` needs."""
        return reduce(np.hypot, (f.column_norms for f in self.terms))


def _is_quadratic(f: ProxOperator) -> bool:
    return _is_quadratic(f.f) if isinstance(f, ScaledTerm) else behaves_as(f, Quadratic, "grad")
