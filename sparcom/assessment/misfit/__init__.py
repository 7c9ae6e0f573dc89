"""The general check: whether the method's model explains the movie, on held-out frames."""

from sparcom.assessment.misfit.causes import MOTION, Cause
from sparcom.assessment.misfit.check import ModelCheck, Outcome, around
from sparcom.assessment.misfit.sampling import quick_sample, thorough_sample

__all__ = ["MOTION", "Cause", "ModelCheck", "Outcome", "around", "quick_sample", "thorough_sample"]
