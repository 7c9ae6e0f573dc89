"""The method ``learned``: a few steps of the likelihood, and a network that supplies the prior."""

from sparcom.methods.learned.method import WIDTHS, learned_method

__all__ = ["WIDTHS", "learned_method"]
