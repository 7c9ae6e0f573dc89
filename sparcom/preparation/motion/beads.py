"""Finding and following fiducials: bright spots that shine steadily."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import bands, split_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.scan import Scan
from sparcom.regions import Region
from sparcom_ops.compiling import compiled

_RUN = 8  # frames in which candidates are sought
_MOST = 64  # candidates that are followed
_MARGIN = 2.5  # pixels from the edge, within which a spot is cut
_RING = 6  # pixels: past the spot of a bead, even of one that is a little out of focus
_SEARCH = 16  # pixels around a bead's expected place
_RADIUS = 5  # of the window in which it is located
_WIDTH = 1.4  # of the Gaussian that weights that window
# A cluster of dyes is as steady only if over a hundred of them are on at once.
_UNSTEADY = 0.1


class Bead(NamedTuple):
    """A bead's (row, column) in each raw frame, NaN where it is not seen.

    It is `precise` if it is very steady, and no edge of the field ever cuts it.
    """

    track: NDArray
    precise: bool


def near_beads(beads: list[Bead], shape: tuple[int, int], reach: int) -> NDArray:
    """Return a map of the pixels that any bead comes within `reach` rows and columns of."""
    visited = np.zeros(shape, bool)
    for bead in beads:
        places = np.rint(bead.track[np.isfinite(bead.track[:, 0])]).astype(int)
        visited[*places.clip(0, np.subtract(shape, 1)).T] = True
    return ndimage.maximum_filter(visited, 2 * reach + 1) if beads else visited


def find_beads(survey: Survey, path: NDArray) -> list[Bead]:
    """Return the beads, brightest first. `path` is the drift so far."""
    start = int(0.45 * (len(survey.times) - _RUN))
    run = survey.times[start : start + _RUN]
    parts = bands(survey.movie.shape, least=64)
    steady = survey.mapper(lambda band: survey.frames(band, run).min(axis=0), parts)
    places, heights = _candidates(np.concatenate(list(steady)), survey.scan)
    lamp = np.median(survey.scan.curves, axis=1)
    found: list[tuple[Bead, float]] = []
    followed = survey.mapper(lambda place: _follow(survey, place, start, path, lamp), places)
    for bead, height in zip(followed, heights, strict=True):
        # The flat top of a saturated bead has several peaks, which all lead to its middle.
        if bead and not any(np.any(np.hypot(*(bead.track - b.track).T) < 1) for b, _ in found):
            found.append((bead, height))
    if not found:
        return []
    # Where several spots as bright switch, a steady one is a quantum dot that has stayed on.
    switches = _switches(survey.scan, [bead for bead, _ in found])
    many = max(3, len(found) / 2)
    return [bead for bead, height in found if np.sum(switches > height / 2) < many]


def _switches(scan: Scan, beads: list[Bead]) -> NDArray:
    """Return the height of each spot, away from the beads, that switches on or off a few times."""
    heights = np.sqrt(ndimage.minimum_filter(scan.spike, 2))  # a cosmic ray is narrower
    peaks = heights == ndimage.maximum_filter(heights, 3)
    rare = scan.spike > 35 * scan.variance  # the spots of ceaseless blinking stay under 30 times
    return heights[peaks & rare & ~near_beads(beads, heights.shape, 2)]


def _candidates(steady: NDArray, scan: Scan) -> tuple[NDArray, NDArray]:
    """Return the places and heights of steady peaks that stand alone, far above the blinking."""
    smooth = ndimage.uniform_filter(steady, 3, mode="nearest")
    height = smooth - ndimage.minimum_filter(smooth, 2 * _RING + 1)
    # Second differences have six times the variance. Beads cover less than a twentieth of a field.
    least = 4 * math.sqrt(np.quantile(scan.variance, 0.9) / 6)
    rows, columns = np.nonzero(height > least)
    peaks = smooth[rows, columns] == ndimage.maximum_filter(smooth, 5)[rows, columns]
    places = np.array([rows[peaks], columns[peaks]])
    angles = np.arange(24) * (np.pi / 12)
    circle = _RING * np.array([np.sin(angles), np.cos(angles)])
    rings = ndimage.map_coordinates(
        smooth, places[..., None] + circle[:, None], order=1, mode="nearest"
    )
    heights = height[*places]
    # A filament crosses the ring on opposite sides, and a second bead on one side only.
    crossing = np.minimum(rings[:, :12], rings[:, 12:]).max(axis=1)
    alone = smooth[*places] - crossing > 0.7 * heights
    highest = np.argsort(-heights[alone], kind="stable")[:_MOST]
    return places.T[alone][highest], heights[alone][highest]


def _follow(
    survey: Survey, place: NDArray, start: int, path: NDArray, lamp: NDArray
) -> Bead | None:
    """Follow a spot forwards and backwards from the frame with the index `start`."""
    field = survey.region
    records = np.full((len(path), 3), np.nan)
    in_view = np.zeros(len(path), bool)
    worst = 0.0
    forwards = [(times, 1) for times in split_times(survey.times[start:])]
    backwards = [(times, -1) for times in split_times(survey.times[: start + 1])[::-1]]
    for blocks in (forwards, backwards):
        # The place relative to the path, and the strength, when the spot was last seen.
        state = np.array([*(place - path[survey.times[start]]), 0.0])
        for times, direction in blocks:
            expected = state[:2] + path[times]
            top, left = np.floor(expected.min(axis=0)).astype(int).clip(0, field.shape)
            bottom, right = np.ceil(expected.max(axis=0)).astype(int).clip(0, field.shape)
            region = Region(top, bottom, left, right).grown(_SEARCH + _RADIUS, field)
            corner = np.array([region.top, region.left])
            frames = survey.prepared.corrected(region, times).frames[::direction]
            order = times[::direction]
            found = np.full((len(order), 3), np.nan)
            _track(np.ascontiguousarray(frames), path[order] - corner, state, found)
            found[:, :2] += corner
            records[order] = found
            # A bead may drift out of view.
            judged = times[_depths(expected, field) >= min(_MARGIN, _depths(place, field) - 0.5)]
            in_view[judged] = True
            if len(judged) >= _RUN:
                worst = max(worst, _unsteadiness(records[judged, 2], lamp[judged]))
            if worst > _UNSTEADY:
                return None
    # A bead is lost only in the frame of a jump, while an emitter goes dark for longer.
    if in_view.sum() < len(survey.times) / 3 or np.mean(np.isfinite(records[in_view, 2])) < 0.98:
        return None
    track = records[:, :2]
    whole = in_view[survey.times].all() and np.nanmin(_depths(track, field)) >= _MARGIN
    return Bead(track, bool(whole and worst < _UNSTEADY / 2))


def _depths(places: NDArray, field: Region) -> NDArray:
    """Return how far places lie inside the field's outermost pixels."""
    return np.minimum(places, np.subtract(field.shape, 1) - places).min(axis=-1)


