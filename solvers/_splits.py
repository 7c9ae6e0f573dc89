"""How ADMM handles each regularizer g(x) = h(Kx).

K is the transform of an `AnalysisL1` or a pair, and otherwise the identity. ADMM splits Kx off
as a variable of its own, and a Lagrange multiplier u enforces that the two agree. Each step updates
u by the prox of h's conjugate. Its *pull*, Kᴴ(2 u_new − u_old), is taken from the image.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator

from solvers._assembly import RunProx, require_shape
from sparcom_ops import NonNegativeL1
from sparcom_ops.compiling import compiled
from sparcom_ops.protocols import penalty
from sparcom_ops.regularizers.analysisl1 import AnalysisTerm, energy
from sparcom_ops.validation import behaves_as


class Pair(AnalysisTerm):
    """The regularizer g(Tx), for any `g` that has a prox."""

    def __init__(self, g: ProxOperator, T: LinearOperator) -> None:
        super().__init__(T)
        require_shape("g", g, tuple(map(int, T.dimsd)), "T's output", "T.dimsd")
        self.g = g

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        return penalty(self.g, self.analyse(x))


def split_of(g: ProxOperator, rho: float, x: NDArray) -> "Split":
    """Return the quickest split of this regularizer, for images like `x`."""
    if isinstance(g, AnalysisTerm):
        return _AnalysisSplit(g, rho, np.zeros_like(g.analyse(x)), g.gain)
    if behaves_as(g, NonNegativeL1, "prox") and g.weights is None:
        return _ThresholdSplit(g, rho, np.zeros_like(x))
    return _ProxSplit(g, rho, np.zeros_like(x))


class Split(ABC):
    """One regularizer's multiplier. `rho` is its share of the penalty, and `gain` is ‖K‖²."""

    #: ADMM converges most quickly when the image's norm is about this many times the multiplier's,
    #: and `rebalance` aims `rho` at that. The values were tuned on simulated scenes.
    _balance = 0.6

    def __init__(self, g: ProxOperator, rho: float, multiplier: NDArray, gain: float = 1.0) -> None:
        self._g = g
        self.rho = rho
        self.gain = gain
        self._multiplier = multiplier
        #: The prox's last output, if that is an image.
        self.image: NDArray | None = None

    @abstractmethod
    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        """Return `weight` times the pull, and the squares of the multiplier's move and size."""

    def rebalance(self, image_energy: float, least: float) -> None:
        """Move `rho` towards its best value for an image of this squared norm."""
        change = self._balance * math.sqrt(energy(self._multiplier) / (self.gain * image_energy))
        # Early multipliers are rough, so one change is at most tenfold.
        rho = max(self.rho * min(max(change, 0.1), 10.0), least)
        self._multiplier *= self.rho / rho
        self.rho = rho


class _ProxSplit(Split):
    """Any regularizer, through its prox."""

    def __init__(self, g: ProxOperator, rho: float, multiplier: NDArray) -> None:
        super().__init__(g, rho, multiplier)
        self._prox = RunProx(g)

    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        self.image = self._prox(x + self._multiplier, 1 / self.rho)
        new = x - self.image
        new += self._multiplier
        return new, *relax(self._multiplier, new, relaxation, weight)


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

    def __init__(self, g: ProxOperator, rho: float, multiplier: NDArray, gain: float) -> None:
        super().__init__(g, rho, multiplier, gain)
        self._prox = RunProx(g.g) if isinstance(g, Pair) else None

    def update(self, x: NDArray, weight: float, relaxation: float) -> tuple[NDArray, float, float]:
        shifted = self._multiplier + self._g.analyse(x)
        if self._prox is None:  # for a norm, that prox is the projection on its dual ball
            new = self._g.project(shifted, self.gain / self.rho)
        else:  # Moreau's identity, with a copy for a prox that works in place
            new = shifted - self._prox(shifted.copy(), self.gain / self.rho)
        moved, size = relax(self._multiplier, new, relaxation, weight)
        return self._g.synthesise(new), moved, size


def relax(old: NDArray, new: NDArray, relaxation: float, weight: float) -> tuple[float, float]:
    """Move `old` past `new`, and return the squares of their distance and of the size of `new`.

    With a `weight`, also overwrite `new` with ``weight * (2 * new − old)``.
    """
    if old.dtype.kind == "c":
        old = old.view(old.real.dtype)
        new = new.view(old.dtype)
    return _relax(old, new, relaxation, weight)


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
