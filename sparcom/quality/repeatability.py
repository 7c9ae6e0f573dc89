"""Whether two halves of a movie give the same image, and what more frames would add to it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from sparcom.calibration import blinks
from sparcom.pipeline.engine import Job, Unsolved, recalibrated, trial
from sparcom.pipeline.stages import Pipeline
from sparcom.preparation.survey import FEWEST_FRAMES
from sparcom.quality.frc import (
    THRESHOLD,
    RingCorrelation,
    fourier_ring_correlation,
    independent_halves,
)
from sparcom.quality.truth import fidelity
from sparcom.regions import Region, strongest
from sparcom.tiling.cuts import Cut

# Chance costs an image this much fidelity for each unit by which the agreement of its halves'
# detail falls short of 1. The loss falls with this power of the frames. Both were fitted to
# simulated movies of many samples, and serve all methods.
_LOSS = 0.34
_POWER = -0.75
#: The true gain is within this factor of the forecast two times in three.
ERROR = 1.6
# A smaller gain hardly shows in the image.
_WORTHWHILE = 0.03

# Camera pixels: enough rings for a smooth curve, at a small share of a field's cost.
_SIDE = 32
# The least overlap of the halves' images. The shortest or dimmest movies reach 0.4.
_LEAST_OVERLAP = 0.35
# Up to this overlap, flashes are told from mere grain by the halves' variances, which no method
# affects. They overlap by 0.8 or more if the same emitters blink in both, and 0.7 with flashes.
_GRAINY = 0.5
_SAME_EMITTERS = 0.75
# Camera pixels: the blur of `fidelity`.
_BLUR = 0.2
# In widths of the PSF: a blur that leaves no detail.
_COARSE = 0.85

#: The reason why a short movie has no halves.
TOO_SHORT = "the movie is too short to split into independent halves"


class Forecast(NamedTuple):
    """The fidelity that more `frames` would add, given the `agreement` of the halves' detail."""

    frames: int
    agreement: float

    def gain(self, times: ArrayLike = 4) -> NDArray:
        """Return the fidelity that so many times the frames would add, if they were as bright."""
        return _LOSS * (1 - max(self.agreement, 0)) * (1 - np.power(times, _POWER))

    @property
    def enough(self) -> bool:
        """Whether four times the frames would hardly improve the image."""
        return bool(self.gain() < _WORTHWHILE)


class Halves(NamedTuple):
    """The images from two independent halves of a movie, of one `region` of camera pixels.

    `agreement` is the fidelity of one to the other.
    """

    first: NDArray
    second: NDArray
    region: Region
    agreement: float


def repeatability(pipeline: Pipeline) -> tuple[dict[str, Any], list[str]]:
    """Compare the images from two halves of the movie, in the region that blinks most.

    Return their ring correlation `frc`, the `halves` and the `forecast` by name, and any warning.
    """
    prepared = pipeline.frames_of(0)
    frames = len(prepared.times)
    if reason := why_no_halves(pipeline, frames):
        return _unmeasured(reason), []
    calibration = pipeline.engine.calibration
    [region] = strongest(pipeline.survey.signal, _SIDE)
    valid = pipeline.survey.valid[region.slices()]
    jobs = [
        Job(prepared.during(prepared.times[half]), Cut(region, region, region), valid)
        for half in independent_halves(frames, 1 / (1 - calibration.fluctuations.correlation))
    ]
    # A method may trust its data according to the number of frames.
    engine = recalibrated(pipeline.engine, frames=calibration.frames / 2)
    try:
        pieces = list(pipeline.run.local(lambda job: trial(engine, job), jobs))
    except Unsolved as failure:
        return _unmeasured(f"the method fails on half of the frames ({failure})"), []

    factor = engine.factor
    first, second = (piece.share for piece in pieces)
    halves = Halves(first, second, region, fidelity(first, second, factor))
    rings = fourier_ring_correlation(first, second, (pipeline.plan.pixel_size or 1) / factor)
    # Coarse contrast agrees in any two halves, and would hide that their detail does not.
    coarse = calibration.psf.fwhm * factor * _COARSE
    one, other = (image - ndimage.gaussian_filter(image, coarse) for image in (first, second))
    forecast = Forecast(frames, fidelity(one, other, factor))
    measures = {"frc": rings, "halves": halves, "forecast": forecast}

    images = ndimage.gaussian_filter([first, second], _BLUR * factor, axes=(1, 2), output=float)
    of_images = _overlap(images, images)
    variances = np.array([piece.moments.variance * valid for piece in pieces], float)
    # A pixel's product with its neighbours, unlike its square, holds no noise.
    neighbours = ndimage.convolve(variances, [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]], mode="constant")
    of_variances = _overlap(variances, neighbours)
    if of_images >= (_LEAST_OVERLAP if of_variances >= _SAME_EMITTERS else _GRAINY):
        return measures, []
    how = ": give a longer --window" if pipeline.plan.options.window else ""
    warning = (
        f"The detail does not repeat: images from two halves of the movie have only "
        f"{of_images:.0%} in common, as when a few bright flashes rule the image. It needs more "
        f"frames, so that each emitter blinks many times{how}."
    )
    return measures, [warning]


def why_no_halves(pipeline: Pipeline, frames: int) -> str | None:
    """Return why so many of the movie's frames make no two halves, if they don't."""
    found = pipeline.engine.calibration.fluctuations
    if not blinks(found):
        return "the movie shows no blinking"
    if not frames:
        return "the first window is blank"
    if frames < max(2 * FEWEST_FRAMES, 10 / (1 - found.correlation)):
        return TOO_SHORT
    return None


def _unmeasured(reason: str) -> dict[str, Any]:
    return {"frc": RingCorrelation(np.zeros(0), np.zeros(0), THRESHOLD, None, reason)}


def _overlap(pair: NDArray, partners: NDArray) -> float:
    """Return the share of two maps' power that they have in common, by products with `partners`.

    Their means stay in, so that an even sheet agrees with itself. Empty images get other warnings.
    """
    power = np.vdot(pair, partners)
    return float(np.vdot(pair, partners[::-1]) / power) if power > 0 else 1.0