def _unsteadiness(strengths: NDArray, lamp: NDArray) -> float:
    """Return a spot's relative scatter in a block, apart from fading and the lamp's flicker."""
    seen = np.isfinite(strengths)
    if seen.mean() < 0.5:
        return math.inf
    fading = np.vander(np.linspace(-1, 1, len(seen)), 3)
    regressors = np.column_stack([fading, lamp / (np.abs(lamp).max() or 1)])
    fit = regressors[seen] @ np.linalg.lstsq(regressors[seen], strengths[seen], rcond=None)[0]
    return float(np.std(strengths[seen] - fit) / fit.mean())


@compiled
def _track(frames: NDArray, path: NDArray, state: NDArray, records: NDArray) -> None:
    """Record a spot's row, column and strength in each frame, and keep `state` up to date."""
    for t in range(len(frames)):
        frame = frames[t]
        row, column, strength = _locate(frame, state[0] + path[t, 0], state[1] + path[t, 1])
        if strength < 0.5 * state[2]:  # lost, as after a jump: try the brightest place
            top = left = 0
            for i in range(frame.shape[0]):
                for j in range(frame.shape[1]):
                    if frame[i, j] > frame[top, left]:
                        top, left = i, j
            row, column, strength = _locate(frame, float(top), float(left))
            if not 0.7 * state[2] < strength < 1.4 * state[2]:
                continue
            if t > 1 and _locate(frames[t - 2], row, column)[2] > 0.5 * strength:
                continue  # it was there before, so it is another spot
        if strength > 0:
            records[t, 0] = row
            records[t, 1] = column
            records[t, 2] = strength
            state[0] = row - path[t, 0]
            state[1] = column - path[t, 1]
            state[2] = strength


@compiled
def _locate(frame: NDArray, row: float, column: float) -> tuple[float, float, float]:
    """Climb to a peak of the smoothed frame by Newton's method. Return it and its curvature."""
    height, width = frame.shape
    curvature = 0.0
    for _ in range(12):
        if not (-0.5 < row < height - 0.5 and -0.5 < column < width - 0.5):
            return row, column, 0.0
        rows = range(max(round(row) - _RADIUS, 0), min(round(row) + _RADIUS + 1, height))
        columns = range(max(round(column) - _RADIUS, 0), min(round(column) + _RADIUS + 1, width))
        # Past the edge lies the darkest value, which also serves as the background.
        background = math.inf
        for i in rows:
            for j in columns:
                background = frame[i, j] if frame[i, j] < background else background
        pull_down = pull_across = curvature = 0.0
        for i in rows:
            for j in columns:
                down = (i - row) / _WIDTH
                across = (j - column) / _WIDTH
                spread = 0.5 * (down * down + across * across)
                value = (frame[i, j] - background) * math.exp(-spread)
                pull_down += value * down
                pull_across += value * across
                curvature += value * (1 - spread)
        pull = math.hypot(pull_down, pull_across)
        step = _WIDTH / max(curvature, 2 * pull, 1e-30)
        row += step * pull_down
        column += step * pull_across
        if step * pull < 0.01:
            break
    return row, column, curvature
