"""Keeping fiducials, and specks that move, out of the image.

A bead is so bright that the least shaking, or its shot noise alone, outweighs all the blinking. A
dimmer speck does so if it moves further. Both are covered as far as no emitters can explain them.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import Block, spread_times, white_noise
from sparcom.preparation.faults._unexplained import (
    FRAMES,
    HARMLESS,
    alone,
    excess,
    listed,
    opposed,
    search,
    strong_variance,
)
from sparcom.preparation.findings import Correction, Survey
from sparcom.preparation.motion.beads import find_beads, near_beads
from sparcom.preparation.significance import CLEAR, z_score
from sparcom.regions import Region, strongest

# Pixels of radius, within which a cover must lie.
_BEAD = 12
_SPECK = 8
_CORE = 3  # pixels of radius, within which a spot's motion shows most
_RIM = 1.5  # pixels over which a cover fades, so that it cuts no PSF sharply
_MOST = 0.35  # of the structure; if specks make up more, it is the sample that moves
_STILL = 0.07  # pixels of vibration; it takes twice as much to make a crossing look like a speck
_SIDE = 64  # pixels of the region in which that is measured


class Cover(NamedTuple):
    """What hides one spot: each pixel keeps a share of its value, and gains a level and noise."""

    place: tuple[float, float]
    region: Region
    kept: NDArray
    level: NDArray
    scatter: NDArray

    @property
    def pixels(self) -> NDArray:
        """The rows and columns of the pixels that lose over half of their variance."""
        return np.argwhere(self.kept**2 < 0.5) + np.array([self.region.top, self.region.left])


def cover_beads(survey: Survey) -> Survey:
    """Cover the beads that would disturb the image."""
    beads = find_beads(survey, survey.path) if survey.beads is None else survey.beads
    if not beads:
        return survey
    # A bead shows nothing of the PSF or the blinking, and may saturate the camera harmlessly.
    survey = replace(survey, bead_free=~near_beads(beads, survey.region.shape, 4))
    strong = strong_variance(survey.scan, near_beads(beads, survey.region.shape, 8))
    covers = survey.mapper(lambda bead: _cover(survey, bead.track, strong), beads)
    return _covered(survey, list(filter(None, covers)), "fiducial")


def cover_specks(survey: Survey) -> Survey:
    """Cover the small places that no emitters can explain.

    They hold spots that are too dim or too unsteady to be found as beads.
    """
    covers: list[Cover] = []

    def examine(place: NDArray, strong: float) -> NDArray | None:
        cover = _cover(survey, place, strong)
        # Drift has spread one speck over several suspects.
        if cover is None or any(math.dist(cover.place, c.place) < _CORE for c in covers):
            return None
        covers.append(cover)
        return cover.pixels

    found = search(survey.scan, survey.replaced | ~survey.bead_free, examine, peaks=True)
    structure = np.sum(survey.signal > 0.2 * survey.scan.variance)
    if not covers or found.sum() > _MOST * structure or _vibrates(survey, found):
        return survey
    places = listed([cover.place for cover in covers], survey.movie.origin)
    return _covered(replace(survey, bead_free=survey.bead_free & ~found), covers, "speck").noted(
        f"The light at {places} changes as no blinking emitters can, as when a speck jitters. "
        "The image shows nothing there."
    )


def _covered(survey: Survey, covers: list[Cover], noun: str) -> Survey:
    """Return the survey with a step that applies the covers, if there are any."""
    if not covers:
        return survey
    replaced = survey.replaced.copy()
    for cover in covers:
        replaced[*cover.pixels.T] = True
    places = listed([cover.place for cover in covers], survey.movie.origin)
    words = f"{len(covers)} {noun}{'s' * (len(covers) != 1)} kept out of the image (at {places})"
    return survey.with_step(Correction(words, partial(_hide, covers)), replaced=replaced)


def _hide(covers: list[Cover], block: Block) -> None:
    """Replace spots by the background and its noise."""
    for cover in covers:
        shared = cover.region.grown(0, block.region)
        if min(shared.shape) > 0:
            own = shared.slices(cover.region)
            rows, columns = np.mgrid[shared.slices()].reshape(2, -1)
            noise = white_noise(block.times, rows, columns).reshape(-1, *shared.shape)
            frames = block.frames[:, *shared.slices(block.region)]
            frames *= cover.kept[own]
            frames += cover.level[own] + cover.scatter[own] * noise


def _cover(survey: Survey, track: NDArray, strong: float) -> Cover | None:
    """Return the cover for a spot that has this track or place in the raw frames, if it needs one.

    `strong` is the variance of the sample's strong parts.
    """
    is_bead = track.ndim == 2
    track = (track - survey.path)[survey.times]
    track = track[np.isfinite(track[:, 0])]
    visited = np.rint(track).astype(int).clip(0, np.subtract(survey.region.shape, 1))
    top, left = visited.min(axis=0).tolist()
    bottom, right = (visited.max(axis=0) + 1).tolist()
    region = Region(top, bottom, left, right).grown(_BEAD if is_bead else _SPECK, survey.region)
    corner = np.array([region.top, region.left])
    core = np.zeros(region.shape, bool)
    core[*(visited - corner).T] = True
    core = ndimage.distance_transform_edt(~core) <= _CORE

    source = survey.prepared.during(spread_times(survey.times, FRAMES))
    blocks, means = zip(*source.blocks(region), strict=True)
    frames = np.concatenate(blocks)
    mean = np.mean(means, axis=0)
    variance = np.mean(frames**2, axis=0)
    sharpness = max(survey.scan.typical_sharpness, 1.5)
    right, down = (np.mean(frames * np.roll(frames, -1, axis), axis=0) for axis in (2, 1))
    noise = excess(variance, right, down, 1.3 * sharpness) * alone(variance, right, down)
    # A bead may creep. Elsewhere only changes count, since slow blinks can look opposed by chance.
    moving = variance * opposed(frames if is_bead else np.diff(frames, axis=0), core)
    unexplained = (moving > HARMLESS * strong) | (noise > strong)
    if is_bead:  # its track shows what is too slow to stand out from chance
        shaking = np.var(track, axis=0).mean() * np.sum(np.square(np.gradient(mean)), axis=0)
        unexplained |= core & (shaking > 3 * HARMLESS * strong)
    # A speck must move. Shot noise alone may be that of a dot which has stayed on.
    seeds = core & (unexplained if is_bead else moving > HARMLESS * strong)
    spot = ndimage.binary_propagation(seeds, np.ones((3, 3)), unexplained)
    # A single pixel is the camera's own noise, or chance.
    if spot.sum() < 3:
        return None

    distances = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(spot))
    kept = np.sin(np.pi / 2 * np.clip((distances - 0.5) / _RIM, 0, 1))
    # Motion and shot noise change the pixels more than their sum, and a cluster of dyes does not.
    # Emitters give their pixels 1 / 4πσ² of the sum's variance, and this allows 1.8 times that.
    own = frames[:, core | (kept < 1)]
    if own.var(axis=0).sum() < 0.29 * math.log(sharpness) * own.sum(axis=1).var():
        return None
    outside = kept == kept.max()
    background = np.quantile(mean[outside], 0.25)
    scatter = np.sqrt(np.quantile(variance[outside], 0.25) * (1 - kept**2))
    # With this level, the mean fades as the variance does, by the square of `kept`.
    level = background + kept**2 * (mean - background) - kept * mean
    row, column = ndimage.center_of_mass(spot * variance) + corner
    return Cover((row, column), region, *np.array([kept, level, scatter], np.float32))


def _vibrates(survey: Survey, specks: NDArray) -> bool:
    """Whether the upper and the lower half of the other structure shake together."""
    rest = ~ndimage.maximum_filter(specks, 7)
    [region] = strongest(survey.signal * rest, _SIDE)
    frames = survey.frames(region, spread_times(survey.times, FRAMES))
    slopes = np.array(np.gradient(frames.mean(axis=0, dtype=float))) * rest[region.slices()]
    weight = np.sum(slopes**2, axis=0)
    upper = (weight.cumsum() < weight.sum() / 2).reshape(weight.shape)
    one, other = (
        np.einsum("tij,aij->ta", np.diff(frames, axis=0), slopes * half) for half in (upper, ~upper)
    )
    # Along each axis, each of them is the sample's step times a quarter of the weight.
    shared = np.sum(one * other, axis=1)
    return bool(z_score(shared) > CLEAR and shared.mean() > (_STILL * weight.sum() / 2) ** 2)
