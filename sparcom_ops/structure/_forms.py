"""Whole operators in the forms that the data terms' fast paths take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from sparcom_ops.psf.model import PSFModel
from sparcom_ops.structure._block import SensingBlock, sensing_blocks
from sparcom_ops.validation import real_dtype


class FourierForm(NamedTuple):
    """The blocks ``Diagonal(diagonals[view, layer]) @ F @ Diagonal(lights[view, layer])``.

    Without illumination `lights` is None. `dtype` is the blocks' precision, which a float64
    illumination, PyLops's default, does not raise.
    """

    diagonals: NDArray
    lights: NDArray | None
    dtype: np.dtype


def fourier_form(A: LinearOperator) -> FourierForm | None:
    """Return the Fourier form of `A`, if it has one."""
    views = sensing_blocks(A)
    blocks = [block for view in views for block in view]
    found = [d for block in blocks if (d := block.transfer()) is not None]
    if len(found) < len(blocks) or len({d.shape for d in found}) > 1:
        return None
    diagonals = np.reshape(found, (len(views), -1, *found[0].shape))
    dtype = real_dtype(np.result_type(*(block.sensing.dtype for block in blocks)))
    return FourierForm(diagonals, illuminations(views), dtype)


def psf_model(A: LinearOperator) -> PSFModel | None:
    """Return the PSFs, if `A` is made of them on one grid, under one illumination."""
    views = sensing_blocks(A)
    found = [[psf for block in view if (psf := block.exact_psf())] for view in views]
    grids = {grid for view in found for _, grid in view}
    lights = illuminations(views)
    if sum(map(len, found)) < sum(map(len, views)) or len(grids) > 1 or not is_shared(lights):
        return None
    power = None if lights is None else np.abs(lights[0]) ** 2
    return PSFModel([[psf for psf, _ in view] for view in found], grids.pop(), power)


def illuminations(views: list[list[SensingBlock]]) -> NDArray | None:
    """Return the illumination of each view and layer, or None if no block has one."""
    found = [block.illumination for view in views for block in view]
    if all(pattern is None for pattern in found):
        return None
    patterns = [np.ones(1) if pattern is None else pattern.ravel() for pattern in found]
    return np.reshape(np.broadcast_arrays(*patterns), (len(views), -1, *views[0][0].sensing.dims))


def is_shared(lights: NDArray | None) -> bool:
    """Whether all views have the same illumination, or none."""
    return lights is None or bool((lights == lights[0]).all())
