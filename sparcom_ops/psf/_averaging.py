"""Aligning the beads of a z-stack, and averaging them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sparcom_ops.psf._finding import Blob
from sparcom_ops.psf._window import BeadWindow, denoised

_MOST_BEADS = 25  # more gain little against the differences between real beads
_FEWEST_PIXELS = 9  # an object that lights fewer pixels more than its neighbours can't be fitted
_ROUNDS = 3  # the neighbours' light and the alignment have settled by then


class _BeadFit(NamedTuple):
    """An object, explained as `level` + `brightness` × the mean bead at `centre` and `height`.

    The brightness is 0 until the object has been fitted, and wherever that fails.
    """

    centre: NDArray  # (row, column) index
    height: float = 0.0  # in slices
    brightness: float = 0.0
    level: float = 0.0
    misfit: float = math.inf  # relative to its norm, without the noise


def _surest(stack: NDArray, blobs: list[Blob], usable: list[int]) -> int:
    """Return an object that is surely a single bead: a sharp one, but no faint speck."""
    peaks = np.array([blobs[i].peak for i in usable])
    bright = np.array(usable)[peaks >= 0.15 * np.median(peaks)]
    size = float(np.median([blobs[i].radius for i in bright]))

    def sharpness(index: int) -> float:
        middle = np.rint(blobs[index].centre).astype(int)
        reach = math.ceil(1.5 * size)
        crop = stack[:, *map(slice, np.maximum(middle - reach, 0), middle + reach + 1)]
        # The peak of a single bead loses more to a blur than that of a clump.
        fine = ndimage.gaussian_filter(crop, (1, size / 8, size / 8))
        coarse = ndimage.gaussian_filter(crop, (1, size / 2, size / 2))
        return (fine.max() - coarse.min()) / np.ptp(coarse)

    # Not the very sharpest of many, which may owe that to noise.
    return int(sorted(bright, key=sharpness, reverse=True)[len(bright) // 5])


class MeanBead:
    """The mean of the single beads among a stack's usable objects. The stack is changed.

    The mean starts as one bead. Each round fits it to the objects, and averages those that it fits.
    It is at their median height, without background and denoised.
    """

    mean: NDArray  # (slices, rows, columns)
    noise: float  # what is left of it near focus, relative to the norm

    def __init__(self, stack: NDArray, blobs: list[Blob], usable: list[int]) -> None:
        self._stack = stack
        self._centres = np.array([blob.centre for blob in blobs])
        self._light = np.array([blob.heights.sum() for blob in blobs])
        first = _surest(stack, blobs, usable)
        gap = np.median(KDTree(self._centres).query(self._centres[usable], [2])[0])
        self.window = BeadWindow(blobs[first].radius, gap, stack.shape[1:])
        self._remove_background()
        # Objects as bright as the first are the likeliest to be single beads.
        usable = sorted(usable, key=lambda i: abs(math.log(blobs[i].peak / blobs[first].peak)))
        usable = usable[:_MOST_BEADS]
        involved = sorted({j for i in usable for j in self.neighbours(i)} | set(usable))

        self.fits = [_BeadFit(centre) for centre in self._centres]
        self.fits[first] = _BeadFit(self._centres[first], brightness=1.0)
        self.average([first])
        for _ in range(_ROUNDS if len(involved) > 1 else 0):
            for i in involved:
                self.fits[i] = self.fit(i)
            self.average(self._single(usable, first))

    def _remove_background(self) -> None:
        """Subtract each slice's own background, in place, if enough of it lies far from beads."""
        far = np.ones(self._stack.shape[1:], bool)
        reach = int(1.5 * self.window.radius)
        for y, x in self._centres.astype(int):
            far[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach] = False
        if far.sum() > self.window.distance.size:
            for image in self._stack:
                image -= image[far].mean()

    def _single(self, usable: list[int], first: int) -> list[int]:
        """Return the objects that look like the mean bead, which a clump does not."""
        others = [self.fits[i].misfit for i in usable if i != first]
        # Two beads 0.4 of the PSF's width apart misfit by 0.06; real beads differ by up to 0.15.
        limit = np.clip(2 * np.quantile(others, 0.25), 0.05, 0.15) if len(others) > 2 else 0.1
        limit = math.hypot(limit, 2 * self.noise)
        least = 0.2 * self.fits[first].brightness
        alike = [fit.misfit <= limit and fit.brightness > least for fit in self.fits]
        return [i for i in usable if i == first or alike[i]]

    def neighbours(self, index: int) -> list[int]:
        """Return the other objects whose windows overlap this one's."""
        distances = np.hypot(*(self._centres - self._centres[index]).T)
        return [int(i) for i in np.flatnonzero(distances < 2 * self.window.radius) if i != index]

    def average(self, chosen: list[int]) -> None:
        """Set `mean` to that of the chosen beads at their median height, and its `noise`."""
        self.beads = len(chosen)
        window = self.window
        slices = np.arange(len(self._stack))
        total = np.zeros((len(slices), *window.distance.shape))
        weights = np.zeros_like(total)
        middle = float(np.median([self.fits[i].height for i in chosen]))
        # A very bright object may be a tight clump, so it counts no more than a usual one.
        usual = np.median([self.fits[i].brightness for i in chosen])
        for i in chosen:
            bead = self.fits[i]
            rows, columns, values, own = self._cut(i, window.radius + 1)
            depth = slices + bead.height - middle
            down = window.axis + bead.centre[0] - rows[0]
            across = window.axis + bead.centre[1] - columns[0]
            aligned = _resampled(values - bead.level, depth, down, across)
            grid = np.meshgrid(down, across, indexing="ij")
            seen = ndimage.map_coordinates(own, grid, order=0, mode="grid-constant")
            recorded = (depth > -0.5) & (depth < len(slices) - 0.5)
            weight = min(bead.brightness, usual) * recorded[:, None, None] * seen
            total += weight * aligned / bead.brightness
            weights += weight
        noisy = window.completed(total / np.maximum(weights, 1e-30), weights > 0)
        window.require_steady_light(noisy)
        self.mean, self.noise = denoised(noisy, window)
        self.fits = [fit._replace(height=fit.height - middle) for fit in self.fits]

    def fit(self, index: int) -> _BeadFit:
        """Return the best fit of the mean bead to this object, starting from the last."""
        last = self.fits[index]
        failed = _BeadFit(self._centres[index])
        rows, columns, values, own = self._cut(index, self.window.core)
        if own.sum() < _FEWEST_PIXELS:
            return failed
        values = values[:, own]
        slices = np.arange(len(values))
        # The background may slope.
        ramps = [np.broadcast_to(axis - axis.mean(), values.shape) for axis in np.nonzero(own)]

        def model(place: NDArray) -> NDArray:
            return self._drawn(place[0], place[1:], rows, columns)[:, own]

        place = np.r_[last.height, last.centre]
        if not last.brightness:
            place[0] = _rough_height(values, model(np.r_[0, last.centre]))
        for _ in range(6):  # Gauss–Newton steps, of which two or three usually suffice
            shared = np.abs(slices - place[0] - slices[-1] / 2) <= len(slices) / 2
            psf = model(place)
            # Wide differences keep the mean's own noise from stalling the steps.
            slopes = [model(place + step) - model(place - step) for step in np.eye(3) / 2]
            terms = np.array([psf, np.ones_like(psf), *ramps, *slopes])
            terms = terms[:, shared].reshape(len(terms), -1)
            solution = np.linalg.lstsq(terms @ terms.T, terms @ values[shared].ravel())[0]
            brightness, level = solution[:2]
            if brightness <= 0:
                return failed
            step = np.clip(solution[4:] / brightness, -1, 1)
            place += step
            place[0] = np.clip(place[0], -len(slices) / 3, len(slices) / 3)
            if np.abs(step).max() < 0.02:
                break
        psf = brightness * terms[0]
        residual = values[shared] - (solution @ terms).reshape(shared.sum(), -1)
        # Noise is independent from slice to slice, and a wrong shape is not.
        lasting = max(np.vdot(residual[1:], residual[:-1]), 0)
        misfit = math.sqrt(lasting / np.vdot(psf, psf))
        return _BeadFit(place[1:], place[0], brightness, level, misfit)

    def _drawn(self, height: float, centre: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
        """Return the mean bead at this place, on these rows and columns of the stack."""
        depth = np.arange(len(self.mean)) - height
        radius = self.window.radius
        return _resampled(self.mean, depth, rows - centre[0] + radius, columns - centre[1] + radius)

    def _cut(self, index: int, reach: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Cut out the stack around an object, and subtract its neighbours' light.

        Return the rows, the columns, the values, and a mask of the pixels that it lights most.
        """
        middle = np.rint(self._centres[index]).astype(int)
        ends = np.minimum(middle + reach + 1, self._stack.shape[1:])
        rows, columns = map(np.arange, np.maximum(middle - reach, 0), ends)
        values = self._stack[:, rows[:, None], columns].astype(float)

        def distance(centre: NDArray) -> NDArray:
            return np.hypot(rows[:, None] - centre[0], columns - centre[1])

        def lighting(i: int) -> NDArray:
            # A PSF's tail falls with the cube of the distance.
            return self._light[i] / (1 + distance(self._centres[i])) ** 3

        own = np.ones(values.shape[1:], bool)
        for i in self.neighbours(index):
            own &= lighting(index) >= lighting(i)
            other = self.fits[i]
            taper = self.window.taper(distance(other.centre))
            if other.brightness and taper.any():
                light = self._drawn(other.height, other.centre, rows, columns)
                values -= other.brightness * taper * light
        return rows, columns, values, own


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
