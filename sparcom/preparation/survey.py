"""The list of faults, and a movie's way through it."""

from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from sparcom._workers.threads import Mapper, threads
from sparcom.errors import InputError
from sparcom.io import Movie, open_movie
from sparcom.preparation.block import Step
from sparcom.preparation.fault import Fault, Survey, Symptom
from sparcom.preparation.faults.bad_pixels import PixelDefects
from sparcom.preparation.faults.brightness import Bleaching, Flicker, UnevenBleaching
from sparcom.preparation.faults.channels import Crosstalk, UnmatchedViews
from sparcom.preparation.faults.cosmic_rays import CosmicRays
from sparcom.preparation.faults.drift import Drift
from sparcom.preparation.faults.fiducials import Fiducials, Specks
from sparcom.preparation.faults.movement import movement, smooth_change
from sparcom.preparation.faults.order import cycle, misplaced_time
from sparcom.preparation.faults.stripes import Stripes
from sparcom.preparation.faults.unmeasured import BlankFrames, FilledBorders
from sparcom.preparation.faults.values import UnusableValues, saturation, wrapping
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.scan import scan
from sparcom_ops.estimation.fluctuations import SMALLEST_SIDE

FEWEST_FRAMES = 10

#: Each is sought in the movie as those before it have corrected it.
FAULTS: tuple[type[Fault] | Symptom, ...] = (
    FilledBorders,
    UnusableValues,
    Symptom(misplaced_time),
    BlankFrames,
    # Faults of the camera stay put, so they are corrected before the frames are shifted.
    PixelDefects,
    Stripes,
    CosmicRays,
    Drift,
    Bleaching,
    Flicker,
    Fiducials,
    Symptom(wrapping),
    Symptom(cycle),
    Symptom(smooth_change),
    Specks,
    Symptom(movement),
    UnevenBleaching,
    Symptom(saturation, yields=False),
)


def prepare(
    movie: Any,
    *,
    blank_frames: bool = True,
    bad_pixels: bool = True,
    cosmic_rays: bool = True,
    drift: bool = True,
    bleaching: bool = True,
    flicker: bool = True,
    stripes: bool = True,
    fiducials: bool = True,
    preparation: Sequence[Step] = (),
) -> PreparedMovie:
    """Look for a movie's faults, and return it with the steps that correct those found.

    Parameters
    ----------
    movie : array_like, path or Movie
        The raw frames.
    blank_frames, bad_pixels, cosmic_rays, drift, bleaching, flicker : bool, optional
        Which faults to look for. `bad_pixels` includes filled borders and pixels that the camera
        corrected, and `drift` includes jumps.
    stripes : bool, optional
        Whether to look for row and column noise.
    fiducials : bool, optional
        Whether to look for beads, which guide the drift and are kept out of the image.
    preparation : sequence of callable, optional
        Your own steps, which run first. Each changes a :class:`Block` in place.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> scene = simulate(filaments((32, 32)), (32, 32), GaussianPSF(1.1), drift=(0, 2))
    >>> [type(step).__name__ for step in prepare(scene.movie).steps]
    ['CosmicRays', 'Drift', 'Bleaching']
    """
    switches = {
        "blank_frames": blank_frames,
        "bad_pixels": bad_pixels,
        "cosmic_rays": cosmic_rays,
        "drift": drift,
        "bleaching": bleaching,
        "flicker": flicker,
        "stripes": stripes,
        "fiducials": fiducials,
    }
    wanted = {name for name, on in switches.items() if on}
    with threads(None) as mapper:
        [survey] = survey_together([open_movie(movie)], wanted, mapper, preparation=preparation)
    return survey.prepared


def survey_together(
    movies: Sequence[Movie],
    wanted: Container[str],
    mapper: Mapper,
    *,
    preparation: Sequence[Step] | None = (),
    anchor: str | None = None,
    views: bool = False,
) -> list[Survey]:
    """Look for the `wanted` faults, named as the switches of `prepare` are, after a user's steps.

    The movies were recorded at the same time, so they share one drift, which is referred to the
    `anchor`. With `views` they show the same emitters, and so share their frames too.
    """
    steps = preparation or ()
    if not isinstance(steps, Sequence) or not all(map(callable, steps)):
        raise InputError(
            f"preparation takes a list of functions, each of which changes a Block, not {steps!r}."
        )
    steps = tuple(steps)
    surveys = [_first_look(movie, steps, wanted, anchor or "mean", mapper) for movie in movies]
    for fault in (*FAULTS, UnmatchedViews if views else Crosstalk):
        if fault.switch is None or fault.switch in wanted:
            surveys = fault.examine_together(surveys)
    return surveys


def _first_look(
    movie: Movie, steps: tuple[Step, ...], wanted: Container[str], anchor: str, mapper: Mapper
) -> Survey:
    require_size(movie)
    return Survey(
        movie=movie,
        wanted=wanted,
        anchor=anchor,
        preparation=steps,
        mapper=mapper,
        scan=scan(PreparedMovie(movie, steps), mapper),
        times=np.arange(len(movie)),
        corrections=steps,
        replaced=np.zeros(movie.shape[1:], bool),
        bead_free=np.ones(movie.shape[1:], bool),
    )


def require_size(movie: Movie) -> None:
    """Refuse a movie that is too short or too small to have a useful covariance."""
    frames, rows, columns = movie.shape
    if frames < FEWEST_FRAMES:
        raise InputError(
            f"{movie.name} has {frames} frame{'s' * (frames != 1)} to use, and SPARCOM needs a "
            f"movie of at least {FEWEST_FRAMES}; hundreds are better. `sparcom info` shows how a "
            "file is read, and --frames and --sum-frames leave fewer."
        )
    if min(rows, columns) < SMALLEST_SIDE:
        raise InputError(
            f"{movie.name} has frames of {rows}×{columns} pixels, and SPARCOM needs at least "
            f"{SMALLEST_SIDE}×{SMALLEST_SIDE}. Check --roi, and --axes if time is not the "
            "first axis."
        )
