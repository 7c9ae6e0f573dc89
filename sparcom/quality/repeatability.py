"""Whether two halves of a movie give the same image."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import blinks
from sparcom.pipeline.engine import Job
from sparcom.pipeline.run import Pipeline
from sparcom.preparation.survey import FEWEST_FRAMES
from sparcom.quality.fidelity import fidelity
from sparcom.quality.frc import BY_CHANCE, THRESHOLD, RingCorrelation, fourier_ring_correlation
from sparcom.quality.halves import independent_halves
from sparcom.quality.trial import Unsolved, recalibrated, trial_image
from sparcom.tiling.cuts import Cut
from sparcom.tiling.regions import Region, strongest
from sparcom_ops.psf.gaussian import FWHM_PER_SIGMA

# Camera pixels: enough rings for a smooth curve, at a small share of a field's cost.
_SIDE = 40
# The least overlap of the two images at the spot's own scale. Sound movies reach 0.85 even with 20
# frames or 12 photons, and quantum dots 0.67. A few bright flashes give 0.2 to 0.5.
_LEAST_OVERLAP = 0.6
# The same where the ring correlation too finds nothing in common, as when most emitters blink once.
_LEAST_OVERLAP_WITHOUT_RINGS = 0.8


class Halves(NamedTuple):
    """The images from two independent halves of a movie, of one `region` of camera pixels.

    `agreement` is the fidelity of one to the other.
    """

    first: NDArray
    second: NDArray
    region: Region
    agreement: float


class Repeatability(NamedTuple):
    """The ring correlation of the two halves' images, those images, and the warning if any."""

    frc: RingCorrelation
    halves: Halves | None = None
    warnings: tuple[str, ...] = ()


def repeatability(pipeline: Pipeline) -> Repeatability:
    """Compare the images from two halves of the movie, in the region that blinks most."""
    if reason := why_no_halves(pipeline, len(pipeline.frames_of(0).times)):
        return _unmeasured(reason)
    try:
        halves = _solve_halves(pipeline)
    except Unsolved as failure:
        return _unmeasured(f"the method fails on half of the frames ({failure})")
    engine = pipeline.engine
    pixel_size = (pipeline.plan.pixel_size or 1) / engine.factor
    rings = fourier_ring_correlation(halves.first, halves.second, pixel_size)
    overlap = _overlap(halves, engine.calibration.psf.fwhm * engine.factor)
    if overlap >= (_LEAST_OVERLAP_WITHOUT_RINGS if rings.reason == BY_CHANCE else _LEAST_OVERLAP):
        return Repeatability(rings, halves)
    how = ": give a longer --window" if pipeline.plan.options.window else ""
    warning = (
        f"The detail does not repeat: images from two halves of the movie have only {overlap:.0%} "
        f"in common, as when a few bright flashes rule the image. It needs more frames, so that "
        f"each emitter blinks many times{how}."
    )
    return Repeatability(rings, halves, (warning,))


def why_no_halves(pipeline: Pipeline, frames: int) -> str | None:
    """Return why so many of the movie's frames make no two halves, if they don't."""
    found = pipeline.engine.calibration.fluctuations
    if not blinks(found):
        return "the movie shows no blinking"
    if not frames:
        return "the first window is blank"
    if frames < max(2 * FEWEST_FRAMES, 10 / (1 - found.correlation)):
        return "the movie is too short to split into independent halves"
    return None


def _unmeasured(reason: str) -> Repeatability:
    return Repeatability(RingCorrelation(np.zeros(0), np.zeros(0), THRESHOLD, None, reason))


def _solve_halves(pipeline: Pipeline) -> Halves:
    prepared = pipeline.frames_of(0)
    calibration = pipeline.engine.calibration
    # A method may trust its data according to the number of frames.
    engine = recalibrated(pipeline.engine, frames=calibration.frames / 2)
    [region] = strongest(pipeline.survey.signal, _SIDE)
    cut = Cut(region, region, region)
    valid = pipeline.survey.valid[region.slices()]

    def image(half: NDArray) -> NDArray:
        return trial_image(engine, Job(prepared.during(prepared.times[half]), cut, valid))

    blink = 1 / (1 - calibration.fluctuations.correlation)
    first, second = pipeline.run.local(image, independent_halves(len(prepared.times), blink))
    return Halves(first, second, region, fidelity(first, second, engine.factor))


def _overlap(halves: Halves, fwhm: float) -> float:
    """Return the cosine between the two images, once both are blurred by a spot this wide.

    Their means stay in, so that an even sheet agrees with itself. Empty images get other warnings.
    """
    pair = np.array([halves.first, halves.second], float)
    first, second = ndimage.gaussian_filter(pair, fwhm / FWHM_PER_SIGMA, axes=(1, 2))
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.vdot(first, second) / size) if size else float(not pair.any())
