"""Pixels that are hot, flickering or dead, or that the camera has corrected.

An interpolated pixel lacks noise of its own, so a fit empties the place and draws a ring round it.
The best linear prediction, plus independent noise of that prediction's error variance, has the
covariances of a real pixel. Both are learnt from good pixels nearby whose surroundings look alike.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import Block, bands, spread_times, white_noise
from sparcom.preparation.faults._averaged import find_averaged_pixels
from sparcom.preparation.faults._unexplained import alone, excess, flickering_clusters, listed
from sparcom.preparation.findings import Survey
from sparcom.preparation.scan import Scan
from sparcom.regions import Region

_LARGEST = 36  # pixels of a dead cluster; the predictors can fill no larger one

_FRAMES = 256
_SAMPLES = 3000  # donors × frames: 48 weights then add under 2% to the error's variance
_REACH = 10  # pixels: how far away a donor may be
HALF = 3  # with windows of 5×5, an even sheet stays a tenth too dark at the pixel
_SIDE = 2 * HALF + 1
DOWN, ACROSS = np.indices((_SIDE, _SIDE)).reshape(2, -1) - HALF
_MIDDLE = _SIDE**2 // 2
_DISTANCES = np.hypot(DOWN, ACROSS)
_IMPORTANCE = np.exp(-(_DISTANCES**2) / 4)

#: A pixel as weights on its window, a constant, and the standard deviation of its noise.
Predictor = tuple[NDArray, float, float]


class PixelDefects:
    """Predicts pixels from those around. `averaged` of them had been replaced by the camera."""

    #: How many pixels around a region the step needs to see.
    halo = HALF

    def __init__(self, positions: NDArray, predictors: list[Predictor], averaged: int) -> None:
        self.positions = positions
        parts = (np.array(part, np.float32) for part in zip(*predictors, strict=True))
        self.weights, self.constants, self.scatters = parts
        self.averaged = averaged

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Find the bad pixels, and learn a predictor for each."""
        averaged = find_averaged_pixels(survey.prepared, survey.mapper)
        if survey.coverage:  # mirrored pixels are copies, but no fault of the camera
            measured = np.zeros_like(averaged)
            measured[survey.always_seen(survey.times).slices()] = True
            averaged &= ndimage.minimum_filter(measured, 3, mode="nearest")
        frames = len(survey.times)
        dead, dead_clusters = _dead(survey.scan, frames)
        bad = averaged | _noisy(survey.scan, frames) | dead
        clusters = dead_clusters | flickering_clusters(survey, bad | dead_clusters)
        bad |= clusters
        if not bad.any():
            return survey
        step = cls(np.argwhere(bad), _predictors(survey, bad), int(averaged.sum()))
        survey = survey.with_step(step, replaced=bad)
        if not clusters.any():
            return survey
        labels, count = ndimage.label(clusters)
        places = ndimage.center_of_mass(clusters, labels, range(1, count + 1))
        # Unlike a single pixel, a cluster passes for blinking in the scan.
        return survey.scanned_again().noted(
            f"Adjacent pixels are dead or flicker together at {listed(places, survey.movie.origin)}"
            ". They are predicted from those around, so detail there is unsure."
        )

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        count, height, width = block.frames.shape
        local = self.positions - block.corner
        here = ((local >= 0) & (local < (height, width))).all(axis=1)
        rows, columns = local[here].T
        # Past the field's edge the weight is 0, and past the block's the pixel is in its halo.
        windows = np.ravel_multi_index(
            (rows[:, None] + DOWN, columns[:, None] + ACROSS), (height, width), mode="clip"
        )
        around = block.frames.reshape(count, -1).take(windows, axis=1)
        predicted = np.einsum("tpw,pw->tp", around, self.weights[here]) + self.constants[here]
        noise = self.scatters[here] * white_noise(block.times, *self.positions[here].T)
        block.frames[:, rows, columns] = predicted + noise

    def __str__(self) -> str:
        faulty = len(self.positions) - self.averaged
        kinds = [f"{faulty} bad pixel{'s' * (faulty != 1)}"] if faulty else []
        if self.averaged:
            kinds.append(f"{self.averaged} camera-corrected pixel{'s' * (self.averaged != 1)}")
        return " and ".join(kinds) + " replaced"


