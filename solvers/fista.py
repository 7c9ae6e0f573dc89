"""Accelerated proximal gradient descent."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from solvers.base import Callback, RunProx, Solver, lipschitz_of, require_gradient, require_shape
from sparcom_ops import DataTerm
from sparcom_ops.protocols import penalty
from sparcom_ops.validation import positive


class FISTA(Solver):
    r"""Minimise ``f(x) + g(x)`` by the paper's Algorithm 1.

    Parameters
    ----------
    f : pyproximal.ProxOperator
        The smooth term, usually a :class:`~sparcom_ops.CovarianceFit`.
    g : pyproximal.ProxOperator
        Any regularizer. One whose prox iterates may offer ``warm_prox()``, as
        :class:`~sparcom_ops.TotalVariation` does.
    niter : int, optional
        The most iterations to run.
    tol : float, optional
        Stop once a step is this small, relative to a gradient step from the empty image. The step
        is zero only at the minimum. 0 runs all iterations.
    restart : bool, optional
        Drop the momentum whenever it points uphill, which reaches the exact minimum sooner.
    tau : float, optional
        The step size. By default ``1 / f.lipschitz``.
    x0 : array_like, optional
        The image to start from. By default an empty one.
    callbacks : sequence, optional
        See :class:`Solver`.

    Notes
    -----
    .. math::
        x_k = \operatorname{prox}_{\tau g}(z_k - \tau \nabla f(z_k)), \qquad
        z_{k+1} = x_k + \frac{t_k - 1}{t_{k+1}} (x_k - x_{k-1}), \qquad
        t_{k+1} = \frac{1 + \sqrt{1 + 4 t_k^2}}{2}.

    The method is Beck and Teboulle's (2009), and the restart O'Donoghue and Candès's (2015).

    Examples
    --------
    >>> from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1, PartialFFT2D, PSFDiagonal
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> A = PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), factor=4)
    >>> f = CovarianceFit(A, movie)
    >>> FISTA(f, NonNegativeL1(0.01 * f.lambda_max), niter=20, tol=0).solve()
    Result(iterations=20, reason='iterations')
    """

    def __init__(
        self,
        f: ProxOperator,
        g: ProxOperator,
        niter: int = 400,
        tol: float = 1e-5,
        *,
        restart: bool = False,
        tau: float | None = None,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        require_gradient(f)
        super().__init__(f, niter, tol, x0, callbacks)
        require_shape(g, self.dims)
        if tau is None:
            tau = 1 / lipschitz_of("FISTA", f, "so give the step size `tau`")
        self.g = g
        self.restart = restart
        self.tau = positive("tau", tau)

    def setup(self, x0: NDArray | None) -> NDArray:
        """Reset the momentum and return the first iterate."""
        empty = np.zeros(math.prod(self.dims), self.dtype)
        x = empty if x0 is None else x0
        slope = self.f.grad(empty)
        self._scale = self.tau * float(np.linalg.norm(slope.astype(float))) or 1.0
        self._t = 1.0
        self._momentum = 0.0
        self._before = x
        self._prox = RunProx(self.g)
        # PyLops callbacks may keep the iterates, which a fused step overwrites.
        may_fuse = isinstance(self.f, DataTerm) and not self.callbacks
        self._fused = self.f.fused_step(self.g, self.tau, x) if may_fuse else None
        return x

    def step(self, x: NDArray) -> NDArray:
        """Extrapolate, step down the gradient of `f`, apply the prox of `g`, and gain momentum."""
        if self._fused is None:
            z = x + self._momentum * (x - self._before)
            descended = np.asarray(z - self.tau * self.f.grad(z), self.dtype)
            new = self._prox(descended, self.tau)
            self._before = x
            move = new - z
            moved = float(move @ move)
            agreement = float(move @ (new - x)) if self.restart else 0.0
        else:  # the same, in one compiled pass
            new, moved, agreement = self._fused(x, self._momentum)
        t = 1.0 if self.restart and agreement < 0 else self._t
        self._t = (1 + math.sqrt(1 + 4 * t * t)) / 2
        self._momentum = (t - 1) / self._t
        self.residual = math.sqrt(moved) / self._scale
        return new

    def objective(self, x: NDArray) -> float:
        """Return ``f(x) + g(x)``."""
        return self.f(x) + penalty(self.g, x)
