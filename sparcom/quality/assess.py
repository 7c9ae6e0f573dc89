"""The stage that judges a run: it gathers the warnings, and checks the first image."""

from dataclasses import replace
from typing import Any, NamedTuple

from sparcom.io import Movie
from sparcom.pipeline import remarks
from sparcom.pipeline.run import Pipeline
from sparcom.quality.errormap import error_map
from sparcom.quality.misfit import Misfit
from sparcom.quality.misfit.check import ModelCheck, around
from sparcom.quality.misfit.sampling import thorough_sample
from sparcom.quality.repeatability import repeatability
from sparcom.quality.separation import separation
from sparcom.quality.windows import WindowCheck, check_windows
from sparcom.tiling.stitch import Stitched

# An image may miss this share of the movie's variance.
_WORST_FIT = 0.5
# Below this signal over the noise, the measured variance is too noisy to judge an image by.
_CLEAR_SNR = 20


class Assessment(NamedTuple):
    """All of a run's warnings, and what the checks measured, named as `Reconstruction` names it."""

    warnings: tuple[str, ...]
    measures: dict[str, Any]


def assess(pipeline: Pipeline, movie: Movie, first: Stitched) -> Assessment:
    """Gather the warnings, and judge the image unless the options forbid that."""
    options = pipeline.plan.options
    warnings = tuple(remarks.warnings(pipeline, first))
    checks = Assessment((), {})
    if options.quality or (options.quality is None and options.report is not None):
        checks = _checks(pipeline, first, movie.origin)
    return Assessment(tuple(dict.fromkeys(warnings + checks.warnings)), checks.measures)


def _checks(pipeline: Pipeline, first: Stitched, origin: tuple[int, int]) -> Assessment:
    """Run the checks. Each report of progress is a chance for the user to cancel."""
    progress = pipeline.run.progress
    engine = pipeline.engine
    progress("Assessing", 0, 1)
    misfit, windows, warnings = _fit_of_model(pipeline, first, origin)
    split = separation(pipeline, first)
    progress("Assessing", 0, 1)
    repeated = repeatability(pipeline)
    progress("Assessing", 0, 1)
    flat = first.image if first.image.ndim == 2 else first.image.sum(axis=0)
    error = error_map(flat, first.variance, engine.calibration.psf)
    # Methods without a weight have layers out of focus, whose haze the image rightly leaves out.
    comparable = engine.weighted and engine.depths is None and engine.calibration.snr > _CLEAR_SNR
    emptied = pipeline.plan.options.lam and not flat.any()  # which has a warning of its own
    if comparable and error.relative > _WORST_FIT and not warnings and not emptied:
        warnings.append(
            f"The image misses {error.relative:.0%} of the movie's variance, though the signal is "
            "strong. Check --lam, --iterations and the method, or leave them out."
        )
    progress("Assessing", 1, 1)
    unit = pipeline.plan.pixel_size or 1
    measures = {
        "misfit": misfit,
        "separation": split.pixels and split.pixels * unit,
        "separation_reason": split.reason,
        "split_band": split.band and split.band * unit,
        "frc": repeated.frc,
        "halves": repeated.halves,
        "error_map": error,
        "windows": windows,
    }
    return Assessment((*warnings, *repeated.warnings), measures)


def _fit_of_model(
    pipeline: Pipeline, first: Stitched, origin: tuple[int, int]
) -> tuple[Misfit, tuple[WindowCheck, ...], list[str]]:
    """Return the first image's misfit, the measures of any windows, and the warnings of both."""
    check = ModelCheck(pipeline)
    outcome = check.test(thorough_sample(pipeline, first))
    misfit = outcome.misfit
    warnings = []
    if outcome.fails:
        cause = check.cause(outcome)
        misfit = replace(misfit, reason=cause.reason)
        warnings = [cause.warning("the movie", around(outcome.place, origin))]
    if pipeline.plan.options.window:  # their warnings cover the first
        return misfit, *check_windows(pipeline, check, outcome, origin)
    return misfit, (), warnings
