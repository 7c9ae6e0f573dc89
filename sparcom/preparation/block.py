"""A few frames of a region on their way through the steps, and noise for those to add."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from sparcom.regions import Region

BLOCK_FRAMES = 128

# The multipliers of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), which mix a counter's bits.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


@dataclass
class Block:
    """Frames of one region, which a step changes in place.

    Attributes
    ----------
    frames : numpy.ndarray
        Frames × rows × columns, as float32.
    times : numpy.ndarray
        Each frame's number in the movie.
    corner : (int, int)
        The row and column of the first pixel in the movie.
    trends : list of numpy.ndarray
        Time series, one value a frame, that will be fitted to each pixel and removed.
    """

    frames: NDArray
    times: NDArray
    corner: tuple[int, int] = (0, 0)
    trends: list[NDArray] = field(default_factory=list)

    @property
    def region(self) -> Region:
        """The rows and columns of the movie that the frames show."""
        top, left = self.corner
        return Region(top, top + self.frames.shape[1], left, left + self.frames.shape[2])


Step = Callable[[Block], object]


def split_times(times: NDArray) -> list[NDArray]:
    """Split frame numbers into blocks of nearly equal length."""
    return np.array_split(times, -(-len(times) // BLOCK_FRAMES))


def spread_times(times: NDArray, count: int) -> NDArray:
    """Return up to `count` frame numbers, in runs of 16 that are spread over the movie."""
    if len(times) <= count:
        return times
    starts = np.linspace(0, len(times) - 16, count // 16).astype(int)
    return times[(starts[:, None] + np.arange(16)).ravel()]


def middle_times(times: NDArray, count: int) -> NDArray:
    """Return up to `count` successive frame numbers from the middle of the movie."""
    start = max(0, (len(times) - count) // 2)
    return times[start : start + count]


def polynomials(times: NDArray, degree: int) -> NDArray:
    """Return polynomials up to `degree` that are orthonormal over `times`, as columns."""
    scaled = 2 * (times - times[0]) / max(times[-1] - times[0], 1) - 1
    return np.linalg.qr(legendre.legvander(scaled, degree))[0]


def bands(shape: tuple[int, ...], least: int = 16) -> list[Region]:
    """Split the frame into bands of whole rows, small enough to stay in the cache."""
    _, rows, columns = shape
    step = max(least, 2**13 // columns)
    return [Region(top, min(top + step, rows), 0, columns) for top in range(0, rows, step)]


def white_noise(times: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Return nearly normal noise of variance 1, as frames × pixels.

    Each value depends only on its frame, row and column, so tiles, blocks and workers agree.
    """
    pixels = (rows.astype(np.uint64) << np.uint64(18)) + columns.astype(np.uint64)
    bits = (times.astype(np.uint64)[:, None] << np.uint64(36)) + pixels + np.uint64(1)
    bits *= _STRIDE
    for shift, multiplier in _MIXERS:
        bits ^= bits >> np.uint64(shift)
        bits *= multiplier
    bits ^= bits >> np.uint64(31)
    # The sum of four uniform numbers is close enough to normal, and has no outliers.
    parts = np.ascontiguousarray(bits).view(np.uint16).astype(np.float32)
    total = parts[:, 0::4] + parts[:, 1::4] + parts[:, 2::4] + parts[:, 3::4]
    return (total - np.float32(2 * 65535)) * np.float32(3**0.5 / 65536)