def _noisy(scan: Scan, frames: int) -> NDArray:
    """Return the pixels that vary far more than their neighbours can explain."""
    variance = scan.variance
    unexplained = excess(variance, scan.right, scan.down, scan.sharpness)
    around = 10 * np.pad(variance, 1, "reflect")  # what lies past the edge may be far brighter
    around[1:-1, 1:-1] = variance
    # In a PSF, some neighbour on each axis varies about as much as the pixel itself, or more.
    usual = _neighbours(around).max(axis=1).min(axis=0).clip(1e-4 * scan.signal.max())
    usual += 30 * 6 * scan.photon**2 / frames  # a few photons more or less are chance
    unexplained -= 8 * np.sqrt(scan.spike) * np.sqrt(usual) / frames  # what a cosmic ray leaves
    chance = math.exp(12 / math.sqrt(frames))  # how far two equal variances can seem to differ
    return (unexplained > (0.5 + chance) * usual) & alone(variance, scan.right, scan.down)


def _dead(scan: Scan, frames: int) -> tuple[NDArray, NDArray]:
    """Return the pixels that never change between others that keep changing, and small clusters."""
    constant = scan.spike == 0
    if frames < 20 or not constant.any():
        return np.zeros_like(constant), np.zeros_like(constant)
    # Without noise, the far tail of a PSF changes too.
    least = np.maximum(0.01 * scan.spike, 1e-5 * ndimage.maximum_filter(scan.variance, 7))
    if scan.photon:  # sides that got under 25 photons leave it to chance whether it gets one
        least = least.clip(25 * 1.5 * scan.spike[~constant].min() / frames)
    # Around a saturated place, other pixels reach the same value.
    alive = (scan.variance > least) & (scan.brightest != scan.brightest[constant].max())
    between = _neighbours(np.pad(alive, 1)).all(axis=1).any(axis=0)
    labels, _ = ndimage.label(~alive)
    sizes = np.bincount(labels.ravel())
    enclosed = sizes == np.bincount(labels.ravel(), constant.ravel())
    return constant & between, (enclosed & (sizes > 1) & (sizes <= _LARGEST))[labels]


def _neighbours(padded: NDArray) -> NDArray:
    """Return each inner pixel's four neighbours, as axes × sides × rows × columns."""
    return np.array([[padded[1:-1, :-2], padded[1:-1, 2:]], [padded[:-2, 1:-1], padded[2:, 1:-1]]])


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


def _predictors(survey: Survey, bad: NDArray) -> list[Predictor]:
    """Return a predictor for each pixel of the map `bad`, row by row."""
    times = spread_times(survey.times, _FRAMES)

    def learn(band: Region) -> list[Predictor]:
        seen = band.grown(_REACH + HALF, survey.region)
        surroundings = _Surroundings(survey.frames(seen, times), ~bad[seen.slices()])
        places = np.argwhere(bad[band.slices()])
        return [surroundings.predictor(row + band.top - seen.top, column) for row, column in places]

    affected = [band for band in bands(survey.movie.shape) if bad[band.slices()].any()]
    return [predictor for part in survey.mapper(learn, affected) for predictor in part]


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
            return plain, float(level - plain @ means), 0.0
        used = (self.good[row, column] & self.good[*donors.T].all(axis=0)).ravel()
        # A short movie has samples for the nearest weights only, at ten samples each.
        used &= np.pi * _DISTANCES**2 <= len(donors) * self.changes.shape[2] / 10
        weights, scatter = self._regression(donors, used)
        return weights, float(level - weights @ means), scatter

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
