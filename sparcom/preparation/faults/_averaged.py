"""Finding the pixels that a camera has replaced by an average of their neighbours.

Such a pixel has no noise of its own: its neighbours predict it far better than those of any pixel
nearby do. In a movie that was smoothed or interpolated as a whole, no pixel stands out in that way.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage, optimize, special

from sparcom._workers.threads import Mapper
from sparcom.preparation.block import bands, spread_times
from sparcom.preparation.prepared import PreparedMovie
from sparcom.regions import Region

_FRAMES = 64  # enough to measure a residual's variance to a fifth
_FEWEST_FRAMES = 20  # twice the number of weights that are fitted
# An average at the edge of a crop has lost three of its terms, and keeps a tenth of the usual
# residual. The quietest real pixels of an sCMOS sensor keep a third.
_RESIDUAL_SHARE = 0.2
_CHANCE = 1e-9  # that a good pixel's residual is low enough
_MOST = 0.15  # a greater share of the field is no list of defects, but a resampled movie

# Row and column in a 3×3 window: four sides, four corners, and the middle.
_PLACES = np.array([(0, 1), (1, 0), (1, 2), (2, 1), (0, 0), (0, 2), (2, 0), (2, 2), (1, 1)])
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def find_averaged_pixels(source: PreparedMovie, mapper: Mapper) -> NDArray:
    """Return a map of the pixels that are a weighted mean or a median of their neighbours."""
    field = Region.whole(source.shape)
    times = spread_times(source.times, _FRAMES)
    if len(times) < _FEWEST_FRAMES:
        return np.zeros(field.shape, bool)

    def search(band: Region) -> NDArray:
        seen = band.grown(4, field)
        frames = source.corrected(seen, times).frames
        # A pixel that hardly ever changes is dark, dead or saturated, and fits any rule.
        lively = np.count_nonzero(frames[1:] != frames[:-1], axis=0) > len(frames) / 4
        lively &= np.ptp(frames, axis=0) > 2e-5 * np.abs(frames[0]).mean()
        means, resampled = _means(frames, lively)
        maps = np.array([means | _medians(frames, lively), resampled])
        return maps[:, *band.slices(seen)]

    found, resampled = np.concatenate(list(mapper(search, bands(source.shape, least=64))), axis=1)
    if not found.any() or max(found.mean(), resampled.mean()) > _MOST:
        return np.zeros(field.shape, bool)
    # The middle of a cluster has no good neighbour to stand out from.
    return found | ndimage.binary_erosion(found, _AROUND)


def _means(frames: NDArray, lively: NDArray) -> tuple[NDArray, NDArray]:
    """Return the `lively` pixels that a mean explains, and all that look resampled."""
    count, height, width = frames.shape
    padded = np.zeros((count, height + 2, width + 2), np.float32)
    np.subtract(frames, frames.mean(axis=0), out=padded[:, 1:-1, 1:-1])
    residuals = _residuals(padded)
    variance = np.einsum("tij,tij->ij", padded, padded)[1:-1, 1:-1] / count
    windows = sliding_window_view(np.pad(residuals, 3, "reflect"), (7, 7))
    down = np.minimum(windows[..., 2, 3], windows[..., 4, 3])
    across = np.minimum(windows[..., 3, 2], windows[..., 3, 4])
    # Resampling leaves every other line with little residual, or every pixel with none.
    resampled = (residuals < 0.25 * np.maximum(down, across)) | (residuals < 1e-5 * variance)

    # Only pixels under half of the geometric mean nearby are worth the sorting.
    logarithms = np.log(residuals.clip(1e-30))
    low = logarithms < ndimage.uniform_filter(logarithms, 7) + np.log(0.5)
    rows, columns = np.nonzero(low & lively)
    freedom = count - len(_PLACES)
    share = min(_RESIDUAL_SHARE, 2 * special.gammaincinv(freedom / 2, _CHANCE) / freedom)
    # The lower quartile, because half of the pixels are means after interpolation along one axis.
    limits = share * np.sort(windows[rows, columns].reshape(-1, 49), axis=1)[:, 14]
    # The second test sets aside what float32 leaves of an exact fit.
    suspect = (residuals[rows, columns] < limits) & (limits > 8e-6 * variance[rows, columns])
    found = np.zeros((height, width), bool)
    for row, column in zip(rows[suspect], columns[suspect], strict=True):
        values = padded[:, row + _PLACES[:, 0], column + _PLACES[:, 1]].astype(float)
        nearby = windows[row, column, _PLACES[:8, 0] + 2, _PLACES[:8, 1] + 2]
        edges = int(row in (0, height - 1)) + int(column in (0, width - 1))
        found[row, column] = _is_mean(values, nearby, edges)
    return found, resampled


def _is_mean(values: NDArray, residuals: NDArray, edges: int) -> bool:
    """Whether positive weights that add up to about 1 predict the last column from the others.

    Without noise every pixel can be predicted, but that takes negative weights. `residuals` are the
    neighbours' own, and `edges` counts the field's edges that the pixel lies on.
    """
    scale = np.linalg.norm(values[:, -1])
    weights, misfit = optimize.nnls(values[:, :-1] / scale, values[:, -1] / scale, maxiter=200)
    # A dark pixel among bright ones is no better predicted than its dark neighbours are.
    usual = weights**2 @ residuals / (weights @ weights + 1e-30)
    if (misfit * scale) ** 2 / len(values) > 0.3 * usual:
        return False
    # Five of eight neighbours are in view at an edge, and three in a corner.
    least = (0.85, 0.55, 0.35)[edges]
    # A copy at the edge is mere padding.
    return bool(least < weights.sum() < 1.15 and not (edges and weights.max() > 0.7))


def _residuals(padded: NDArray) -> NDArray:
    """Return the variance that is left of each pixel after regression on its eight neighbours."""
    count, height, width = padded.shape
    flat = padded.reshape(count, -1)
    starts = _PLACES @ (width, 1)
    size = flat.shape[1] - starts.max()
    # Windows overlap, so the products at each of 13 distances serve them all.
    distances = np.abs(starts - starts[:, None])
    products = {
        distance: np.einsum("tp,tp->p", flat[:, distance:], flat[:, : flat.shape[1] - distance])
        for distance in np.unique(distances)
    }
    gram = np.empty((9, 9, size))
    for a, b in zip(*np.triu_indices(9), strict=True):
        gram[a, b] = products[distances[a, b]][min(starts[a], starts[b]) :][:size]
    gram[range(9), range(9)] = gram[range(9), range(9)] * (1 + 1e-6) + 1e-30
    for pivot, row in itertools.combinations(range(9), 2):  # Gaussian elimination
        gram[row, row:] -= gram[pivot, row] / gram[pivot, pivot] * gram[pivot, row:]
    return np.resize(gram[8, 8].clip(0) / count, (height, width))[:-2, :-2]


def _medians(frames: NDArray, lively: NDArray) -> NDArray:
    """Return the `lively` pixels that equal a median far more often than those nearby."""
    whole_numbers = np.array_equal(frames[0], np.rint(frames[0]))
    tolerance = 0.5 if whole_numbers else 1e-6 * float(np.abs(frames[0]).mean())
    # Past the edge, values that are huge and tiny in turn leave the median of the rest in place.
    count, height, width = frames.shape
    padded = np.empty((count, height + 2, width + 2), np.float32)
    padded[:] = np.where(np.indices(padded.shape[1:]).sum(axis=0) % 2, 1e30, -1e30)
    padded[:, 1:-1, 1:-1] = frames

    # Most pixels are ruled out by a few frames, in which over half of their neighbours lie on one
    # side of them. The rest get the full test in those frames, and mostly none passes.
    some = padded[:: count // 8]
    around = np.moveaxis(sliding_window_view(some, (height, width), (1, 2)), 0, 2)[*_PLACES.T]
    higher = around[:8] > around[8] + tolerance
    lower = around[:8] < around[8] - tolerance
    between = [
        np.maximum(higher[:n].sum(0, "u1"), lower[:n].sum(0, "u1")) <= n // 2 for n in (4, 8)
    ]
    possible = lively & np.any(between, axis=0).all(axis=0)
    found = np.zeros((height, width), bool)
    if not _is_median(around[:, :, possible], tolerance).any(axis=0).all(axis=0).any():
        return found

    neighbourhoods = (sliding_window_view(frame, (height, width))[*_PLACES.T] for frame in padded)
    matches = np.mean([_is_median(values, tolerance) for values in neighbourhoods], axis=0)
    for shares in matches:
        rows, columns = np.nonzero(shares > 0.95)
        windows = sliding_window_view(np.pad(shares, 2, "reflect"), (5, 5))[rows, columns]
        usual = np.sort(windows.reshape(-1, 25), axis=1)[:, 18].clip(0.01, 0.95)
        # A match is likelier on a slope, so only half of the frames are counted as evidence.
        found[rows, columns] |= (usual / 0.95) ** (count / 2) < _CHANCE**0.5
    return found & lively


def _is_median(values: NDArray, tolerance: float) -> NDArray:
    """Whether the last of nine values is a median of the first four, and of the first eight."""
    answers = []
    for count in (4, 8):
        lower, upper = np.sort(values[:count], axis=0)[count // 2 - 1 : count // 2 + 1]
        gaps = np.abs([lower, upper, (lower + upper) / 2] - values[8])
        answers.append(gaps.min(axis=0) <= tolerance)
    return np.array(answers)
