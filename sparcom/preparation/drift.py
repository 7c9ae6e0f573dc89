"""The released home of `Drift`."""

from sparcom.preparation.faults.drift import Drift

__all__ = ["Drift"]
