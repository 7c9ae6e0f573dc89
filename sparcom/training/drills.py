"""Scenes for the distinctions that take the most examples to learn.

Among all kinds of samples and faults, few movies show such detail, and their lesson would drown.
"""

from functools import partial

from numpy.random import Generator

from sparcom.training.conditions import Conditions
from sparcom.training.optics import Pupil
from sparcom.training.structures import (
    Structures,
    filaments,
    log_uniform,
    molecules,
    pairs_and_bands,
)

# Where a movie can't tell, the mean is a mixture of both, which shows a gap unless pairs are rare.
_BANDS = 0.9
# The share of each, its structure, the chance of a short movie, and that of very unequal dyes.
_DRILLS = (
    (0.4, partial(pairs_and_bands, bands=_BANDS), 0.08, 0.0),  # two lines, or one band
    (0.27, molecules, 0.3, 0.05),  # dots, and no threads
    (0.17, filaments, 0.65, 0.0),  # threads, and no beads
    (0.16, filaments, 0.1, 1.0),  # a dim filament that crosses a bright one
)


def drill(rng: Generator) -> tuple[Structures, Conditions]:
    """Return one such structure, flat and through a faultless microscope."""
    _, structures, short, unequal = _DRILLS[rng.choice(len(_DRILLS), p=[d[0] for d in _DRILLS])]
    fwhm = log_uniform(rng, *((2.3, 2.9) if rng.random() < 0.7 else (1.8, 4.8)))
    return structures, Conditions(
        microscope=Pupil(fwhm=fwhm, gaussian=rng.random() < 0.4),
        clear=True,
        flat=True,
        unequal=unequal,
        frames=round(log_uniform(rng, *((40, 130) if rng.random() < short else (220, 650)))),
        photons=log_uniform(rng, 90, 900) * fwhm / 2.5,
        duty=log_uniform(rng, 0.05, 0.2),
        on_time=rng.choice([1, log_uniform(rng, 1, 3)]),
        background=log_uniform(rng, 15, 120),
        read_noise=rng.uniform(1, 3),
        camera="plain",
    )
