"""The stage that judges a run: it gathers the warnings, and checks the first image."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparcom import settings
from sparcom.calibration import doubts, volume_doubts
from sparcom.calibration.joint import joint
from sparcom.io import Movie
from sparcom.pipeline.run import Pipeline
from sparcom.quality.errormap import error_map
from sparcom.quality.findings import Findings, Provenance, Window
from sparcom.quality.misfit import Misfit
from sparcom.quality.misfit.check import ModelCheck, around
from sparcom.quality.misfit.sampling import thorough_sample
from sparcom.quality.repeatability import repeatability
from sparcom.quality.separation import separation
from sparcom.quality.windows import check_windows
from sparcom.tiling.stitch import Stitched

# An image may miss this share of the movie's variance.
_WORST_FIT = 0.5
# Below this signal over the noise, the measured variance is too noisy to judge an image by.
_CLEAR_SNR = 20


def assess(pipeline: Pipeline, movie: Movie, first: Stitched, provenance: Provenance) -> Findings:
    """Return the findings, and judge the image if the options ask for that."""
    plan = pipeline.plan
    options = plan.options
    survey = pipeline.survey
    interval = options.window and movie.frame_interval and movie.frame_interval * plan.starts.step
    findings = Findings(
        image=first.image,
        depths=plan.depths,
        mean=first.mean,
        factor=options.factor,
        pixel_size=plan.pixel_size and plan.pixel_size / options.factor,
        origin=(movie.origin[0] * options.factor, movie.origin[1] * options.factor),
        frame_interval=interval or None,
        calibration=pipeline.engine.calibration,
        lam=pipeline.engine.lam,
        iterations=pipeline.engine.iterations,
        history=first.history,
        brightness=survey.brightness,
        drift=survey.drift,
        source=movie.name,
        settings=settings.stored(options),
        steps=tuple(_steps(pipeline)),
        notes=tuple(_notes(pipeline, movie)),
        warnings=tuple(dict.fromkeys(_warnings(pipeline, first))),
        provenance=provenance,
    )
    if options.quality or (options.quality is None and options.report is not None):
        return _checked(findings, pipeline, first, movie.origin)
    return findings


def _checked(
    findings: Findings, pipeline: Pipeline, first: Stitched, origin: tuple[int, int]
) -> Findings:
    """Add the checks. Each report of progress is a chance for the user to cancel."""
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
    return replace(
        findings,
        misfit=misfit,
        separation=split.pixels and split.pixels * unit,
        separation_reason=split.reason,
        split_band=split.band and split.band * unit,
        frc=repeated.frc,
        halves=repeated.halves,
        error_map=error,
        windows=windows,
        warnings=(*findings.warnings, *warnings, *repeated.warnings),
    )


def _fit_of_model(
    pipeline: Pipeline, first: Stitched, origin: tuple[int, int]
) -> tuple[Misfit, tuple[Window, ...], list[str]]:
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


def _steps(pipeline: Pipeline) -> Iterator[str]:
    """Yield what was done to the movie."""
    yield from pipeline.survey.steps
    if pipeline.engine.calibration.memory:
        yield "frames filtered in time"
    if pipeline.plan.options.window and np.ptp(pipeline.survey.fade):
        yield "windows scaled to make up for bleaching"


def _notes(pipeline: Pipeline, movie: Movie) -> Iterator[str]:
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
    if options.window:
        yield pipeline.survey.scaling


def _warnings(pipeline: Pipeline, first: Stitched) -> Iterator[str]:
    """Yield the warnings that need no check of their own."""
    plan = pipeline.plan
    calibration = pipeline.engine.calibration
    for view in pipeline.engine.calibrations:
        yield from doubts(view, plan.pixel_size, summed=plan.options.sum_frames or 1)
    yield from pipeline.survey.warnings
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
