"""The methods that the paper compares SPARCOM with: SOFI, balanced SOFI and localization.

Lengths are in camera pixels, and images lie on the same fine grid as a reconstruction.
"""

from sparcom.baselines._localize import Localizations, localize
from sparcom.baselines._sofi import balanced_sofi, sofi

__all__ = ["Localizations", "balanced_sofi", "localize", "sofi"]
