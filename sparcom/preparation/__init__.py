"""Correcting a movie's ordinary faults, so that only the blinking is left to fluctuate.

`prepare` finds the faults and chains the steps. A step is any function that changes a `Block`, so
each of those here can be built by hand, and your own can join them through ``preparation=[...]``.
"""

from sparcom.preparation.block import Block
from sparcom.preparation.faults.brightness import Bleaching, Flicker
from sparcom.preparation.faults.cosmic_rays import CosmicRays
from sparcom.preparation.faults.drift import Drift
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.survey import prepare

__all__ = ["Bleaching", "Block", "CosmicRays", "Drift", "Flicker", "PreparedMovie", "prepare"]
