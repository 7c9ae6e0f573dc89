"""Gathering what the pipeline found, around its first image."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom import settings
from sparcom.assessment.findings import Findings, Halves, Provenance
from sparcom.assessment.misfit import check_model
from sparcom.assessment.repeatability import repeatability
from sparcom.assessment.separation import Separation, separation
from sparcom.calibration import doubts, volume_doubts
from sparcom.io import Movie
from sparcom.options import Options
from sparcom.pipeline.run import Pipeline
from sparcom.quality import ErrorMap, Misfit, RingCorrelation, error_map
from sparcom.tiling.stitch import Stitched

# In a dim movie the measured variance is itself too noisy to judge an image by.
_WORST_FIT = 0.5
_CLEAR_SNR = 20


class _Checks(NamedTuple):
    """What the option `quality` adds."""

    misfit: Misfit | None = None
    warnings: Sequence[str] = ()
    separation: Separation = Separation(None)
    frc: RingCorrelation | None = None
    halves: Halves | None = None
    error_map: ErrorMap | None = None


def account(pipeline: Pipeline, movie: Movie, first: Stitched, provenance: Provenance) -> Findings:
    """Return the findings, and judge the image if the options ask for that."""
    plan = pipeline.plan
    options = plan.options
    survey = pipeline.survey
    calibration = pipeline.engine.calibration
    assess = options.quality or (options.quality is None and options.report is not None)
    checks = _check(pipeline, first, movie.origin) if assess else _Checks()
    split = checks.separation
    unit = plan.pixel_size or 1
    interval = options.window and movie.frame_interval and movie.frame_interval * plan.starts.step
    return Findings(
        image=first.image,
        depths=plan.depths,
        mean=first.mean,
        factor=options.factor,
        pixel_size=plan.pixel_size and plan.pixel_size / options.factor,
        origin=(movie.origin[0] * options.factor, movie.origin[1] * options.factor),
        frame_interval=interval or None,
        calibration=calibration,
        lam=pipeline.engine.lam,
        iterations=pipeline.engine.iterations,
        history=first.history,
        brightness=survey.brightness,
        drift=survey.drift,
        frc=checks.frc,
        error_map=checks.error_map,
        misfit=checks.misfit,
        separation=split.pixels and split.pixels * unit,
        separation_reason=split.reason,
        split_band=split.band and split.band * unit,
        halves=checks.halves,
        source=movie.name,
        settings=settings.stored(options),
        steps=tuple(_steps(pipeline, movie)),
        notes=(*_notes(movie, options), *survey.notes),
        warnings=(
            *doubts(calibration, plan.pixel_size),
            *survey.warnings,
            *checks.warnings,
            *_doubts(pipeline, first.image, checks),
        ),
        provenance=provenance,
    )


def _check(pipeline: Pipeline, first: Stitched, origin: tuple[int, int]) -> _Checks:
    """Run the checks. Each report of progress is a chance for the user to cancel."""
    progress = pipeline.run.progress
    progress("Assessing", 0, 1)
    misfit, warnings = check_model(pipeline, first, origin)
    split = separation(pipeline, first)
    progress("Assessing", 0, 1)
    repeated = repeatability(pipeline)
    progress("Assessing", 0, 1)
    flat = first.image if first.image.ndim == 2 else first.image.sum(axis=0)
    error = error_map(flat, first.variance, pipeline.engine.calibration.psf)
    progress("Assessing", 1, 1)
    return _Checks(
        misfit, (*warnings, *repeated.warnings), split, repeated.frc, repeated.halves, error
    )


def _steps(pipeline: Pipeline, movie: Movie) -> Iterator[str]:
    """Yield what was done to the movie."""
    survey = pipeline.survey
    if blank := len(movie) - len(survey.prepared.times):
        yield f"{blank} blank frames left out"
    yield from map(str, survey.prepared.steps)
    if pipeline.engine.calibration.memory:
        yield "frames filtered in time"
    if pipeline.plan.options.window and np.ptp(survey.fade):
        yield "windows scaled to make up for bleaching"


def _notes(movie: Movie, options: Options) -> Iterator[str]:
    """Yield what was assumed, and what overrode the file."""
    yield from movie.notes
    if options.settings:
        words = " ".join(settings.flags(settings.stored(options)))
        yield f"With the settings of {options.settings}, this run used {words}."
    given = options.pixel_size
    own = movie.pixel_size
    if given and own and not math.isclose(given, own, rel_tol=0.01):
        yield f"The pixel size is taken as {given:g} nm, though the file says {own:g} nm."
    if not (given or own):
        yield "The pixel size is unknown, so lengths are in pixels. --pixel-size gives nanometres."


def _doubts(pipeline: Pipeline, image: NDArray, checks: _Checks) -> Iterator[str]:
    """Yield the warnings that a finished image calls for."""
    plan = pipeline.plan
    calibration = pipeline.engine.calibration
    if plan.options.lam and not image.any():
        yield "The image is empty. Lower --lam, or leave it out."
    elif missed := _missed_variance(pipeline, checks):
        yield (
            f"The image misses {missed:.0%} of the movie's variance, though the signal is strong. "
            "Check --lam, --iterations and the method, or leave them out."
        )
    if plan.depths is not None and plan.pixel_size:
        yield from volume_doubts(calibration.psf, image, plan.depths, plan.pixel_size)
    if plan.blur > calibration.psf.fwhm / 2:
        yield (
            f"--smooth blurs by {plan.blur:.3g} camera pixels, more than diffraction does. It "
            "is in nanometres if the pixel size is known, and in camera pixels if not."
        )


def _missed_variance(pipeline: Pipeline, checks: _Checks) -> float | None:
    """Return the error of an image that is far from its movie, though the model is not to blame."""
    engine = pipeline.engine
    # Methods without a weight have layers out of focus, whose haze the image rightly leaves out.
    in_focus = engine.lam is not None and engine.depths is None
    if not (checks.error_map and in_focus) or checks.warnings:
        return None
    error = checks.error_map.relative
    return error if error > _WORST_FIT and engine.calibration.snr > _CLEAR_SNR else None
