"""Choosing the few patches on which a field is judged, and reading them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.assessment.misfit.patch import NEARBY_SHARE, Patch
from sparcom.calibration import Calibration
from sparcom.pipeline.run import Pipeline
from sparcom.preparation import PreparedMovie
from sparcom.preparation.block import split_times
from sparcom.preparation.borders import FilledBorders
from sparcom.preparation.survey import Survey
from sparcom.quality import independent_halves
from sparcom.tiling.regions import Region
from sparcom.tiling.stitch import Stitched

# A patch is three spots wide, in pixels that are binned until the spot is about this wide.
_SIDE = 8
_BINNED_FWHM = 2.5
# Of the patches, this many are spread over the sample, and the others go where it looks odd.
_SPREAD = 10
_SUSPECTS = 6
# Blocks of frames to read. With 512 frames, chance is a small part of a misfit that matters.
_BLOCKS = 4
# Frames. Bleaching leaves correlations that outlast a blink, so halves take turns of 25 at least.
_SHORTEST_BLINK = 2.5
# Pixels within which the fading at a frame's edge still shows.
_RIM = 3
# Pixels in one of the bands in which the screen reads the field.
_BAND = 2**14


@dataclass(frozen=True)
class Cells:
    """A grid of equal cells, centred in some area. Each is `shape` pixels, `binning` wide."""

    covered: Region
    shape: tuple[int, int]
    binning: int

    @classmethod
    def over(cls, area: Region, fwhm: float) -> "Cells":
        """Return the cells that suit a spot."""
        most = max(min(area.shape) // _SIDE, 1)
        binning = int(np.clip(round(fwhm / _BINNED_FWHM), 1, most))
        rows, columns = (min(_SIDE, n // binning) for n in area.shape)
        spare = np.mod(area.shape, (rows * binning, columns * binning))
        top, left = ((area.top, area.left) + spare // 2).tolist()
        height, width = (area.shape - spare).tolist()
        return cls(Region(top, top + height, left, left + width), (rows, columns), binning)

    def region(self, row: int, column: int) -> Region:
        """Return the camera pixels of a cell."""
        height, width = (n * self.binning for n in self.shape)
        top = self.covered.top + row * height
        left = self.covered.left + column * width
        return Region(top, top + height, left, left + width)

    def binned(self, images: NDArray) -> NDArray:
        """Return the sums over the bins, for images of whole cells."""
        step = self.binning
        if step == 1:
            return images
        return np.sum([images[..., i::step, j::step] for i, j in np.ndindex(step, step)], axis=0)

    def split(self, images: NDArray) -> NDArray:
        """Return each binned image as rows of cells × columns of cells × the cell's pixels."""
        rows, columns = self.shape
        *leading, _, width = images.shape
        return images.reshape(*leading, -1, rows, width // columns, columns).swapaxes(-3, -2)


def always_seen(survey: Survey, times: NDArray) -> Region:
    """Return the part of the field that no frame's edge or filled border comes near.

    The preparation fades frames out along those, which no model describes.
    """
    field = Region.whole(survey.prepared.shape)
    borders = [step.bounds for step in survey.prepared.steps if isinstance(step, FilledBorders)]
    if survey.drift is None and not borders:
        return field
    bounds = borders[0][times] if borders else np.array([field])
    if survey.drift is not None:
        bounds = bounds - np.repeat(survey.drift[times], 2, axis=1)
    top, left = np.ceil(bounds[:, ::2].max(axis=0)).astype(int).tolist()
    bottom, right = np.floor(bounds[:, 1::2].min(axis=0)).astype(int).tolist()
    inner = Region(top, bottom, left, right).grown(-_RIM, field)
    return inner if min(inner.shape) >= _SIDE else field


def sample_patches(pipeline: Pipeline, first: Stitched, cells: Cells) -> list[Patch]:
    """Return patches of the frames that made the `first` image."""
    calibration = pipeline.engine.calibration
    prepared = pipeline.frames_of(0)
    blocks = split_times(prepared.times)
    spread = np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS).round().astype(int))
    sample = prepared.during(np.concatenate([blocks[index] for index in spread]))
    noise = calibration.fluctuations.noise(first.mean) * calibration.noise_gain
    inside = cells.covered.slices()
    valid, noises, means, variances = (
        cells.split(cells.binned(image[inside].astype(float)))
        for image in (pipeline.survey.valid, noise, first.mean, first.variance)
    )
    valid = valid == cells.binning**2
    # A cell that has lost half of its pixels says little.
    usable = valid.mean(axis=(2, 3)) > 0.5
    signal = np.sum(variances * valid, axis=(2, 3)).clip(0) * usable
    peaks = np.max(variances * valid, axis=(2, 3)).clip(0)
    # What is far fainter than the usual structure does not show in the image, fit or not.
    nearby = np.maximum(ndimage.maximum_filter(peaks, 3), np.quantile(peaks, 0.75) / 2)
    floor = noises.sum(axis=(2, 3))

    chosen = _spread(signal / floor)
    if usable.sum() > _SPREAD + _SUSPECTS:
        middle = prepared.during(blocks[len(blocks) // 2])
        oddness = _oddness(_spectra(pipeline, middle, cells), noises.mean(axis=(2, 3)), nearby)
    else:
        oddness = signal
    for score, count in ((signal, 1), (oddness, _SUSPECTS - 1)):
        ranked = np.argsort(-score, axis=None, kind="stable")
        chosen += [i for i in ranked.tolist() if usable.flat[i] and i not in chosen][:count]

    places = [divmod(index, signal.shape[1]) for index in chosen]
    regions = [cells.region(*place) for place in places]
    groups = _groups(len(sample.times), calibration)
    patches = []
    for place, region, frames in zip(
        places, regions, _read(sample, regions, calibration), strict=True
    ):
        kept = valid[place]
        pixels = cells.binned(frames)[:, kept].astype(float)
        around = (noises[place][kept], means[place], nearby[place])
        patches.append(
            Patch(region, kept, pixels, groups, *around, calibration.fluctuations.noise.slope)
        )
    return patches


def _spread(strength: NDArray) -> list[int]:
    """Return the flat indices of cells that blink well, each far from those before it."""
    weights = np.sqrt(strength / (1 + strength)).ravel()
    places = np.indices(strength.shape).reshape(2, -1).T
    distances = np.full(len(places), float(sum(strength.shape)))
    chosen = []
    for _ in range(min(_SPREAD, len(np.flatnonzero(weights)))):
        chosen.append(int(np.argmax(weights * np.sqrt(distances))))
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return chosen


def _spectra(pipeline: Pipeline, prepared: PreparedMovie, cells: Cells) -> NDArray:
    """Return the power spectrum of each cell's fluctuations, flat. White noise has its variance."""
    size = math.prod(cells.shape)
    window = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in cells.shape))
    pixels = np.eye(size).reshape(size, *cells.shape) * window / np.linalg.norm(window)
    # For such small cells, one matrix product is quicker than many transforms.
    waves = fft.rfft2(pixels).reshape(size, -1).astype(np.complex64).view(np.float32)
    covered = cells.covered
    height = cells.shape[0] * cells.binning
    height *= max(1, _BAND // (height * covered.shape[1]))

    def measure(top: int) -> NDArray:
        band = covered._replace(top=top, bottom=min(top + height, covered.bottom))
        [frames] = _read(prepared, [band], pipeline.engine.calibration)
        split = cells.split(cells.binned(frames))
        parts = (split.reshape(-1, size) @ waves).reshape(len(frames), -1)
        power = np.einsum("tk,tk->k", parts, parts) / len(frames)
        return power.reshape(*split.shape[1:3], -1, 2).sum(axis=-1, dtype=float)

    bands = pipeline.run.local(measure, range(covered.top, covered.bottom, height))
    return np.concatenate(list(bands))


def _oddness(spectra: NDArray, noise: NDArray, nearby: NDArray) -> NDArray:
    """Return how far each cell's spectrum is from that of the typical spot, by their likelihood.

    Whatever the image, independent emitters give a multiple of the spot's own spectrum.
    """
    added = NEARBY_SHARE * nearby[..., None]
    floor = noise[..., None] + added
    blinking = spectra - noise[..., None]
    signal = blinking.mean(axis=-1, keepdims=True).clip(0)
    weights = signal / (signal + floor) ** 2
    typical = np.sum(blinking * weights, axis=(0, 1)).clip(0) / (np.sum(signal * weights) or 1)
    # Less noise than expected does no harm, so it may not count without bound.
    ratio = np.maximum((spectra + added) / (signal * typical + floor), 0.1)
    return np.mean(ratio - 1 - np.log(ratio), axis=-1)


def _read(
    prepared: PreparedMovie, regions: list[Region], calibration: Calibration
) -> Iterator[NDArray]:
    """Yield each region's fluctuations, as the method sees them."""
    if not regions:
        return
    edges = np.array(regions)
    around = Region(edges[:, 0].min(), edges[:, 1].max(), edges[:, 2].min(), edges[:, 3].max())
    # Each read has a fixed cost, so one serves all the regions of a small field.
    for read in [around] if math.prod(around.shape) <= _BAND else regions:
        frames = np.concatenate(list(_filtered(prepared, read, calibration)))
        for region in regions if read is around else [read]:
            yield frames[:, *region.slices(read)]


def _filtered(
    prepared: PreparedMovie, region: Region, calibration: Calibration
) -> Iterator[NDArray]:
    for frames, _ in prepared.blocks(region):
        calibration.filter_in_time(frames)
        yield frames


def _groups(frames: int, calibration: Calibration) -> list[list[NDArray]]:
    """Return the early and the late frames of two halves that share few blinks."""
    blink = 1 / (1 - calibration.fluctuations.correlation)
    early = independent_halves(frames // 2, max(blink, _SHORTEST_BLINK))
    return [[half, half + frames // 2] for half in early]
