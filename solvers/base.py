"""What all solvers share: the loop, the callbacks, the result, and the checks of their parts."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops.optimization.callback import Callbacks
from pyproximal import ProxOperator
from pyproximal.optimization import basesolver

from sparcom_ops.protocols import is_likelihood
from sparcom_ops.validation import flat_image, non_negative, positive, whole_number

Callback: TypeAlias = Callable[[NDArray], object] | Callbacks


@dataclass(frozen=True)
class Result:
    """What a solver found.

    Attributes
    ----------
    x : numpy.ndarray
        The image.
    iterations : int
        How many iterations ran.
    history : numpy.ndarray
        After each iteration, the relative residual that the solver compares with `tol`.
    reason : str
        Why it stopped: "tolerance", "iterations" or "callback".
    objective : numpy.ndarray
        The objective after each iteration, if ``solve(objective=True)`` asked for it; else empty.
    uncertainty : numpy.ndarray or None
        The standard deviation of each pixel's error, shaped as `x`, if the solver gives one.
    """

    x: NDArray = field(repr=False)
    iterations: int
    history: NDArray = field(repr=False)
    reason: Literal["tolerance", "iterations", "callback"]
    objective: NDArray = field(repr=False)
    uncertainty: NDArray | None = field(default=None, repr=False)


class Solver(basesolver.Solver):
    """A PyProximal solver that is given its problem when it is built.

    A subclass writes `setup`, `step` and `objective`. Iterates are flat vectors.

    Parameters
    ----------
    f : object
        The data term. Its `dims` and `dtype` are the image's; without them, `x0` gives both.
    niter : int
        The most iterations to run.
    tol : float
        Stop once the solver's relative residual is below this. 0 runs all iterations.
    x0 : array_like, optional
        The image to start from.
    callbacks : sequence, optional
        Functions that are given the image after each iteration, and stop the solver by returning
        True; or PyLops ``Callbacks`` objects.
    """

    def __init__(
        self,
        f: Any,
        niter: int,
        tol: float,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        self._functions = [c for c in callbacks if not isinstance(c, Callbacks)]
        super().__init__([c for c in callbacks if isinstance(c, Callbacks)])
        self.f = f
        self.niter = whole_number("niter", niter)
        self.tol = non_negative("tol", tol)
        if hasattr(f, "dims") and hasattr(f, "dtype"):
            self.dims = tuple(f.dims)
            self.dtype = np.dtype(f.dtype)
        elif x0 is not None:
            self.dims = np.shape(x0)
            self.dtype = np.result_type(np.asarray(x0), np.float32)
        else:
            raise ValueError(
                f"{type(f).__name__} does not tell the image's shape. Give a data term such as "
                "CovarianceFit first, or pass x0."
            )
        self.x0 = None if x0 is None else self._checked(x0)
        #: The relative residual, which `step` updates.
        self.residual = math.inf
        self.cost = np.empty(0)
        self._show = False

    def __getstate__(self) -> dict[str, Any]:
        # PyLops wraps these methods for its callbacks, in closures that can't be pickled.
        return {k: v for k, v in vars(self).items() if k not in ("setup", "step", "run")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._registercallbacks()

    def _registercallbacks(self) -> None:
        if self.callbacks:  # the wrappers slow each step, and their cycles delay freeing memory
            super()._registercallbacks()

    def _checked(self, x0: ArrayLike) -> NDArray:
        x = flat_image(x0, self.dims, self.dtype, "x0")
        if not np.isfinite(x).all():
            raise ValueError("x0 holds NaN or infinite values.")
        return x.copy()

    @abstractmethod
    def setup(self, x0: NDArray | None) -> NDArray:
        """Reset the solver's state and return the first iterate. `x0` is its own to overwrite."""

    @abstractmethod
    def step(self, x: NDArray) -> NDArray:
        """Return the iterate after `x`, and set `residual`. Earlier iterates may be overwritten."""

    @abstractmethod
    def objective(self, x: NDArray) -> float:
        """Return the value that is being minimised."""

    def run(self, x: NDArray, objective: bool = False) -> Result:
        """Iterate from `x`, as `setup` returned it, until there is a reason to stop."""
        history = []
        values = []
        reason: Literal["tolerance", "iterations", "callback"] = "iterations"
        for self.iiter in range(self.niter):  # noqa: B020
            x = self.step(x)
            if math.isnan(self.residual):
                break
            history.append(self.residual)
            if objective:
                values.append(self.objective(x))
            count = self.iiter + 1
            # Print the first and the last ten iterations, and every tenth, as PyProximal does.
            if self._show and (count <= 10 or count > self.niter - 10 or count % 10 == 0):
                print(f"{count:9d}{self.objective(x):16.6e}{self.residual:12.3e}")
            if (self._functions or self.callbacks) and self._asked_to_stop(x):
                reason = "callback"
                break
            if self.residual < self.tol:
                reason = "tolerance"
                break
        if math.isnan(self.residual) or not np.isfinite(x).all():
            raise FloatingPointError(
                f"{type(self).__name__} diverged by iteration {self.iiter + 1}. Check the step "
                "size, and the regularizer with check_regularizer."
            )
        self.iiter = len(history)
        self.cost = np.array(values)
        return Result(x.reshape(self.dims), self.iiter, np.array(history), reason, np.array(values))

    def _asked_to_stop(self, x: NDArray) -> bool:
        answers = [function(x.reshape(self.dims).copy()) for function in self._functions]
        stops = (getattr(callback, "stop", False) for callback in self.callbacks)
        return any(answer is True or answer is np.True_ for answer in answers) or any(stops)

    def solve(
        self, x0: ArrayLike | None = None, *, objective: bool = False, show: bool = False
    ) -> Result:
        """Run the solver. It can be run again, and starts afresh each time.

        Parameters
        ----------
        x0 : array_like, optional
            The image to start from, in place of the one given at assembly.
        objective : bool, optional
            Record the objective after each iteration, which takes longer than the iteration.
        show : bool, optional
            Print the objective and the residual as the solver goes.
        """
        x0 = self.x0 if x0 is None else x0
        start = None if x0 is None else self._checked(x0)
        self.iiter = 0
        self.residual = math.inf
        self.tstart = time.time()
        self._show = show
        if show:
            print(type(self).__name__)
            print(f"{'Iteration':>9}{'Objective':>16}{'Residual':>12}")
        result = self.run(self.setup(x0=start), objective)
        self.finalize()
        if show:
            print(f"Stopped by {result.reason}: {self.iiter} iterations in {self.telapsed:.2f} s")
        return result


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


