"""Whole operators in the forms that the data terms' fast paths take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from sparcom_ops.structure._block import Grid, SensingBlock, Spot
from sparcom_ops.structure._cutting import sensing_blocks
from sparcom_ops.validation import real_dtype


class FourierForm(NamedTuple):
    """The blocks ``Diagonal(diagonals[view, layer]) @ F @ Diagonal(lights[view, layer])``.

    With `in_pixels`, an inverse DFT follows. Without illumination `lights` is None. `dtype`
    is the blocks' precision, which a float64 illumination, PyLops's default, does not raise.
    """

    diagonals: NDArray
    lights: NDArray | None
    in_pixels: bool
    dtype: np.dtype


class SpotModel(NamedTuple):
    """The spot of each view and layer, their one grid, and the illumination's square."""

    spots: list[list[Spot]]
    grid: Grid
    power: NDArray | None


def fourier_form(A: LinearOperator) -> FourierForm | None:
    """Return the Fourier form of `A`, if it has one."""
    views = sensing_blocks(A)
    blocks = [block for view in views for block in view]
    for in_pixels in (False, True):
        found = [d for block in blocks if (d := block.transfer(in_pixels)) is not None]
        if len(found) == len(blocks):
            diagonals = np.reshape(found, (len(views), -1, *found[0].shape))
            dtype = real_dtype(np.result_type(*(block.sensing.dtype for block in blocks)))
            return FourierForm(diagonals, _lights(views), in_pixels, dtype)
    return None


def spot_model(A: LinearOperator) -> SpotModel | None:
    """Return the spots, if `A` is made of them on one grid, and all views are lit alike."""
    views = sensing_blocks(A)
    found = [[spot for block in view if (spot := block.exact_spot())] for view in views]
    grids = {grid for view in found for _, grid in view}
    if sum(map(len, found)) < sum(map(len, views)) or len(grids) > 1 or not lit_alike(views):
        return None
    lights = _lights(views)
    power = None if lights is None else np.abs(lights[0]) ** 2
    return SpotModel([[spot for spot, _ in view] for view in found], grids.pop(), power)


def lit_alike(views: list[list[SensingBlock]]) -> bool:
    """Whether all views have the same illumination, or none."""
    lights = _lights(views)
    return lights is None or bool((lights == lights[0]).all())


def _lights(views: list[list[SensingBlock]]) -> NDArray | None:
    if views[0][0].illumination is None:
        return None
    return np.array([[block.illumination for block in view] for view in views])
