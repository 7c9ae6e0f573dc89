"""A region's prepared frames, of one view or several, as a data term takes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import Calibration
from sparcom.preparation import PreparedMovie
from sparcom.regions import Region
from sparcom_ops import BorderExtension

# Camera pixels. After this blur a PSF looks the same at any depth that shows structure.
_BLUR = 8
# Past this memory, blinks are so long that plain frames' cumulants break filaments into beads.
_SLOW = 0.5


@dataclass(frozen=True)
class Views:
    """Prepared `movies` with the same frames. It offers what a tile needs of one of them."""

    movies: tuple[PreparedMovie, ...]

    @property
    def times(self) -> NDArray:
        """The numbers of the frames."""
        return self.movies[0].times

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns of each view."""
        return self.movies[0].shape

    def during(self, times: NDArray) -> "Views":
        """Return the same preparation of other frames."""
        return Views(tuple(movie.during(times) for movie in self.movies))

    def for_sending(self, region: Region) -> "Views":
        """Return a copy that holds a region's pixels itself."""
        return Views(tuple(movie.for_sending(region) for movie in self.movies))

    def blocks(self, region: Region) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield fluctuations as frames × views × rows × columns, and each view's mean."""
        for blocks in zip(*(movie.blocks(region) for movie in self.movies), strict=True):
            frames, means = zip(*blocks, strict=True)
            yield np.stack(frames, axis=1), np.stack(means)

    def gains(self, region: Region) -> tuple[float, ...]:
        """Return how much of an emitter's light each view gets, over that of the first.

        No beam splitter is even. Defocus spreads light but keeps it, so blurred frames tell.
        """
        frames, _ = next(self.blocks(region))
        blurred = ndimage.gaussian_filter(frames, _BLUR, axes=(-2, -1))
        spreads = blurred.std(axis=0).mean(axis=(-2, -1))
        return tuple(float(spread / spreads[0]) for spread in spreads)


class Moments(NamedTuple):
    """Each pixel's mean, its noise after the temporal filter, and the variance of its blinking."""

    mean: NDArray
    noise: NDArray
    variance: NDArray


class TileFrames:
    """Streams a region's fluctuations, and gathers their `moments` on the first pass.

    Extended frames have `room` for a PSF of this width.
    """

    def __init__(
        self,
        prepared: PreparedMovie | Views,
        region: Region,
        calibrations: Sequence[Calibration],
        moments: Moments | None = None,
        room: float = 0,
    ) -> None:
        self.times = prepared.times
        self._prepared = prepared
        self._region = region
        self._calibrations = calibrations
        self._calibration = calibrations[0]
        self._moments = moments
        #: The shape of an extended frame: room for the PSF to fade, at a size that is quick.
        self.extended_shape = _with_room(region, prepared.shape, room) if room else region.shape

    def __call__(self, *, filtered: bool = True, extended: bool = True) -> "Stream":
        """Return an iterator over blocks of frames."""
        stream = Stream(self.extension if extended else np.asarray, self.blocks(filtered))
        stream.unfiltered = partial(self, filtered=False, extended=extended)
        stream.undifferenced = stream.unfiltered if 0 < self._calibration.memory < _SLOW else None
        return stream

    @property
    def moments(self) -> Moments:
        """The moments, for which the frames are read unless they have been."""
        if self._moments is None:
            for _ in self.blocks(filtered=True):
                pass
        assert self._moments is not None
        return self._moments

    @cached_property
    def extension(self) -> BorderExtension:
        """What continues the frames past their edges."""
        added = np.subtract(self.extended_shape, self._region.shape).tolist()
        padding = [(n // 2, n - n // 2) for n in added]
        # With less assumed noise the prediction rings; with more it cuts emitters off.
        noise = 0.4 * self._calibration.whitening_floor
        return BorderExtension(self._calibration.psf, self._region.shape, padding, noise)

    def blocks(self, filtered: bool) -> Iterator[NDArray]:
        """Yield the region's own pixels."""
        count = len(self.times)
        views = (len(self._calibrations),) if isinstance(self._prepared, Views) else ()
        mean, total, squares = np.zeros((3, *views, *self._region.shape))
        gathers = filtered and self._moments is None
        for frames, block_mean in self._prepared.blocks(self._region):
            if filtered:
                self._calibration.filter_in_time(frames)
            if gathers:
                mean += block_mean * (len(frames) / count)
                total += frames.sum(axis=0)
                squares += np.einsum("t...,t...->...", frames, frames)
            yield frames
        if gathers:
            means = zip(self._calibrations, mean.reshape(-1, *self._region.shape), strict=True)
            noises = [view.fluctuations.noise(own) for view, own in means]
            noise = np.reshape(noises, mean.shape) * self._calibration.noise_gain
            variance = squares / count - (total / count) ** 2 - noise
            self._moments = Moments(*(a.astype(np.float32) for a in (mean, noise, variance)))


def _with_room(region: Region, movie_shape: tuple[int, ...], fwhm: float) -> tuple[int, int]:
    """Return the region's shape, with two PSF widths added on each side.

    Inside the field one will do, as a margin lies between that side and what the tile keeps.
    """
    at_edge = np.equal(region, Region.whole(movie_shape))
    room = np.ceil(fwhm * (1 + at_edge)).reshape(2, 2).sum(axis=1)
    # Multiples of 8 are quick to transform, but those of 64 collide in the cache.
    sides = 8 * np.ceil((room + region.shape) / 8).astype(int)
    return tuple(np.where(sides % 64, sides, sides + 8).tolist())


class Stream(map):
    """One pass over a tile's frames, in blocks."""

    #: Returns a pass without the temporal filter, which would remove what a time lag sees.
    unfiltered: Callable[[], "Stream"]
    #: The same, if the filter takes mild differences. Any other filter helps the cumulants.
    undifferenced: Callable[[], "Stream"] | None
