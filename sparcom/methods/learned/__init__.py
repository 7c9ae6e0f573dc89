"""The method ``learned``, which runs :class:`solvers.LearnedBayes` on each tile."""

from sparcom.methods.learned.method import learned_method

__all__ = ["learned_method"]
