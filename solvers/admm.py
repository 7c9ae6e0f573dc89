"""Splitting, for sums of regularizers and for those with no simple prox."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator

from solvers._assembly import RunProx, refuse_likelihood, require_shape, require_term
from solvers._splits import Pair, relax, split_of
from solvers.base import Callback, Solver
from sparcom_ops import DataTerm, NonNegativeL1
from sparcom_ops.dataterms.base import SumTerm
from sparcom_ops.protocols import penalty
from sparcom_ops.regularizers.analysisl1 import AnalysisTerm, energy
from sparcom_ops.validation import positive

# Penalties ρ, as shares of the Lipschitz constant.
_FIRST_RHO = 0.06  # serves until the first rebalancing
_LEAST_RHO = 1e-4  # far below it, the prox of f magnifies rounding errors
# ρ changes at these iterations only, so the proof of convergence for a fixed ρ still holds.
_REBALANCE = frozenset(5 * 3**k for k in range(7))


class ADMM(Solver):
    r"""Minimise ``f(x)`` plus a sum of regularizers exactly, through the prox of `f`.

    Parameters
    ----------
    f : pyproximal.ProxOperator
        The data term, usually a :class:`~sparcom_ops.CovarianceFit`.
    g : pyproximal.ProxOperator, pair, or sequence of them
        The regularizers to add up. A pair ``(g, T)`` stands for g(Tx), with any PyLops operator T.
        A pair, an :class:`~sparcom_ops.AnalysisL1` or a :class:`~sparcom_ops.TotalVariation` is
        split at its transform: there is no inner loop.
    niter : int, optional
        The most iterations to run.
    tol : float, optional
        Stop once the image and the multipliers change by this share of their size in one step.
        0 runs all iterations.
    rho : float, optional
        The penalty, relative to ``f.lipschitz`` where there is one. It decides the speed and not
        the minimum. By default each term's share follows the ratio of its multiplier to the image.
    relaxation : float, optional
        Between 0 and 2. Above 1 it lengthens each step; use 1 with a denoiser.
    x0 : array_like, optional
        The image to start from. By default an empty one.
    callbacks : sequence, optional
        See :class:`Solver`.

    Notes
    -----
    For terms :math:`h_i(\mathbf{K}_i x)`, with shares :math:`c_i \|\mathbf{K}_i\|^2` that sum to 1,

    .. math::
        u_i^+ = \operatorname{prox}_{(h_i / \rho c_i)^*}(u_i + \mathbf{K}_i x), \qquad
        x^+ = \operatorname{prox}_{f / \rho}\big(x - \textstyle\sum_i c_i \mathbf{K}_i^H
        (2 u_i^+ - u_i)\big).

    This is ADMM where each :math:`\mathbf{K}_i^H \mathbf{K}_i` is a multiple of the identity, and
    otherwise its linearised form, the method of Chambolle and Pock (2011). The image returned is
    the output of the first plain regularizer's prox, so it has that term's exact zeros. With
    weights near ``f.lambda_max``, which flatten the image, :class:`FISTA` is quicker.

    Examples
    --------
    >>> from sparcom_ops import CovarianceFit, GaussianPSF, PartialFFT2D, PSFDiagonal
    >>> from sparcom_ops import TotalVariation
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> f = CovarianceFit(PSFDiagonal(GaussianPSF(1.1), (8, 8)) @ PartialFFT2D((8, 8), 4), movie)
    >>> lam = 0.01 * f.lambda_max
    >>> ADMM(f, [NonNegativeL1(lam), TotalVariation(f.dims, lam)], niter=20, tol=0).solve()
    Result(iterations=20, reason='iterations')
    """

    def __init__(
        self,
        f: ProxOperator,
        g: ProxOperator | Sequence[Any],
        niter: int = 400,
        tol: float = 1e-4,
        *,
        rho: float | None = None,
        relaxation: float = 1.8,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        require_term("f", f)
        refuse_likelihood("ADMM", f)
        super().__init__(f, niter, tol, x0, callbacks)
        if _is_pair(g):
            g = [g]
        self.g = tuple(Pair(*h) if _is_pair(h) else h for h in g) if isinstance(g, Sequence) else g
        if not self._terms:
            raise ValueError("g is empty. Give at least one regularizer, such as NonNegativeL1(0).")
        for term in self._terms:
            require_shape("g", term, self.dims)
        self.rho = None if rho is None else positive("rho", rho)
        self.relaxation = positive("relaxation", relaxation)
        if self.relaxation >= 2:
            raise ValueError(f"relaxation must be below 2, not {relaxation!r}.")

    @property
    def _terms(self) -> tuple[ProxOperator, ...]:
        return self.g if isinstance(self.g, tuple) else (self.g,)

    def setup(self, x0: NDArray | None) -> NDArray:
        """Split the regularizers, empty their multipliers and return the first iterate."""
        self._x = np.zeros(math.prod(self.dims), self.dtype) if x0 is None else x0
        analysis = [g for g in self._terms if isinstance(g, AnalysisTerm)]
        plain = [g for g in self._terms if not isinstance(g, AnalysisTerm)]
        constrained = any(isinstance(g, NonNegativeL1) for g in plain)
        if not constrained and any(g.nonnegative for g in analysis):
            plain.append(NonNegativeL1(0))
            constrained = True
        # The first split gives the image, which a signed regularizer's prox may leave negative.
        self._clip = constrained and not isinstance(plain[0], NonNegativeL1)
        self._fit, *other_fits = _summands(self.f)
        terms = [*plain, *analysis, *other_fits]
        rho = (self.rho or _FIRST_RHO) * self._lipschitz / len(terms)
        self._splits = [split_of(g, rho, self._x) for g in terms]
        self._steps = 0
        self._fix_prox()
        return self._x.copy()

    def step(self, x: NDArray) -> NDArray:
        """Update the multipliers, then the image."""
        if self.rho is None and self._steps in _REBALANCE and (image_energy := energy(self._x)):
            for split in self._splits:
                split.rebalance(image_energy, _LEAST_RHO * self._lipschitz)
            self._fix_prox()
        self._steps += 1
        total = sum(split.rho for split in self._splits)
        centre = self._x
        moved = size = 0.0
        for split in self._splits:
            weight = split.rho / (total * split.gain)
            pull, split_moved, split_size = split.update(self._x, weight, self.relaxation)
            centre = np.subtract(centre, pull, out=pull)
            moved += weight * split_moved
            size += weight * split_size
        own_moved, own_size = relax(self._x, self._prox(centre), self.relaxation, 0.0)
        self.residual = math.sqrt((moved + own_moved) / (size + own_size or 1.0))
        image = self._splits[0].image
        if image is None:
            return self._x.copy()
        return np.maximum(image, 0) if self._clip else image

    def objective(self, x: NDArray) -> float:
        """Return ``f(x)`` plus every regularizer's value."""
        return self.f(x) + sum(penalty(g, x) for g in self._terms)

    @property
    def _lipschitz(self) -> float:
        return getattr(self.f, "lipschitz", 1.0)

    def _fix_prox(self) -> None:
        """Fix the prox of `f` for the present penalty. A data term may know a quick form of it."""
        tau = 1 / sum(split.rho for split in self._splits)
        quick = self._fit.fixed_prox(tau) if isinstance(self._fit, DataTerm) else None
        self._prox = quick or partial(RunProx(self._fit), tau=tau)


def _is_pair(g: object) -> bool:
    """Whether `g` is a regularizer with a transform, rather than two regularizers."""
    return isinstance(g, Sequence) and len(g) == 2 and isinstance(g[1], LinearOperator | np.ndarray)


def _summands(f: ProxOperator) -> list[ProxOperator]:
    """Return the parts of a sum whose own prox would iterate, as ADMM can split them instead."""
    return [part for h in f.terms for part in _summands(h)] if type(f) is SumTerm else [f]
