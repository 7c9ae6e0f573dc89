"""The likelihood as a method for filaments: its image is drawn from strokes and blobs."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from pylops import BlockDiag, HStack, Identity, LinearOperator

from solvers import Result, SparseBayes
from sparcom.calibration import Calibration
from sparcom.methods.layers import layers_of
from sparcom.methods.likelihood import factor_of
from sparcom.methods.method import takes
from sparcom.methods.tile import Tile
from sparcom_ops import Blobs, DictionaryLikelihood, Strokes


class _Shape(NamedTuple):
    """A stroke, a blob if it has no directions, or a point if it has no size either.

    `sigma` is in PSF widths, and `penalty` in a point's chance errors.
    """

    sigma: float
    directions: int
    penalty: float


# Tuned on simulated filaments, line pairs, sheets and points.
# A lone emitter would otherwise be a dash. With less of a penalty, bright lines bead.
_POINT = _Shape(0, 0, 8.0)
# Follows tight bends. Without it the public tubes lose 0.05 of fidelity.
_SHORT = _Shape(0.2, 8, 3.5)
# With fewer directions, the lines that lie between two of them are too wide to split.
_LONG = _Shape(0.52, 32, 2.7)
# Out of focus the movie holds less detail, so fewer directions do.
_ROUGH = _Shape(0.48, 8, 2.7)
# Takes sheets from the strokes. With their penalties at 2, chance leaves scratches on a sheet.
_BLOB = _Shape(0.48, 0, 0.5)

_IN_FOCUS = (_POINT, _SHORT, _LONG, _BLOB)
_OUT_OF_FOCUS: tuple[_Shape, ...] = (_ROUGH, _BLOB)
_HAZE = (_BLOB,)

# The longest stable step, which nearly halves the iterations.
_STRETCH = 3.0


@takes("iterations")
def draw_filaments(tile: Tile) -> Result:
    """Fit the shapes' coefficients, and return the layers that they draw."""
    grid = tile.fit.dims[-2:]
    width = tile.calibration.psf.fwhm * factor_of(tile.fit.Op)

    @cache
    def operator(shape: _Shape) -> LinearOperator:
        if shape.directions:
            return Strokes(grid, shape.sigma * width, shape.directions)
        if shape.sigma:
            return Blobs(grid, shape.sigma * width)
        return Identity(math.prod(grid), dtype="float32")

    layers = layers_of(tile)
    centre = np.zeros((1, 1))
    sharpest = np.argmax([layer.psf(centre, centre[0]).item() for layer in layers])
    drawn = [_OUT_OF_FOCUS if layer.shown else _HAZE for layer in layers]
    drawn[sharpest] = _IN_FOCUS

    blocks = [HStack(list(map(operator, shapes)), dtype="float32") for shapes in drawn]
    every = [shape for shapes in drawn for shape in shapes]
    chance = math.sqrt(2 / tile.calibration.independent_frames)
    penalties = np.array([chance * shape.penalty for shape in every], np.float32)
    penalty = penalties.repeat([operator(shape).shape[1] for shape in every])
    f = DictionaryLikelihood(tile.fit, BlockDiag(blocks, dtype="float32"), penalty)
    result = SparseBayes(f, tile.iterations, stretch=_STRETCH).solve()
    return replace(result, x=f.image(result.x))


def filaments_defaults(calibration: Calibration, whitened: bool) -> tuple[None, int]:
    """Return no weight, and the number of iterations.

    Fidelity is level from about 15 on. The rest split close lines, as far as the frames allow.
    """
    count = 28 * (calibration.independent_frames / 500) ** 0.25
    return None, int(np.clip(round(count), 16, 34))
