"""Dictionaries that draw an image from strokes or from blobs."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops import LinearOperator

from sparcom_ops._kernels.strokes import bell_curves, steep_strokes
from sparcom_ops.validation import grid_shape, positive, real_dtype, takes_complex, whole_number

# Strokes start on evenly spaced rows. If all directions used the same rows, stripes would show in
# the image. So each direction's rows are shifted by a further share of their spacing: the golden
# ratio, whose multiples spread most evenly.
_STAGGER = (math.sqrt(5) - 1) / 2


class Strokes(LinearOperator):
    """Draw an image from thin, straight strokes in evenly spread directions.

    Each coefficient is the sum of one stroke, less what falls outside the image. Along its length
    a stroke is a bell, and across it is as thin as the grid allows. Strokes lie at every pixel
    across their direction, but only as densely along it as an unbroken line needs. So many
    directions take few coefficients.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the image.
    sigma : float
        The standard deviation along a stroke, in the image's pixels.
    directions : int, optional
        How many directions share half a turn. The first runs down the columns. For thin lines,
        take about four for each pixel of `sigma`.
    dtype : str, optional
        "float32" or "float64".

    See Also
    --------
    Blobs : Round shapes. `pylops.HStack` joins several kinds, and `pylops.Identity` adds points.
    DictionaryLikelihood : Fits the coefficients to a movie.

    Examples
    --------
    >>> D = Strokes((96, 96), sigma=8, directions=32)
    >>> (D @ np.ones(D.dims, "float32")).size, round(D.shape[1] / D.shape[0], 1)
    (9216, 3.9)
    """

    def __init__(
        self,
        shape: Sequence[int],
        sigma: float,
        directions: int = 16,
        dtype: DTypeLike = "float32",
    ) -> None:
        shape = grid_shape(shape)
        dtype = real_dtype(dtype)
        self.sigma = positive("sigma", sigma)
        self.directions = whole_number("directions", directions)
        turns = np.arange(self.directions)
        angles = np.pi * turns / self.directions
        down = np.cos(angles)
        across = np.sin(angles)
        phases = (0.5 + _STAGGER * turns) % 1
        # The loop draws only strokes that are nearer to vertical than to horizontal. The flat ones
        # are drawn on the transposed image, and their coefficients come second.
        steep = np.abs(down) > np.abs(across) - 1e-9
        upright = np.column_stack([down, across, phases])[steep]
        turned = np.column_stack([across, down, phases])[~steep]
        self._steep = steep_strokes(shape, self.sigma, upright, dtype)
        self._flat = steep_strokes(shape[::-1], self.sigma, turned, dtype)
        self._split = math.prod(self._steep.shape)
        count = self._split + math.prod(self._flat.shape)
        super().__init__(dtype=dtype, dims=(count,), dimsd=shape, name="D")

    @takes_complex
    def _matvec(self, x: NDArray) -> NDArray:
        steep, flat = self._parts(x)
        turned = np.zeros(self.dimsd[::-1], self.dtype)
        self._flat.draw.add(flat, turned)
        image = turned.T.copy()
        self._steep.draw.add(steep, image)
        return image.ravel()

    @takes_complex
    def _rmatvec(self, y: NDArray) -> NDArray:
        image = y.reshape(self.dimsd)
        x = np.zeros(self.shape[1], self.dtype)
        steep, flat = self._parts(x)
        self._steep.gather.add(image, steep)
        self._flat.gather.add(image.T, flat)
        return x

    def _parts(self, x: NDArray) -> tuple[NDArray, NDArray]:
        steep = x[: self._split].reshape(self._steep.shape)
        return steep, x[self._split :].reshape(self._flat.shape)


class Blobs(LinearOperator):
    """Draw a smooth image from round bells on a coarse grid.

    Each coefficient is the sum of one bell, less what falls outside the image. The bells are cubic
    B-splines, so equal coefficients draw a flat image.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the image.
    sigma : float
        A bell's standard deviation, in the image's pixels. The bells lie √3 times that apart, and
        at least one pixel.
    dtype : str, optional
        "float32" or "float64".

    See Also
    --------
    Strokes, DictionaryLikelihood

    Examples
    --------
    >>> D = Blobs((96, 96), sigma=8)
    >>> D.dims, bool(np.ptp(D @ np.ones(D.dims)) < 1e-6)
    ((11, 11), True)
    """

    def __init__(self, shape: Sequence[int], sigma: float, dtype: DTypeLike = "float32") -> None:
        shape = grid_shape(shape)
        dtype = real_dtype(dtype)
        self.sigma = positive("sigma", sigma)
        self._down = bell_curves(shape[0], self.sigma, 0.5)[1].astype(dtype)
        self._across = bell_curves(shape[1], self.sigma, 0.5)[1].astype(dtype)
        dims = (self._down.shape[1], self._across.shape[1])
        super().__init__(dtype=dtype, dims=dims, dimsd=shape, name="D")

    def _matvec(self, x: NDArray) -> NDArray:
        return (self._down @ (x.reshape(self.dims) @ self._across.T)).ravel()

    def _rmatvec(self, y: NDArray) -> NDArray:
        return (self._down.T @ y.reshape(self.dimsd) @ self._across).ravel()
