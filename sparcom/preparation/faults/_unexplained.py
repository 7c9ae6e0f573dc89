"""Places whose covariance no emitters can explain.

A pixel's covariance with those around it is itself an image of the emitters that shine on it,
however bright they are and however they blink. So it is never negative, as it is across a speck
that moves. Nor is it sharper than the PSF, as it is where a fault of the camera ends.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import spread_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.scan import Scan
from sparcom.regions import Region

FRAMES = 256  # in which a suspect is examined
#: Of the variance of the sample's strong parts. An artefact with less costs no fidelity.
HARMLESS = 0.1
_CLEARED = 4  # suspects, after which the weaker ones are not worth reading
_REACH = 6  # pixels around a suspect, within which a cluster must lie
_NAMED = 6  # places in a message

#: Takes a suspect's place and the `strong_variance`, and gives the pixels of any artefact there.
Examiner = Callable[[NDArray, float], NDArray | None]


def excess(variance: NDArray, right: NDArray, down: NDArray, sharpness: float) -> NDArray:
    """Return the variance past what emitters can give, by the covariances with the neighbours."""
    return variance - sharpness * np.minimum(_between(right.clip(0)), _between(down.clip(0).T).T)


def _between(covariance: NDArray) -> NDArray:
    """Return the geometric mean of the covariances with the left and the right neighbour."""
    bound = np.sqrt(covariance) * np.sqrt(np.roll(covariance, 1, axis=1))
    # At the edge there is one neighbour, and an emitter outside can outshine it many times.
    bound[:, 0] = 8 * covariance[:, 0]
    bound[:, -1] = 8 * covariance[:, -2]
    return bound


def alone(variance: NDArray, right: NDArray, down: NDArray) -> NDArray:
    """Return the pixels that go neither with nor against a neighbour, as a bright flank does."""
    return np.maximum(_correlation(right, variance), _correlation(down.T, variance.T).T) < 0.7


def _correlation(covariance: NDArray, variance: NDArray) -> NDArray:
    """Return the size of the stronger of the correlations with the left and the right neighbour."""
    spread = np.sqrt(variance, dtype=float)
    scale = spread[:, :-1] * spread[:, 1:]
    pairs = np.divide(np.abs(covariance[:, :-1]), scale, out=np.zeros_like(scale), where=scale > 0)
    pairs = np.pad(pairs, ((0, 0), (1, 1)))
    return np.maximum(pairs[:, :-1], pairs[:, 1:])


def opposed(frames: NDArray, partners: NDArray) -> NDArray:
    """Return the share of each pixel's variance that goes against one of the `partners`."""
    values = frames.reshape(len(frames), -1).copy()
    values /= np.linalg.norm(values, axis=0) + 1e-30
    others = values[:, partners.ravel()]
    correlation = others.T @ values
    # Slow blinks agree by chance more often (Bartlett), and a few large changes prove nothing.
    memory = np.sum(values[1:] * values[:-1], axis=0).clip(0, 0.99)
    memory = np.outer(memory[partners.ravel()], memory)
    chance = np.tanh(5 * np.sqrt((1 + memory) / (1 - memory) / len(frames)))
    clear = correlation < -np.maximum(chance, 3 * np.sqrt((others**2).T @ values**2))
    return np.max(correlation**2 * clear, axis=0).reshape(frames.shape[1:])


def strong_variance(scan: Scan, artefacts: NDArray) -> float:
    """Return the variance of the sample's strong parts, away from these `artefacts`."""
    variances = scan.variance[~artefacts if not artefacts.all() else ...] / 6
    usual, sparse = np.quantile(variances, (0.96, 0.99))
    return float(max(usual, sparse / 4))  # a few dots fill less of the field, as does one speck


def search(scan: Scan, known: NDArray, examine: Examiner, *, peaks: bool = False) -> NDArray:
    """Return a map of new artefacts, among the places that most exceed what emitters can give.

    With `peaks`, those that vary most are suspects too: a speck that moves far is not sharp.
    """
    strong = strong_variance(scan, known)
    unexplained = excess(scan.variance, scan.right, scan.down, scan.typical_sharpness)
    unexplained -= 12 * scan.noise**2 + 0.1 * scan.variance  # for shot noise, and for chance
    rankings = [unexplained - 6 * HARMLESS * strong]
    if peaks:
        highest = scan.variance == ndimage.maximum_filter(scan.variance, 7)
        rankings.append(highest * scan.variance - 6 * strong)
    found = np.zeros_like(known)
    for scores in rankings:
        suspects = np.argwhere((scores > 0) & ~known)
        cleared: list[NDArray] = []
        for place in suspects[np.argsort(-scores[*suspects.T])]:
            if len(cleared) == _CLEARED:
                break
            if found[*place] or any(np.abs(place - other).max() < 2 for other in cleared):
                continue
            if (pixels := examine(place, strong)) is None:
                cleared.append(place)
            else:
                found[*pixels.T] = True
    return found


def flickering_clusters(survey: Survey, known: NDArray) -> NDArray:
    """Return a map of the adjacent pixels that flicker together, apart from `known` faults."""
    times = spread_times(survey.times, FRAMES)
    # A part in focus can be sharper than the rest, and an Airy pattern than a Gaussian.
    sharpest = 1.6 * max(survey.scan.typical_sharpness, 1.6)

    def examine(place: NDArray, _: float) -> NDArray | None:
        row, column = place.tolist()
        region = Region(row, row + 1, column, column + 1).grown(_REACH, survey.region)
        corner = np.array([region.top, region.left])
        changes = np.diff(survey.frames(region, times), axis=0).astype(float)
        own = tuple(place - corner)
        variance = np.sum(changes**2, axis=0)
        covariance = np.tensordot(changes[:, *own], changes, 1)
        level = covariance.max()
        parts = ndimage.label(covariance > level / 2)[0]
        cluster = (parts == parts[own]) & (parts > 0)
        ring = ndimage.binary_dilation(cluster) & ~cluster
        # The rings of a very bright emitter follow it from afar, as do the flanks of a bead.
        following = covariance**2 > 0.4 * variance * variance[own]
        if cluster.sum() < 2 or not ring.any() or np.any(following & ~cluster & ~ring):
            return None
        chance = 2 * np.sqrt(variance * variance[own] / len(changes))
        chance[known[region.slices()]] = level  # a dead neighbour proves nothing
        padded = np.pad((covariance + chance).clip(level / 50), 1, "edge")
        sides = np.minimum(
            padded[:-2, 1:-1] * padded[2:, 1:-1], padded[1:-1, :-2] * padded[1:-1, 2:]
        )
        steepness = (covariance / np.sqrt(sides))[cluster & ndimage.binary_dilation(ring)]
        # Noise that is shared, as in an enlarged movie, is as strong next door.
        if np.median(steepness) < sharpest or np.median(variance[ring]) > level / 2:
            return None
        return np.argwhere(cluster | following) + corner

    return search(survey.scan, known, examine)


def listed(places: list[tuple[float, float]], origin: tuple[int, int]) -> str:
    """Return places in a movie that begins at `origin` in words."""
    named = np.add(places[:_NAMED], origin)
    others = f" and {len(places) - _NAMED} more places" if len(places) > _NAMED else ""
    return " and ".join(f"row {row:.0f}, column {column:.0f}" for row, column in named) + others
