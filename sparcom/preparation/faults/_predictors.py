"""Values for bad pixels that vary with their neighbours as a good pixel's would.

An interpolated pixel lacks noise of its own, so a fit empties the place and draws a ring round it.
The best linear prediction, plus independent noise of that prediction's error variance, has the
covariances of a real pixel. Both are learnt from good pixels nearby whose surroundings look alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sparcom._workers.threads import Mapper
from sparcom.preparation.block import bands, spread_times
from sparcom.preparation.prepared import PreparedMovie, corrected_frames
from sparcom.tiling.regions import Region

_FRAMES = 256
_SAMPLES = 3000  # donors × frames: 48 weights then add under 2% to the error's variance
_REACH = 10  # pixels: how far away a donor may be
HALF = 3  # with windows of 5×5, an even sheet stays a tenth too dark at the pixel
_SIDE = 2 * HALF + 1
DOWN, ACROSS = np.indices((_SIDE, _SIDE)).reshape(2, -1) - HALF
_MIDDLE = _SIDE**2 // 2
_DISTANCES = np.hypot(DOWN, ACROSS)
_IMPORTANCE = np.exp(-(_DISTANCES**2) / 4)


class Predictor(NamedTuple):
    """A pixel as weights on its window, a constant, and the standard deviation of its noise."""

    weights: NDArray
    constant: float
    scatter: float


def _interpolation(good: NDArray) -> NDArray:
    """Return weights on a 5×5 neighbourhood: cubic along clear lines, else the nearest pixels."""
    weights = np.zeros((5, 5))
    cubic = np.array([-1, 4, 0, 4, -1])
    if good[2].sum() == 4:
        weights[2] += cubic
    if good[:, 2].sum() == 4:
        weights[:, 2] += cubic
    if not weights.any():
        weights = good * np.exp(-np.add.outer(*[np.arange(-2, 3) ** 2] * 2))
    return weights / (weights.sum() or 1)


def learn_predictors(source: PreparedMovie, bad: NDArray, mapper: Mapper) -> list[Predictor]:
    """Return a predictor for each pixel of the map `bad`, row by row."""
    field = Region.whole(source.shape)
    times = spread_times(source.times, _FRAMES)

    def learn(band: Region) -> list[Predictor]:
        seen = band.grown(_REACH + HALF, field)
        surroundings = _Surroundings(corrected_frames(source, seen, times), ~bad[seen.slices()])
        places = np.argwhere(bad[band.slices()])
        return [surroundings.predictor(row + band.top - seen.top, column) for row, column in places]

    affected = [band for band in bands(source.shape) if bad[band.slices()].any()]
    return [predictor for part in mapper(learn, affected) for predictor in part]


class _Surroundings:
    """Each pixel's window in some frames: which pixels are good, and how they vary."""

    def __init__(self, frames: NDArray, good: NDArray) -> None:
        mean = frames.mean(axis=0)
        changes = np.pad(np.moveaxis(frames - mean, 0, -1), [(HALF, HALF)] * 2 + [(0, 0)])
        self.changes = np.ascontiguousarray(changes)
        self.good = _windows(good)
        self.means = _windows(mean)
        self.spreads = _windows(np.log(np.abs(frames - mean).mean(axis=0) + 1e-30))

    def predictor(self, row: int, column: int) -> Predictor:
        """Return one pixel's predictor, from the part of its window that its donors have too."""
        plain = np.pad(_interpolation(self.good[row, column, 1:-1, 1:-1]), 1).ravel()
        means = self.means[row, column].ravel()
        level = plain @ means if plain.any() else np.median(self.means[:, :, HALF, HALF])
        donors = self._donors(row, column)
        if not len(donors):
            return Predictor(plain, float(level - plain @ means), 0.0)
        used = (self.good[row, column] & self.good[*donors.T].all(axis=0)).ravel()
        # A short movie has samples for the nearest weights only, at ten samples each.
        used &= np.pi * _DISTANCES**2 <= len(donors) * self.changes.shape[2] / 10
        weights, scatter = self._regression(donors, used)
        return Predictor(weights, float(level - weights @ means), scatter)

    def _donors(self, row: int, column: int) -> NDArray:
        """Return the good pixels nearby whose windows have fewest gaps, and vary most alike."""
        top = max(row - _REACH, 0)
        left = max(column - _REACH, 0)
        near = np.s_[top : row + _REACH + 1, left : column + _REACH + 1]
        known = self.good[row, column].ravel()
        good = self.good[near].reshape(-1, _SIDE**2)
        unlike = self.spreads[near].reshape(-1, _SIDE**2) - self.spreads[row, column].ravel()
        # A gap costs as much as a spread that is wrong by a factor of e^10.
        costs = np.where(good, np.minimum(unlike**2, 9), 100) @ (known * _IMPORTANCE)
        usable = np.flatnonzero(good[:, _MIDDLE])
        count = min(-(-_SAMPLES // self.changes.shape[2]), -(-len(usable) // 16))
        best = usable[np.argsort(costs[usable], kind="stable")[:count]]
        return np.transpose(np.divmod(best, self.good[near].shape[1])) + np.array([top, left])

    def _regression(self, donors: NDArray, used: NDArray) -> tuple[NDArray, float]:
        """Return the weights that predict the donors, and the scatter that they leave."""
        places = np.append(np.flatnonzero(used), _MIDDLE)
        rows = donors[:, 0] + HALF + DOWN[places, None]
        columns = donors[:, 1] + HALF + ACROSS[places, None]
        samples = self.changes[rows, columns].reshape(len(places), -1).astype(float)
        for _ in range(2):  # the second time without cosmic rays
            gram = samples @ samples.T
            ridge = (1e-7 * gram[-1, -1] + 1e-30) * np.eye(len(gram) - 1)
            solution = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
            errors = samples[-1] - solution @ samples[:-1]
            ordinary = np.abs(errors) <= 8 * errors.std()
            if ordinary.all():
                break
            samples = samples[:, ordinary]
        weights = np.zeros(_SIDE**2)
        weights[used] = solution
        return weights, float(errors.std())


def _windows(image: NDArray) -> NDArray:
    return sliding_window_view(np.pad(image, HALF), (_SIDE, _SIDE))
