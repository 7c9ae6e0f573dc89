"""A movie's way to its image: prepare, calibrate, solve each tile, and stitch."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._workers.cluster import cluster
from sparcom._workers.threads import threads
from sparcom.calibration import calibrate
from sparcom.calibration.joint import joint
from sparcom.errors import InputError
from sparcom.io import Movie
from sparcom.methods.catalogue import is_named
from sparcom.methods.tile import Deferred
from sparcom.methods.volume import largest_tile
from sparcom.pipeline.engine import Engine, Job, Look, field_lambda_max
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.progress import Progress, Runner, reporting
from sparcom.pipeline.selection import fingerprint
from sparcom.preparation import PreparedMovie
from sparcom.preparation.survey import FEWEST_FRAMES, Survey, survey_together
from sparcom.tiling.cuts import Cut, cut_up
from sparcom.tiling.emptiness import may_be_empty
from sparcom.tiling.regions import Region, strongest
from sparcom.tiling.stitch import Piece, Stitched, stitch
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

#: What was found in each tile that may be empty.
Looks = dict[Cut, Look]


@dataclass(frozen=True)
class Pipeline:
    """A movie that is surveyed, calibrated and cut into `jobs`. `running` builds one.

    It has one of `surveys` for each view.
    """

    plan: Plan
    surveys: Sequence[Survey]
    engine: Engine
    jobs: list[Job]
    run: Runner
    looks: Looks

    @property
    def survey(self) -> Survey:
        """The survey of the movie, or of its first view."""
        return self.surveys[0]

    def images(self) -> Iterator[Stitched]:
        """Yield the unsmoothed image, or those of a time-lapse in turn."""
        if self.plan.options.window is None:
            yield self._solve("Solving", self.jobs, self.looks)
        else:
            yield from map(self._window, self.plan.starts)

    def frames_of(self, start: int) -> PreparedMovie | Views:
        """Return the frames that make the image that begins at frame `start`."""
        prepared = _prepared(self.surveys)
        stop = start + (self.plan.options.window or math.inf)
        return prepared.during(prepared.times[(prepared.times >= start) & (prepared.times < stop)])

    def _window(self, start: int) -> Stitched:
        prepared = self.frames_of(start)
        enough = len(prepared.times) >= FEWEST_FRAMES // 2
        jobs = [replace(job, prepared=prepared) for job in self.jobs] if enough else []
        # The whole movie shows what is dim, and the window what is brief. Both must be empty.
        empty = {cut for cut, look in self.looks.items() if look.occupied is None}
        looks = _looks([job for job in jobs if job.cut in empty], self.engine, self.run)
        jobs = list(_occupied(jobs, looks))
        starts = self.plan.starts
        stitched = self._solve(f"Window {starts.index(start) + 1} of {len(starts)}", jobs, looks)
        fade = self.survey.fade[start:][: self.plan.options.window].mean()
        for array in (*stitched.arrays, stitched.variance):
            array /= fade
        return stitched

    def _solve(self, stage: str, jobs: list[Job], looks: Looks) -> Stitched:
        pieces = map(self._heeding_lam, self.run(stage, self.engine.solve, jobs))
        planes = () if self.plan.depths is None else self.plan.depths.shape
        field = Region.whole(self.survey.prepared.shape)
        unsolved = [(cut, look.moments) for cut, look in looks.items()]
        uncertain = self.engine.method.uncertainty
        stitched = stitch(pieces, field, self.engine.factor, planes, unsolved, uncertain)
        if jobs:
            return stitched
        # With nothing to solve, the method is taken at its word.
        return stitched._replace(used=frozenset(["iterations", *["lam"] * self.engine.weighted]))

    def _heeding_lam(self, piece: Piece) -> Piece:
        """Refuse a `lam` for a method that has none by default, unless its solver has used it."""
        unused = self.plan.options.lam is not None and "lam" not in piece.used
        if unused and not self.engine.weighted and piece.share.any():
            raise InputError("This method has no weight. Leave out --lam.")
        return piece


@contextmanager
def running(
    movies: Sequence[Movie], plan: Plan, progress: Progress | None
) -> Iterator[list[Pipeline]]:
    """Start the workers, and yield a pipeline for each channel, or one for all views."""
    options = plan.options
    remote = nullcontext() if options.scheduler is None else cluster(options.scheduler)
    with threads(options.workers) as local, remote as distant, reporting(progress) as report:
        probe = partial(fingerprint, *movies) if all(m.portable for m in movies) else None
        run = Runner(local, distant.reading(probe, _with_pixels) if distant else local, report)
        report("Surveying", 0, 1)
        surveys = survey_together(
            movies,
            options.steps,
            run.surveying,
            preparation=options.preparation,
            anchor=options.anchor,
            views=bool(options.views),
        )
        if not options.composite:
            yield [_pipeline(plan, surveys, run)]
        else:
            channels = zip(plan.for_each_channel(), surveys, strict=True)
            yield [_pipeline(own, [found], run) for own, found in channels]


def _pipeline(plan: Plan, surveys: Sequence[Survey], run: Runner) -> Pipeline:
    engine = _engine(plan, surveys, run)
    options = plan.options
    jobs = _jobs(plan, surveys, engine)
    signal = surveys[0].signal
    skips = plan.skips_empty and len(jobs) > 1
    looks = _looks([job for job in jobs if skips and may_be_empty(job.cut, signal)], engine, run)
    if options.window:  # each window has data terms of its own, so these would give only the weight
        weighed = _brightest(jobs, signal)
    else:
        weighed = jobs = list(_occupied(jobs, looks))
    remote = options.scheduler is not None
    # A method without a weight may have been given a regularizer. A worker could not ask later.
    expected = not is_named(options.method) and (options.lam is not None or remote)
    if jobs and (engine.weighted or expected):
        keep = engine.weighted and not options.window
        measured = list(run("Measuring", partial(engine.measure, keep=keep), weighed))
        engine = replace(engine, lambda_max=field_lambda_max(measured))
        if keep:
            jobs = [replace(job, measured=tile) for job, tile in zip(jobs, measured, strict=True)]
    elif jobs and not remote:
        later = _Once(partial(_measured_alone, engine, weighed))
        engine = replace(engine, lambda_max=Deferred(later))
    return Pipeline(plan, surveys, engine, jobs, run, looks)


def _brightest(jobs: list[Job], signal: NDArray) -> list[Job]:
    """Return the tiles that hold the strongest blinking."""
    smooth = ndimage.uniform_filter(signal, 3)
    return sorted(jobs, key=lambda job: smooth[job.cut.core.slices()].max())[-_WEIGHED:]


def _measured_alone(engine: Engine, jobs: Sequence[Job]) -> float:
    return field_lambda_max([engine.measure(job, keep=False) for job in jobs])


class _Once:
    """Works out a number when a thread first asks for it."""

    def __init__(self, work: Callable[[], float]) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._value: float | None = None

    def __call__(self) -> float:
        with self._lock:
            if self._value is None:
                self._value = self._work()
            return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (float, self())


def _prepared(surveys: Sequence[Survey]) -> PreparedMovie | Views:
    movies = tuple(found.prepared for found in surveys)
    return Views(movies) if len(movies) > 1 else movies[0]


def _engine(plan: Plan, surveys: Sequence[Survey], run: Runner) -> Engine:
    options = plan.options
    each = partial(calibrate, window=options.window, steps=options.steps, mapper=run.surveying)
    first, *others = map(each, surveys, plan.psfs)
    gains: tuple[float, ...] = (1.0,)
    if isinstance(views := _prepared(surveys), Views):
        gains = views.gains(*strongest(surveys[0].signal, _SMALL_TILE))
    lam, iterations = plan.method.defaults(first, "whitening" in options.steps)
    return Engine(
        method=plan.method,
        calibration=first,
        other_views=tuple(replace(other, memory=first.memory) for other in others),
        gains=gains,
        factor=options.factor,
        steps=options.steps,
        weighted=lam is not None,
        lam=lam if options.lam is None else options.lam,
        iterations=options.iterations or iterations,
        depths=None if plan.depths is None else np.divide(plan.depths, plan.pixel_size or 1),
    )


def _jobs(plan: Plan, surveys: Sequence[Survey], engine: Engine) -> list[Job]:
    """Return a job for each tile of the field."""
    prepared = _prepared(surveys)
    field = Region.whole(prepared.shape)
    cuts = cut_up(field, _tile_shape(plan, field, engine), engine.margin)
    return [Job(prepared, cut, surveys[0].valid[cut.seen.slices()]) for cut in cuts]


def _looks(jobs: list[Job], engine: Engine, run: Runner) -> Looks:
    answers = run("Looking", engine.look, jobs) if jobs else ()
    return {job.cut: answer for job, answer in zip(jobs, answers, strict=True)}


def _occupied(jobs: list[Job], looks: Looks) -> Iterator[Job]:
    """Yield the jobs cut down to where anything blinks."""
    for job in jobs:
        if cut := looks[job.cut].occupied if job.cut in looks else job.cut:
            yield Job(job.prepared, cut, job.valid[cut.seen.slices(job.cut.seen)])


def _tile_shape(plan: Plan, field: Region, engine: Engine) -> tuple[int, int]:
    """Return a tile's size, which does not depend on the machine, so neither does the image."""
    calibration = engine.calibration
    if longest := plan.options.tile:
        rows = columns = longest
    else:
        longest = min(engine.method.tile or _WIDEST_TILE, calibration.steady_side)
        rows, columns = _usual_tile(field)
    psf = joint([view.psf for view in engine.calibrations])
    if isinstance(psf, DepthPSF):
        longest = min(longest, largest_tile(psf, engine.depths, calibration.snr, engine.factor))
    return min(rows, longest), min(columns, longest)


def _usual_tile(field: Region) -> tuple[int, int]:
    if math.prod(field.shape) < 3 * _LARGE_TILE**2:
        return _SMALL_TILE, _SMALL_TILE
    return _LARGE_TILE, _WIDEST_TILE if field.shape[1] <= 2 * _WIDEST_TILE else _LARGE_TILE


def _with_pixels(job: Job) -> Job:
    return replace(job, prepared=job.prepared.for_sending(job.cut.seen))
