"""Several registered views of the same emitters, read as one movie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation import PreparedMovie
from sparcom.tiling.regions import Region

# Camera pixels. After this blur a PSF looks the same at any depth that shows structure.
_BLUR = 8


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
