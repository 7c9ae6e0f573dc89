"""The released home of `Bleaching` and `Flicker`."""

from sparcom.preparation.faults.bleaching import Bleaching
from sparcom.preparation.faults.flicker import Flicker

__all__ = ["Bleaching", "Flicker"]
