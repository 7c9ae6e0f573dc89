"""Running the user's method on other frames than those of the image, to test it."""

from dataclasses import replace
from typing import Any

from sparcom.pipeline.engine import Engine, Job
from sparcom.tiling.stitch import Piece


class Unsolved(Exception):
    """The method raised an error in a trial. That ends the check, but not the run."""


def recalibrated(engine: Engine, **changes: Any) -> Engine:
    """Return the engine with these changes to the calibration of every view."""
    views = tuple(replace(view, **changes) for view in engine.calibrations)
    return replace(engine, calibration=views[0], other_views=views[1:])


def trial(engine: Engine, job: Job) -> Piece:
    """Return a job's solution, with the planes of a volume added up."""
    try:
        piece = engine.solve(job)
    except Exception as error:  # a user's method may rely on the real movie in any way
        raise Unsolved(f"{type(error).__name__}: {error}") from error
    return piece if piece.share.ndim == 2 else piece._replace(share=piece.share.sum(axis=0))
