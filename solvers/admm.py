"""Splitting, for sums of regularizers and for those with no simple prox.

A regularizer is h(Kx), where K is the transform of an `AnalysisL1` or a pair, and otherwise the
identity. ADMM splits Kx off, and a Lagrange multiplier u enforces that the two agree. Each step
updates u by the prox of h's conjugate. Its *pull*, Kᴴ(2 u_new − u_old), is taken from the image.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator

from solvers.base import Callback, RunProx, Solver, refuse_likelihood, require_shape, require_term
from sparcom_ops import DataTerm, NonNegativeL1
from sparcom_ops.compiling import compiled
from sparcom_ops.dataterms.base import SumTerm
from sparcom_ops.protocols import penalty
from sparcom_ops.regularizers.analysisl1 import AnalysisTerm, energy
from sparcom_ops.validation import behaves_as, positive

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
            require_shape(term, self.dims)
        self.rho = None if rho is None else positive("rho", rho)
        self.relaxation = positive("relaxation", relaxation)
        if self.relaxation >= 2:
            raise ValueError(f"relaxation must be below 2, not {relaxation!r}.")

    @property
    def _terms(self) -> tuple[ProxOperator, ...]:
        return self.g if isinstance(self.g, tuple) else (self.g,)

    def setup(self, x0: NDArray | None) -> NDArray:
        """Split the regularizers, empty their multipliers and return the first iterate."""
        self._lipschitz = getattr(self.f, "lipschitz", 1.0)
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


class Pair(AnalysisTerm):
    """The regularizer g(Tx), for any `g` that has a prox."""

    def __init__(self, g: ProxOperator, T: LinearOperator) -> None:
        super().__init__(T)
        require_shape(g, tuple(map(int, T.dimsd)), "T's output", "T.dimsd")
        self.g = g

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        return penalty(self.g, self.analyse(x))


def split_of(g: ProxOperator, rho: float, x: NDArray) -> "Split":
    """Return the quickest split of this regularizer, for images like `x`."""
    if isinstance(g, AnalysisTerm):
        return _AnalysisSplit(g, rho, g.analyse(x), g.gain)
    is_threshold = behaves_as(g, NonNegativeL1, "prox") and g.weights is None
    return _ThresholdSplit(g, rho, x) if is_threshold else Split(g, rho, x)


class Split:
    """One regularizer's multiplier. `rho` is its share of the penalty, and `gain` is ‖K‖².

    This class serves any regularizer, through its prox.
    """

    #: ADMM converges most quickly when the image's norm is about this many times the multiplier's,
    #: and `rebalance` aims `rho` at that. The values were tuned on simulated scenes.
    _balance = 0.6

    def __init__(self, g: ProxOperator, rho: float, Kx: NDArray, gain: float = 1.0) -> None:
        self._g = g
        self._prox = RunProx(g.g if isinstance(g, Pair) else g)
        self.rho = rho
        self.gain = gain
        self._multiplier = np.zeros_like(Kx)
        #: The prox's last output, if that is an image.
        self.image: NDArray | None = None

    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        """Return `weight` times the pull, and the squares of the multiplier's move and size."""
        self.image = self._prox(x + self._multiplier, 1 / self.rho)
        new = x - self.image
        new += self._multiplier
        return new, *relax(self._multiplier, new, relaxation, weight)

    def rebalance(self, image_energy: float, least: float) -> None:
        """Move `rho` towards its best value for an image of this squared norm."""
        change = self._balance * math.sqrt(energy(self._multiplier) / (self.gain * image_energy))
        # Early multipliers are rough, so one change is at most tenfold.
        rho = max(self.rho * min(max(change, 0.1), 10.0), least)
        self._multiplier *= self.rho / rho
        self.rho = rho


class _ThresholdSplit(Split):
    """The same for a plain ℓ1 norm with x ≥ 0, in one pass over the image in place of six."""

    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        self.image = np.empty_like(x)
        pull = np.empty_like(x)
        level = self._g.sigma / self.rho
        return pull, *_threshold(self._multiplier, x, self.image, pull, level, relaxation, weight)


class _AnalysisSplit(Split):
    """A function of coefficients, through its transform and the prox of its conjugate."""

    _balance = 5.0

    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        shifted = self._multiplier + self._g.analyse(x)
        if isinstance(self._g, Pair):  # Moreau's identity, with a copy for a prox in place
            new = shifted - self._prox(shifted.copy(), self.gain / self.rho)
        else:  # for a norm, that prox is the projection on its dual ball
            new = self._g.project(shifted, self.gain / self.rho)
        moved, size = relax(self._multiplier, new, relaxation, weight)
        return self._g.synthesise(new), moved, size


def relax(old: NDArray, new: NDArray, relaxation: float, weight: float) -> tuple[float, float]:
    """Move `old` past `new`, and return the squares of their distance and of the size of `new`.

    With a `weight`, also overwrite `new` with ``weight * (2 * new − old)``.
    """
    real = old.real.dtype
    return _relax(old.view(real), new.view(real), relaxation, weight)


@compiled
def _relax(old: NDArray, new: NDArray, relaxation: float, weight: float) -> tuple[float, float]:
    real = old.dtype.type
    moved = size = 0.0
    for i in range(old.size):
        move = new[i] - old[i]
        old[i] += real(relaxation) * move
        moved += np.float64(move) * np.float64(move)
        size += np.float64(new[i]) * np.float64(new[i])
        if weight:
            new[i] = real(weight) * (new[i] + move)
    return moved, size


@compiled
def _threshold(
    old: NDArray,
    x: NDArray,
    image: NDArray,
    pull: NDArray,
    level: float,
    relaxation: float,
    weight: float,
) -> tuple[float, float]:
    """Set `image` to ``max(x + old − level, 0)``. Relax `old` towards what that cuts off."""
    real = old.dtype.type
    moved = size = 0.0
    for i in range(old.size):
        shifted = x[i] + old[i]
        new = min(shifted, real(level))
        image[i] = shifted - new
        move = new - old[i]
        old[i] += real(relaxation) * move
        moved += np.float64(move) * np.float64(move)
        size += np.float64(new) * np.float64(new)
        pull[i] = real(weight) * (new + move)
    return moved, size
