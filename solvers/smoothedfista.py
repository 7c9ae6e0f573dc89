"""Accelerated gradient descent on a smoothed analysis regularizer."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from solvers.base import Callback, Solver, lipschitz_of, require_gradient, require_shape
from sparcom_ops import AnalysisL1, MoreauEnvelope
from sparcom_ops.validation import positive, whole_number


class SmoothedFISTA(Solver):
    r"""Minimise `f` plus the Moreau envelope of an analysis regularizer: the paper's Algorithm 4.

    Parameters
    ----------
    f : pyproximal.ProxOperator
        The smooth term, with a `lipschitz`: usually a :class:`~sparcom_ops.CovarianceFit`.
    g : AnalysisL1 or TotalVariation
        The regularizer. Its norm is smoothed, and its constraint x ≥ 0 is kept exactly.
    niter : int, optional
        The most iterations to run, over all stages.
    tol : float, optional
        End a stage once a step is this small, relative to a gradient step from the empty image.
        0 runs all iterations.
    mu : float, optional
        The smoothing, in units of :math:`\|\mathbf{T}\|^2 / L_f`. Less is closer to the exact
        problem, and slower: the step is ``mu / (1 + mu)`` of FISTA's.
    stages : int, optional
        Continuation: each stage smooths a quarter as much as the one before, for twice as many
        iterations, and the last has `mu`.
    monotone : bool, optional
        Never accept an image with a higher objective, at the cost of evaluating it.
    x0 : array_like, optional
        The image to start from. By default an empty one.
    callbacks : sequence, optional
        See :class:`Solver`.

    Notes
    -----
    With :math:`L = L_f + \|\mathbf{T}\|^2 / \mu` and P the projection on x ≥ 0,

    .. math::
        y_k = P\big(z_k - (\nabla f(z_k) + \nabla g_\mu(z_k)) / L\big), \qquad
        z_{k+1} = x_k + \frac{t_k - 1}{t_{k+1}} (x_k - x_{k-1}) + \frac{t_k}{t_{k+1}} (y_k - x_k),

    where :math:`x_k` is :math:`y_k`, or if monotone the better of that and :math:`x_{k-1}` (Tan,
    Eldar, Beck and Nehorai, 2014). :class:`ADMM` solves the same problem without smoothing.

    Examples
    --------
    >>> from sparcom_ops import CovarianceFit, GaussianPSF, PartialFFT2D, PSFDiagonal, Wavelet2D
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> f = CovarianceFit(PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), 4), movie)
    >>> SmoothedFISTA(f, AnalysisL1(Wavelet2D(f.dims), 0.01 * f.lambda_max), 20, tol=0).solve()
    Result(iterations=20, reason='iterations')
    """

    def __init__(
        self,
        f: ProxOperator,
        g: AnalysisL1,
        niter: int = 1000,
        tol: float = 1e-5,
        *,
        mu: float = 0.25,
        stages: int = 1,
        monotone: bool = False,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        require_gradient(f)
        super().__init__(f, niter, tol, x0, callbacks)
        require_shape(g, self.dims)
        if not isinstance(g, AnalysisL1):
            raise TypeError(
                f"SmoothedFISTA smooths an AnalysisL1 or a TotalVariation, not {type(g).__name__}. "
                "Use FISTA for a regularizer that has a simple prox."
            )
        self._lipschitz = lipschitz_of("SmoothedFISTA", f, "which sets the step size")
        self.g = g
        self.mu = positive("mu", mu)
        self.monotone = monotone
        self.stages = whole_number("stages", stages)
        if self.niter.bit_length() < self.stages:
            raise ValueError(f"{niter} iterations are too few for {stages} stages. Raise niter.")
        self._envelope = self._smoothed(0)

    def setup(self, x0: NDArray | None) -> NDArray:
        """Start the first stage and return the first iterate."""
        empty = np.zeros(math.prod(self.dims), self.dtype)
        self._first_slope = float(np.linalg.norm(self.f.grad(empty).astype(float))) or 1.0
        x = self._feasible(empty if x0 is None else x0)
        self._steps = 0
        self._begin(self.stages - 1, x)
        return x

    def _begin(self, left: int, x: NDArray) -> None:
        """Start the stage after which `left` more follow."""
        self._stages_left = left
        self._envelope = self._smoothed(left)
        self._tau = 1 / (self._lipschitz + self._envelope.lipschitz)
        self._z = x
        self._t = 1.0
        self._value = self.objective(x) if self.monotone else math.inf

    def step(self, x: NDArray) -> NDArray:
        """Take one accelerated step, and move on to the next stage if this one is over."""
        z = self._z
        slope = self.f.grad(z) + self._envelope.grad(z)
        new = y = self._feasible(np.asarray(z - self._tau * slope, self.dtype))
        self.residual = float(np.linalg.norm(y - z)) / (self._tau * self._first_slope)
        t = self._t
        self._t = (1 + math.sqrt(1 + 4 * t**2)) / 2
        momentum = (t - 1) / self._t
        if self.monotone:
            value = self.objective(y)
            if value > self._value:
                new = x
                momentum = t / self._t
            self._value = min(value, self._value)
        self._z = new + momentum * (y - x)
        self._steps += 1
        last_step = self.niter // 2**self._stages_left
        if self._stages_left and (self.residual < self.tol or self._steps >= last_step):
            self._begin(self._stages_left - 1, new)
            self.residual = max(self.residual, self.tol)  # so that the run goes on
        return new

    def objective(self, x: NDArray) -> float:
        """Return `f` plus the envelope of the current stage."""
        return self.f(x) + self._envelope(x)

    def _smoothed(self, stages_left: int) -> MoreauEnvelope:
        return MoreauEnvelope(self.g, self.mu * 4**stages_left * self.g.gain / self._lipschitz)

    def _feasible(self, x: NDArray) -> NDArray:
        return np.maximum(x, 0, out=x) if self.g.nonnegative else x
