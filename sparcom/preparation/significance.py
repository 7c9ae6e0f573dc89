"""Telling a sign of a fault from chance.

No model of the noise is needed. Each sign is a sum of many terms, such as one for each frame or for
each cell of the field, and the terms themselves show how large it could be by chance.
"""

import numpy as np
from numpy.typing import NDArray

#: The standard errors that one sum must reach.
CLEAR = 4
#: Those that the best of many sums must reach, since in a fault-free movie the best comes to 4.
CLEAR_OF_MANY = 5.5

_CELL = 4  # pixels: about the distance over which blinking is correlated


def z_score(terms: NDArray, axis: int | None = None) -> NDArray:
    """Return a sum in standard errors, as if each term's sign were chance.

    It is at most the root of their number, so a few terms prove nothing, however large they are.
    """
    return terms.sum(axis=axis) / (np.linalg.norm(terms, axis=axis) + 1e-30)


def t_score(terms: NDArray) -> NDArray:
    """Return the mean along the first axis in standard errors, for few terms of like size."""
    return terms.mean(axis=0) * len(terms) ** 0.5 / (terms.std(axis=0) + 1e-30)


def step_scatter(curves: NDArray) -> NDArray:
    """Return the standard deviation along the first axis, without slow trends and rare jumps."""
    return 1.05 * np.median(np.abs(np.diff(curves, axis=0)), axis=0)


def in_cells(values: NDArray) -> NDArray:
    """Sum the last two axes over squares that blink independently, and flatten them."""
    height, width = values.shape[-2:]
    sums = _members(height, values.dtype) @ values @ _members(width, values.dtype).T
    return sums.reshape(*values.shape[:-2], -1).astype(float)


def blinking_in_cells(one: NDArray, other: NDArray) -> NDArray:
    """Return the cells' sums of the products of two images' diagonal neighbours.

    Those share a PSF, but no noise, not even that of a row or a column.
    """
    falling = one[..., 1:, 1:] * other[..., :-1, :-1] + one[..., :-1, :-1] * other[..., 1:, 1:]
    rising = one[..., 1:, :-1] * other[..., :-1, 1:] + one[..., :-1, 1:] * other[..., 1:, :-1]
    return in_cells(falling + rising)


def _members(size: int, dtype: np.dtype) -> NDArray:
    """Return cells × pixels along a line, with 1 where the pixel is in the cell."""
    cells = np.arange(size) // _CELL
    return (cells == np.arange(cells[-1] + 1)[:, None]).astype(dtype)


def effective_count(shares: NDArray) -> float:
    """Return how many equal shares would be as evenly spread."""
    return float(shares.sum() ** 2 / (np.sum(shares**2) or 1))
