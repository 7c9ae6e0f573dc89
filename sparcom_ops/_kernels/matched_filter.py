"""Moments over time of frames that are correlated with one PSF, at every point of the image."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from sparcom_ops._kernels.vectors import LANES, filled, load, store
from sparcom_ops.compiling import compiled
from sparcom_ops.psf.base import FineGrid, PSFFunction

# Frames that share each weight that is loaded.
_TOGETHER = 4


def filtered_power_sums(
    blocks: Iterable[NDArray], psfs: Sequence[PSFFunction], grid: FineGrid, reach: int, error: float
) -> NDArray:
    """Return the sums over the frames of the second, third and fourth power of Aᵀy.

    Blocks are frames × views × rows × columns, and `psfs` has one for each view. They count out to
    `reach` pixels, less a share `error` of their energy.
    """
    views, profiles = _separated(psfs, grid.factor, reach, error)
    border = grid.margin + profiles.shape[-1] // 2
    sums = None
    for block in blocks:
        rows, columns = (n + 2 * grid.margin for n in block.shape[-2:])
        width = LANES * math.ceil(columns / LANES)
        if sums is None:
            sums = np.zeros((3, rows, grid.factor, grid.factor, width), np.float32)
        padding = [(0, 0), (0, 0), (border, border), (border, border + LANES + width - columns)]
        padded = np.pad(block, padding, "wrap" if grid.periodic else "constant")
        if spare := -len(block) % _TOGETHER:
            padded = np.pad(padded, [(0, spare), (0, 0), (0, 0), (0, 0)])
        lines = np.zeros((len(views), _TOGETHER, padded.shape[-1]), np.float32)
        _add_powers(padded, views, profiles[0], profiles[1], lines, sums)
    assert sums is not None
    return sums[..., :columns].swapaxes(-1, -2).reshape(3, rows * grid.factor, -1)


def _separated(psfs: Sequence[PSFFunction], factor: int, reach: int, error: float) -> tuple:
    """Return the fewest terms and taps that hold all but `error` of the PSFs' energy, for each.

    That is each term's view, and the profiles down and across, as terms × places in a pixel × taps.
    """
    taps = np.arange(-reach, reach + 1)
    offsets = (taps - (np.arange(factor)[:, None] + 0.5) / factor + 0.5).ravel()
    tables = np.array([psf(offsets[:, None], offsets) for psf in psfs], float)
    distances = np.tile(np.abs(taps), factor)
    rings = np.maximum.outer(distances, distances).ravel()
    near = distances < _enough(np.bincount(rings, np.sum(tables**2, axis=0).ravel()), error)
    terms = []
    for view, table in enumerate(tables[:, near][:, :, near]):
        left, strengths, right = np.linalg.svd(table)
        rank = _enough(strengths**2, error)
        terms += [(view, left[:, k] * strengths[k], right[k]) for k in range(rank)]
    views, down, across = zip(*terms, strict=True)
    return np.array(views), np.array([down, across], np.float32).reshape(2, len(views), factor, -1)


def _enough(energies: NDArray, error: float) -> int:
    """Return how many of the first energies leave out no more than this share of all."""
    return 1 + int(np.searchsorted(energies.cumsum(), (1 - error) * energies.sum()))


@compiled
def _add_powers(
    frames: NDArray, views: NDArray, down: NDArray, across: NDArray, lines: NDArray, sums: NDArray
) -> None:
    terms, factor, taps = down.shape
    for row in range(sums.shape[1]):
        for t in range(0, len(frames), _TOGETHER):
            for p in range(factor):
                for term in range(terms):
                    view = views[term]
                    for j in range(0, lines.shape[-1] - LANES + 1, LANES):
                        a = b = c = d = filled(0)
                        for k in range(taps):
                            weight = filled(down[term, p, k])
                            a += weight * load(frames, (t, view, row + k, j))
                            b += weight * load(frames, (t + 1, view, row + k, j))
                            c += weight * load(frames, (t + 2, view, row + k, j))
                            d += weight * load(frames, (t + 3, view, row + k, j))
                        store(lines, (term, 0, j), a)
                        store(lines, (term, 1, j), b)
                        store(lines, (term, 2, j), c)
                        store(lines, (term, 3, j), d)
                for q in range(factor):
                    for j in range(0, sums.shape[-1], LANES):
                        a = b = c = d = filled(0)
                        for term in range(terms):
                            for k in range(taps):
                                weight = filled(across[term, q, k])
                                a += weight * load(lines, (term, 0, j + k))
                                b += weight * load(lines, (term, 1, j + k))
                                c += weight * load(lines, (term, 2, j + k))
                                d += weight * load(lines, (term, 3, j + k))
                        aa, bb, cc, dd = a * a, b * b, c * c, d * d
                        squares = (aa + bb) + (cc + dd)
                        cubes = (aa * a + bb * b) + (cc * c + dd * d)
                        fourths = (aa * aa + bb * bb) + (cc * cc + dd * dd)
                        for n, powers in enumerate((squares, cubes, fourths)):
                            store(sums, (n, row, p, q, j), load(sums, (n, row, p, q, j)) + powers)
