"""Which method is better on a movie: each is scored on a simulated twin, whose truth is known."""

from sparcom.comparison.ranking import compare
from sparcom.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
