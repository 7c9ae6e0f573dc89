"""Simulated movies of blinking emitters, with their ground truth.

A scene is an (n, 2) array of emitters, and `simulate` films it. Lengths are in camera pixels.
Positions are (row, column) from the outer corner of the top-left pixel, so pixel i is centred at
i + 0.5. A third column holds depths, for a `DepthPSF`.
"""

from sparcom_ops.simulation.cameras import EMCCD, SCMOS
from sparcom_ops.simulation.movie import Simulation, bead_stack, simulate
from sparcom_ops.simulation.scenes import (
    filaments,
    hollow_features,
    line_pair,
    points,
    rings,
    sheet,
    thick_filaments,
)

__all__ = [
    "EMCCD",
    "SCMOS",
    "Simulation",
    "bead_stack",
    "filaments",
    "hollow_features",
    "line_pair",
    "points",
    "rings",
    "sheet",
    "simulate",
    "thick_filaments",
]
