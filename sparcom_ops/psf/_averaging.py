"""Aligning the beads of a z-stack, and averaging them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sparcom_ops.psf._denoising import denoised
from sparcom_ops.psf._finding import Blob
from sparcom_ops.psf._window import Window

_MOST_BEADS = 25  # more gain little against the differences between real beads
_FEWEST_PIXELS = 9  # of its own, without which an object cannot be placed
_ROUNDS = 3  # the neighbours' light and the alignment have settled by then


@dataclass(frozen=True)
class Bead:
    """How an object follows from the mean bead: `level` + `brightness` × the mean, moved."""

    centre: NDArray  # (row, column) index
    height: float = 0.0  # in slices
    brightness: float = 1.0
    level: float = 0.0
    misfit: float = 0.0  # relative to its norm, without the noise


@dataclass(frozen=True)
class MeanBead:
    """The mean of some beads at their median height, without background and denoised."""

    stack: NDArray  # (slices, rows, columns)
    window: Window
    count: int
    noise: float  # what is left of it near focus, relative to the norm


def average(stack: NDArray, blobs: list[Blob], usable: list[int]) -> MeanBead:
    """Return the mean of the single beads among the usable objects. The stack is changed."""
    first = _surest(stack, blobs, usable)
    centres = np.array([blob.centre for blob in blobs])
    gap = np.median(KDTree(centres).query(centres[usable], [2])[0])
    window = Window.around(blobs[first].radius, gap, stack.shape[1:])
    field = _Field(stack, blobs, window)
    field.remove_drifting_level()
    # Objects as bright as the first are the likeliest to be single beads.
    peaks = np.array([blob.heights.max() for blob in blobs])
    usable = sorted(usable, key=lambda i: abs(math.log(peaks[i] / peaks[first])))[:_MOST_BEADS]
    involved = sorted({j for i in usable for j in field.neighbours(i)} | set(usable))

    beads = {i: Bead(blob.centre, brightness=0.0) for i, blob in enumerate(blobs)}
    beads[first] = Bead(blobs[first].centre)
    chosen = [first]
    mean, noise = denoised(field.mean(chosen, beads, None), window)
    for _ in range(_ROUNDS if len(involved) > 1 else 0):
        for i in involved:
            beads[i] = field.fit(i, beads, mean)
        chosen = _single(usable, beads, first, noise)
        middle = float(np.median([beads[i].height for i in chosen]))
        mean, noise = denoised(field.mean(chosen, beads, mean, middle), window)
        beads = {i: replace(bead, height=bead.height - middle) for i, bead in beads.items()}
    return MeanBead(mean, window, len(chosen), noise)


def _surest(stack: NDArray, blobs: list[Blob], usable: list[int]) -> int:
    """Return an object that is surely a single bead: a sharp one, but no faint speck."""
    peaks = np.array([blobs[i].heights.max() for i in usable])
    bright = np.array(usable)[peaks >= 0.15 * np.median(peaks)]
    size = float(np.median([blobs[i].radius for i in bright]))

    def sharpness(index: int) -> float:
        middle = np.rint(blobs[index].centre).astype(int)
        reach = math.ceil(1.5 * size)
        crop = stack[:, *map(slice, np.maximum(middle - reach, 0), middle + reach + 1)]
        # The peak of a single bead loses more to a blur than that of a clump.
        fine, coarse = (ndimage.gaussian_filter(crop, (1, w, w)) for w in (size / 8, size / 2))
        return (fine.max() - coarse.min()) / np.ptp(coarse)

    # Not the very sharpest of many, which may owe that to noise.
    return int(sorted(bright, key=sharpness, reverse=True)[len(bright) // 5])


def _single(usable: list[int], beads: dict[int, Bead], first: int, noise: float) -> list[int]:
    """Return the objects that look like the mean bead, which a clump does not."""
    others = [beads[i].misfit for i in usable if i != first]
    # Two beads 0.4 of the spot's width apart misfit by 0.06; real beads differ by up to 0.15.
    limit = np.clip(2 * np.quantile(others, 0.25), 0.05, 0.15) if len(others) > 2 else 0.1
    limit = math.hypot(limit, 2 * noise)
    faintest = 0.2 * beads[first].brightness
    return [
        i
        for i in usable
        if i == first or (beads[i].misfit <= limit and beads[i].brightness > faintest)
    ]


class _Field:
    """A stack and its objects. Each pixel belongs to the object that lights it most."""

    def __init__(self, stack: NDArray, blobs: list[Blob], window: Window) -> None:
        self._stack = stack
        self._window = window
        self._centres = np.array([blob.centre for blob in blobs])
        self._light = np.array([blob.heights.sum() for blob in blobs])

    def neighbours(self, index: int) -> list[int]:
        """Return the other objects whose windows overlap this one's."""
        distances = np.hypot(*(self._centres - self._centres[index]).T)
        return [int(i) for i in np.flatnonzero(distances < 2 * self._window.radius) if i != index]

    def remove_drifting_level(self) -> None:
        """Subtract each slice's own background, in place, if enough of it lies far from beads."""
        far = np.ones(self._stack.shape[1:], bool)
        reach = int(1.5 * self._window.radius)
        for row, column in self._centres.astype(int):
            far[max(row - reach, 0) : row + reach, max(column - reach, 0) : column + reach] = False
        if far.sum() > self._window.distance.size:
            for image in self._stack:
                image -= image[far].mean()

    def mean(
        self, chosen: list[int], beads: dict[int, Bead], mean: NDArray | None, height: float = 0.0
    ) -> NDArray:
        """Return the chosen beads' mean at this height, given the last one for their neighbours."""
        slices = np.arange(len(self._stack))
        total = np.zeros((len(slices), *self._window.distance.shape))
        weights = np.zeros_like(total)
        # A very bright object may be a tight clump, so it counts no more than a usual one.
        usual = np.median([beads[i].brightness for i in chosen])
        for i in chosen:
            bead = beads[i]
            rows, columns, values, own = self._cut(i, beads, mean)
            depth = slices + bead.height - height
            down = self._window.axis + bead.centre[0] - rows[0]
            across = self._window.axis + bead.centre[1] - columns[0]
            aligned = _resampled(values - bead.level, depth, down, across)
            seen = np.pad(own, 1)[np.ix_(*map(_padded_index, (down, across), own.shape))]
            recorded = (depth > -0.5) & (depth < len(slices) - 0.5)
            weight = min(bead.brightness, usual) * recorded[:, None, None] * seen
            total += weight * aligned / bead.brightness
            weights += weight
        result = self._window.completed(total / np.maximum(weights, 1e-30), weights > 0)
        self._window.require_steady_light(result)
        return result

    def fit(self, index: int, beads: dict[int, Bead], mean: NDArray) -> Bead:
        """Return the placing of the mean bead that fits this object best."""
        bead = beads[index]
        rows, columns, values, own = self._cut(index, beads, mean, self._window.core)
        if own.sum() < _FEWEST_PIXELS:
            return Bead(self._centres[index], brightness=0.0, misfit=math.inf)
        values = values[:, own]
        slices = np.arange(len(values))
        radius = self._window.radius
        # The background may slope.
        ramps = [np.broadcast_to(axis - axis.mean(), values.shape) for axis in np.nonzero(own)]

        def model(place: NDArray) -> NDArray:
            down = rows - place[1] + radius
            return _resampled(mean, slices - place[0], down, columns - place[2] + radius)[:, own]

        place = np.r_[bead.height, bead.centre]
        if not bead.brightness:
            place[0] = _rough_height(values, model(np.r_[0, bead.centre]))
        for _ in range(6):  # Gauss–Newton steps, of which two or three usually suffice
            shared = np.abs(slices - place[0] - slices[-1] / 2) <= len(slices) / 2
            spot = model(place)
            # Wide differences keep the mean's own noise from stalling the steps.
            slopes = [model(place + step) - model(place - step) for step in np.eye(3) / 2]
            terms = np.array([spot, np.ones_like(spot), *ramps, *slopes])
            terms = terms[:, shared].reshape(len(terms), -1)
            solution = np.linalg.lstsq(terms @ terms.T, terms @ values[shared].ravel())[0]
            brightness, level = solution[:2]
            if brightness <= 0:
                return Bead(self._centres[index], brightness=0.0, misfit=math.inf)
            step = np.clip(solution[4:] / brightness, -1, 1)
            place += step
            place[0] = np.clip(place[0], -len(slices) / 3, len(slices) / 3)
            if np.abs(step).max() < 0.02:
                break
        spot = brightness * terms[0]
        residual = values[shared] - (solution @ terms).reshape(shared.sum(), -1)
        # Noise is independent from slice to slice, and a wrong shape is not.
        lasting = max(np.vdot(residual[1:], residual[:-1]), 0)
        misfit = math.sqrt(lasting / np.vdot(spot, spot))
        return Bead(place[1:], place[0], brightness, level, misfit)

    def _cut(
        self, index: int, beads: dict[int, Bead], mean: NDArray | None, reach: int | None = None
    ) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Return rows and columns near an object, the stack there less others, and its pixels."""
        radius = self._window.radius
        reach = reach or radius + 1
        middle = np.rint(self._centres[index]).astype(int)
        ends = np.minimum(middle + reach + 1, self._stack.shape[1:])
        rows, columns = map(np.arange, np.maximum(middle - reach, 0), ends)
        values = self._stack[:, rows[:, None], columns].astype(float)

        def lighting(i: int) -> NDArray:
            row, column = self._centres[i]
            # A spot's tail falls with the cube of the distance.
            return self._light[i] / (1 + np.hypot(rows[:, None] - row, columns - column)) ** 3

        own = np.ones(values.shape[1:], bool)
        for i in self.neighbours(index):
            other = beads[i]
            own &= lighting(index) >= lighting(i)
            down = rows - other.centre[0]
            across = columns - other.centre[1]
            taper = self._window.taper(np.hypot(down[:, None], across))
            if mean is not None and other.brightness and taper.any():
                depth = np.arange(len(values)) - other.height
                light = _resampled(mean, depth, down + radius, across + radius)
                values -= other.brightness * taper * light
        return rows, columns, values, own


def _padded_index(positions: NDArray, size: int) -> NDArray:
    """Return the nearest indices in an axis padded by one, where all that lies outside ends up."""
    return np.clip(np.rint(positions).astype(int) + 1, 0, size + 1)


def _rough_height(values: NDArray, model: NDArray) -> int:
    """Return the whole number of slices by which two (slices, pixels) arrays match best."""
    values = values - values.mean(axis=1, keepdims=True)
    model = model - model.mean(axis=1, keepdims=True)
    products = model @ values.T
    norms = np.outer(np.linalg.norm(model, axis=1), np.linalg.norm(values, axis=1)) + 1e-30
    reach = len(values) // 3
    return max(range(-reach, reach + 1), key=lambda k: products.trace(k) / norms.trace(k))


def _resampled(stack: NDArray, depth: NDArray, down: NDArray, across: NDArray) -> NDArray:
    """Return the stack on a grid of fractional indices: by splines in depth, by cosines across."""
    count = len(stack)
    along = CubicSpline(np.arange(count), np.eye(count))(depth.clip(0, count - 1))
    lateral = _cosines(down, stack.shape[1]) @ stack @ _cosines(across, stack.shape[2]).T
    return np.tensordot(along, lateral, 1)


def _cosines(positions: NDArray, size: int) -> NDArray:
    """Return the matrix that interpolates band-limited samples, mirrored at their ends."""
    waves = np.cos(np.pi / size * np.outer(positions + 0.5, np.arange(size)))
    return fft.dct(waves, 3, axis=1) / size
