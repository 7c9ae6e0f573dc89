"""The list of faults, and a movie's way through it."""

from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from sparcom._workers.threads import Mapper, threads
from sparcom.errors import InputError
from sparcom.io import Movie, open_movie
from sparcom.preparation.block import Step
from sparcom.preparation.faults.bad_pixels import PixelDefects
from sparcom.preparation.faults.brightness import Bleaching, Flicker, uneven_bleaching
from sparcom.preparation.faults.channels import Crosstalk, match_views
from sparcom.preparation.faults.cosmic_rays import CosmicRays
from sparcom.preparation.faults.drift import Drift
from sparcom.preparation.faults.fiducials import cover_beads, cover_specks
from sparcom.preparation.faults.movement import movement, smooth_change
from sparcom.preparation.faults.order import cycle, misplaced_time
from sparcom.preparation.faults.stripes import remove_stripes
from sparcom.preparation.faults.unmeasured import drop_blank_frames, mirror_filled_borders
from sparcom.preparation.faults.values import refuse_unusable, saturation, wrapping
from sparcom.preparation.findings import Survey
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.scan import scan
from sparcom_ops.estimation.fluctuations import SMALLEST_SIDE

FEWEST_FRAMES = 10

#: Looks for a fault in movies that were recorded at the same time, and adds to their surveys.
Examination = Callable[[list[Survey]], list[Survey]]
#: The option that turns the search for a fault off, if there is one, and the search.
Fault = tuple[str | None, Examination]


def _each(examine: Callable[[Survey], Survey], *, yields: bool = False) -> Examination:
    """Return an examination of each movie by itself.

    One that `yields` is skipped once there is a warning, as that fault could look like this one.
    """
    return lambda surveys: [s if yields and s.warnings else examine(s) for s in surveys]


#: Each is sought in the movie as those before it have corrected it.
FAULTS: tuple[Fault, ...] = (
    ("bad_pixels", _each(mirror_filled_borders)),
    (None, refuse_unusable),
    (None, _each(wrapping)),  # before any correction changes the counts
    (None, _each(misplaced_time)),
    ("blank_frames", _each(drop_blank_frames)),
    # Faults of the camera stay put, so they are corrected before the frames are shifted.
    ("bad_pixels", _each(PixelDefects.examine)),
    ("stripes", _each(remove_stripes)),
    ("cosmic_rays", _each(CosmicRays.examine)),
    ("drift", Drift.examine_together),
    ("bleaching", _each(Bleaching.examine)),
    ("flicker", _each(Flicker.examine)),
    ("fiducials", _each(cover_beads)),
    (None, _each(cycle, yields=True)),
    (None, _each(smooth_change, yields=True)),
    ("fiducials", _each(cover_specks, yields=True)),
    (None, _each(movement, yields=True)),
    (None, _each(uneven_bleaching)),
    (None, _each(saturation)),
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
    arguments = locals()  # each switch is the argument of its name
    wanted = {switch for switch, _ in FAULTS if switch and arguments[switch]}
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
    surveys = []
    for movie in movies:
        require_size(movie)
        first_look = Survey(
            movie=movie,
            wanted=wanted,
            anchor=anchor or "mean",
            preparation=tuple(steps),
            mapper=mapper,
            scan=scan(PreparedMovie(movie, steps), mapper),
            times=np.arange(len(movie)),
            corrections=tuple(steps),
            replaced=np.zeros(movie.shape[1:], bool),
            bead_free=np.ones(movie.shape[1:], bool),
        )
        surveys.append(first_look)
    between: Fault = (None, match_views) if views else ("crosstalk", Crosstalk.examine_together)
    for switch, examine in (*FAULTS, between):
        if switch is None or switch in wanted:
            surveys = examine(surveys)
    return surveys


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
