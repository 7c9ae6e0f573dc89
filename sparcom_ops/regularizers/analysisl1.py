"""Sparsity of an image's coefficients in any transform, and its smooth stand-in."""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator
from scipy.sparse import linalg

from sparcom_ops.validation import (
    flat_image,
    non_negative,
    non_negative_array,
    positive,
    step_size,
    whole_number,
)

# The dual iteration checks its gap after batches of steps, which grow. A check costs about a step.
_FIRST_STEPS = 3
_MOST_STEPS = 20_000  # only a guard against a tolerance that rounding never lets it reach


class AnalysisTerm(ProxOperator):
    """A function of an image's coefficients ``T @ x``, which ADMM splits at the transform."""

    nonnegative = False

    def __init__(self, T: LinearOperator) -> None:
        if not isinstance(T, LinearOperator):
            raise TypeError(
                f"T must be a PyLops operator such as Wavelet2D, not {type(T).__name__}."
            )
        super().__init__(T, hasgrad=False)
        self.dims = tuple(T.dims)

    def _flat(self, x: NDArray) -> NDArray:
        return flat_image(x, self.dims, np.result_type(x.real, np.float32))

    def analyse(self, x: NDArray) -> NDArray:
        """Return ``T @ x``, flat and in the precision of `x`."""
        x = self._flat(x)
        y = self.Op.matvec(x)
        return np.ascontiguousarray(y, np.result_type(x, 1j) if np.iscomplexobj(y) else x.dtype)

    def synthesise(self, y: NDArray) -> NDArray:
        """Return the real part of ``T.H @ y`` in the precision of `y`."""
        return np.ascontiguousarray(self.Op.rmatvec(y).real, y.real.dtype)

    @cached_property
    def _frame_bound(self) -> float | None:
        """The number c for which TᴴT = c I, if there is one."""
        if hasattr(self.Op, "frame_bound"):
            return self.Op.frame_bound
        probe = np.random.default_rng(0).standard_normal(self.Op.shape[1])
        back = self.synthesise(self.analyse(probe))
        bound = float(probe @ back / (probe @ probe))
        if not bound > 0:
            raise ValueError("T is zero, or its adjoint is wrong. Test it with check_operator.")
        # Single-precision transforms miss by a few roundings.
        tight = np.linalg.norm(back - bound * probe) <= 2e-6 * np.linalg.norm(back)
        return bound if tight else None

    @cached_property
    def gain(self) -> float:
        """An upper bound on ‖T‖²."""
        if self._frame_bound is not None:
            return self._frame_bound
        size = self.Op.shape[1]
        gram = linalg.LinearOperator(
            (size, size), lambda x: self.synthesise(self.analyse(x)), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(size)
        # Lanczos approaches from below, so leave room for twenty times its tolerance.
        return 1.02 * float(linalg.eigsh(gram, 1, v0=start, tol=1e-3)[0][0])


class AnalysisL1(AnalysisTerm):
    r"""The ℓ1 norm of an image's coefficients, :math:`\lambda \|\mathbf{T} x\|_1`, with x ≥ 0.

    :class:`~solvers.ADMM`, :class:`~solvers.SmoothedFISTA` and :class:`~solvers.FISTA` all take it.

    Parameters
    ----------
    T : pylops.LinearOperator
        Any transform, real or complex, such as a :class:`Wavelet2D` or a :class:`DCT2D`. If
        TᴴT = c I, an attribute ``frame_bound = c`` saves measuring its norm.
    sigma : float
        The absolute weight λ, such as ``0.001 * f.lambda_max``.
    weights : array_like, optional
        A further weight for each coefficient.
    nonnegative : bool, optional
        Whether the image may not be negative.
    niter : int, optional
        The most steps of the dual iteration in a call of `warm_prox`, which FISTA uses.
    tol : float, optional
        The duality gap, relative to the objective, at which `prox` stops.

    See Also
    --------
    TotalVariation, MoreauEnvelope

    Notes
    -----
    For an orthogonal T and a signed image the prox thresholds the coefficients. Otherwise it has
    no closed form, and is :math:`P(x - \tau \mathbf{T}^H y)` for the :math:`|y_i| \le \lambda w_i`
    that accelerated projected ascent finds on the dual (Beck and Teboulle, 2009). P projects on
    x ≥ 0.

    Examples
    --------
    >>> from sparcom_ops import DCT2D
    >>> AnalysisL1(DCT2D((2, 2)), 1.0).prox(np.array([2.0, 2.1, 1.9, 2.0]), 1.0).round(3)
    array([1.5, 1.5, 1.5, 1.5])
    """

    def __init__(
        self,
        T: LinearOperator,
        sigma: float,
        weights: ArrayLike | None = None,
        *,
        nonnegative: bool = True,
        niter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        super().__init__(T)
        self.nonnegative = nonnegative
        self.sigma = non_negative("sigma", sigma)
        self.tol = non_negative("tol", tol)
        self.niter = whole_number("niter", niter)
        #: The shape of the weights.
        self.weights_shape = tuple(T.dimsd)
        self.weights = None if weights is None else self._checked(weights)

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`: infinite if it is negative and may not be."""
        flat = self._flat(x)
        return math.inf if self.nonnegative and flat.min() < 0 else self._norm(self.analyse(flat))

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the minimiser of ``tau * g(u) + ‖u − x‖² / 2``. It keeps no state."""
        tau = step_size(tau)
        noisy = self._flat(x)
        return self._denoise(noisy, tau, np.zeros_like(self.analyse(noisy)), None).reshape(x.shape)

    def warm_prox(self) -> Callable[[NDArray, float], NDArray]:
        """Return a prox for one run of a solver, each call of which starts where the last ended.

        It is only as exact as the distance between its outputs requires. The state lives in the
        returned function, so the regularizer can be shared.
        """
        return partial(self._warm_prox, {})

    def _warm_prox(self, state: dict[str, NDArray], x: NDArray, tau: float) -> NDArray:
        noisy = self._flat(x)
        if not state:
            state["dual"] = np.zeros_like(self.analyse(noisy))
            state["last"] = np.zeros_like(noisy)
        state["last"] = self._denoise(noisy, tau, state["dual"], state["last"])
        return state["last"].reshape(x.shape).copy()

    def magnitudes(self, x: NDArray) -> NDArray:
        """Return the sizes that the norm adds up, one for each weight."""
        return self.sizes(self.analyse(x))

    def reweighted(self, weights: ArrayLike) -> Self:
        """Return a copy whose weights are multiplied by `weights`."""
        other = copy.copy(self)
        other.weights = self._checked(weights) * (1 if self.weights is None else self.weights)
        return other

    def _checked(self, weights: ArrayLike) -> NDArray:
        array = non_negative_array("weights", weights)
        shape = self.weights_shape
        if array.shape not in (shape, (math.prod(shape),)):
            raise ValueError(f"weights have shape {array.shape}, but must have shape {shape}.")
        return array.ravel().astype(np.result_type(array, np.float32), copy=False)

    def sizes(self, y: NDArray) -> NDArray:
        """Return the sizes that the norm adds up, for coefficients `y`."""
        return np.abs(y)

    def _norm(self, y: NDArray) -> float:
        sizes = self.sizes(y) if self.weights is None else self.sizes(y) * self.weights
        return self.sigma * float(np.sum(sizes, dtype=float))

    def radius(self, scale: float, y: NDArray) -> NDArray | float:
        """Return the radii of the dual ball of `scale` times the norm, in the precision of `y`."""
        if self.weights is None:
            return scale * self.sigma
        return np.multiply(self.weights, scale * self.sigma, dtype=y.real.dtype)

    def project(self, y: NDArray, scale: float = 1.0) -> NDArray:
        """Move `y`, in place, to the nearest point of the dual ball of `scale` times the norm."""
        radius = self.radius(scale, y)
        if np.isrealobj(y):
            return np.clip(y, -radius, radius, out=y)
        size = np.abs(y)
        y *= np.divide(radius, size, out=np.ones_like(size), where=size > radius)
        return y

    def _denoise(self, noisy: NDArray, tau: float, dual: NDArray, last: NDArray | None) -> NDArray:
        """Advance `dual` until its gap is within `tol`, or small beside the move from `last`."""
        ahead = dual.copy()
        if self._has_closed_form:
            return self.ascend(noisy, tau, dual, ahead, 0, 1)
        rounding = float(np.finfo(noisy.dtype).eps) ** 2 * energy(noisy)
        most = _MOST_STEPS if last is None else self.niter
        done = 0
        while done < most:
            steps = min(_FIRST_STEPS + done // 2, most - done)
            u = self.ascend(noisy, tau, dual, ahead, done, steps)
            done += steps
            coefficients = self.analyse(u)
            value = tau * self._norm(coefficients)
            gap = value - tau * _inner(dual, coefficients)
            allowed = rounding + self.tol * (value + energy(u - noisy) / 2)
            if last is not None:
                allowed += energy(u - last) / 2
            if not gap > allowed:  # NaN ends the loop too
                break
        return u

    def ascend(
        self, noisy: NDArray, tau: float, dual: NDArray, ahead: NDArray, done: int, steps: int
    ) -> NDArray:
        """Take `steps` more steps of the prox's ascent on the dual, and return the image.

        `dual` and its extrapolation `ahead` change in place. A subclass may know a quicker way.
        """

        def image(y: NDArray) -> NDArray:
            u = noisy - tau * self.synthesise(y)
            return np.maximum(u, 0, out=u) if self.nonnegative else u

        for k in range(done, done + steps):
            new = self.project(ahead + self.analyse(image(ahead)) / (tau * self.gain))
            ahead[:] = new + k / (k + 3) * (new - dual)
            dual[:] = new
        return image(dual)

    @cached_property
    def _has_closed_form(self) -> bool:
        """Whether one step on the dual is exact, as it is for an orthogonal transform."""
        if self.nonnegative or self.Op.shape[0] != self.Op.shape[1] or not self._frame_bound:
            return False
        return np.isrealobj(self.analyse(np.ones(self.Op.shape[1])))


def energy(x: NDArray) -> float:
    """Return the squared norm, in double precision."""
    return _inner(x, x)


def _inner(a: NDArray, b: NDArray) -> float:
    """Return the real inner product, in double precision."""
    return float(np.einsum("i,i", a.view(a.real.dtype), b.view(b.real.dtype), dtype=float))


class MoreauEnvelope(ProxOperator):
    r"""The paper's :math:`g_\mu(\mathbf{T}x)`: an analysis norm with its corner rounded off.

    It is a smooth term, with a gradient and no prox, and leaves x ≥ 0 to the solver.

    Parameters
    ----------
    g : AnalysisL1 or TotalVariation
        The regularizer to smooth.
    mu : float
        The absolute μ. Coefficients below λμ are penalised by their square.

    Attributes
    ----------
    lipschitz : float
        The gradient's Lipschitz constant, :math:`\|\mathbf{T}\|^2 / \mu`.

    Notes
    -----
    .. math::
        g_\mu(\mathbf{T}x) = \min_u \lambda \|u\|_1 + \frac{1}{2\mu} \|u - \mathbf{T}x\|^2, \qquad
        \nabla = \frac1\mu \mathbf{T}^H (\mathbf{T}x - \mathcal{T}_{\lambda\mu}(\mathbf{T}x)),

    where :math:`\mathcal{T}` is the soft threshold.

    Examples
    --------
    >>> from pylops import Identity
    >>> MoreauEnvelope(AnalysisL1(Identity(3), 1.0), mu=0.5).grad(np.array([-2.0, 0.25, 2.0]))
    array([-1. ,  0.5,  1. ])
    """

    def __init__(self, g: AnalysisL1, mu: float) -> None:
        if not isinstance(g, AnalysisL1):
            raise TypeError(f"g must be an AnalysisL1 or a TotalVariation, not {type(g).__name__}.")
        super().__init__(g.Op, hasgrad=True)
        self.g = g
        self.mu = positive("mu", mu)
        self.dims = g.dims
        self.lipschitz = g.gain / self.mu

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        coefficients = self.g.analyse(x)
        slope = self.g.project(coefficients / self.mu)
        values = slope.conj() * (coefficients - self.mu / 2 * slope)
        return float(np.sum(values.real, dtype=float))

    def grad(self, x: NDArray) -> NDArray:
        """Return the gradient, in the shape of `x`."""
        slope = self.g.project(self.g.analyse(x) / self.mu)
        return self.g.synthesise(slope).reshape(x.shape)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Refuse: the envelope is there to be differentiated."""
        raise ValueError(
            "A MoreauEnvelope has a gradient but no prox. Give the regularizer itself to the "
            "solver: SmoothedFISTA smooths it."
        )
