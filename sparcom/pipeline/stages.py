"""The stages that lead from the selected movies to their tiles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom import calibration
from sparcom.calibration import Calibration
from sparcom.calibration.joint import joint
from sparcom.io import Movie
from sparcom.methods.volume import largest_tile
from sparcom.pipeline.engine import Engine, Job, field_lambda_max
from sparcom.pipeline.focus import window_scales
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.run import Pipeline, look_at, occupied_parts, prepared_of
from sparcom.pipeline.workers import Workers
from sparcom.preparation.survey import Survey, survey_together
from sparcom.tiling.cuts import cut_up
from sparcom.tiling.emptiness import may_be_empty
from sparcom.tiling.regions import Region, strongest
from sparcom.tiling.views import Views
from sparcom_ops import DepthPSF

# Large tiles spend least on their margins, and small ones keep more workers busy. Past the larger
# side, the images of two workers no longer fit in a processor's cache.
_SMALL_TILE = 64
_LARGE_TILE = 96
# Two columns of tiles, this wide at most, are better than three: two workers get equal shares.
_WIDEST_TILE = 128
# The tiles that set a time-lapse's weight. The survey's map is too rough to name the one brightest.
_WEIGHED = 2


def prepare(movies: Sequence[Movie], plan: Plan, workers: Workers) -> list[Survey]:
    """Find the faults of each channel or view, and the steps that correct them."""
    options = plan.options
    workers.progress("Surveying", 0, 1)
    return survey_together(
        movies,
        options.steps,
        workers.surveying,
        preparation=options.preparation,
        anchor=options.anchor,
        views=bool(options.views),
    )


def calibrate(surveys: Sequence[Survey], plan: Plan, workers: Workers) -> list[Calibration]:
    """Measure the PSF, the noise and the blinking of each channel or view."""
    window, steps = plan.options.window, plan.options.steps
    each = partial(calibration.calibrate, window=window, steps=steps, mapper=workers.surveying)
    return list(map(each, surveys, plan.psfs))


def tile(
    surveys: Sequence[Survey], calibrations: Sequence[Calibration], plan: Plan, workers: Workers
) -> list[Pipeline]:
    """Cut up each channel, or all views together, and find the weight that its tiles share."""
    plans, grouped = plan.for_each_channel(), plan.grouped(surveys)
    engines = list(map(_engine, plans, grouped, plan.grouped(calibrations)))
    field = Region.whole(surveys[0].prepared.shape)
    shapes = [_tile_shape(plan, field, engine) for engine in engines]
    if plan.by_hand:  # a joint problem needs the same tiles in every channel
        widest = max(engine.fwhm for engine in engines)
        engines = [replace(engine, fwhm=widest) for engine in engines]
        shapes = [min(shapes)] * len(shapes)
    return list(map(partial(_pipeline, workers), plans, grouped, engines, shapes))


def _pipeline(
    workers: Workers, plan: Plan, surveys: Sequence[Survey], engine: Engine, shape: tuple[int, int]
) -> Pipeline:
    prepared = prepared_of(surveys)
    cuts = cut_up(Region.whole(prepared.shape), shape, engine.margin)
    jobs = [Job(prepared, cut, surveys[0].valid[cut.seen.slices()]) for cut in cuts]

    signal = surveys[0].signal
    skips = plan.skips_empty and len(jobs) > 1
    dim = [job for job in jobs if skips and may_be_empty(job.cut, signal)]
    looks = look_at(dim, engine, workers)
    if plan.options.window:  # each window has data terms of its own, so these give only the weight
        weighed = _brightest(jobs, signal)
    else:
        weighed = jobs = occupied_parts(jobs, looks)

    if engine.weighted or "lam" in plan.method.options or plan.by_hand:
        # The likelihood's data terms are too large to keep for a whole field.
        keep = (engine.weighted or len(jobs) == 1) and not plan.options.window
        measured = list(workers("Measuring", partial(engine.measure, keep=keep), weighed))
        engine = replace(engine, lambda_max=field_lambda_max(measured))
        if keep:
            jobs = [replace(job, measured=tile) for job, tile in zip(jobs, measured, strict=True)]
    scales = {}
    if plan.options.window and engine.calibration.estimated and not engine.other_views:
        scales = window_scales(surveys[0], plan.starts, plan.options.window, workers.surveying)
    return Pipeline(plan, surveys, engine, jobs, workers, looks, scales)


def _engine(plan: Plan, surveys: Sequence[Survey], views: Sequence[Calibration]) -> Engine:
    options = plan.options
    first, *others = views
    gains: tuple[float, ...] = (1.0,)
    if isinstance(prepared := prepared_of(surveys), Views):
        gains = prepared.gains(*strongest(surveys[0].signal, _SMALL_TILE))
    lam, iterations = plan.method.defaults(first, "whitening" in options.steps)
    usual = lam if "lam" in plan.method.options else None
    return Engine(
        method=plan.method,
        calibration=first,
        other_views=tuple(replace(other, memory=first.memory) for other in others),
        gains=gains,
        fwhm=first.psf.fwhm,
        factor=options.factor,
        steps=options.steps,
        weighted=lam is not None,
        lam=usual if options.lam is None else options.lam,
        iterations=options.iterations or iterations,
        depths=None if plan.depths is None else np.divide(plan.depths, plan.pixel_size or 1),
    )


def _brightest(jobs: list[Job], signal: NDArray) -> list[Job]:
    """Return the tiles that hold the strongest blinking."""
    smooth = ndimage.uniform_filter(signal, 3)
    return sorted(jobs, key=lambda job: smooth[job.cut.core.slices()].max())[-_WEIGHED:]


def _tile_shape(plan: Plan, field: Region, engine: Engine) -> tuple[int, int]:
    """Return a tile's size, which does not depend on the machine, so neither does the image."""
    if longest := plan.options.tile:
        rows = columns = longest
    else:
        longest = min(engine.method.tile or _WIDEST_TILE, engine.calibration.steady_side)
        rows, columns = _usual_tile(field)
    psf = joint([view.psf for view in engine.calibrations])
    if isinstance(psf, DepthPSF):
        longest = min(
            longest, largest_tile(psf, engine.depths, engine.calibration.snr, engine.factor)
        )
    return min(rows, longest), min(columns, longest)


def _usual_tile(field: Region) -> tuple[int, int]:
    if math.prod(field.shape) < 3 * _LARGE_TILE**2:
        return _SMALL_TILE, _SMALL_TILE
    return _LARGE_TILE, _WIDEST_TILE if field.shape[1] <= 2 * _WIDEST_TILE else _LARGE_TILE
