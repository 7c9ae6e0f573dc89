"""The depths that one PSF or several show, and the planes of a volume."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.options import Options
from sparcom_ops import PSF, DepthPSF

#: Planes 10 nm apart, which is finer than any depth is known, span 2.5 µm with this many.
MAX_PLANES = 256

_FARTHEST = 16  # PSF widths from the focus: the working range of an objective of NA 0.3
# Steps across the usual range. Time grows with their number.
_FEWEST_STEPS = 6
_MOST_STEPS = 24
_SLACK = 1e-6  # steps; keeps a plane that rounding puts just past an end

AnyPSF = TypeVar("AnyPSF", bound=PSF | None)


def plane_depths(options: Options, psf: PSF | None, pixel_size: float | None) -> NDArray:
    """Return the depth of each plane, in nanometres."""
    if not isinstance(psf, DepthPSF):
        raise InputError(
            "--volume needs the PSF at each depth. Give a z-stack of beads as --psf, and the "
            "distance between its slices as --psf-step."
        )
    if pixel_size is None:
        raise InputError("--volume needs the pixel size, which is unknown. Give --pixel-size.")
    known = np.multiply(psf.depth_range, pixel_size)
    if options.depth_range is None:
        low, high = np.multiply(usual_range(psf), pixel_size)
        step = options.depth_step or _round_steps(usual_step(psf) * pixel_size)[0]
        # Depth 0 is among the planes, and half a step past each end is still theirs.
        first = step * max(round(low / step), np.ceil(known[0] / step - _SLACK))
        last = step * min(round(high / step), np.floor(known[1] / step + _SLACK))
    else:
        first, last = options.depth_range
        if first < known[0] - 0.5 or last > known[1] + 0.5:
            raise InputError(
                f"--depth-range is {first:g}:{last:g}, but the PSF is known from {known[0]:g} to "
                f"{known[1]:g} nm, with 0 at the stack's middle. Stay within that."
            )
        step = options.depth_step or _dividing(last - first, usual_step(psf) * pixel_size)
    count = math.floor((last - first) / step + _SLACK) + 1
    if not 2 <= count <= MAX_PLANES:
        raise InputError(
            f"A step of {step:g} nm gives {count} plane{'s' * (count != 1)}, and a volume has from "
            f"2 to {MAX_PLANES}. Change --depth-step or --depth-range, which are in nanometres."
        )
    return first + step * np.arange(count, dtype=float)


def usual_range(psf: DepthPSF) -> tuple[float, float]:
    """Return the depths, in camera pixels, within which the PSF shows structure."""
    reach = _FARTHEST * psf.fwhm
    low, high = np.clip(psf.working_range, psf.focus - reach, psf.focus + reach)
    return float(low), float(high)


def usual_step(psf: DepthPSF) -> float:
    """Return a distance between planes, in camera pixels, that serves most samples."""
    low, high = usual_range(psf)
    span = high - low
    # Half of this step gains 0.005 of fidelity on a bright movie, and twice this step loses 0.01.
    step = 0.53 * psf.depth_of_field
    return float(np.clip(step, span / _MOST_STEPS, span / _FEWEST_STEPS))


def _round_steps(step: float) -> NDArray:
    """Return lengths that make the planes' depths read well, the nearest to `step` first."""
    decade = 10.0 ** math.floor(math.log10(step))
    steps = decade * np.array([0.8, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15])
    return steps[np.abs(np.log(steps / step)).argsort()]


def _dividing(span: float, step: float) -> float:
    """Return a step near this one that ends on both ends of the span: a round one if possible."""
    for candidate in _round_steps(step)[:3]:
        if math.isclose(span / candidate, round(span / candidate)):
            return float(candidate)
    return span / max(1, round(span / step))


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
