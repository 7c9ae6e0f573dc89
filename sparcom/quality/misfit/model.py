"""A method's model of one patch, as a matrix with a column for each possible emitter."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import harmonic_mean

import numpy as np
from numpy.typing import NDArray

from sparcom.pipeline.engine import Engine, Job
from sparcom_ops.psf.gaussian import FWHM_PER_SIGMA
from sparcom_ops.psf.model import PSFFunction
from sparcom_ops.structure import SensingBlock, sensing_blocks

# Emitters across a PSF's width. With fewer, those between two places look like a misfit.
_SAMPLES = 7
# How far outside the patch emitters are placed, in widths of their spot.
_MARGIN = 0.7
# This bounds the cost of a finely sliced volume. So many of its planes explain the rest.
_MOST_LAYERS = 16


def method_layers(engine: Engine, job: Job) -> list[list[PSFFunction]]:
    """Return each view's spot in each layer of the sensing operator that the method gives a tile.

    The list is empty if that operator does not give one frame for each of the movie's views.
    """
    # With the operator in the place of the data term, no frame is read.
    bare = replace(engine, method=replace(engine.method, data_term=lambda tile, A: A))
    views = sensing_blocks(bare.tile(replace(job, measured=None)).fit)
    flat = all(len(block.sensing.dims) == len(block.sensing.dimsd) == 2 for block in views[0])
    if len(views) != len(engine.calibrations) or not flat:
        return []
    kept = np.unique(np.linspace(0, len(views[0]) - 1, _MOST_LAYERS).round().astype(int))
    layers = [[_scaled_spot(view[index], engine.factor) for view in views] for index in kept]
    if len(views) == 1:
        return layers
    # Views tell depth so well that an emitter between two layers would pass for a misfit.
    return layers + [list(map(_midway, *pair)) for pair in pairwise(layers)]


def _midway(one: PSFFunction, other: PSFFunction) -> PSFFunction:
    return lambda rows, columns: one(rows, columns) + other(rows, columns)


def _scaled_spot(block: SensingBlock, factor: int) -> PSFFunction:
    spot = block.shown_psf(factor)
    return lambda rows, columns: abs(block.scale) * spot(rows, columns)


def sharpest(layers: Sequence[Sequence[PSFFunction]]) -> Sequence[PSFFunction]:
    """Return the layer with the narrowest PSFs."""
    return min(layers, key=lambda spots: sum(map(_width, spots)))


def emitter_columns(
    layers: Sequence[Sequence[PSFFunction]], shape: tuple[int, int], binning: int
) -> NDArray:
    """Return pixels × emitters, for a patch of `shape` pixels that are `binning` wide.

    Each layer has a PSF for each view, and the views' pixels follow each other.
    """
    binned = [[_binned(spot, binning) for spot in layer] for layer in layers]
    return np.hstack([_layer(spots, shape) for spots in binned], dtype=np.float32)


def _binned(spot: PSFFunction, binning: int) -> PSFFunction:
    shifts = np.arange(binning) - (binning - 1) / 2

    def summed(rows: NDArray, columns: NDArray) -> NDArray:
        parts = [spot(binning * rows + y, binning * columns + x) for y in shifts for x in shifts]
        return np.sum(parts, axis=0)

    return summed


def _layer(spots: Sequence[PSFFunction], shape: tuple[int, int]) -> NDArray:
    """Return one layer's columns. A wider spot needs a wider margin, but fewer emitters."""
    width = harmonic_mean([_width(spot) for spot in spots])
    steps = min(math.ceil(_SAMPLES / width), 4)
    margin = math.ceil(steps * _MARGIN * min(width, max(shape)))
    rows, down = _offsets(shape[0], steps, margin)
    columns, across = _offsets(shape[1], steps, margin)
    tables = np.array([spot(rows[:, None], columns) for spot in spots], np.float32)
    tables /= np.abs(tables).max() or 1
    tables[np.abs(tables) < 1e-6] = 0  # products of far tails would be denormal, which is slow
    matrix = tables[:, down][..., across]
    return matrix.swapaxes(2, 3).reshape(len(spots) * math.prod(shape), -1)


def _offsets(pixels: int, steps: int, margin: int) -> tuple[NDArray, NDArray]:
    """Return the offsets that occur along one axis, and which one each pixel × emitter has."""
    emitters = np.arange(-margin, steps * (pixels - 1) + margin + 1)
    offsets = steps * np.arange(pixels)[:, None] - emitters
    return np.arange(offsets.min(), offsets.max() + 1) / steps, offsets - offsets.min()


def _width(spot: PSFFunction) -> float:
    """Return the FWHM of the Gaussian whose square is as concentrated as this PSF's."""
    offsets = np.arange(-6, 6.1, 0.5)
    power = np.square(spot(offsets[:, None], offsets), dtype=float)
    area = power.sum() ** 2 / (np.sum(power**2) or 1) / 4
    return max(FWHM_PER_SIGMA * math.sqrt(area / (2 * math.pi)), 1.0)
