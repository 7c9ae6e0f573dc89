"""Moving images between the camera's grid, the fit's and the result's."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom_ops._kernels.chains import TRANSPOSE, Chain, SparseStep

#: Takes the numbers of known and of wanted pixels on an axis, and gives a matrix of wanted × known.
Weights = Callable[..., NDArray]


def binned(images: NDArray, size: int) -> NDArray:
    """Return the mean over each square of `size` pixels."""
    *layers, rows, columns = images.shape
    lines = images.reshape(*layers, rows // size, size, columns).sum(axis=-2)
    return sum((lines[..., k::size] for k in range(1, size)), lines[..., ::size]) / size**2


def spread(images: NDArray, factor: int, sigma: float) -> NDArray:
    """Return images on a grid `factor` times finer, blurred by `sigma` of their own pixels."""
    return _resampled(images, _gaussian, 1, factor, sigma)


def box_mean(images: NDArray) -> NDArray:
    """Return the mean over each pixel and its eight neighbours."""
    return _resampled(images, _box, 1, 1)


def regridded(images: NDArray, grid: int, factor: int) -> NDArray:
    """Return images of factor `grid` at a higher factor, with the same sum.

    Anything sharper than linear interpolation would ring around a bright emitter.
    """
    return images if grid == factor else _resampled(images, _linear, grid, factor)


def exponential(logarithm: NDArray, grid: int, factor: int) -> NDArray:
    """Return the image at `factor`, given its logarithm at factor `grid`, with the same scale.

    A Gaussian's logarithm is a parabola, which cubics follow exactly. So a line or a dot can be
    narrower than a pixel of the grid, and lie anywhere.
    """
    parts = math.ceil(2 * grid / factor)  # such a line must not fall between the samples
    image = np.exp(_resampled(logarithm, cubic, grid, factor * parts))
    return binned(image, parts) * np.float32((grid / factor) ** 2)


def _resampled(images: NDArray, weights: Weights, grid: int, factor: int, *more: float) -> NDArray:
    """Apply the weights along both axes, which is ten times as quick as `ndimage`."""
    shape = images.shape[-2:]
    down, across = (_step(weights, side, side // grid * factor, *more) for side in shape)
    return Chain(shape, [TRANSPOSE, across, TRANSPOSE, down])(images)


@lru_cache(maxsize=128)
def _step(weights: Weights, *arguments: float) -> SparseStep:
    return SparseStep(weights(*arguments).astype(np.float32))


def _distances(known: int, wanted: int) -> NDArray:
    """Return how many known pixels each wanted one lies from each known one."""
    places = (np.arange(wanted) + 0.5) * known / wanted - 0.5
    return np.abs(places[:, None] - np.arange(known))


def _linear(known: int, wanted: int) -> NDArray:
    """Return the matrix that shares each known pixel out among the wanted ones near it."""
    weights = (1 - _distances(known, wanted)).clip(0)
    return weights / weights.sum(axis=0)


@lru_cache(maxsize=4)
def cubic(known: int, wanted: int) -> NDArray:
    """Return the matrix of Keys's cubic interpolation along one axis."""
    distances = _distances(known, wanted)
    near = (1.5 * distances - 2.5) * distances**2 + 1
    far = ((2.5 - 0.5 * distances) * distances - 4) * distances + 2
    weights = np.select([distances < 1, distances < 2], [near, far])
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _box(known: int, _: int) -> NDArray:
    return ndimage.uniform_filter1d(np.eye(known), 3, axis=0, mode="nearest")


def _gaussian(known: int, wanted: int, sigma: float) -> NDArray:
    distances = _distances(known, wanted) / sigma
    # It falls to 0 at 4 sigma, as longer tails would be denormal numbers, which are slow.
    weights = (np.exp(-(distances**2) / 2) - math.exp(-8)).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)
