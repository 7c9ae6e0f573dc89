"""The pools of scenes that fill a batch: samples of all kinds, and drills.

Among all kinds of samples and faults, few movies show the finest distinctions, and their lesson
would drown. So a drill films one kind of structure, through a faultless microscope.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from numpy.random import Generator

from sparcom.training import structures
from sparcom.training.conditions import Conditions
from sparcom.training.optics import Pupil, depth_microscope
from sparcom.training.structures import Structures, log_uniform


class Pool(NamedTuple):
    """Scenes that fill a `share` of each batch, relative to the other pools.

    An emitter's target lies `towards_expected`: from its variance in these frames, which is what
    the movie shows of a lone dye, to that in an endless movie, which is what a structure is like.
    `faint_weight` is that of getting faint places right, and the pool `joins` at that step.
    """

    share: float
    structures: Structures
    conditions: Callable[[Generator], Conditions]
    towards_expected: float = 0.6
    faint_weight: float = 1.0
    joins: int = 0


def _faultless(
    short: float, rng: Generator, unequal: float = 0, deep: bool = False, light: tuple = (90, 900)
) -> Conditions:
    """Return a drill's conditions, given the chances of a short movie and of very unequal dyes."""
    fwhm = log_uniform(rng, *((2.3, 2.9) if rng.random() < 0.7 else (1.8, 4.8)))
    microscope = Pupil(fwhm=fwhm, gaussian=not deep and rng.random() < 0.4)
    if deep and rng.random() < 0.55:
        microscope = depth_microscope(rng, fwhm)
    lengths = (40, 130) if rng.random() < short else (220, 650)
    return Conditions(
        microscope=microscope,
        clear=True,
        thickness=rng.uniform(0.25, 0.5) if deep else 0.0,
        unequal=unequal,
        frames=round(log_uniform(rng, *lengths)),
        photons=log_uniform(rng, *light) * fwhm / 2.5 * (1.5 if deep else 1),
        duty=log_uniform(rng, 0.05, 0.2),
        on_time=rng.choice([1, log_uniform(rng, 1, 3)]),
        background=log_uniform(rng, 15, 120),
        read_noise=rng.uniform(1, 3),
        camera="plain",
    )


def _glaring(rng: Generator) -> Conditions:
    return replace(_faultless(0.1, rng, light=(90, 450)), glare=True)


# Where a movie can't tell two lines from a band, the mean shows a gap unless pairs are rare.
_BANDS = partial(structures.pairs_and_bands, bands=0.85)
# From even bands alone, the network learns to sharpen their edges into two horns.
_TUBES = partial(structures.pairs_and_bands, bands=0.95, rounded=True)
_MOLECULES = partial(structures.molecules, fewest=0.5)
_CROSSING = partial(_faultless, 0.1, unequal=1.0)
_DIM = partial(_faultless, 0.0, light=(50, 200))
_CROWDS = partial(structures.molecules, fewest=1.5)
# The faintest filaments join late, as a network that sharpens well starts to erase them. Last
# come those that cross the brightest, and the crowds of dim molecules that it takes for sheets.
_LATE, _LAST = 12000, 23500
#: A new network gets these too.
DRILLS = {
    "bands": Pool(0.06, _BANDS, partial(_faultless, 0.08)),
    "tubes": Pool(0.12, _TUBES, partial(_faultless, 0.08)),
    "molecules": Pool(0.17, _MOLECULES, partial(_faultless, 0.3, unequal=0.03), 0.0),
    "filaments": Pool(0.09, structures.filaments, partial(_faultless, 0.55)),
    "crossings": Pool(0.04, structures.filaments, _CROSSING),
    "depths": Pool(0.09, structures.filaments, partial(_faultless, 0.2, deep=True)),
    "rows": Pool(0.04, structures.rows_of_clusters, partial(_faultless, 0.6)),
    "sheets": Pool(0.02, structures.sheets, partial(_faultless, 0.3), 1.0),
    "contrasts": Pool(0.06, structures.filaments, _CROSSING, faint_weight=6.0, joins=_LATE),
    "dim": Pool(0.05, structures.filaments, _DIM, joins=_LATE),
    "glares": Pool(0.07, structures.filaments, _glaring, faint_weight=10.0, joins=_LAST),
    "crowds": Pool(0.14, _CROWDS, partial(_faultless, 0.55, light=(90, 450)), 0.0, joins=_LAST),
}
