"""The stages from the selected movies to their tiles, and the images that those make."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from sparcom import calibration
from sparcom.calibration import Calibration
from sparcom.calibration.depths import joint
from sparcom.io import Movie
from sparcom.methods.layers import largest_tile
from sparcom.pipeline.engine import Engine, Job, recalibrated
from sparcom.pipeline.focus import window_scales
from sparcom.pipeline.intensity import to_intensity
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.workers import Workers
from sparcom.preparation import PreparedMovie
from sparcom.preparation.survey import FEWEST_FRAMES, Survey, survey_together
from sparcom.regions import Region, strongest
from sparcom.tiling.cuts import Cut, cut_up
from sparcom.tiling.emptiness import may_be_empty
from sparcom.tiling.frames import Moments, Views
from sparcom.tiling.stitch import Stitched, stitch
from sparcom_ops import DepthPSF
from sparcom_ops.psf.tools import magnified

#: For each tile that may be empty: the part in which anything blinks, and the whole's moments.
Looks = dict[Cut, tuple[Cut | None, Moments]]
#: An image, and its uncertainty if it has one, by the names that they have in a result.
Finished = dict[str, Any]

# Large tiles spend least on their margins, and small ones keep more workers busy. Past the larger
# side, the images of two workers no longer fit in a processor's cache.
_SMALL_TILE = 64
_LARGE_TILE = 96
# Two columns of tiles, this wide at most, are better than three: two workers get equal shares.
_WIDEST_TILE = 128
# The tiles that set a time-lapse's weight. The survey's map is too rough to name the one brightest.
_WEIGHED = 2


@dataclass(frozen=True)
class Pipeline:
    """One channel, prepared, calibrated and cut into `jobs`. `stages.tile` builds it.

    It has one of `surveys` for each view, and `scales` for the windows whose PSF differs.
    """

    plan: Plan
    surveys: Sequence[Survey]
    engine: Engine
    jobs: list[Job]
    run: Workers
    looks: Looks
    scales: dict[int, float]

    @property
    def survey(self) -> Survey:
        """The survey of the movie, or of its first view."""
        return self.surveys[0]

    def frames_of(self, start: int) -> PreparedMovie | Views:
        """Return the frames that make the image that begins at frame `start`."""
        prepared = prepared_of(self.surveys)
        stop = start + (self.plan.options.window or math.inf)
        return prepared.during(prepared.times[(prepared.times >= start) & (prepared.times < stop)])

    def engine_of(self, start: int) -> Engine:
        """Return the engine with the PSF of the image that begins at frame `start`."""
        if start not in self.scales:
            return self.engine
        psf = magnified(self.engine.calibration.psf, self.scales[start])
        if variation := self.engine.calibration.variation:
            variation = replace(variation, psf=magnified(variation.psf, self.scales[start]))
        return recalibrated(self.engine, psf=psf, variation=variation)

    def solve(self, start: int) -> Stitched:
        """Return the image of the variance that begins at frame `start`."""
        stage, jobs, looks = "Solving", self.jobs, self.looks
        if self.plan.options.window:
            stage = f"Window {self.plan.starts.index(start) + 1} of {len(self.plan.starts)}"
            prepared = self.frames_of(start)
            enough = len(prepared.times) >= FEWEST_FRAMES // 2
            jobs = [replace(job, prepared=prepared) for job in jobs] if enough else []
            # The whole movie shows what is dim, and the window what is brief. Both must be empty.
            empty = {cut for cut, (occupied, _) in looks.items() if occupied is None}
            jobs, looks = _occupied_parts(jobs, empty, self.engine, self.run)
        return stitch(
            self.run(stage, self.engine_of(start).solve, jobs),
            Region.whole(self.survey.prepared.shape),
            self.engine.factor,
            planes=() if self.plan.depths is None else self.plan.depths.shape,
            unsolved=[(cut, moments) for cut, (_, moments) in looks.items()],
            uncertain=self.engine.method.uncertainty,
        )

    def finished(self, first: Stitched) -> Iterator[Finished]:
        """Return the finished images, of which the `first` is solved already."""
        later = map(self.solve, self.plan.starts[1:])
        return map(self._finish, self.plan.starts, chain([first], later))

    def _finish(self, start: int, stitched: Stitched) -> Finished:
        """Give an image its brightness and its smoothing, in place."""
        plan = self.plan
        if plan.options.brightness == "intensity":
            to_intensity(stitched, self.engine_of(start).calibration, self.run.local)
        if sigma := plan.blur * plan.options.factor:
            # A blurred uncertainty is the most that the blurred error can have.
            for array in stitched.arrays:
                ndimage.gaussian_filter(array, sigma, output=array, axes=(-2, -1))
        named = zip(("image", "uncertainty"), stitched.arrays, strict=False)
        return {name: array[plan.plane_order] for name, array in named}


def prepared_of(surveys: Sequence[Survey]) -> PreparedMovie | Views:
    """Return the prepared movie, or several views as one."""
    movies = tuple(survey.prepared for survey in surveys)
    return Views(movies) if len(movies) > 1 else movies[0]


def _occupied_parts(
    jobs: list[Job], suspects: set[Cut], engine: Engine, workers: Workers
) -> tuple[list[Job], Looks]:
    """Return the jobs cut down to where anything blinks, and what was found in the `suspects`."""
    dim = [job for job in jobs if job.cut in suspects]
    answers = workers("Looking", engine.look, dim) if dim else ()
    looks = {job.cut: answer for job, answer in zip(dim, answers, strict=True)}
    parts = [
        Job(job.prepared, cut, job.valid[cut.seen.slices(job.cut.seen)])
        for job in jobs
        if (cut := looks[job.cut][0] if job.cut in looks else job.cut)
    ]
    return parts, looks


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
    dim = {cut for cut in cuts if skips and may_be_empty(cut, signal)}
    weighed, looks = _occupied_parts(jobs, dim, engine, workers)
    if plan.options.window:
        # Each window has data terms of its own, so the tiles that blink most give only the weight.
        smooth = ndimage.uniform_filter(signal, 3)
        weighed = sorted(jobs, key=lambda job: smooth[job.cut.core.slices()].max())[-_WEIGHED:]
    else:
        jobs = weighed

    if engine.weighted or "lam" in plan.method.options or plan.by_hand:
        # The likelihood's data terms are too large to keep for a whole field.
        keep = (engine.weighted or len(jobs) == 1) and not plan.options.window
        measured = list(workers("Measuring", partial(engine.measure, keep=keep), weighed))
        scales = [tile.lambda_max for tile in measured]
        engine = replace(engine, lambda_max=measured[0].combine(scales) if measured else 0.0)
        if keep:
            jobs = [replace(job, measured=tile) for job, tile in zip(jobs, measured, strict=True)]
    focus = {}
    if plan.options.window and engine.calibration.estimated and not engine.other_views:
        focus = window_scales(surveys[0], plan.starts, plan.options.window, workers.surveying)
    return Pipeline(plan, surveys, engine, jobs, workers, looks, focus)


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


def _tile_shape(plan: Plan, field: Region, engine: Engine) -> tuple[int, int]:
    """Return a tile's size, which does not depend on the machine, so neither does the image."""
    rows = _SMALL_TILE if math.prod(field.shape) < 3 * _LARGE_TILE**2 else _LARGE_TILE
    columns = _WIDEST_TILE if rows == _LARGE_TILE and field.shape[1] <= 2 * _WIDEST_TILE else rows
    longest = min(engine.method.tile or _WIDEST_TILE, engine.calibration.steady_side)
    if plan.options.tile:
        rows = columns = longest = plan.options.tile
    psf = joint([view.psf for view in engine.calibrations])
    if isinstance(psf, DepthPSF):
        bound = largest_tile(psf, engine.depths, engine.calibration.snr, engine.factor)
        longest = min(longest, bound)
    return min(rows, longest), min(columns, longest)
