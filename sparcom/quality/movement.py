"""Whether structure moves within a window, from the mean images of its early and late frames.

The misfit sees motion in the covariances, but misses a filament that jumps within 100 frames.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import Calibration
from sparcom.tiling.frames import Moments

# A pixel's change counts beyond this many times the square of its chance error.
_CHANCE = 5
# Gains and losses are paired within a square this many PSFs wide. Bleaching gives only losses.
_REACH = 6
# The median square of a normal deviate.
_MEDIAN_SQUARE = 0.455
# The paired change, summed over that square in units of a PSF's area, that counts as movement.
# Still samples reach 4, and quantum dots 8. In 100 frames, filaments that move by a
# PSF's width give 13 to 40, and bright ones that jump by a third of it over 50.
_MOVING = 12


def movement(early: Moments, late: Moments, frames: int, calibration: Calibration) -> NDArray:
    """Return a map of the light that has left pixels for others nearby. From 1 it is no chance.

    `frames` is the number in both periods together.
    """
    change = late.mean - early.mean
    noise = (early.noise + late.noise) / 2 / calibration.noise_gain
    blinking = np.maximum((early.variance + late.variance) / 2 + change**2 / 4, 0)
    correlation = calibration.fluctuations.correlation
    blink = (1 + correlation) / (1 - correlation)
    squares = change**2 / (4 / frames * (noise + blink * blinking) + 1e-30)

    # Dyes with long dark spells change all the structure by more than the chance error above, by a
    # factor of `restless`. So does a sample that moves as a whole. Dividing by only a power of
    # that factor excuses the dyes, and still finds such a sample if it moves far.
    structure = squares[blinking > noise]
    restless = max(np.median(structure) / _MEDIAN_SQUARE, 1) if structure.size else 1
    excess = np.maximum(squares / restless**0.6 - _CHANCE, 0)
    side = round(_REACH * calibration.psf.fwhm)
    gained = ndimage.uniform_filter(excess * (change > 0), side, mode="constant")
    lost = ndimage.uniform_filter(excess * (change < 0), side, mode="constant")
    return np.minimum(gained, lost).clip(0) * _REACH**2 / _MOVING
