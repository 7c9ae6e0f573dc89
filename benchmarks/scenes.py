"""The simulated movies that all benchmarks and their tests share.

Unless stated, they have 100 nm pixels, 660 nm light, NA 1.4 and 500 frames. Each maker takes a
seed, a shape and any further arguments of `simulate`, `psf` among them, and returns a `Simulation`.
"""

from functools import partial

import numpy as np

from sparcom_ops import AiryPSF, DiffractionPSF, GaussianPSF, simulation
from sparcom_ops.simulation import EMCCD, SCMOS, filaments, line_pair, simulate

PIXEL_SIZE = 100  # nanometres
FIELD = (48, 48)
LINES_FIELD = (28, 28)
AIRY = AiryPSF(6.6, 1.4)
ROUND = DiffractionPSF(6.6, 1.4)
ASTIGMATIC = DiffractionPSF(6.6, 1.4, astigmatism=2.0)  # line foci 400 nm apart
#: The conditions of the scenes that test a prior.
SHORT_BLINKS = {"psf": GaussianPSF(1.09), "frames": 300, "on_time": 2}
#: The paper's microscope has larger pixels, and light of 800 nm.
PAPER_PIXEL_SIZE = 160
PAPER_PSF = AiryPSF(800 / PAPER_PIXEL_SIZE, 1.4)


def film(emitters, seed=0, shape=FIELD, psf=AIRY, **conditions):
    """Any emitters, through the usual microscope."""
    return simulate(emitters, shape, psf, seed=seed, **conditions)


