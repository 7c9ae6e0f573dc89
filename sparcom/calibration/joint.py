"""The PSFs of several views or channels, as one PSF that tells which depths they show."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from sparcom_ops import PSF, DepthPSF

AnyPSF = TypeVar("AnyPSF", bound=PSF | None)


class JointPSF(DepthPSF):
    """Is known where all its `psfs` are, and shows structure where any of them does."""

    def __init__(self, psfs: Sequence[DepthPSF]) -> None:
        self.psfs = psfs
        self.focus = float(np.mean([psf.focus for psf in psfs]))

    def at(self, depth: float) -> PSF:
        """Return the PSF of the view that is focused nearest to this depth."""
        return min(self.psfs, key=lambda psf: abs(psf.focus - depth)).at(depth)

    @property
    def depth_range(self) -> tuple[float, float]:
        """The depths at which all PSFs are known."""
        lows, highs = zip(*(psf.depth_range for psf in self.psfs), strict=True)
        return max(lows), min(highs)

    @property
    def working_range(self) -> tuple[float, float]:
        """The part of `depth_range` in which any PSF works."""
        lows, highs = zip(*(psf.working_range for psf in self.psfs), strict=True)
        low, high = self.depth_range
        return max(low, min(lows)), min(high, max(highs))

    @property
    def depth_of_field(self) -> float:
        """The least of any PSF."""
        return min(psf.depth_of_field for psf in self.psfs)

    @property
    def fwhm(self) -> float:
        """The least of any PSF in its focus."""
        return min(psf.fwhm for psf in self.psfs)

    def tells_above_from_below(self) -> bool:
        """Return whether one PSF does, or their foci lie clearly apart."""
        apart = np.ptp([psf.focus for psf in self.psfs]) > self.depth_of_field / 2
        return bool(apart) or any(psf.tells_above_from_below() for psf in self.psfs)


def joint(psfs: Sequence[AnyPSF]) -> AnyPSF | JointPSF:
    """Return several PSFs that change with depth as one, and otherwise the first."""
    deep = [psf for psf in psfs if isinstance(psf, DepthPSF)]
    return JointPSF(deep) if len(deep) > 1 else psfs[0]
