"""A movie's way to its image: prepare, calibrate, solve each tile, and stitch."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sparcom._workers.cluster import cluster
from sparcom._workers.threads import Mapper, threads
from sparcom.calibration import Calibration, calibrate
from sparcom.errors import InputError
from sparcom.io import Movie
from sparcom.methods.volume import largest_tile
from sparcom.pipeline.engine import Engine, Job
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.selection import fingerprint
from sparcom.preparation import PreparedMovie
from sparcom.preparation.survey import FEWEST_FRAMES, Survey, survey
from sparcom.tiling.cuts import Cut, cut_up
from sparcom.tiling.emptiness import may_be_empty
from sparcom.tiling.frames import Moments
from sparcom.tiling.regions import Region
from sparcom.tiling.stitch import Stitched, stitch
from sparcom_ops import DepthPSF

#: Told the name of a stage, how many of its jobs are done, and how many there are.
Progress = Callable[[str, int, int], None]

# Large tiles spend least on their margins, and small ones keep more workers busy. Past the larger
# side, the images of two workers no longer fit in a processor's cache.
_SMALL_TILE = 64
_LARGE_TILE = 96


@dataclass(frozen=True)
class Runner:
    """Runs jobs in order on `mapper`, which is a cluster or the `local` threads, with progress."""

    local: Mapper
    mapper: Mapper
    progress: Progress

    def __call__(
        self, stage: str, work: Callable[[Job], Any], jobs: Sequence[Job]
    ) -> Iterator[Any]:
        """Yield the answer to each job."""
        self.progress(stage, 0, len(jobs))
        for done, answer in enumerate(self.mapper(work, jobs), 1):
            self.progress(stage, done, len(jobs))
            yield answer

    def surveying(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Map on this machine, and after each item give the caller a chance to cancel."""
        for answer in self.local(work, items):
            self.progress("Surveying", 0, 1)
            yield answer


@dataclass(frozen=True)
class Pipeline:
    """A movie that is surveyed, calibrated and cut into `jobs`. `running` builds one."""

    plan: Plan
    survey: Survey
    engine: Engine
    jobs: list[Job]
    run: Runner
    unsolved: list[tuple[Cut, Moments]]

    def images(self) -> Iterator[Stitched]:
        """Yield the unsmoothed image, or those of a time-lapse in turn."""
        window = self.plan.options.window
        if window is None:
            yield self._solve("Solving", self.jobs)
            return
        for number, start in enumerate(self.plan.starts, 1):
            prepared = self.frames_of(start)
            jobs = [replace(job, prepared=prepared, measured=None) for job in self.jobs]
            enough = len(prepared.times) >= FEWEST_FRAMES // 2
            stitched = self._solve(f"Window {number} of {len(self.plan.starts)}", jobs * enough)
            fade = self.survey.fade[start : start + window].mean()
            for array in (*stitched.arrays, stitched.variance):
                array /= fade
            yield stitched
            del stitched, array  # before the next one takes its own memory

    def frames_of(self, start: int) -> PreparedMovie:
        """Return the frames that make the image that begins at frame `start`."""
        prepared = self.survey.prepared
        stop = start + (self.plan.options.window or math.inf)
        return prepared.during(prepared.times[(prepared.times >= start) & (prepared.times < stop)])

    def _solve(self, stage: str, jobs: Sequence[Job]) -> Stitched:
        pieces = self.run(stage, self.engine.solve, jobs)
        planes = () if self.plan.depths is None else self.plan.depths.shape
        field = Region.whole(self.survey.prepared.shape)
        uncertain = self.engine.method.uncertainty
        return stitch(pieces, field, self.engine.factor, planes, self.unsolved, uncertain)


@contextmanager
def running(movie: Movie, plan: Plan, progress: Progress | None) -> Iterator[Pipeline]:
    """Start the workers, and yield the pipeline that uses them."""
    options = plan.options
    progress = progress or (lambda stage, done, total: None)
    remote = nullcontext() if options.scheduler is None else cluster(options.scheduler)
    with threads(options.workers) as local, remote as distant:
        probe = partial(fingerprint, movie) if movie.portable else None
        run = Runner(local, distant.reading(probe, _with_pixels) if distant else local, progress)
        progress("Surveying", 0, 1)
        found = survey(movie, options.steps, run.surveying)
        calibration = calibrate(found, plan.psf, options.window, options.steps, run.surveying)
        engine = _engine(plan, calibration)
        jobs, unsolved = _jobs(plan, found, engine, run)
        if engine.lam is not None and jobs:
            measured = list(run("Measuring", engine.measure, jobs))
            engine = replace(engine, lambda_max=max(tile.lambda_max for tile in measured))
            jobs = [replace(job, measured=tile) for job, tile in zip(jobs, measured, strict=True)]
        yield Pipeline(plan, found, engine, jobs, run, unsolved)


def _jobs(
    plan: Plan, found: Survey, engine: Engine, run: Runner
) -> tuple[list[Job], list[tuple[Cut, Moments]]]:
    """Return the tiles to solve, cut down to where anything blinks, and the moments of the rest."""

    def job(cut: Cut) -> Job:
        return Job(found.prepared, cut, found.valid[cut.seen.slices()])

    field = Region.whole(found.prepared.shape)
    # A tile sees two spots' widths past the pixels in which it blends with its neighbour.
    margin = math.ceil(2 * engine.calibration.psf.fwhm) + 2
    cuts = cut_up(field, _tile_side(plan, field, engine), margin)
    if len(cuts) == 1 or not plan.skips_empty:
        return list(map(job, cuts)), []

    doubtful = [cut for cut in cuts if may_be_empty(cut, found.signal)]
    looks = list(run("Looking", partial(engine.look, margin=margin), list(map(job, doubtful))))
    smaller = {cut: part for cut, (part, _) in zip(doubtful, looks, strict=True)}
    parts = [smaller.get(cut, cut) for cut in cuts]
    unsolved = [(cut, moments) for cut, (_, moments) in zip(doubtful, looks, strict=True)]
    return [job(part) for part in parts if part is not None], unsolved


def _tile_side(plan: Plan, field: Region, engine: Engine) -> int:
    """Return a tile's side, which does not depend on the machine, so neither does the image."""
    calibration = engine.calibration
    usual = _LARGE_TILE if math.prod(field.shape) >= 3 * _LARGE_TILE**2 else _SMALL_TILE
    side = plan.options.tile or min(usual, engine.method.tile or usual, calibration.steady_side)
    if isinstance(calibration.psf, DepthPSF):
        largest = largest_tile(calibration.psf, engine.depths, calibration.snr, engine.factor)
        return min(side, largest)
    return side


def _engine(plan: Plan, calibration: Calibration) -> Engine:
    options = plan.options
    lam, iterations = plan.method.defaults(calibration, "whitening" in options.steps)
    if lam is None and options.lam is not None:
        raise InputError("This method has no weight. Leave out --lam, and use --iterations.")
    return Engine(
        method=plan.method,
        calibration=calibration,
        factor=options.factor,
        steps=options.steps,
        lam=lam if options.lam is None else options.lam,
        iterations=options.iterations or iterations,
        depths=None if plan.depths is None else np.divide(plan.depths, plan.pixel_size or 1),
    )


def _with_pixels(job: Job) -> Job:
    return replace(job, prepared=job.prepared.for_sending(job.cut.seen))
