"""Faults of single pixels, each added to a movie in place."""

import math

import numpy as np
from numpy.typing import NDArray


def add_bad_pixels(movie: NDArray, count: int, scale: float, rng: np.random.Generator) -> NDArray:
    """Make some pixels jump at random by 1 to 2 times `scale`, and return their indices."""
    where = _distinct(movie.shape[1:], count, rng)
    for row, column in where:
        movie[:, row, column] += scale * rng.uniform(1, 2) * (rng.random(len(movie)) < 0.3)
    return where


def add_cosmic_rays(movie: NDArray, count: int, scale: float, rng: np.random.Generator) -> NDArray:
    """Raise single values by 10 to 30 times `scale`, and return their indices."""
    where = _distinct(movie.shape, count, rng)
    movie[tuple(where.T)] += scale * rng.uniform(10, 30, count)
    return where


def add_hot_pixels(movie: NDArray, count: int, scale: float, rng: np.random.Generator) -> None:
    """Raise some pixels in every frame by 0.1 to 1 times `scale`."""
    rows, columns = _distinct(movie.shape[1:], count, rng).T
    movie[:, rows, columns] += scale * rng.uniform(0.1, 1, count)


def correct_pixels(movie: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    """Correct some pixels that lie apart and off the edge, and return their indices."""
    if not count:
        return np.empty((0, 2), int)
    free = np.zeros(movie.shape[1:], bool)
    free[1:-1, 1:-1] = True
    chosen = []
    for row, column in rng.permutation(np.argwhere(free)):
        if not free[row, column]:
            continue
        free[row - 1 : row + 2, column - 1 : column + 2] = False
        correct_pixel(movie, row, column)
        chosen.append((row, column))
        if len(chosen) == count:
            return np.array(sorted(chosen))
    raise ValueError(
        f"Only {len(chosen)} of {count} corrected pixels fit apart in a frame of "
        f"{movie.shape[1:]}. Ask for fewer."
    )


def correct_pixel(movie: NDArray, row: int, column: int) -> None:
    """Replace a pixel by the mean of its eight neighbours, as a camera does with a defect."""
    block = movie[:, row - 1 : row + 2, column - 1 : column + 2]
    block[:, 1, 1] = 0
    block[:, 1, 1] = block.sum(axis=(1, 2)) / 8


def _distinct(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> NDArray:
    if count > math.prod(shape):
        raise ValueError(f"{count} faults do not fit in a shape of {shape}. Ask for fewer.")
    flat = np.sort(rng.choice(math.prod(shape), count, replace=False))
    return np.column_stack(np.unravel_index(flat, shape))
