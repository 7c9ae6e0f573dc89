"""Iterative reweighting, which makes a norm count non-zeros more than their size."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from solvers.base import Callback, Solver
from sparcom_ops.protocols import is_reweightable, penalty
from sparcom_ops.validation import positive


class Reweighted(Solver):
    r"""Run a solver several times, penalising least what it found largest: the paper's Algorithm 2.

    One iteration is one whole run of the inner solver, started from the last run's image.

    Parameters
    ----------
    solver : Solver
        The inner solver. Its regularizer `g` needs two methods: ``magnitudes(x)``, the sizes that
        it adds up, and ``reweighted(weights)``, a copy with a weight on each of them.
        `NonNegativeL1`, `AnalysisL1` and `TotalVariation` have both. In a sum, each term that has
        them gets weights of its own, and the others stay as they are.
    niter : int, optional
        The most runs. The first is not reweighted.
    tol : float, optional
        Stop once a run changes the image by less than this share of its norm.
    epsilon : float, optional
        The share of `peak` below which a magnitude counts as nothing. Less is sparser.
    peak : float, optional
        The magnitude that keeps about the regularizer's own weight. By default the largest that
        each term has after the first run. Give one value to all tiles of a field, so that they are
        treated alike.
    x0 : array_like, optional
        The image to start from. By default the inner solver's.
    callbacks : sequence, optional
        See :class:`Solver`. They are called after each run.

    Notes
    -----
    The weights are the paper's for an image scaled to a peak p of 1,

    .. math:: w_i = \frac{1}{|x_i| / p + \epsilon}.

    From the second run on, each lowers :math:`f(x) + \lambda p \sum_i \log(1 + |x_i| / \epsilon p)`
    (Candès, Wakin and Boyd, 2008), which is not convex.

    Examples
    --------
    >>> from solvers import FISTA
    >>> from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1, PartialFFT2D, PSFDiagonal
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> f = CovarianceFit(PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), 4), movie)
    >>> Reweighted(FISTA(f, NonNegativeL1(0.01 * f.lambda_max), niter=50), niter=3).solve()
    Result(iterations=3, reason='iterations')
    """

    def __init__(
        self,
        solver: Solver,
        niter: int = 4,
        tol: float = 1e-4,
        *,
        epsilon: float = 0.1,
        peak: float | None = None,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        if not isinstance(solver, Solver) or not hasattr(solver, "g"):
            raise TypeError(
                f"Reweighted wraps a solver such as FISTA(f, g), not {type(solver).__name__}."
            )
        self._g = solver.g
        self._terms = tuple(solver.g) if isinstance(solver.g, Sequence) else (solver.g,)
        if not any(is_reweightable(g) for g in self._terms):
            names = " + ".join(type(term).__name__ for term in self._terms)
            raise ValueError(
                f"{names} takes no weights. Give the solver a regularizer with "
                "the methods `magnitudes` and `reweighted`, such as NonNegativeL1."
            )
        super().__init__(solver.f, niter, tol, solver.x0 if x0 is None else x0, callbacks)
        self.solver: Any = solver
        self.epsilon = positive("epsilon", epsilon)
        self.peak = None if peak is None else positive("peak", peak)

    def setup(self, x0: NDArray | None) -> NDArray:
        """Forget the weights and return the first iterate."""
        self._weighted = self._g
        self._peaks = [self.peak] * len(self._terms)
        self._has_image = x0 is not None
        return np.zeros(math.prod(self.dims), self.dtype) if x0 is None else x0

    def step(self, x: NDArray) -> NDArray:
        """Run the inner solver from `x`, and weigh what it finds."""
        self.solver.g = self._weighted
        try:
            # Where there is no image yet, the inner solver knows best how to start.
            new = self.solver.solve(x if self._has_image else None).x.ravel()
        finally:
            self.solver.g = self._g
        self._has_image = True
        size = float(np.linalg.norm(new.astype(float)))
        moved = float(np.linalg.norm((new - x).astype(float)))
        # A first run that is started at its own minimum has not yet tried any weights.
        self.residual = 1.0 if self._weighted is self._g else moved / (size or moved or 1.0)
        terms = list(self._terms)
        for k, g in enumerate(self._terms):
            if is_reweightable(g):
                magnitudes = g.magnitudes(new)
                peak = self._peaks[k] = self._peaks[k] or float(magnitudes.max())
                terms[k] = g.reweighted(1 / (magnitudes / (peak or 1.0) + self.epsilon))
        self._weighted = tuple(terms) if isinstance(self._g, Sequence) else terms[0]
        return new

    def objective(self, x: NDArray) -> float:
        """Return ``f(x)`` plus the logarithmic penalty."""
        terms = zip(self._terms, self._peaks, strict=True)
        return self.f(x) + sum(self._logarithmic(g, peak, x) for g, peak in terms)

    def _logarithmic(self, g: ProxOperator, peak: float | None, x: NDArray) -> float:
        if not is_reweightable(g):
            return penalty(g, x)
        magnitudes = g.magnitudes(x).astype(float)
        peak = peak or float(magnitudes.max()) or 1.0
        logarithms = peak * np.log1p(magnitudes / (self.epsilon * peak))
        weights = np.divide(logarithms, magnitudes, out=logarithms, where=magnitudes > 0)
        return float(g.reweighted(weights)(x))
