"""The released home of `BadPixels` and `CosmicRays`."""

from sparcom.preparation.faults.bad_pixels import BadPixels
from sparcom.preparation.faults.cosmic_rays import CosmicRays

__all__ = ["BadPixels", "CosmicRays"]
