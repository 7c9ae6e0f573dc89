"""Choosing the few patches on which a field is judged, and reading them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.pipeline.stages import Pipeline
from sparcom.preparation.block import split_times
from sparcom.quality.frc import independent_halves
from sparcom.quality.misfit.patch import NEARBY_SHARE, Patch
from sparcom.regions import Region
from sparcom.tiling.frames import Moments, TileFrames
from sparcom.tiling.stitch import Stitched

# A patch is three PSFs wide, in pixels that are binned until the PSF is about this wide.
_SIDE = 8
_BINNED_FWHM = 2.5
# How many patches are spread over the sample, and how many go where it looks odd.
_THOROUGH = (10, 5)
_QUICK = (3, 1)
# Blocks of frames to read. With 512 frames, chance is a small part of a misfit that matters.
_BLOCKS = 4
# The search for odd spectra reads the field in bands of so many pixels.
_BAND = 2**14


@dataclass(frozen=True)
class Cells:
    """A grid of equal cells, centred in some area. Each is `shape` pixels, `binning` wide."""

    covered: Region
    shape: tuple[int, int]
    binning: int

    @classmethod
    def over(cls, area: Region, fwhm: float) -> "Cells":
        """Return the cells for a PSF of this width."""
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

    def of(self, image: NDArray) -> NDArray:
        """Return an image of the whole field, `split` into the cells."""
        return self.split(image[self.covered.slices()].astype(float))

    def split(self, images: NDArray) -> NDArray:
        """Return images of whole cells, binned, as rows of cells × columns of cells × pixels."""
        rows, columns = self.shape
        images = self.binned(images)
        *leading, _, width = images.shape
        return images.reshape(*leading, -1, rows, width // columns, columns).swapaxes(-3, -2)


@dataclass(frozen=True)
class Sample:
    """Some frames of an image, and the `moments` of their first view, by which cells are chosen.

    So many cells are `spread` over the structure. The `suspects` are those that score highest
    by `suspicion`, which is given the mean noise and the nearby variance of each cell.
    """

    pipeline: Pipeline
    times: NDArray
    moments: Moments
    cells: Cells
    spread: int
    suspects: int
    suspicion: Callable[[NDArray, NDArray], NDArray]

    def patches(self) -> list[Patch]:
        """Choose the cells, and read them."""
        cells = self.cells
        valid = cells.of(self.pipeline.survey.valid) == cells.binning**2
        noise = cells.of(self.moments.noise)
        variances = cells.of(self.moments.variance) * valid
        signal = variances.sum(axis=(2, 3)).clip(0)
        peaks = variances.max(axis=(2, 3)).clip(0)
        # What is far fainter than the usual structure does not show in the image, so even a cell
        # with nothing bright around it is judged as if it lay near such structure.
        nearby = np.maximum(ndimage.maximum_filter(peaks, 3), np.quantile(peaks, 0.75) / 2)

        chosen = _spread(signal / noise.sum(axis=(2, 3)), self.spread)
        suspicion = self.suspicion(noise.mean(axis=(2, 3)), nearby)
        ranked = np.argsort(-suspicion, axis=None, kind="stable").tolist()
        usable = valid.any(axis=(2, 3)).ravel()
        others = [index for index in ranked if usable[index] and index not in chosen]
        chosen += others[: self.suspects]
        places = [divmod(index, signal.shape[1]) for index in chosen]
        return [self._patch(cells.region(*at), valid[at], nearby[at]) for at in places]

    def _patch(self, region: Region, valid: NDArray, nearby: float) -> Patch:
        found = self.pipeline.engine.calibration.fluctuations
        blink = 1 / (1 - found.correlation)
        middle = len(self.times) // 2
        frames, moments = _read(self.pipeline, self.times, region)
        valid = np.broadcast_to(valid, (*frames.shape[1:-2], *valid.shape))
        return Patch(
            region,
            valid,
            frames=self.cells.binned(frames)[:, valid].astype(float),
            halves=[[early, early + middle] for early in independent_halves(middle, blink)],
            noise=self.cells.binned(moments.noise)[valid].astype(float),
            mean=self.cells.binned(moments.mean),
            nearby=nearby,
            gain=found.noise.slope,
        )


def thorough_sample(pipeline: Pipeline, first: Stitched) -> Sample:
    """Return the sample of the `first` image. Its suspects are the cells with odd spectra."""
    calibration = pipeline.engine.calibration
    times = pipeline.frames_of(0).times
    # A first window that is blank has no frames, and its test then says so.
    blocks = split_times(times) if len(times) else [times]
    cells = _cells_seen(pipeline, times if len(times) else pipeline.survey.prepared.times)
    chosen = np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS).round().astype(int))
    noise = calibration.fluctuations.noise(first.mean) * calibration.noise_gain

    def oddness(noise: NDArray, nearby: NDArray) -> NDArray:
        return _oddness(_spectra(pipeline, blocks[len(blocks) // 2], cells), noise, nearby)

    read = np.concatenate([blocks[index] for index in chosen])
    # Each view makes a patch far dearer to fit.
    spread, suspects = np.floor_divide(_THOROUGH, len(pipeline.surveys)).tolist()
    moments = Moments(first.mean, noise, first.variance)
    return Sample(pipeline, read, moments, cells, spread, suspects, oddness)


def quick_sample(
    pipeline: Pipeline, times: NDArray, moments: Moments, suspicion: NDArray
) -> Sample:
    """Return a small sample of a window's frames. Its suspects are the highest in a map."""
    cells = _cells_seen(pipeline, times)
    scores = cells.of(suspicion).max(axis=(2, 3))
    return Sample(pipeline, times, moments, cells, *_QUICK, lambda *_: scores)


def _cells_seen(pipeline: Pipeline, times: NDArray) -> Cells:
    """Return the cells that all frames saw. Elsewhere they fade out, which no model describes."""
    seen = pipeline.survey.always_seen(times)
    area = seen if min(seen.shape) >= _SIDE else Region.whole(pipeline.survey.valid.shape)
    return Cells.over(area, pipeline.engine.calibration.psf.fwhm)


def _read(pipeline: Pipeline, times: NDArray, region: Region) -> tuple[NDArray, Moments]:
    """Return a region's fluctuations, as the method sees them, and their moments."""
    prepared = pipeline.frames_of(0).during(times)
    frames = TileFrames(prepared, region, pipeline.engine.calibrations)
    return np.concatenate(list(frames(extended=False))), frames.moments


def _spread(strength: NDArray, count: int) -> list[int]:
    """Return the flat indices of cells that blink well, each far from those before it."""
    weights = np.sqrt(strength / (1 + strength)).ravel()
    places = np.indices(strength.shape).reshape(2, -1).T
    distances = np.full(len(places), float(sum(strength.shape)))
    chosen = []
    for _ in range(min(count, len(np.flatnonzero(weights)))):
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
        split = cells.split(frames if frames.ndim == 3 else frames[:, 0])
        parts = (split.reshape(-1, size) @ waves).reshape(len(frames), -1)
        power = np.einsum("tk,tk->k", parts, parts) / len(frames)
        return power.reshape(*split.shape[1:3], -1, 2).sum(axis=-1, dtype=float)

    bands = pipeline.run.local(measure, range(covered.top, covered.bottom, height))
    return np.concatenate(list(bands))


def _oddness(spectra: NDArray, noise: NDArray, nearby: NDArray) -> NDArray:
    """Return how far each cell's spectrum is from that of the typical PSF, by their likelihood.

    Whatever the image, independent emitters give a multiple of the PSF's own spectrum.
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
