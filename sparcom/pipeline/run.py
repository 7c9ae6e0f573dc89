"""A movie that is cut into tiles, and the images that solving and stitching make of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from scipy import ndimage

from sparcom.pipeline.engine import Engine, Job, Look
from sparcom.pipeline.focus import refocused
from sparcom.pipeline.intensity import to_intensity
from sparcom.pipeline.plan import Plan
from sparcom.pipeline.workers import Workers
from sparcom.preparation import PreparedMovie
from sparcom.preparation.survey import FEWEST_FRAMES, Survey
from sparcom.tiling.cuts import Cut
from sparcom.tiling.regions import Region
from sparcom.tiling.stitch import Stitched, stitch
from sparcom.tiling.views import Views

#: What was found in each tile that may be empty.
Looks = dict[Cut, Look]
#: An image, and its uncertainty if it has one, by the names that they have in a result.
Finished = dict[str, Any]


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
        calibration = refocused(self.engine.calibration, self.scales[start])
        return replace(self.engine, calibration=calibration)

    def solve(self, start: int) -> Stitched:
        """Return the image of the variance that begins at frame `start`."""
        stage, jobs, looks = "Solving", self.jobs, self.looks
        if self.plan.options.window:
            stage = f"Window {self.plan.starts.index(start) + 1} of {len(self.plan.starts)}"
            jobs, looks = self._window(start)
        return stitch(
            self.run(stage, self.engine_of(start).solve, jobs),
            Region.whole(self.survey.prepared.shape),
            self.engine.factor,
            planes=() if self.plan.depths is None else self.plan.depths.shape,
            unsolved=[(cut, look.moments) for cut, look in looks.items()],
            uncertain=self.engine.method.uncertainty,
        )

    def finish(self, start: int, stitched: Stitched) -> Finished:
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

    def _window(self, start: int) -> tuple[list[Job], Looks]:
        """Return the jobs of one window, and what was found in those that may be empty."""
        prepared = self.frames_of(start)
        enough = len(prepared.times) >= FEWEST_FRAMES // 2
        jobs = [replace(job, prepared=prepared) for job in self.jobs] if enough else []
        # The whole movie shows what is dim, and the window what is brief. Both must be empty.
        empty = {cut for cut, look in self.looks.items() if look.occupied is None}
        looks = look_at([job for job in jobs if job.cut in empty], self.engine, self.run)
        return occupied_parts(jobs, looks), looks


def prepared_of(surveys: Sequence[Survey]) -> PreparedMovie | Views:
    """Return the prepared movie, or several views as one."""
    movies = tuple(survey.prepared for survey in surveys)
    return Views(movies) if len(movies) > 1 else movies[0]


def look_at(jobs: list[Job], engine: Engine, workers: Workers) -> Looks:
    """Find out how much of each tile needs solving."""
    answers = workers("Looking", engine.look, jobs) if jobs else ()
    return {job.cut: answer for job, answer in zip(jobs, answers, strict=True)}


def occupied_parts(jobs: list[Job], looks: Looks) -> list[Job]:
    """Return the jobs cut down to where anything blinks."""
    return [
        Job(job.prepared, cut, job.valid[cut.seen.slices(job.cut.seen)])
        for job in jobs
        if (cut := looks[job.cut].occupied if job.cut in looks else job.cut)
    ]
