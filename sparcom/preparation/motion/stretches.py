"""Images of a few stretches of time, where the sample blinks most."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._workers.threads import Mapper
from sparcom.preparation.block import split_times
from sparcom.preparation.prepared import PreparedMovie
from sparcom.tiling.regions import Region

# In 20 frames most emitters blink, and 24 stretches can follow a path of a few waves.
_FRAMES = 20
_FEWEST = 4
_MOST = 24


@dataclass(frozen=True)
class Stretches:
    """Smoothed images of one region of a movie, as stretches × rows × columns.

    `means` are the most precise, but hold light that stays put too. `blinking` is the amplitude of
    the blinking, which shows only the sample.
    """

    source: PreparedMovie
    region: Region
    times: list[NDArray]
    means: NDArray
    blinking: NDArray

    @property
    def middles(self) -> NDArray:
        """Each stretch's mean frame number."""
        return np.array([times.mean() for times in self.times])

    def average(self, series: NDArray) -> NDArray:
        """Return each stretch's mean of something that is given for every frame."""
        return np.array([series[times].mean(axis=0) for times in self.times])


def measure_stretches(
    source: PreparedMovie, region: Region, mapper: Mapper, breaks: Sequence[int] = ()
) -> Stretches:
    """Read a region once. A new stretch starts at each of the frames `breaks`."""
    length = len(source.times) / np.clip(len(source.times) // _FRAMES, _FEWEST, _MOST)
    parts = np.split(source.times, np.searchsorted(source.times, breaks))
    stretches = []
    for part in filter(len, parts):
        stretches += np.array_split(part, max(1, round(len(part) / length)))

    def measure(stretch: NDArray) -> NDArray:
        images = np.zeros((2, *region.shape), np.float32)
        for times in split_times(stretch):
            frames = source.corrected(region, times).frames
            images[0] += frames.sum(axis=0) / len(stretch)
            images[1] += _shared_changes(frames) / max(len(stretch) - 1, 1)
        return images

    means, variances = np.stack(list(mapper(measure, stretches)), axis=1)
    blinking = np.sqrt(_smoothed(variances).clip(0))
    return Stretches(source, region, stretches, _smoothed(means - means.mean()), blinking)


def _shared_changes(frames: NDArray) -> NDArray:
    """Sum the products of changes across each corner, which no noise of a row or column shares."""
    changes = np.diff(frames, axis=0)
    falling = np.einsum("tij,tij->ij", changes[:, :-1, :-1], changes[:, 1:, 1:])
    rising = np.einsum("tij,tij->ij", changes[:, :-1, 1:], changes[:, 1:, :-1])
    return np.pad(falling + rising, (0, 1), "edge")


def _smoothed(images: NDArray) -> NDArray:
    """Return images with little noise, and values of at most 1."""
    images = ndimage.gaussian_filter(images, (0, 0.8, 0.8), mode="nearest")
    return images / (np.abs(images).max() or 1)
