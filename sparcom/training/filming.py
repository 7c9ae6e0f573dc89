"""Random movies of a structure, with the faults of real ones.

The toolkit's simulator is kept for testing the network, so this one shares only its cameras. It
adds aberrations, blinks that start and end within a frame or follow a power law, and light that
varies from blink to blink.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse

from sparcom.methods.learned.evidence import grid_for
from sparcom.training.optics import Optics
from sparcom.training.structures import (
    OVERHANG,
    SIDE,
    Structures,
    filaments,
    log_uniform,
    sheets,
    smooth_field,
)
from sparcom_ops.compiling import compiled
from sparcom_ops.simulation import EMCCD, SCMOS
from sparcom_ops.simulation.faults import correct_pixel

# Depths are in waves, as in `Optics`. Emitters fade out of the truth between these two, which is
# where the likelihood's layers stop showing them.
_SHOWN = (0.75, 1.1)
# The depths at which spots are tabulated. Each emitter takes the nearest.
_PLANES = np.r_[-2.4, -1.9, -1.5, -1.2, np.linspace(-1, 1, 21), 1.2, 1.5, 1.9, 2.4]
# Bounds a movie's cost, in emitters that are on, summed over its frames.
_MOST_FLASHES = 600_000
_MOST_HAZE = 1500  # emitters
_LARGEST_FIT = 168  # bounds the cost of fitting a movie: the side of its image, less the margin


class Film(NamedTuple):
    """A movie and its emitters' places in pixels, with their weights in the true image.

    `variances` are those over these very frames, and `expected` those of an endless movie.
    """

    movie: NDArray
    optics: Optics
    places: NDArray
    variances: NDArray
    expected: NDArray


def film(structures: Structures, rng: Generator) -> Film:
    """Return a movie of one random sample, through a random microscope."""
    optics = Optics.random(rng)
    side = min(round(SIDE * optics.fwhm), _LARGEST_FIT // grid_for(optics.fwhm))
    # Fine detail can be learnt only from movies that show it, so half are free of the worst faults.
    clear = rng.random() < 0.55
    odds = [0.1, 0.12, 0.73, 0.05] if clear else [0.35, 0.3, 0.33, 0.02]
    lengths = rng.choice([(18, 100), (100, 300), (300, 800), (800, 2500)], p=odds)
    frames = round(log_uniform(rng, *lengths))

    places, depths, dyes = _sample(structures(rng), clear, rng)
    places = np.round(places * optics.fwhm * optics.phases).astype(int)
    rates = rng.lognormal(0, rng.choice([0, 0, 0, 0.5]), len(dyes))
    photons = dyes * log_uniform(rng, *((200, 2500) if clear else (50, 4000))) * (optics.fwhm / 2.5)
    if rng.random() < 0.02:  # nothing but noise
        photons *= 1e-3
    traces = _blinks(rates, frames, clear, rng)

    light = np.zeros((frames, side, side), np.float32)
    planes = np.abs(depths[:, None] - _PLANES).argmin(axis=1)
    for plane in np.unique(planes):
        chosen = np.flatnonzero(planes == plane)
        flashes = traces[chosen].T.tocsr().tocoo()  # in order of time, for the cache's sake
        emitters = chosen[flashes.col]
        pixels, phases = np.divmod(places[emitters], optics.phases)
        amounts = (flashes.data * photons[emitters]).astype(np.float32)
        _stamp(light, optics.stamps(_PLANES[plane]), flashes.row, pixels, phases, amounts)
    movie, gain = _recorded(light, optics.fwhm, rng)

    variances = traces.power(2).mean(axis=1) - traces.mean(axis=1) ** 2
    expected = rates * variances.sum() / rates.sum()
    weights = (gain * photons) ** 2 * np.interp(np.abs(_PLANES[planes]), _SHOWN, (1, 0))
    return Film(movie, optics, places / optics.phases, weights * variances, weights * expected)


def _sample(parts: list[NDArray], clear: bool, rng: Generator) -> tuple[NDArray, NDArray, NDArray]:
    """Return each emitter's place, depth and relative brightness, with any haze."""
    odds = [0.75, 0.25, 0] if clear else [0.35, 0.25, 0.4]
    thickness = rng.choice([0, rng.uniform(0, 0.25), rng.uniform(0.2, 0.5)], p=odds)
    unevenness = rng.choice([0, 0.25, 0.6], p=[0.55, 0.3, 0.15])
    depths = [thickness * smooth_field(rng, part, 45) for part in parts]
    dyes = [np.full(len(part), rng.lognormal(0, unevenness)) for part in parts]
    if not clear and rng.random() < 0.35:
        kind = filaments if rng.random() < 0.6 else sheets
        haze = [part[::2] for part in kind(rng)]
        thinning = math.ceil((1 + sum(map(len, haze))) / _MOST_HAZE)
        haze = [part[::thinning] for part in haze]
        parts = [*parts, *haze]
        for part in haze:
            depths.append(np.full(len(part), rng.choice([-1, 1]) * rng.uniform(1.1, 2.6)))
            dyes.append(np.full(len(part), math.sqrt(thinning) * rng.uniform(1, 2)))

    places = np.concatenate(parts)
    brightness = np.concatenate(dyes) * rng.lognormal(0, rng.choice([0, 0, 0.2, 0.5]), len(places))
    brightness *= np.exp(rng.choice([0, 0, 0.25]) * smooth_field(rng, places, 40))  # uneven light
    near = (np.abs(places - SIDE / 2) < SIDE / 2 + OVERHANG).all(axis=1)
    return places[near], np.concatenate(depths)[near], brightness[near]


