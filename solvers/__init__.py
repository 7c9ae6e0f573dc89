"""Algorithms, each an object assembled from a data term and a regularizer."""

from solvers.admm import ADMM
from solvers.base import Result, Solver
from solvers.fista import FISTA
from solvers.learned.learnedbayes import LearnedBayes
from solvers.reweighted import Reweighted
from solvers.smoothedfista import SmoothedFISTA
from solvers.sparsebayes import SparseBayes

__all__ = [
    "ADMM",
    "FISTA",
    "LearnedBayes",
    "Result",
    "Reweighted",
    "SmoothedFISTA",
    "Solver",
    "SparseBayes",
]
