"""Moving images between the camera's grid, the fit's and the result's."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


def binned(images: NDArray, size: int) -> NDArray:
    """Return the mean over each square of `size` pixels."""
    *layers, rows, columns = images.shape
    lines = images.reshape(*layers, rows // size, size, columns).sum(axis=-2)
    return sum((lines[..., k::size] for k in range(1, size)), lines[..., ::size]) / size**2


def spread(images: NDArray, factor: int, sigma: float) -> NDArray:
    """Return images on a grid `factor` times finer, blurred by `sigma` of their own pixels."""
    down, across = (_gaussian(n, factor, sigma) for n in images.shape[-2:])
    return down @ images @ across.T


def exponential(logarithm: NDArray, grid: int, factor: int) -> NDArray:
    """Return the image at `factor`, given its logarithm at factor `grid`, with the same scale.

    A Gaussian's logarithm is a parabola, which cubics follow exactly. So a line or a dot can be
    narrower than a pixel of the grid, and lie anywhere.
    """
    parts = math.ceil(2 * grid / factor)  # such a line must not fall between the samples
    down, across = (cubic(n, n // grid * factor * parts) for n in logarithm.shape)
    image = np.exp(down @ logarithm @ across.T)
    return binned(image, parts) * np.float32((grid / factor) ** 2)


@lru_cache(maxsize=64)
def cubic(known: int, wanted: int) -> NDArray:
    """Return the matrix of Keys's cubic interpolation along one axis."""
    places = (np.arange(wanted) + 0.5) * known / wanted - 0.5
    distances = np.abs(places[:, None] - np.arange(known))
    near = (1.5 * distances - 2.5) * distances**2 + 1
    far = ((2.5 - 0.5 * distances) * distances - 4) * distances + 2
    weights = np.select([distances < 1, distances < 2], [near, far])
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=64)
def _gaussian(pixels: int, factor: int, sigma: float) -> NDArray:
    places = (np.arange(pixels * factor) + 0.5) / factor - 0.5
    distances = (places[:, None] - np.arange(pixels)) / sigma
    # It falls to 0 at 4 sigma, as longer tails would be denormal numbers, which are slow.
    weights = (np.exp(-(distances**2) / 2) - math.exp(-8)).clip(0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
