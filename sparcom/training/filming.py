"""Random movies of a structure, with the faults of real ones.

The toolkit's simulator is kept for testing the network, so this one shares only its cameras. It
adds aberrations, blinks that start and end within a frame or follow a power law, and light that
flickers.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse

from solvers.learned.network import factor_for
from sparcom.training.conditions import Conditions
from sparcom.training.optics import phases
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
from sparcom_ops.simulation.cameras import correct_pixel

# The depths at which PSFs are tabulated, in waves. Each emitter takes the nearest.
_PLANES = np.r_[-2.4, -1.9, -1.5, -1.2, np.linspace(-1, 1, 21), 1.2, 1.5, 1.9, 2.4]
# Bounds a movie's cost, in emitters that are on, summed over its frames.
_MOST_FLASHES = 600_000
_MOST_HAZE = 1500  # emitters
_LARGEST_FIT = 168  # bounds the cost of fitting a movie: the side of its image, less the margin


class Film(NamedTuple):
    """A movie, and its emitters' places in pixels, depths in waves and weights in the true image.

    `variances` are those over these very frames, and `expected` those of an endless movie.
    """

    movie: NDArray
    places: NDArray
    depths: NDArray
    variances: NDArray
    expected: NDArray


def film(structures: Structures, conditions: Conditions, rng: Generator) -> Film:
    """Return a movie of one random sample: frames × [views ×] rows × columns."""
    microscope = conditions.microscope
    fwhm = microscope.fwhm
    side = min(round(SIDE * fwhm), _LARGEST_FIT // factor_for(fwhm))
    places, depths, dyes = _sample(structures(rng), conditions, rng)
    places = np.round(places * fwhm * phases(fwhm)).astype(int)
    rates = rng.lognormal(0, rng.choice([0, 0, 0, 0.5]), len(dyes))
    photons = dyes * conditions.photons
    traces = _blinks(rates, conditions, rng)

    light = np.zeros((len(microscope.views), conditions.frames, side, side), np.float32)
    planes = np.abs(depths[:, None] - _PLANES).argmin(axis=1)
    for plane in np.unique(planes):
        chosen = np.flatnonzero(planes == plane)
        flashes = traces[chosen].T.tocsr().tocoo()  # in order of time, for the cache's sake
        emitters = chosen[flashes.col]
        pixels, within = np.divmod(places[emitters], phases(fwhm))
        for view, (focus, share) in zip(light, microscope.views, strict=True):
            amounts = (share * flashes.data * photons[emitters]).astype(np.float32)
            stamps = microscope.stamps(_PLANES[plane] - focus)
            _stamp(view, stamps, flashes.row, pixels, within, amounts)
    views, gains = zip(*(_recorded(view, conditions, rng) for view in light), strict=True)
    movie = np.stack(views, axis=1) if len(views) > 1 else views[0]

    variances = traces.power(2).mean(axis=1) - traces.mean(axis=1) ** 2
    expected = rates * variances.sum() / rates.sum()
    weights = (gains[0] * photons) ** 2
    return Film(
        movie, places / phases(fwhm), _PLANES[planes], weights * variances, weights * expected
    )


def _sample(
    parts: list[NDArray], conditions: Conditions, rng: Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """Return each emitter's place, depth and relative brightness, with any haze."""
    depths = [conditions.thickness * smooth_field(rng, part, 45) for part in parts]
    dyes = [
        np.full(len(part), dye)
        for part, dye in zip(parts, _dyes(len(parts), conditions, rng), strict=True)
    ]
    if not conditions.clear and rng.random() < 0.3:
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


def _dyes(count: int, conditions: Conditions, rng: Generator) -> NDArray:
    """Return each part's brightness: equal, a little uneven, or up to 30 times the dimmest's."""
    if conditions.glare:
        return np.where(np.arange(count) % 4, 1, log_uniform(rng, 10, 30))
    if rng.random() < conditions.unequal:
        return 0.6 * 30 ** rng.beta(0.35, 0.7, count)  # most are dim, and many at either end
    return rng.lognormal(0, rng.choice([0, 0.25, 0.6], p=[0.6, 0.27, 0.13]), count)


def _blinks(rates: NDArray, conditions: Conditions, rng: Generator) -> sparse.csr_array:
    """Return emitters × frames: how much of its full light each emitter gives."""
    frames = conditions.frames
    share = min(conditions.duty, _MOST_FLASHES / (frames * (1 + len(rates))))
    length = min(conditions.on_time, frames / 12)
    emitters = np.arange(len(rates)).repeat(rng.poisson(rates * share * frames / length))
    count = len(emitters)

    starts = rng.uniform(-length, frames, count)
    law = rng.choice(["whole frames", "exponential", "power"], p=[0.55, 0.35, 0.1])
    if law == "whole frames":
        starts = np.floor(starts)
        ends = starts + rng.geometric(min(1 / length, 1), count)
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
    covered = np.minimum(ends[blink], times + 1) - np.maximum(starts[blink], times)
    seen = (times >= 0) & (times < frames)
    where = (emitters[blink][seen], times[seen].astype(int))
    traces = sparse.csr_array((covered[seen], where), shape=(len(rates), frames))
    # Blinks that overlap are no brighter, but the light of some dyes flickers.
    flicker = rng.lognormal(0, rng.choice([0, 0, 0.3]), traces.nnz)
    traces.data = traces.data.clip(0, 1) * flicker
    return traces


def _recorded(light: NDArray, conditions: Conditions, rng: Generator) -> tuple[NDArray, float]:
    """Return the counts that the camera reads, over an uneven background, and its gain."""
    pixels = np.moveaxis(np.indices(light.shape[1:]), 0, -1) / conditions.microscope.fwhm
    unevenness = rng.choice([0, 0.5]) * smooth_field(rng, pixels, 25)
    movie = rng.poisson(light.clip(0) + conditions.background * np.exp(unevenness))
    movie = movie.astype(np.float32)
    if conditions.camera == "plain":
        return movie + 100 + conditions.read_noise * rng.standard_normal(movie.shape, "f4"), 1.0
    camera = EMCCD() if conditions.camera == "EMCCD" else SCMOS()
    camera.read_out(movie, conditions.read_noise * camera.gain**0.6, rng)
    if conditions.camera == "corrected sCMOS":  # it corrects one pixel in a hundred
        for row, column in rng.integers(1, movie.shape[1] - 1, (movie[0].size // 100, 2)):
            correct_pixel(movie, row, column)
    return movie + 100, camera.gain


@compiled
def _stamp(
    movie: NDArray,
    stamps: NDArray,
    times: NDArray,
    pixels: NDArray,
    within: NDArray,
    amounts: NDArray,
) -> None:
    """Add each flash to its frame: the stamp for its place within a pixel, times its amount."""
    size = stamps.shape[-1]
    side = movie.shape[-1]
    for n in range(len(times)):
        top = pixels[n, 0] - size // 2
        left = pixels[n, 1] - size // 2
        first = max(0, -left)
        stamp = stamps[within[n, 0], within[n, 1]]
        frame = movie[times[n]]
        amount = amounts[n]
        for row in range(max(0, -top), min(size, side - top)):
            # Unsigned indices spare the check for negative ones, which lets the loop vectorise.
            for step in range(min(size, side - left) - first):
                column = np.uint64(first + step)
                frame[top + row, np.uint64(left + first + step)] += amount * stamp[row, column]
