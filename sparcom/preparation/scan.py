"""The one pass over a whole movie, whose statistics serve most faults."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from sparcom._workers.threads import Mapper
from sparcom.preparation.block import bands, split_times
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.significance import CLEAR, in_cells, step_scatter
from sparcom.regions import Region
from sparcom_ops.compiling import compiled

_PARTS = 48  # of the movie, over which the power is averaged to follow its fading


@dataclass(frozen=True)
class Scan:
    """Statistics of each raw frame, and maps of each pixel's.

    The first five maps are of a pixel's second differences in time, which hold the blinking and the
    noise, at six times their variance, but hardly any bleaching or drift.
    """

    cells: NDArray  #: each frame's mean in a grid of cells across the field
    power: NDArray  #: each frame's sum of `right` and `down`
    darkest: NDArray  #: each frame's lowest value, or 0 if that is lower
    blanks: NDArray  #: each frame's number of zeros and NaN
    variance: NDArray  #: the second differences' mean square, without the largest spike
    right: NDArray  #: their mean product with this neighbour's, which leaves out the noise
    down: NDArray
    diagonal: NDArray
    spike: NDArray  #: their largest square
    brightest: NDArray  #: each pixel's highest value

    @property
    def curves(self) -> NDArray:
        """The cells' means as frames × cells."""
        return self.cells.reshape(len(self.cells), -1)

    @property
    def signal(self) -> NDArray:
        """A map of how strongly the sample blinks."""
        return np.minimum(self.right, self.down)

    @property
    def sides(self) -> NDArray:
        """The mean of `right` and `down` around the corner on which `diagonal` is centred."""
        return (self.right + np.roll(self.right, -1, 0) + self.down + np.roll(self.down, -1, 1)) / 4

    @property
    def noise(self) -> float:
        """The standard deviation of a dark pixel's noise."""
        changing = self.variance[self.spike > 0]
        return float(np.sqrt(np.quantile(changing, 0.25) / 6)) if changing.size else 0.0

    @property
    def photon(self) -> float:
        """About the rise that one photon causes where they come singly, and otherwise 0.

        It is how far a dark pixel's largest rise exceeds the four deviations of normal noise.
        """
        excess = np.sqrt(self.spike) / 2 - 4 * np.sqrt(self.variance / 6)
        return max(float(np.quantile(excess[self.spike > 0], 0.25)), 0.0)

    def fading(self, times: NDArray) -> NDArray:
        """Return the blinking's power in these frames as a falling curve, level without a fall."""
        parts = np.array_split(times, np.clip(len(times) // 4, 1, _PARTS))
        means = np.array([self.power[part].mean() for part in parts])
        quarter = len(parts) // 4
        if quarter < 2 or not means.max() > 0:
            return np.ones(len(times))
        fall = means[:quarter].mean() - means[-quarter:].mean()
        if fall <= CLEAR * step_scatter(means) * (2 / quarter) ** 0.5:
            return np.ones(len(times))
        # Where next to nothing is left, chance can make the power negative.
        curve = optimize.isotonic_regression(means, increasing=False).x.clip(1e-3 * means.max())
        return np.interp(times, [part.mean() for part in parts], curve)

    @property
    def sharpness(self) -> float:
        """How far a PSF's pixel can rise above the geometric mean of its two neighbours.

        For a Gaussian it is exp(1 / 2σ²), the square of the ratio between a neighbour's covariance
        and a diagonal one's. It errs on the side of sharper PSFs.
        """
        near = max(self.right.sum(dtype=float), self.down.sum(dtype=float))
        far = self.diagonal.sum(dtype=float)
        return 1.3 * float(np.clip(near / far, 1.3, 3) ** 2) if far > 0 else 4.0

    @cached_property
    def typical_sharpness(self) -> float:
        """The same without a margin, and as a median over the field, which no artefact can sway."""
        near, far, variance = in_cells(np.array([self.sides, self.diagonal, self.variance]))
        blinking = far > 0.05 * variance
        if not blinking.any():
            return self.sharpness
        weights = far[blinking] ** 0.25
        ratio = np.quantile(
            near[blinking] / far[blinking], 0.5, weights=weights, method="inverted_cdf"
        )
        return float(np.clip(ratio, 1.1, 3) ** 2)


def scan(source: PreparedMovie, mapper: Mapper) -> Scan:
    """Read the frames in use, a band at a time. Values that can't be used are refused later."""
    maps = []
    cells = power = darkest = blanks = np.zeros(())
    with np.errstate(invalid="ignore"):
        for band, rows in mapper(partial(_scan_band, source), bands(source.shape)):
            maps.append(rows)
            cells = cells + band.cells
            power = power + band.power
            darkest = np.minimum(darkest, band.darkest)
            blanks = blanks + band.blanks
    return Scan(cells, power, darkest, blanks, *np.concatenate(maps, axis=1))


@np.errstate(over="ignore", invalid="ignore")
def _scan_band(source: PreparedMovie, band: Region) -> tuple[Scan, NDArray]:
    """Return one band's share in the figures of each frame, and its rows of the maps."""
    _, height, width = source.shape
    row_cells = _cell_means(height)[:, band.top : band.bottom]
    column_cells = _cell_means(width)
    cells = np.zeros((source.length, len(row_cells), len(column_cells)))
    power, darkest, blanks = np.zeros((3, source.length))
    maps = np.zeros((6, *band.shape), np.float32)
    variance, *_, spike, brightest = maps
    brightest[:] = -np.inf
    with_next_row = band._replace(bottom=min(band.bottom + 1, height))
    blocks = split_times(source.times)
    for times in blocks:
        frames = source.corrected(with_next_row, times).frames
        powers = np.zeros(len(times))
        _add_products(frames, np.zeros((2, width + 1), np.float32), maps, powers)
        powers[:2] = powers[2]  # the first two frames end no second difference
        power[times] = powers
        own = frames[:, : band.shape[0]]
        np.maximum(brightest, own.max(axis=0), out=brightest)
        for row in np.flatnonzero(row_cells.any(axis=1)):
            cells[times, row] = row_cells[row] @ own @ column_cells.T
        if not own.min() > 0:
            darkest[times] = own.min(axis=(1, 2)).clip(max=0)
            blanks[times] = [np.count_nonzero(~(np.abs(frame) > 0)) for frame in own]
    # A spike enters three second differences, as 1, -2 and 1.
    variance[:] = (variance - 1.5 * spike).clip(0)
    maps[:4] /= len(source.times) - 2 * len(blocks)
    return Scan(cells, power, darkest, blanks, *maps), maps


def _cell_means(size: int) -> NDArray:
    """Return the matrix that averages a line over 2 to 8 cells, of 6 pixels or more if possible."""
    count = np.clip(size // 6, min(size, 2), 8)
    members = np.arange(size) * count // size == np.arange(count)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


@compiled
def _add_products(frames: NDArray, changes: NDArray, maps: NDArray, power: NDArray) -> None:
    """Add a band's second differences to the first five `maps`, and to each frame's `power`.

    `frames` include the row below the band, if there is one, and `changes` is room for two rows.
    Each loop over `j` writes to few arrays, or it would not be vectorised.
    """
    count, height, width = frames.shape
    here = changes[0]
    below = changes[1]
    for i in range(maps.shape[1]):
        for t in range(2, count):
            for k in range(2):
                row = i + k if i + k < height else i
                inside = np.float32(i + k < height)
                for j in range(width):
                    step = frames[t, row, j] - frames[t - 1, row, j]
                    changes[k, j] = inside * (step - frames[t - 1, row, j] + frames[t - 2, row, j])
            total = np.float32(0)
            for j in range(width):
                maps[1, i, j] += here[j] * here[j + 1]
                maps[2, i, j] += here[j] * below[j]
                total += here[j] * (here[j + 1] + below[j])
            power[t] += total
            for j in range(width):
                maps[3, i, j] += np.float32(0.5) * (here[j] * below[j + 1] + here[j + 1] * below[j])
            for j in range(width):
                square = here[j] * here[j]
                maps[0, i, j] += square
                maps[4, i, j] = square if square > maps[4, i, j] else maps[4, i, j]
