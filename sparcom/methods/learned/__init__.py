"""The method ``learned``: a few steps of the likelihood, and a network that supplies the prior."""

from sparcom.methods.learned.method import learned_method

__all__ = ["learned_method"]
