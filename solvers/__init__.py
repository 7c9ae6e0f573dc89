"""Algorithms, each an object assembled from a data term and a regularizer."""

from solvers.base import Result, Solver
from solvers.fista import FISTA

__all__ = ["FISTA", "Result", "Solver"]
