"""The stage that judges a run: it gathers the warnings, and checks the first image."""

from dataclasses import replace
from typing import Any, NamedTuple

from sparcom.io import Movie
from sparcom.pipeline import remarks
from sparcom.pipeline.run import Pipeline
from sparcom.quality.consistency import consistency
from sparcom.quality.misfit.check import ModelCheck, around
from sparcom.quality.misfit.sampling import thorough_sample
from sparcom.quality.repeatability import repeatability
from sparcom.quality.separation import separation
from sparcom.quality.windows import WindowCheck, check_windows
from sparcom.tiling.stitch import Stitched


class Assessment(NamedTuple):
    """All of a run's warnings, and what the checks measured, named as `Reconstruction` names it."""

    warnings: tuple[str, ...]
    measures: dict[str, Any]


def assess(whole: Pipeline, movie: Movie, first: Stitched) -> Assessment:
    """Gather the warnings, and judge the image unless the options forbid that."""
    known = tuple(dict.fromkeys(remarks.warnings(whole, first)))
    if whole.plan.options.quality is False:
        return Assessment(known, {})

    pipeline = replace(whole, engine=whole.engine_of(0))
    pipeline.run.progress("Assessing", 0, 1)  # each report is a chance for the user to cancel
    check = ModelCheck(pipeline)
    outcome = check.test(thorough_sample(pipeline, first))
    misfit = outcome.misfit
    warnings = []
    if outcome.fails:
        cause = check.cause(outcome)
        misfit = replace(misfit, reason=cause.reason)
        warnings = [cause.warning("the movie", around(outcome.place, movie.origin))]
    windows: tuple[WindowCheck, ...] = ()
    if pipeline.plan.options.window:  # their warnings cover the first
        windows, warnings = check_windows(whole, check, outcome, movie.origin)

    split = separation(pipeline, first)
    pipeline.run.progress("Assessing", 0, 1)
    repeated = repeatability(pipeline)
    image = consistency(pipeline, first)
    if image.warning and (image.wrong or not warnings):  # a misfit explains a lesser fault
        warnings.append(image.warning)
    pipeline.run.progress("Assessing", 1, 1)

    unit = pipeline.plan.pixel_size or 1
    measures = {
        "misfit": misfit,
        "separation": split.pixels and split.pixels * unit,
        "separation_reason": split.reason,
        "split_band": split.band and split.band * unit,
        "frc": repeated.frc,
        "halves": repeated.halves,
        "forecast": repeated.forecast,
        "error_map": image.error_map,
        "contradicted": image.wrong,
        "windows": windows,
    }
    return Assessment((*known, *warnings, *repeated.warnings), measures)
