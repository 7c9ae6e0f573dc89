"""Drift among sparse emitters, from the places of single blinks.

Where few emitters blink, no two stretches of the movie look alike. But each blink can be located
precisely, and the true path is the one under which the blinks coincide best.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import ndimage, spatial

from sparcom.preparation.block import split_times, spread_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.motion.registration import peak_offset
from sparcom.preparation.significance import effective_count
from sparcom.regions import Region

_FRAMES = 1024
_FEWEST_BLINKS = 30
_MOST_BLINKS = 3000
_MOST_PAIRS = 40_000
_CROWDED = 0.006  # blinks a pixel and frame, at which a third of them overlap another
_PRECISION = 0.3  # pixels: how far apart two blinks of one emitter are found
_FURTHEST = 14  # pixels of steady drift, or of a jump
_MOST_JUMPS = 3
_GAIN = 4  # in log-likelihood, for each term of a path; chance gives about 1


class Blinks(NamedTuple):
    """Each spot's frame, and its (row, column) in a region, and the frames that a blink lasts."""

    times: NDArray
    places: NDArray
    length: float

    def thinned(self, count: float) -> "Blinks":
        """Return at most `count` of the blinks, from all over the movie."""
        chosen = np.random.default_rng(0).permutation(len(self.times))[: int(count)]
        return Blinks(self.times[chosen], self.places[chosen], self.length)


