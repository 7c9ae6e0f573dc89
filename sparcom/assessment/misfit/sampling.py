"""Choosing the few patches on which a field is judged, and reading them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.assessment.misfit.patch import NEARBY_SHARE, Patch
from sparcom.pipeline.run import Pipeline
from sparcom.preparation.block import split_times
from sparcom.quality import independent_halves
from sparcom.tiling.frames import Moments, TileFrames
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
        """Return the cells for a spot of this width."""
        most = max(min(area.shape) // _SIDE, 1)
        binning = int(np.clip(round(fwhm / _BINNED_FWHM), 1, most))
        rows, columns = np.minimum(_SIDE, np.floor_divide(area.shape, binning)).tolist()
        left_over = np.mod(area.shape, (rows * binning, columns * binning))
        top, left = ((area.top, area.left) + left_over // 2).tolist()
        height, width = (area.shape - left_over).tolist()
        return cls(Region(top, top + height, left, left + width), (rows, columns), binning)

    def region(self, row: int, column: int) -> Region:
        """Return the camera pixels of a cell."""
        height, width = np.multiply(self.shape, self.binning).tolist()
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
        """Return images of whole cells, binned, as rows of cells × columns of cells × pixels."""
        rows, columns = self.shape
        images = self.binned(images)
        *leading, _, width = images.shape
        return images.reshape(*leading, -1, rows, width // columns, columns).swapaxes(-3, -2)


def cells_of(pipeline: Pipeline) -> Cells:
    """Return the cells that all frames saw. Elsewhere they fade out, which no model describes."""
    seen = pipeline.survey.always_seen(pipeline.frames_of(0).times)
    area = seen if min(seen.shape) >= _SIDE else Region.whole(pipeline.survey.valid.shape)
    return Cells.over(area, pipeline.engine.calibration.psf.fwhm)


def sample_patches(pipeline: Pipeline, first: Stitched, cells: Cells) -> list[Patch]:
    """Return patches of the frames that made the `first` image."""
    calibration = pipeline.engine.calibration
    blocks = split_times(pipeline.frames_of(0).times)
    inside = cells.covered.slices()
    valid = cells.split(pipeline.survey.valid[inside].astype(int)) == cells.binning**2
    noise = cells.split(calibration.fluctuations.noise(first.mean[inside]) * calibration.noise_gain)
    variances = cells.split(first.variance[inside].astype(float)) * valid
    # A cell that has lost half of its pixels says little.
    usable = valid.mean(axis=(2, 3)) > 0.5
    signal = variances.sum(axis=(2, 3)).clip(0) * usable
    peaks = variances.max(axis=(2, 3)).clip(0)
    # What is far fainter than the usual structure does not show in the image, fit or not.
    nearby = np.maximum(ndimage.maximum_filter(peaks, 3), np.quantile(peaks, 0.75) / 2)

    spectra = _spectra(pipeline, blocks[len(blocks) // 2], cells)
    oddness = _oddness(spectra, noise.mean(axis=(2, 3)), nearby)
    chosen = _spread(signal / noise.sum(axis=(2, 3)))
    for score, count in ((signal, 1), (oddness, _SUSPECTS - 1)):
        ranked = np.argsort(-score, axis=None, kind="stable")
        chosen += [i for i in ranked.tolist() if usable.flat[i] and i not in chosen][:count]

    spread = np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS).round().astype(int))
    times = np.concatenate([blocks[index] for index in spread])
    blink = max(1 / (1 - calibration.fluctuations.correlation), _SHORTEST_BLINK)
    halves = [
        [early, early + len(times) // 2] for early in independent_halves(len(times) // 2, blink)
    ]

    def patch(place: tuple[int, int]) -> Patch:
        region = cells.region(*place)
        frames, moments = _read(pipeline, times, region)
        return Patch(
            region,
            valid[place],
            frames=cells.binned(frames)[:, valid[place]].astype(float),
            halves=halves,
            noise=cells.binned(moments.noise)[valid[place]].astype(float),
            mean=cells.binned(moments.mean),
            nearby=nearby[place],
            gain=calibration.fluctuations.noise.slope,
        )

    return [patch(divmod(index, signal.shape[1])) for index in chosen]


def _read(pipeline: Pipeline, times: NDArray, region: Region) -> tuple[NDArray, Moments]:
    """Return a region's fluctuations, as the method sees them, and their moments."""
    calibrations = [pipeline.engine.calibration]
    frames = TileFrames(pipeline.survey.prepared.during(times), region, calibrations, borders=False)
    return np.concatenate(list(frames(extended=False))), frames.moments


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


def _spectra(pipeline: Pipeline, times: NDArray, cells: Cells) -> NDArray:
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
        frames, _ = _read(pipeline, times, band)
        split = cells.split(frames)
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
