"""How ADMM handles each regularizer g(x) = h(Kx).

ADMM treats Kx as a variable of its own, and a multiplier u enforces that the two agree. Each step
moves u by the prox of h's conjugate, and then pulls the image by Kᴴ(2u_new − u_old).
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from solvers._assembly import RunProx
from sparcom_ops import AnalysisL1
from sparcom_ops.compiling import compiled


class Split(ABC):
    """One regularizer's multiplier. `rho` is its share of the penalty, and `gain` is ‖K‖²."""

    #: ADMM converges most quickly when the image's norm is about this many times the multiplier's,
    #: and `rebalance` aims `rho` at that. Each subclass's value was tuned on simulated scenes.
    _balance: float

    def __init__(self, rho: float, gain: float, multiplier: NDArray) -> None:
        self.rho = rho
        self._gain = gain
        self._multiplier = multiplier
        #: The prox's last output, if that is an image.
        self.image: NDArray | None = None

    @abstractmethod
    def update(self, x: NDArray, total: float, relaxation: float) -> tuple[NDArray, float, float]:
        """Return the pull on the image, and the squares of the multiplier's move and size."""

    def rebalance(self, primal: float, least: float) -> None:
        """Move `rho` towards its best value for an image whose squared norm is `primal`."""
        change = self._balance * math.sqrt(energy(self._multiplier) / (self._gain * primal))
        # Early multipliers are rough, so one change is at most tenfold.
        rho = max(self.rho * min(max(change, 0.1), 10.0), least)
        self._multiplier *= self.rho / rho
        self.rho = rho

    def _advance(
        self, new: NDArray, total: float, relaxation: float
    ) -> tuple[NDArray, float, float]:
        """Move the multiplier on towards `new`, whose array then holds the pull before Kᴴ."""
        real = new.real.dtype.type
        weight = self.rho / (total * self._gain)
        moved, size = relax(
            self._multiplier.view(real), new.view(real), real(relaxation), real(weight)
        )
        return new, weight * moved, weight * size


class ProxSplit(Split):
    """Any regularizer, through its prox."""

    _balance = 0.6

    def __init__(self, g: ProxOperator, rho: float, x: NDArray) -> None:
        super().__init__(rho, 1.0, np.zeros_like(x))
        self._prox = RunProx(g)

    def update(self, x: NDArray, total: float, relaxation: float) -> tuple[NDArray, float, float]:
        """Return the pull on the image, and the squares of the multiplier's move and size."""
        self.image = self._prox(x + self._multiplier, 1 / self.rho)
        new = x - self.image
        new += self._multiplier
        return self._advance(new, total, relaxation)


class AnalysisSplit(Split):
    """A norm of coefficients, through its transform and the projection on its dual ball."""

    _balance = 5.0

    def __init__(self, g: AnalysisL1, rho: float, x: NDArray) -> None:
        super().__init__(rho, g.gain, np.zeros_like(g.analyse(x)))
        self._g = g

    def update(self, x: NDArray, total: float, relaxation: float) -> tuple[NDArray, float, float]:
        """Return the pull on the image, and the squares of the multiplier's move and size."""
        new = self._g.project(self._multiplier + self._g.analyse(x), self._gain / self.rho)
        pull, moved, size = self._advance(new, total, relaxation)
        return self._g.synthesise(pull), moved, size


def energy(x: NDArray) -> float:
    """Return the squared norm, in double precision."""
    parts = x.view(x.real.dtype)
    return float(np.einsum("i,i", parts, parts, dtype=float))


@compiled
def relax(old: NDArray, new: NDArray, relaxation: float, weight: float) -> tuple[float, float]:
    """Move `old` past `new`, and return the squares of their distance and of the size of `new`.

    With a `weight`, also overwrite `new` with ``weight * (2 * new − old)``.
    """
    moved = size = 0.0
    for i in range(old.size):
        move = new[i] - old[i]
        old[i] += relaxation * move
        moved += np.float64(move) * np.float64(move)
        size += np.float64(new[i]) * np.float64(new[i])
        if weight:
            new[i] = weight * (new[i] + move)
    return moved, size