def _blinks(rates: NDArray, frames: int, clear: bool, rng: Generator) -> sparse.csr_array:
    """Return emitters × frames: how much of its full light each emitter gives."""
    seldom = not clear and rng.random() < 0.3
    share = log_uniform(rng, *((0.004, 0.04) if seldom else (0.04, 0.3)))
    share = min(share, _MOST_FLASHES / (frames * (1 + len(rates))))
    odds = [0.55, 0.45, 0] if clear else [0.4, 0.4, 0.2]
    length = rng.choice([1, log_uniform(rng, 1, 3), log_uniform(rng, 3, 15)], p=odds)
    length = min(length, frames / 12)
    emitters = np.arange(len(rates)).repeat(rng.poisson(rates * share * frames / length))
    count = len(emitters)

    starts = rng.uniform(-length, frames, count)
    law = rng.choice(["whole frames", "exponential", "power"], p=[0.55, 0.35, 0.1])
    if law == "whole frames":
        starts = np.floor(starts)
        ends = starts + rng.geometric(1 / length, count)
    elif law == "exponential":
        ends = starts + rng.exponential(length, count)
    else:
        ends = starts + np.minimum(length / 2 * rng.pareto(1.5, count), frames / 3)
    if rng.random() < 0.25:  # bleaching
        lifetimes = rng.exponential(frames / rng.uniform(0.2, 1.5), len(rates))
        ends = np.minimum(ends, np.maximum(lifetimes[emitters], starts))

    # One entry for each frame of each blink, with the share of the frame that the blink covers.
    spans = (np.ceil(ends) - np.floor(starts)).astype(int)
    blink = np.arange(count).repeat(spans)
    times = np.floor(starts[blink]) + np.arange(len(blink)) - (spans.cumsum() - spans)[blink]
    lit = np.minimum(ends[blink], times + 1) - np.maximum(starts[blink], times)
    lit *= rng.lognormal(0, rng.choice([0, 0, 0.3]), count)[blink]
    seen = (times >= 0) & (times < frames)
    where = (emitters[blink][seen], times[seen].astype(int))
    return sparse.csr_array((lit[seen], where), shape=(len(rates), frames))


def _recorded(light: NDArray, fwhm: float, rng: Generator) -> tuple[NDArray, float]:
    """Return the counts that a random camera reads, over a background, and its gain."""
    pixels = np.moveaxis(np.indices(light.shape[1:]), 0, -1) / fwhm
    unevenness = rng.choice([0, 0.5]) * smooth_field(rng, pixels, 25)
    movie = rng.poisson(light.clip(0) + log_uniform(rng, 2, 300) * np.exp(unevenness))
    movie = movie.astype(np.float32)
    read_noise = rng.uniform(1, 4)
    kind = rng.random()
    if kind < 0.6:
        return movie + 100 + read_noise * rng.standard_normal(movie.shape, np.float32), 1.0
    camera = EMCCD() if kind < 0.8 else SCMOS()
    camera.read_out(movie, read_noise * camera.gain**0.6, rng)
    if kind > 0.9:  # half of the sCMOS cameras correct one pixel in a hundred
        for row, column in rng.integers(1, movie.shape[1] - 1, (movie[0].size // 100, 2)):
            correct_pixel(movie, row, column)
    return movie + 100, camera.gain


@compiled
def _stamp(
    movie: NDArray,
    stamps: NDArray,
    times: NDArray,
    pixels: NDArray,
    phases: NDArray,
    amounts: NDArray,
) -> None:
    """Add each flash to its frame: the stamp for its place within a pixel, times its amount."""
    size = stamps.shape[-1]
    side = movie.shape[-1]
    for n in range(len(times)):
        top = pixels[n, 0] - size // 2
        left = pixels[n, 1] - size // 2
        first = max(0, -left)
        stamp = stamps[phases[n, 0], phases[n, 1]]
        frame = movie[times[n]]
        amount = amounts[n]
        for row in range(max(0, -top), min(size, side - top)):
            # Unsigned indices spare the check for negative ones, which lets the loop vectorise.
            for step in range(min(size, side - left) - first):
                column = np.uint64(first + step)
                frame[top + row, np.uint64(left + first + step)] += amount * stamp[row, column]
