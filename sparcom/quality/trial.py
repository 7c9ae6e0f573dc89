"""Running the user's method on other frames than those of the image, to test it."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from sparcom.pipeline.engine import Engine, Job


class Unsolved(Exception):
    """The method raised an error in a trial. That ends the check, but not the run."""


def recalibrated(engine: Engine, **changes: Any) -> Engine:
    """Return the engine with these changes to the calibration of every view."""
    views = tuple(replace(view, **changes) for view in engine.calibrations)
    return replace(engine, calibration=views[0], other_views=views[1:])


def trial_image(engine: Engine, job: Job) -> NDArray:
    """Return a job's image, with the planes of a volume added up."""
    try:
        image = engine.solve(job).share
    except Exception as error:  # a user's method may rely on the real movie in any way
        raise Unsolved(f"{type(error).__name__}: {error}") from error
    return image if image.ndim == 2 else image.sum(axis=0)
