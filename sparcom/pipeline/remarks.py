"""What a run says of itself without any check: its notes and warnings."""

import math
from collections.abc import Iterator

from sparcom.calibration import doubts, volume_doubts
from sparcom.calibration.depths import joint
from sparcom.io import Movie
from sparcom.methods.names import BEST, GENERAL
from sparcom.pipeline.intensity import intensity_doubts
from sparcom.pipeline.stages import Pipeline
from sparcom.tiling.stitch import Stitched

# The ratio of two windows' PSFs that gets a note. In dim movies, chance reaches 1.08.
_NOTABLE = 1.1


def notes(pipeline: Pipeline, movie: Movie) -> Iterator[str]:
    """Yield what was assumed, and what overrode the file."""
    options = pipeline.plan.options
    yield from movie.notes
    given = options.pixel_size
    own = movie.pixel_size
    if given and own and not math.isclose(given, own, rel_tol=0.01):
        yield f"The pixel size is taken as {given:g} nm, though the file says {own:g} nm."
    if not (given or own):
        yield "The pixel size is unknown, so lengths are in pixels. --pixel-size gives nanometres."
    yield from pipeline.survey.notes
    scales = [1, *pipeline.scales.values()]
    if max(scales) > _NOTABLE * min(scales):
        yield (
            f"The PSF changes over time, from {min(scales):.0%} to {max(scales):.0%} of its mean "
            "width, so each window is solved with its own."
        )
    if reason := pipeline.plan.method_reason:
        yield f"The method is {options.method} and not {BEST}, as {reason}."
    if options.views and pipeline.plan.psfs[0] is None:
        yield "The views are taken to share one focus. If they don't, give a z-stack each as --psf."


def warnings(pipeline: Pipeline, first: Stitched) -> Iterator[str]:
    """Yield what limits trust in the `first` image, before it is finished."""
    plan = pipeline.plan
    calibration = pipeline.engine.calibration
    for view in pipeline.engine.calibrations:
        yield from doubts(view, plan.pixel_size, summed=plan.options.sum_frames or 1)
    for survey in pipeline.surveys:
        yield from survey.warnings
    if plan.options.lam and not first.image.any():
        yield "The image is empty. Lower --lam, or leave it out."
    if plan.depths is not None and plan.pixel_size:
        psf = joint([view.psf for view in pipeline.engine.calibrations])
        yield from volume_doubts(psf, first.image, plan.depths, plan.pixel_size)
    if plan.blur > calibration.psf.fwhm / 2:
        yield (
            f"--smooth blurs by {plan.blur:.3g} camera pixels, more than diffraction does. It "
            "is in nanometres if the pixel size is known, and in camera pixels if not."
        )
    if reason := plan.method.unsuited(pipeline.engine.calibrations):
        yield f"The image may be wrong, as {reason}. Give --method {GENERAL}."
    lengths = [len(pipeline.frames_of(start).times) for start in plan.starts]
    yield from plan.method.doubts(calibration, min(filter(None, lengths), default=0))
    if plan.options.brightness == "intensity" and first.image.any():
        yield from intensity_doubts(first, calibration)