def find_blinks(survey: Survey, region: Region) -> Blinks | None:
    """Return the places of single blinks, or None if there are too few or they overlap."""
    all_times: list[NDArray] = []
    all_places = []
    for times in split_times(spread_times(survey.times, _FRAMES)):
        frames = survey.prepared.corrected(region, times).frames
        # A low quantile is the steady light, even under a long blink.
        some = np.sort(frames[:: max(1, len(frames) // 16)], axis=0)
        frames -= some[len(some) // 4 : len(some) // 2 + 1].mean(axis=0)
        numbers, places = _peaks(ndimage.gaussian_filter(frames, (0, 1, 1), truncate=2.5))
        if len(numbers) > _CROWDED * frames.size:
            return None
        if not all_times and len(numbers) * _FRAMES / len(times) < _FEWEST_BLINKS / 2:
            return None  # too dim or too empty to be worth the other blocks
        all_times.append(times[numbers])
        all_places.append(places)
    times = np.concatenate(all_times)
    places = np.concatenate(all_places)
    if len(times) < _FEWEST_BLINKS:
        return None
    # A spot that is still there in the next frame is no fresh evidence.
    tree = spatial.KDTree(np.column_stack([2 * times, places]))
    distances, _ = tree.query(np.column_stack([2 * times + 2, places]), distance_upper_bound=1)
    length = 1 / max(np.mean(np.isinf(distances)), 0.2)
    return Blinks(times, places, float(length)).thinned(_MOST_BLINKS)


def _peaks(frames: NDArray) -> tuple[NDArray, NDArray]:
    """Return the frame and the place of each clear peak."""
    low, middle = np.quantile(frames[::4, ::2, ::2], [0.025, 0.5])
    frames -= middle
    # Six standard deviations of the noise, which the dark side shows, or a share of the blinks.
    least = max(3 * (middle - low), 0.1 * np.median(frames.max(axis=(1, 2))))
    peaks = np.argwhere(frames[:, 1:-1, 1:-1] > least) + np.array([0, 1, 1])
    for down, across in itertools.product((-1, 0, 1), repeat=2):
        times, rows, columns = peaks.T
        peaks = peaks[frames[times, rows, columns] >= frames[times, rows + down, columns + across]]
    times, rows, columns = peaks.T
    steps = np.arange(-1, 2)[:, None]
    sections = [frames[times, rows + steps, columns], frames[times, rows, columns + steps]]
    return times, peaks[:, 1:] + peak_offset(np.stack(sections, axis=1)).T


def sharpest_path(blinks: Blinks, path: NDArray, sides: NDArray, moves: NDArray) -> NDArray:
    """Return a path under which the blinks coincide clearly better than under `path`, or `path`.

    `sides` is frames × jumps, and 1 after a jump. `moves` are those jumps in whole pixels.
    """
    steps = sides @ moves
    best = _fit(blinks, [path, steps, steps + _steady(blinks, steps)], sides)
    for _ in range(_MOST_JUMPS):
        if not (jump := _next_jump(blinks, steps)):
            break
        sides = np.column_stack([sides, jump[0]])
        steps = steps + np.outer(*jump)
        fit = _fit(blinks, [steps, steps + _steady(blinks, steps)], sides)
        best = max(best, fit, key=lambda fit: fit.merit)

    gains = _evidence(blinks, best.path) - _evidence(blinks, path)
    places = blinks.places - best.path[blinks.times]
    # Two grids, since one emitter may lie where four cells of either meet.
    emitters = min(_emitters_that_gain(places + offset, gains) for offset in (0, 2))
    # Among thousands of blinks, chance alone gains a little for each.
    least = max(_GAIN * blinks.length * best.terms, 0.03 * len(gains))
    # One emitter that takes over from another looks like drift, but three at once don't.
    if gains.sum() < least or emitters < 2.8:
        return path
    return best.path - best.path.mean(axis=0)


def _emitters_that_gain(places: NDArray, gains: NDArray) -> float:
    """Return among how many cells of 4×4 pixels the blinks' gains are spread."""
    _, cells = np.unique(np.floor(places / 4), axis=0, return_inverse=True)
    return effective_count(np.bincount(cells.ravel(), gains))


class _Fit(NamedTuple):
    path: NDArray
    terms: int  # free parameters
    merit: float  # the evidence, less the price of those terms


def _fit(blinks: Blinks, starts: list[NDArray], sides: NDArray) -> _Fit:
    """Refine the best of some paths, with as many smooth terms as pay."""
    path = max(starts, key=lambda start: _evidence(blinks, start, 2 * _PRECISION).sum())
    best = _Fit(path, 0, -np.inf)
    for degree in (1, 3, 6):
        smooth = legendre.legvander(np.linspace(-1, 1, len(path)), degree)[:, 1:]
        path = _refined(blinks, best.path, np.hstack([sides, smooth]))
        terms = 2 * degree + 3 * sides.shape[1]
        merit = _evidence(blinks, path).sum() - _GAIN * blinks.length * terms
        if merit > best.merit:
            best = _Fit(path, terms, merit)
    return best


def _next_jump(blinks: Blinks, path: NDArray) -> tuple[NDArray, NDArray] | None:
    """Return the frames after the likeliest jump that `path` lacks, as ones, and its move."""
    earlier, later, gaps = _pairs(blinks, path)
    best = None
    most = 3.0  # coincidences that are gained
    for split in np.linspace(0, len(path), 12)[1:-1]:
        votes = _votes(gaps[(earlier < split) & (split <= later)])
        # Two emitters that keep still vote as often for a move as for its opposite.
        move = _winner(votes - votes[::-1, ::-1])
        gains = np.exp(-2 * np.sum((gaps - move) ** 2, axis=1))
        gains -= np.exp(-2 * np.sum(gaps**2, axis=1))
        # A pair counts for a jump at any frame between its two blinks.
        changes = np.bincount(earlier, gains, len(path)) - np.bincount(later, gains, len(path))
        scores = np.cumsum(changes)
        if scores.max() > most and np.hypot(*move) >= 1:
            most = scores.max()
            best = (1.0 * (np.arange(len(path)) > scores.argmax()), move)
    return best


def _evidence(blinks: Blinks, path: NDArray, precision: float = _PRECISION) -> NDArray:
    """Return the logarithm of the density of blinks around each, once `path` is undone."""
    places = blinks.places - path[blinks.times]
    cells = (places - places.min(axis=0)) / precision * 1.5 + 1
    corners = cells.astype(int)
    counts = np.zeros(corners.max(axis=0) + 3, np.float32)
    for step in np.ndindex(2, 2):  # each blink is shared among the four cells around it
        shares = (1 - np.abs(corners + step - cells)).prod(axis=1)
        np.add.at(counts, tuple((corners + step).T), shares)
    density = ndimage.gaussian_filter(counts, 1.4, mode="constant", truncate=3)
    return np.log(ndimage.map_coordinates(density, cells.T, order=1))


def _steady(blinks: Blinks, path: NDArray) -> NDArray:
    """Return the steady drift that most pairs of blinks vote for."""
    earlier, later, gaps = _pairs(blinks, path)
    apart = later > earlier
    speeds = gaps[apart] / (later - earlier)[apart, None]
    drift = _winner(_votes(speeds * len(path))) * apart.any()
    return np.outer(np.linspace(-0.5, 0.5, len(path)), drift)


def _pairs(blinks: Blinks, path: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the earlier frame, the later frame and the displacement of pairs of nearby blinks."""
    blinks = blinks.thinned(800)
    order = np.argsort(blinks.times, kind="stable")
    times = blinks.times[order]
    places = blinks.places[order] - path[times]
    one, other = spatial.KDTree(places).query_pairs(_FURTHEST, output_type="ndarray").T
    return times[one], times[other], places[other] - places[one]


def _votes(moves: NDArray) -> NDArray:
    """Return a smooth histogram of moves, in steps of half a pixel."""
    edges = np.arange(-_FURTHEST - 0.25, _FURTHEST + 0.5, 0.5)
    return ndimage.gaussian_filter(np.histogram2d(moves[:, 0], moves[:, 1], [edges, edges])[0], 1)


def _winner(votes: NDArray) -> NDArray:
    """Return the move that has the most votes."""
    return np.array(np.unravel_index(votes.argmax(), votes.shape)) / 2 - _FURTHEST


def _refined(blinks: Blinks, path: NDArray, basis: NDArray) -> NDArray:
    """Add those multiples of the columns of `basis` to `path` that draw nearby blinks together."""
    for width in (3 * _PRECISION, _PRECISION):
        tree = spatial.KDTree(blinks.places - path[blinks.times])
        crowding = tree.count_neighbors(tree, 2.5 * width) / (2 * _MOST_PAIRS)
        some = blinks.thinned(len(blinks.times) / max(crowding, 1) ** 0.5)
        places = some.places - path[some.times]
        one, other = spatial.KDTree(places).query_pairs(2.5 * width, output_type="ndarray").T
        design = basis[some.times[one]] - basis[some.times[other]]
        gaps = places[one] - places[other]
        amounts = np.zeros((basis.shape[1], 2))
        for _ in range(12):
            left = gaps - design @ amounts
            weighted = design.T * np.exp(np.einsum("pa,pa->p", left, left) / (-2 * width**2))
            amounts += np.linalg.solve(weighted @ design + np.eye(len(amounts)), weighted @ left)
        path = path + basis @ amounts
    return path
