"""Sound and faulty movies, on which `benchmarks.verdicts` counts the alarms.

Each maker takes a seed and returns a `Case`. The checks were tuned on these, and not on those of
`benchmarks.held_out`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks import scenes
from benchmarks.scenes import FIELD, flat
from sparcom_ops import AiryPSF, GaussianPSF, simulation

ROWS, COLUMNS = np.indices(FIELD) + 0.5
FRAMES = 500


class Case(NamedTuple):
    """A movie, its truth, the options that leave its fault uncured, and its sound twin."""

    movie: np.ndarray
    truth: np.ndarray
    options: dict
    sound: simulation.Simulation | None = None


def good(seed, maker=flat, pixel_size=100, **conditions):
    scene = maker(seed, **conditions)
    return Case(scene.movie, scene.truth(), {"pixel_size": pixel_size})


def faint_haze(seed):
    """Bright filaments in one half of the field, and faint ones far out of focus in the other."""
    near = scenes.crossing(seed, FIELD)
    far = scenes.crossing(seed + 5, FIELD, depth=2.0) + np.array([0, 0, 7])
    scene = scenes.film(near[near[:, 1] < 26], seed, photons=3000, background=2)
    dark = {"background": 0, "offset": 0, "read_noise": 0}
    haze = scenes.film(far[far[:, 1] > 30], seed + 1, psf=scenes.ROUND, photons=300, **dark)
    return Case(scene.movie + haze.movie, scene.truth(), {})


GOOD = {
    "filaments": good,
    "dim, 60 photons": partial(good, photons=60),
    "very dim, 25 photons": partial(good, photons=25),
    "short, 60 frames": partial(good, frames=60),
    "short and dim": partial(good, frames=100, photons=100),
    "long, 3,000 frames": partial(good, frames=3000, shape=(32, 32)),
    "bright, 5,000 photons": partial(good, photons=5000),
    "very bright, no background": partial(good, photons=50000, background=0),
    "background of 2,000": partial(good, background=2000),
    "bleaching to a tenth": partial(good, bleaching=0.1),
    "sparse blinks": partial(good, on_fraction=0.002, photons=2000),
    "sparse, slow and bleaching": partial(
        good, on_fraction=0.005, on_time=3, photons=1500, bleaching=0.3
    ),
    "separate points": partial(good, maker=scenes.dots, density=0.013),
    "bleaching points": partial(good, maker=scenes.dots, bleaching=0.3, on_fraction=0.3),
    "thick filaments": partial(good, maker=scenes.thick),
    "rings": partial(good, maker=scenes.rings),
    "sheet": partial(good, maker=scenes.sheet),
    "faint haze beside the sample": faint_haze,
    "unequal dyes": partial(good, maker=scenes.unequal_dyes),
    "blinks of 5 frames": partial(good, on_time=5),
    "blinks of 15 frames": partial(good, on_time=15, on_fraction=0.3, frames=1000),
    "EMCCD": partial(good, maker=scenes.emccd),
    "sCMOS": partial(good, maker=scenes.scmos),
    "Gaussian spot": partial(good, psf=GaussianPSF(1.1)),
    "pixels of 150 nm": partial(good, psf=AiryPSF(4.4, 1.4), pixel_size=150),
    "pixels of 65 nm": partial(good, psf=AiryPSF(10.15, 1.4), pixel_size=65),
    "pixels of 45 nm": partial(good, psf=AiryPSF(14.7, 1.4), pixel_size=45, photons=1000),
    "drift, corrected": partial(good, drift=(1.2, 1.6)),
    "jump of 8 pixels, corrected": partial(good, drift=np.outer(np.arange(FRAMES) > 200, (5, 6))),
    "row noise, corrected": partial(good, camera=simulation.SCMOS(gain=1, row_noise=30)),
    "flicker and bad pixels, corrected": partial(good, flicker=0.05, bad_pixels=6, cosmic_rays=4),
}


def dyes(seed, shape, density, **conditions):
    """Lone dyes at random places, `density` of them on a pixel."""
    places = np.random.default_rng(seed).uniform(0, shape, (round(density * np.prod(shape)), 2))
    return scenes.film(places, seed, shape, on_time=2, **conditions)


GOOD["scattered dyes"] = partial(good, maker=dyes, shape=FIELD, density=0.5)
GOOD["scattered dyes, 60 frames"] = partial(good, maker=dyes, shape=FIELD, density=0.15, frames=60)

#: The scenes on which the advice on frames is checked, each with its frames.
FORECAST = {
    "filaments": (flat, 80),
    "bright filaments": (partial(flat, photons=2000), 300),
    "dim filaments": (partial(flat, photons=50), 200),
    "rare blinks": (partial(flat, on_fraction=0.005, photons=1500), 200),
    "blinks of 4 frames": (partial(flat, on_time=4), 150),
    "thick filaments": (scenes.thick, 60),
    "rings": (scenes.rings, 60),
    "within ±500 nm": (scenes.deep, 100),
    "EMCCD": (partial(scenes.emccd, photons=150), 100),
    "sparse dyes": (partial(dyes, density=0.1), 100),
    "crowded dyes": (partial(dyes, density=1.0), 200),
    "dim dyes": (partial(dyes, density=0.3, photons=150), 100),
}


def filmed(maker, options=None, **conditions):
    """Return the maker of a fault that the simulator knows."""

    def make(seed):
        scene = maker(seed, **conditions)
        return Case(scene.movie, scene.truth(), options or {}, flat(seed))

    return make


def spoilt(change, options=None, **conditions):
    """Return the maker of a fault that `change(movie, rng)` puts into a sound movie."""

    def make(seed):
        sound = flat(seed, **conditions)
        movie = change(sound.movie.copy(), np.random.default_rng(seed))
        return Case(movie.astype(np.float32), sound.truth(), options or {}, sound)

    return make


def spot(rows, columns, sigma=1.05):
    """Return a frame for each position of one spot, whose peak is 1."""
    rows, columns = (np.reshape(each, (-1, 1, 1)) for each in (rows, columns))
    return np.exp(-((ROWS - rows) ** 2 + (COLUMNS - columns) ** 2) / (2 * sigma**2))


def vibration(seed):
    path = np.random.default_rng(seed).normal(0, (0.5, 0.3), (FRAMES, 2))
    return filmed(flat, drift=path)(seed)


def row_noise(movie, rng):
    return movie + rng.normal(0, 40, (*movie.shape[:2], 1))


def blotchy_noise(movie, rng, size=130):
    return movie + ndimage.gaussian_filter(rng.normal(0, size, movie.shape), (0, 0.6, 0.6))


def smoothed(movie, rng):
    return ndimage.uniform_filter(movie, (1, 3, 3))


def shaking_bead(movie, rng):
    return movie + rng.poisson(30000 * spot(*rng.normal((12.3, 35.6), 0.03, (FRAMES, 2)).T))


def swimmers(movie, rng):
    """Add bright specks that diffuse, and move during each exposure."""
    for _ in range(5):
        path = (rng.uniform(0, 48, 2) + rng.normal(0, 0.7, (4 * FRAMES, 2)).cumsum(axis=0)) % 48
        movie += 200 * spot(*path.T).reshape(FRAMES, 4, *FIELD).sum(axis=1)
    return movie


def mirrored(movie, rng):
    movie[FRAMES // 2 :] = movie[FRAMES // 2 :, :, ::-1]
    return movie


def hazy(seed):
    far = simulation.filaments(FIELD, 40, seed=seed + 1000, depth=3.0)
    far[:, 2] += 8
    return filmed(flat, out_of_focus=(far, scenes.ROUND))(seed)


TUNED = {
    "depth, ±500 nm": filmed(scenes.deep),
    "depth, ±350 nm": filmed(scenes.deep, depth=3.5),
    "haze": hazy,
    "astigmatism": filmed(scenes.astigmatic),
    "astigmatism, bright": filmed(scenes.astigmatic_bright),
    "drift of 2 pixels, uncorrected": filmed(flat, {"drift": False}, drift=(1.2, 1.6)),
    "drift of 1.2 pixels, uncorrected": filmed(flat, {"drift": False}, drift=(1.2, 0)),
    "vibration of 50 nm": vibration,
    "shaking bead, left in": spoilt(shaking_bead, {"fiducials": False}),
    "row noise, uncorrected": spoilt(row_noise, {"stripes": False}),
    "noise shared by neighbours": spoilt(blotchy_noise),
    "the same, half as strong": spoilt(partial(blotchy_noise, size=65)),
    "frames smoothed": spoilt(smoothed),
    "dim frames smoothed": spoilt(smoothed, photons=60),
    "flicker, uncorrected": filmed(flat, {"flicker": False}, flicker=0.2, background=1000),
    "bad pixels, uncorrected": filmed(flat, {"bad_pixels": False}, bad_pixels=6),
    "given spot too wide": filmed(flat, {"fwhm": 320}),
    "diffusing specks": spoilt(swimmers),
    "cosmic rays, uncorrected": filmed(flat, {"cosmic_rays": False}, cosmic_rays=40),
    "second half mirrored": spoilt(mirrored),
}
