"""Measures of an image's quality, with and without ground truth."""

from sparcom.quality.fidelity import fidelity
from sparcom.quality.frc import RingCorrelation, fourier_ring_correlation
from sparcom.quality.jaccard import jaccard
from sparcom.quality.profile import dip, line_profile

__all__ = [
    "RingCorrelation",
    "dip",
    "fidelity",
    "fourier_ring_correlation",
    "jaccard",
    "line_profile",
]
