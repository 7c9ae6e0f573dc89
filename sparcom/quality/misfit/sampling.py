"""Choosing the few patches on which a field is judged, and reading them."""

import math
from collections.abc import Iterator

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


class Cells:
    """A grid of equal cells, centred in the field. Each is `shape` pixels, `binning` wide.

    The `moments` of the first view give each cell its `noise` and its `nearby` variance.
    """

    def __init__(self, pipeline: Pipeline, times: NDArray, moments: Moments) -> None:
        self._pipeline = pipeline
        # Outside the area that all these frames saw, they fade out, which no model describes.
        seen = pipeline.survey.always_seen(times)
        area = seen if min(seen.shape) >= _SIDE else Region.whole(pipeline.survey.valid.shape)
        fwhm = pipeline.engine.calibration.psf.fwhm
        most = max(min(area.shape) // _SIDE, 1)
        self.binning = int(np.clip(round(fwhm / _BINNED_FWHM), 1, most))
        self.shape = tuple(min(_SIDE, side // self.binning) for side in area.shape)
        left_over = np.mod(area.shape, np.multiply(self.shape, self.binning))
        top, left = ((area.top, area.left) + left_over // 2).tolist()
        height, width = (area.shape - left_over).tolist()
        self.covered = Region(top, top + height, left, left + width)

        self._valid = self.of(pipeline.survey.valid) == self.binning**2
        self.noise = self.of(moments.noise).mean(axis=(2, 3))
        variances = self.of(moments.variance) * self._valid
        self._strength = variances.mean(axis=(2, 3)).clip(0) / self.noise
        peaks = variances.max(axis=(2, 3)).clip(0)
        # What is far fainter than the usual structure does not show in the image, so even a cell
        # with nothing bright around it is judged as if it lay near such structure.
        self.nearby = np.maximum(ndimage.maximum_filter(peaks, 3), np.quantile(peaks, 0.75) / 2)

    def patches(self, times: NDArray, spread: int, suspects: int, scores: NDArray) -> list[Patch]:
        """Choose some cells, and read them in some frames.

        So many are `spread` over the structure. The `suspects` are those with the highest `scores`.
        """
        chosen = _spread(self._strength, spread)
        ranked = np.argsort(-scores, axis=None, kind="stable").tolist()
        usable = self._valid.any(axis=(2, 3)).ravel()
        others = [index for index in ranked if usable[index] and index not in chosen]
        chosen += others[:suspects]
        return [self._patch(times, *divmod(index, scores.shape[1])) for index in chosen]

    def _patch(self, times: NDArray, row: int, column: int) -> Patch:
        height, width = np.multiply(self.shape, self.binning).tolist()
        top = self.covered.top + row * height
        left = self.covered.left + column * width
        region = Region(top, top + height, left, left + width)
        found = self._pipeline.engine.calibration.fluctuations
        blink = 1 / (1 - found.correlation)
        middle = len(times) // 2
        frames, moments = _read(self._pipeline, times, region)
        valid = np.broadcast_to(self._valid[row, column], (*frames.shape[1:-2], *self.shape))
        return Patch(
            region,
            valid,
            frames=self.binned(frames)[:, valid].astype(float),
            halves=[[early, early + middle] for early in independent_halves(middle, blink)],
            noise=self.binned(moments.noise)[valid].astype(float),
            mean=self.binned(moments.mean),
            nearby=self.nearby[row, column],
            gain=found.noise.slope,
        )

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


def thorough_sample(pipeline: Pipeline, first: Stitched) -> Iterator[Patch]:
    """Yield the patches of the `first` image. Its suspects are the cells with odd spectra."""
    calibration = pipeline.engine.calibration
    times = pipeline.frames_of(0).times
    noise = calibration.fluctuations.noise(first.mean) * calibration.noise_gain
    cells = Cells(pipeline, times, Moments(first.mean, noise, first.variance))
    blocks = split_times(times)
    oddness = _oddness(_spectra(pipeline, blocks[len(blocks) // 2], cells), cells)
    chosen = np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS).round().astype(int))
    read = np.concatenate([blocks[index] for index in chosen])
    # Each view makes a patch far dearer to fit.
    spread, suspects = np.floor_divide(_THOROUGH, len(pipeline.surveys)).tolist()
    yield from cells.patches(read, spread, suspects, oddness)


def quick_sample(
    pipeline: Pipeline, times: NDArray, moments: Moments, suspicion: NDArray
) -> Iterator[Patch]:
    """Yield a few patches of a window's frames. Its suspects are the highest in a map."""
    cells = Cells(pipeline, times, moments)
    yield from cells.patches(times, *_QUICK, cells.of(suspicion).max(axis=(2, 3)))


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


def _oddness(spectra: NDArray, cells: Cells) -> NDArray:
    """Return how far each cell's spectrum is from that of the typical PSF, by their likelihood.

    Whatever the image, independent emitters give a multiple of the PSF's own spectrum.
    """
    added = NEARBY_SHARE * cells.nearby[..., None]
    floor = cells.noise[..., None] + added
    blinking = spectra - cells.noise[..., None]
    signal = blinking.mean(axis=-1, keepdims=True).clip(0)
    weights = signal / (signal + floor) ** 2
    typical = np.sum(blinking * weights, axis=(0, 1)).clip(0) / (np.sum(signal * weights) or 1)
    # Less noise than expected does no harm, so it may not count without bound.
    ratio = np.maximum((spectra + added) / (signal * typical + floor), 0.1)
    return np.mean(ratio - 1 - np.log(ratio), axis=-1)
