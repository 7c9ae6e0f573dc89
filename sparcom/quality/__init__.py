"""How good an image is.

The measures that are offered here take any image, with or without ground truth. A run applies them
in `assess`, which adds the checks that need its movie and its method.
"""

from sparcom.quality.errormap import ErrorMap, error_map
from sparcom.quality.frc import RingCorrelation, fourier_ring_correlation, independent_halves
from sparcom.quality.misfit import Misfit
from sparcom.quality.profile import dip, line_profile
from sparcom.quality.truth import fidelity, jaccard

__all__ = [
    "ErrorMap",
    "Misfit",
    "RingCorrelation",
    "dip",
    "error_map",
    "fidelity",
    "fourier_ring_correlation",
    "independent_halves",
    "jaccard",
    "line_profile",
]
