"""The noise of the two kinds of sensor that record blinking, and their correction of pixels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.validation import non_negative, positive


@dataclass(frozen=True)
class EMCCD:
    """An electron-multiplying camera, for `simulate`.

    A pixel that catches n photons on average reads `gain` · n counts above the offset, with a
    variance of (`gain` · `excess_noise`)² · n besides that of the read noise.

    Parameters
    ----------
    gain : float, optional
        Mean counts for each photon.
    excess_noise : float, optional
        The factor by which multiplication raises the shot noise: √2 at high gain, and at least 1.

    See Also
    --------
    SCMOS
    """

    gain: float = 30.0
    excess_noise: float = math.sqrt(2)

    def __post_init__(self) -> None:
        positive("gain", self.gain)
        if positive("excess_noise", self.excess_noise) < 1:
            raise ValueError(f"excess_noise is a factor of at least 1, not {self.excess_noise!r}.")

    def read_out(self, movie: NDArray, read_noise: float, rng: np.random.Generator) -> None:
        """Turn a float movie of photons into counts, in place."""
        # Each photon's yield is gamma distributed with this relative variance, and so is their sum.
        variance = self.excess_noise**2 - 1
        if variance:
            for frame in movie:
                frame[:] = rng.gamma(frame / variance, variance)
        movie *= self.gain
        if read_noise:
            for frame in movie:
                frame += read_noise * rng.standard_normal(frame.shape, np.float32)


#: A camera that gives one count for each photon, and adds only its read noise.
PLAIN = EMCCD(gain=1.0, excess_noise=1.0)


@dataclass(frozen=True)
class SCMOS:
    """A camera whose pixels each have their own read noise, gain and offset, for `simulate`.

    Parameters
    ----------
    gain : float, optional
        Mean counts for each photon.
    gain_spread : float, optional
        Relative standard deviation of the pixels' gains.
    noise_spread : float, optional
        Standard deviation of the logarithm of the pixels' read noise, whose median is the
        simulation's `read_noise`. At 0.5, one pixel in 70 has over three times that.
    offset_spread : float, optional
        Standard deviation of the pixels' offsets, in counts.
    row_noise : float, optional
        Standard deviation, in counts, of an offset that each row draws anew in each frame.

    See Also
    --------
    EMCCD
    """

    gain: float = 2.0
    gain_spread: float = 0.02
    noise_spread: float = 0.5
    offset_spread: float = 2.0
    row_noise: float = 0.5

    def __post_init__(self) -> None:
        positive("gain", self.gain)
        for name in ("gain_spread", "noise_spread", "offset_spread", "row_noise"):
            non_negative(name, getattr(self, name))

    def read_out(self, movie: NDArray, read_noise: float, rng: np.random.Generator) -> None:
        """Turn a float movie of photons into counts, in place."""
        shape = movie.shape[1:]
        gains = self.gain * random_factors(self.gain_spread, shape, rng)
        noises = read_noise * rng.lognormal(0, self.noise_spread, shape)
        offsets = rng.normal(0, self.offset_spread, shape)
        for frame in movie:
            rows = rng.normal(0, self.row_noise, (shape[0], 1))
            frame[:] = gains * frame + offsets + noises * rng.standard_normal(shape) + rows


def random_factors(spread: float, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Return factors with mean 1 and this standard deviation: log-normal, so never negative."""
    sigma = math.sqrt(math.log1p(spread**2))
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def correct_pixels(movie: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    """Correct some pixels that lie apart and off the edge, and return their indices."""
    if not count:
        return np.empty((0, 2), int)
    free = np.zeros(movie.shape[1:], bool)
    free[1:-1, 1:-1] = True
    chosen = []
    for row, column in rng.permutation(np.argwhere(free)):
        if not free[row, column]:
            continue
        free[row - 1 : row + 2, column - 1 : column + 2] = False
        correct_pixel(movie, row, column)
        chosen.append((row, column))
        if len(chosen) == count:
            return np.array(sorted(chosen))
    raise ValueError(
        f"Only {len(chosen)} of {count} corrected pixels fit apart in a frame of "
        f"{movie.shape[1:]}. Ask for fewer."
    )


def correct_pixel(movie: NDArray, row: int, column: int) -> None:
    """Replace a pixel by the mean of its eight neighbours, as a camera does with a defect."""
    block = movie[:, row - 1 : row + 2, column - 1 : column + 2]
    block[:, 1, 1] = 0
    block[:, 1, 1] = block.sum(axis=(1, 2)) / 8
