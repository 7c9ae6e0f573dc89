"""Keeping fiducials out of the image.

A bead is so bright that the least shaking, or its shot noise alone, outweighs all the blinking.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import Block, spread_times
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.motion.beads import find_beads, near_beads
from sparcom.preparation.noise import white_noise
from sparcom.preparation.prepared import PreparedMovie, corrected_frames, fluctuations
from sparcom.tiling.regions import Region

_FRAMES = 256
_LARGEST = 12  # pixels of radius
_RIM = 1.5  # pixels over which a cover fades, so that it cuts no PSF sharply
_NAMED = 6  # places in the summary


class Cover(NamedTuple):
    """What hides one bead: each pixel keeps a share of its value, and gains a level and noise."""

    place: tuple[float, float]
    region: Region
    kept: NDArray
    level: NDArray
    scatter: NDArray


class Fiducials(Fault):
    """Replaces beads by the background and its noise."""

    switch = "fiducials"

    def __init__(self, covers: list[Cover], origin: tuple[int, int]) -> None:
        self.covers = covers
        self.origin = origin

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Cover the beads that would disturb the image."""
        source = survey.prepared
        path = np.zeros((source.length, 2)) if survey.drift is None else survey.drift
        beads = survey.beads
        if beads is None:
            beads = find_beads(source, survey.scan, path, survey.mapper)
        if not beads:
            return survey
        # A bead shows nothing of the PSF or the blinking, and may saturate the camera harmlessly.
        survey = replace(survey, bead_free=~near_beads(beads, survey.region.shape, 4))
        variance = survey.scan.variance / 6
        away = ~near_beads(beads, variance.shape, 2 * _LARGEST // 3)
        strong = float(np.quantile(variance[away] if away.any() else variance, 0.98))
        tracks = [(bead.track - path)[source.times] for bead in beads]
        covers = list(filter(None, survey.mapper(lambda t: _cover(source, t, strong), tracks)))
        if not covers:
            return survey
        replaced = survey.replaced.copy()
        for cover in covers:
            replaced[cover.region.slices()] |= cover.kept**2 < 0.5
        return survey.with_step(cls(covers, survey.movie.origin), replaced=replaced)

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        top, left = block.corner
        seen = Region(top, top + block.frames.shape[1], left, left + block.frames.shape[2])
        for cover in self.covers:
            shared = cover.region.grown(0, seen)
            if min(shared.shape) > 0:
                own = shared.slices(cover.region)
                rows, columns = np.mgrid[shared.slices()].reshape(2, -1)
                noise = white_noise(block.times, rows, columns).reshape(-1, *shared.shape)
                frames = block.frames[:, *shared.slices(seen)]
                frames *= cover.kept[own]
                frames += cover.level[own] + cover.scatter[own] * noise

    def __str__(self) -> str:
        count = len(self.covers)
        places = [np.add(cover.place, self.origin) for cover in self.covers[:_NAMED]]
        listed = " and ".join(f"row {row:.0f}, column {column:.0f}" for row, column in places)
        others = f" and {count - _NAMED} more places" if count > _NAMED else ""
        return f"{count} fiducial{'s' * (count != 1)} kept out of the image (at {listed}{others})"


def _cover(source: PreparedMovie, track: NDArray, strong: float) -> Cover | None:
    """Return the cover for a bead that has this track in the prepared frames, if it needs one.

    `strong` is the variance of the sample's strong parts.
    """
    field = Region.whole(source.shape)
    track = track[np.isfinite(track[:, 0])]
    pixels = np.rint(track).astype(int).clip(0, np.subtract(field.shape, 1))
    top, left = pixels.min(axis=0).tolist()
    bottom, right = (pixels.max(axis=0) + 1).tolist()
    region = Region(top, bottom, left, right).grown(_LARGEST + 2, field)
    corner = np.array([region.top, region.left])
    times = spread_times(source.times, _FRAMES)
    mean = corrected_frames(source, region, times).mean(axis=0)
    changes = fluctuations(source, region, times)
    variance = np.mean(changes**2, axis=0)

    distances = np.full(region.shape, np.inf)
    rows, columns = np.indices(region.shape)
    for row, column in np.unique(np.round(2 * track) / 2, axis=0) - corner:
        np.minimum(distances, np.hypot(rows - row, columns - column), out=distances)
    core = distances < 4
    # The variance that the bead's own motion gives each pixel.
    shaking = np.var(track, axis=0).mean() * np.sum(np.square(np.gradient(mean)), axis=0)
    # Motion and shot noise change the pixels more than their sum, and a cluster of dyes does not.
    blinks = variance[core].sum() < 0.15 * np.mean(changes[:, core].sum(axis=1) ** 2)
    harmless = variance[core].max() < 1.5 * strong and shaking[core].max() < 0.3 * strong
    if blinks or harmless:
        return None

    radius = _radius(distances, variance, shaking, strong)
    # A dimmer bead may cling to this one.
    lit = (variance > 2 * strong) & (mean - np.median(mean) > 0.03 * np.ptp(mean))
    cluster = ndimage.binary_propagation(distances <= radius, mask=lit | (distances <= radius))
    if (cluster & (distances > radius)).any():
        apart = ndimage.distance_transform_edt(~(cluster & lit))
        distances = np.minimum(distances, apart + radius - 0.5)
    kept = np.sin(np.pi / 2 * np.clip((distances - radius) / _RIM, 0, 1))
    outside = distances >= min(radius + _RIM, distances.max())
    background = np.quantile(mean[outside], 0.25)
    scatter = np.sqrt(np.quantile(variance[outside], 0.25) * (1 - kept**2))
    # With this level, the mean fades as the variance does, by the square of `kept`.
    level = background + kept**2 * (mean - background) - kept * mean
    row, column = np.median(track, axis=0)
    return Cover((row, column), region, *np.array([kept, level, scatter], np.float32))


def _radius(distances: NDArray, variance: NDArray, shaking: NDArray, strong: float) -> float:
    """Return how far from its track a bead varies more than the sample's `strong` parts."""
    radius = 2.0
    for inner in np.arange(1, _LARGEST - _RIM, 0.5):
        ring = (inner <= distances) & (distances < inner + 1)
        if ring.any():
            loud = inner <= radius and np.median(variance[ring]) > strong
            # Rings of the PSF can shake too, beyond a quiet gap.
            if loud or (np.median(shaking[ring]) > 0.2 * strong and inner < 2 * radius + 1):
                radius = inner + 0.5
    return radius