def crossing(seed, shape, depth=None):
    """Return crossing filaments, one for every 6 pixels of the field's longer side."""
    return filaments(shape, max(shape) // 6, seed=seed, depth=depth)


def flat(seed=0, shape=FIELD, **conditions):
    """Filaments in focus."""
    return film(crossing(seed, shape), seed, shape, **conditions)


def thick(seed=0, shape=FIELD, **conditions):
    """Filaments 200 nm wide."""
    emitters = filaments(shape, max(shape) // 8, spacing=0.02, width=2.0, seed=seed)
    return film(emitters, seed, shape, **conditions)


def dots(seed=0, shape=FIELD, apart=3.0, density=0.04, **conditions):
    """Single emitters at least `apart` pixels from each other, `density` of them on a pixel."""
    emitters = simulation.points(shape, round(density * np.prod(shape)), apart, seed=seed)
    return film(emitters, seed, shape, **conditions)


def molecules(seed=0, shape=FIELD, density=0.5, **conditions):
    """Single dyes at random places, `density` of them on a pixel, with no line among them."""
    sides = np.add(shape, 4)
    count = round(density * sides.prod())
    emitters = np.random.default_rng(seed).uniform(-2, sides - 2, (count, 2))
    return film(emitters, seed, shape, **SHORT_BLINKS | conditions)


def cluster_rows(seed=0, shape=FIELD, spacing=1.6, **conditions):
    """Level rows of ten-dye clusters in 60 frames, and the clusters' centres, row by row."""
    rng = np.random.default_rng(seed)
    rows = np.arange(5, shape[0] - 5, 10) + rng.random()
    centres = np.stack(np.meshgrid(rows, np.arange(3, shape[1] - 3, spacing), indexing="ij"), -1)
    emitters = rng.normal(centres.reshape(-1, 2).repeat(10, axis=0), 0.1)
    return film(emitters, seed, shape, **SHORT_BLINKS | {"frames": 60} | conditions), centres


def dim_crossing(seed=0, shape=FIELD, ratio=20):
    """Level filaments that cross one down the middle, whose dyes are `ratio` times as bright."""
    rng = np.random.default_rng(seed)
    rows = (np.arange(5, shape[0] - 5, 10) + rng.random()).repeat(8 * shape[1])
    dim = np.c_[rng.normal(rows, 0.1), rng.uniform(0, shape[1], len(rows))]
    down = rng.uniform(-2, shape[0] + 2, 8 * shape[0])
    bright = np.c_[down, rng.normal(shape[1] / 2, 0.1, len(down))]
    photons = np.r_[np.full(len(dim), 200.0), np.full(len(bright), 200.0 * ratio)]
    return film(np.vstack([dim, bright]), seed, shape, **SHORT_BLINKS, photons=photons)


def rings(seed=0, shape=FIELD, **conditions):
    """Rings 200 nm across."""
    return film(simulation.rings(shape, max(shape) // 8, seed=seed), seed, shape, **conditions)


def sheet(seed=0, shape=FIELD, **conditions):
    """An evenly labelled sheet."""
    return film(simulation.sheet(shape, seed=seed), seed, shape, **conditions)


def deep(seed=0, shape=FIELD, depth=5.0, **conditions):
    """Filaments within `depth` pixels of focus: by default ±500 nm."""
    return film(crossing(seed, shape, depth), seed, shape, **{"psf": ROUND} | conditions)


def haze(seed=0, shape=FIELD, **conditions):
    """Filaments in focus, under twice as many 1 to 2 µm out of focus that are not in the truth."""
    return flat(seed, shape, out_of_focus=(far_filaments(seed, shape), ROUND), **conditions)


def far_filaments(seed, shape):
    """Return the emitters of `haze` that are out of focus."""
    return filaments(shape, max(shape) // 3, seed=seed + 1000, depth=5.0) + np.array([0, 0, 15])


def growing_spot(seed=0, shape=(48, 230), **conditions):
    """Filaments in focus, with a spot that grows by 30% from the left edge to the right."""
    # Filaments cut from a square field cover a strip evenly.
    emitters = crossing(seed, (max(shape), max(shape)))
    emitters -= (max(shape) - np.array(shape)) / 2
    near = ((emitters > -6) & (emitters < np.add(shape, 6))).all(axis=1)
    return film(emitters[near], seed, shape, **{"growth": 0.3} | conditions)


def unequal_dyes(seed=0, shape=FIELD, **conditions):
    """Two sets of filaments: the first half of `emitters` give 300 photons, and the rest 900."""
    emitters = crossing(seed, shape)
    photons = np.where(np.arange(len(emitters)) < len(emitters) // 2, 300.0, 900.0)
    return film(emitters, seed, shape, **{"photons": photons} | conditions)


def scmos(seed=0, shape=FIELD, **conditions):
    """Filaments in focus on an sCMOS camera that corrects 1% of its pixels."""
    camera = {"camera": SCMOS(), "read_noise": 3, "corrected_pixels": shape[0] * shape[1] // 100}
    return flat(seed, shape, **camera | conditions)


emccd = partial(flat, camera=EMCCD(), read_noise=15)
astigmatic = partial(deep, depth=4.0, psf=ASTIGMATIC)
astigmatic_bright = partial(deep, depth=6.5, psf=ASTIGMATIC, photons=3000)


def two_lines(gap, seed=0, **conditions):
    """Two lines `gap` nanometres apart, through the middle of `LINES_FIELD`. 0 gives one line."""
    emitters = line_pair(LINES_FIELD, gap / PIXEL_SIZE, angle=_tilt(seed), seed=seed)
    return film(emitters, seed, LINES_FIELD, **conditions)


def band(gap, seed=0, **conditions):
    """The control of `two_lines`: an even band √3 times as wide, with the same second moment."""
    line = line_pair(LINES_FIELD, 0, spacing=0.06, angle=_tilt(seed), seed=seed)
    # Steps of the golden ratio fill the width evenly along any short stretch.
    places = np.arange(len(line)) * (np.sqrt(5) - 1) / 2 % 1 - 0.5
    emitters = line + np.outer(places * np.sqrt(3) * gap / PIXEL_SIZE, across(seed))
    return film(emitters, seed, LINES_FIELD, **conditions)


def across(seed):
    """Return the unit (row, column) step across `two_lines` or `band`."""
    angle = np.radians(_tilt(seed))
    return np.array([-np.sin(angle), np.cos(angle)])


def _tilt(seed):
    return 17.0 * seed  # degrees


SCENES = {
    "flat": flat,
    "within ±500 nm": deep,
    "haze 1 to 2 µm out of focus": haze,
    "astigmatic, ±400 nm": astigmatic,
    "astigmatic, bright, ±650 nm": astigmatic_bright,
    "spot grows by 30%": growing_spot,
    "sheet": sheet,
    "thick": thick,
    "dots": dots,
    "unequal dyes": unequal_dyes,
    "EMCCD": emccd,
    "sCMOS, 1% of pixels corrected": scmos,
}