def require_gradient(f: ProxOperator) -> None:
    """Refuse a term that is not smooth: PyProximal would silently differentiate its envelope."""
    require_term("f", f)
    if not f.hasgrad:
        raise ValueError(
            f"f must be smooth, but {type(f).__name__} has no gradient. Give the data term first "
            "and the regularizer second."
        )


def refuse_likelihood(solver: str, f: ProxOperator) -> None:
    """Refuse the likelihood, which has neither a prox nor a bound on its curvature."""
    if is_likelihood(f):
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
    g: ProxOperator, dims: tuple[int, ...], of: str = "the data term's", source: str = "f.dims"
) -> None:
    """Refuse a regularizer that was built for an image of another shape."""
    require_term("g", g)
    own = getattr(g, "dims", None) or getattr(g.Op, "dims", None)
    if not isinstance(own, tuple | list):
        return
    own = tuple(map(int, own))
    # A flat image serves, and so do layers that are laid one below the other.
    flat = len(own) == 1 or len(dims) == 1
    stacked = len(own) != len(dims) and own[-1] == dims[-1]
    if math.prod(own) != math.prod(dims) or not (flat or stacked or own == dims):
        raise ValueError(
            f"g ({type(g).__name__}) is built for an image of shape {own}, but "
            f"{of} has shape {dims}. Build it from {source}."
        )


class RunProx:
    """A term's prox for one run: warm-started if it can be, held to its input's size and dtype."""

    def __init__(self, term: ProxOperator) -> None:
        self._term = term  # and not its method, which for PyProximal's terms can't be pickled
        self._warm = term.warm_prox() if hasattr(term, "warm_prox") else None

    def __call__(self, x: NDArray, tau: float) -> NDArray:
        """Return the prox, flat."""
        new = np.asarray((self._warm or self._term.prox)(x, tau), x.dtype)
        if new.size != x.size:
            raise ValueError(
                f"{type(self._term).__name__}.prox turned shape {x.shape} into {new.shape}. It "
                "must return the shape that it is given."
            )
        return new.ravel()
