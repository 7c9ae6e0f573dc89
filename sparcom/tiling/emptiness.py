"""Finding the part of a tile in which anything blinks, so that the rest need not be solved."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.regions import Region
from sparcom.tiling.cuts import Cut, surroundings
from sparcom.tiling.frames import TileFrames

# Standard errors. Chance reaches this in about one tile of a thousand, and no method shows less.
_SIGNIFICANCE = 5.0
# A tile is cut down only if that saves this share of it, which pays for the look.
_WORTH = 0.25


def may_be_empty(cut: Cut, signal: NDArray) -> bool:
    """Whether the survey's map of the blinking leaves much of a tile's border dark."""
    smooth = ndimage.uniform_filter(signal[cut.seen.slices()], 3)
    # Where nothing blinks the map scatters about 0, so its lowest values give that scatter.
    clear = smooth > -2 * min(np.quantile(smooth, 0.01), 0)
    box = _bounds(clear, cut.seen)
    return box is None or math.prod(box.shape) < (1 - _WORTH) * smooth.size


def occupied(cut: Cut, frames: TileFrames, fwhm: float, margin: int) -> Cut | None:
    """Return the cut around all that blinks in a tile, or None if nothing does.

    Neighbouring pixels share an emitter's light and not their noise, so this needs no noise model.
    """
    shared, squares = np.zeros((2, *cut.seen.shape))
    for block in frames(extended=False):
        block = block - block.mean(axis=0)
        squares += np.einsum("tij,tij->ij", block, block)
        shared[1:] += np.einsum("tij,tij->ij", block[:, 1:], block[:, :-1])
        shared[:, 1:] += np.einsum("tij,tij->ij", block[:, :, 1:], block[:, :, :-1])
    correlation = shared / np.maximum(squares, np.finfo(np.float32).tiny)
    errors = correlation * math.sqrt(len(frames.times) / 2)
    # A dim emitter stands out at the PSF's scale, and a dim sheet at a coarser one.
    blinks = np.zeros(cut.seen.shape, bool)
    for sigma in (0.35 * fwhm, fwhm):
        smooth = ndimage.gaussian_filter(errors, sigma, mode="constant")
        blinks |= smooth * 2 * math.sqrt(math.pi) * max(sigma, 0.5) > _SIGNIFICANCE
    box = _bounds(blinks, cut.seen)
    core = box and box.grown(math.ceil(fwhm), cut.core)
    if not core or min(core.shape) <= 0:
        return None
    seen = surroundings(core, margin, cut.seen)
    worth_it = math.prod(seen.shape) < (1 - _WORTH) * math.prod(cut.seen.shape)
    return Cut(core, seen, cut.field) if worth_it else cut


def _bounds(mask: NDArray, region: Region) -> Region | None:
    """Return the smallest region that holds what is True in a mask of `region`."""
    rows = (region.top + np.flatnonzero(mask.any(axis=1))).tolist()
    columns = (region.left + np.flatnonzero(mask.any(axis=0))).tolist()
    return Region(rows[0], rows[-1] + 1, columns[0], columns[-1] + 1) if rows else None
