"""The spots of several views or channels, as one spot that tells which depths they show."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from sparcom_ops import PSF, DepthPSF

Spot = TypeVar("Spot", bound=PSF | None)


class JointPSF(DepthPSF):
    """Is known where all its `spots` are, and shows structure where any of them does."""

    def __init__(self, spots: Sequence[DepthPSF]) -> None:
        self.spots = spots
        self.focus = float(np.mean([spot.focus for spot in spots]))

    def at(self, depth: float) -> PSF:
        """Return the spot of the view that is focused nearest to this depth."""
        return min(self.spots, key=lambda spot: abs(spot.focus - depth)).at(depth)

    @property
    def depth_range(self) -> tuple[float, float]:
        """The depths at which all spots are known."""
        lows, highs = zip(*(spot.depth_range for spot in self.spots), strict=True)
        return max(lows), min(highs)

    @property
    def working_range(self) -> tuple[float, float]:
        """The part of `depth_range` in which any spot works."""
        lows, highs = zip(*(spot.working_range for spot in self.spots), strict=True)
        low, high = self.depth_range
        return max(low, min(lows)), min(high, max(highs))

    @property
    def depth_of_field(self) -> float:
        """The least of any spot."""
        return min(spot.depth_of_field for spot in self.spots)

    @property
    def fwhm(self) -> float:
        """The least of any spot in its focus."""
        return min(spot.fwhm for spot in self.spots)

    def tells_above_from_below(self) -> bool:
        """Return whether one spot does, or their foci lie clearly apart."""
        apart = np.ptp([spot.focus for spot in self.spots]) > self.depth_of_field / 2
        return bool(apart) or any(spot.tells_above_from_below() for spot in self.spots)


def joint(spots: Sequence[Spot]) -> Spot | JointPSF:
    """Return several spots that change with depth as one, and otherwise the first."""
    deep = [spot for spot in spots if isinstance(spot, DepthPSF)]
    return JointPSF(deep) if len(deep) > 1 else spots[0]
