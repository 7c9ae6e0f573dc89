"""The smooth background of a mean image: the camera's offset, stray light and haze."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.interpolate import BSpline

from sparcom.tiling.regions import Region


class Background:
    """Cubic splines over a region, fitted by least squares with one weight for each pixel.

    The knots lie `spacing` pixels apart from the field's corner, so all regions share them.
    """

    def __init__(self, region: Region, spacing: float, weights: NDArray) -> None:
        self._down = _splines(region.top, region.bottom, spacing)
        self._across = _splines(region.left, region.right, spacing)
        self._weights = weights
        down = np.einsum("ia,ib->iab", self._down, self._down)
        across = np.einsum("ia,ib->iab", self._across, self._across)
        normal = np.tensordot(down, np.tensordot(weights, across, 1), (0, 0)).swapaxes(1, 2)
        normal = normal.reshape(down.shape[1] * across.shape[1], -1)
        # The outermost splines may barely reach the region.
        normal += 1e-10 * normal.max() * np.eye(len(normal))
        self._factor = linalg.cho_factor(normal)

    def removed(self, frame: NDArray) -> NDArray:
        """Return a frame less its background."""
        sums = self._down.T @ (self._weights * frame) @ self._across
        heights = linalg.cho_solve(self._factor, sums.ravel(), check_finite=False)
        smooth = self._down @ heights.reshape(sums.shape) @ self._across.T
        return (frame - smooth).astype(frame.dtype)


def _splines(start: int, stop: int, spacing: float) -> NDArray:
    """Return pixels × splines."""
    if stop - start < 1.5 * spacing:  # over so few pixels, cubics would take the structure too
        return np.ones((stop - start, 1))
    places = (np.arange(start, stop) + 0.5) / spacing
    knots = np.arange(math.floor(places[0]) - 3, math.floor(places[-1]) + 5, dtype=float)
    return BSpline.design_matrix(places, knots, 3).toarray()
