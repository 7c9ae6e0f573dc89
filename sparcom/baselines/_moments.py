"""Reading a movie block by block, for its noise's power and its cumulants at zero lag."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from sparcom.errors import InputError
from sparcom_ops.estimation.spectrum import HIGH_PASS

_BLOCK_VALUES = 2**21  # 16 MB in float64


def frames_of(movie: ArrayLike, least: int) -> NDArray:
    """Return the movie as an array, if it has at least this many frames of real numbers."""
    frames = np.asarray(movie)
    if frames.ndim != 3 or frames.dtype.kind not in "iuf" or not frames.size or len(frames) < least:
        raise InputError(
            "The movie must be real numbers as (frames, rows, columns), with "
            f"{least} or more frames, not {frames.dtype} of shape {frames.shape}."
        )
    if not all(np.isfinite(block).all() for block in blocks(frames, frames[0].size)):
        raise InputError("The movie holds NaN or infinity. Replace those values first.")
    return frames


def blocks(frames: NDArray, values_per_frame: int) -> Iterator[NDArray]:
    """Yield the frames a few at a time, given how many values each one will become."""
    length = max(1, _BLOCK_VALUES // values_per_frame)
    return (frames[start : start + length] for start in range(0, len(frames), length))


def cumulants(frames: NDArray, orders: tuple[int, ...], factor: int) -> dict[int, NDArray]:
    """Return the signed cumulant of each order, from 2 to 4, on the fine grid.

    The camera's noise is taken out of order 2. If it is Gaussian, it has no higher cumulants.
    """
    shape = frames.shape[1:]
    mean = frames.mean(axis=0, dtype=float)
    highest = max(orders)
    # A product of n frames is sampled fully on a grid n times finer.
    grid = tuple(n * min(factor, highest) for n in shape)

    moments = {order: np.zeros(grid) for order in range(2, highest + 1)}
    noise = np.zeros(shape)
    for block in blocks(frames, math.prod(grid)):
        fluctuations = block - mean
        fine = _interpolate(fluctuations, grid)
        power = fine.copy()
        for moment in moments.values():
            power *= fine
            moment += power.sum(axis=0) / len(frames)
        if 2 in orders:
            noise += noise_power(fluctuations).sum(axis=0) / len(frames)

    if highest == 4:
        moments[4] -= 3 * moments[2] ** 2
    # The variance that independent noise on the pixels has after interpolation.
    down = _interpolate(np.eye(shape[0]), grid[:1]) ** 2
    across = _interpolate(np.eye(shape[1]), grid[1:]) ** 2
    moments[2] -= down.T @ noise @ across
    return {k: _interpolate(moments[k], tuple(n * factor for n in shape)) for k in orders}


def magnitude(cumulant: NDArray, order: int) -> NDArray:
    """Return a cumulant as an image. Only noise makes order 2 negative, unlike the higher ones."""
    return np.maximum(cumulant, 0) if order == 2 else np.abs(cumulant)


def noise_power(frames: NDArray) -> NDArray:
    """Return an estimate of the white noise's power, around each pixel of each frame."""
    for axis in (1, 2):
        frames = ndimage.correlate1d(frames, HIGH_PASS, axis)
    # At the edges the filter meets its own mirror image, which changes its gain.
    gains = [
        (ndimage.correlate1d(np.eye(n), HIGH_PASS, 0) ** 2).sum(axis=1) for n in frames.shape[1:]
    ]
    return frames**2 / np.maximum(np.outer(*gains), 1e-12)


def _interpolate(images: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Resample the last axes by the cosine transform, which does not wrap round at the edges."""
    axes = tuple(range(-len(shape), 0))
    if images.shape[axes[0] :] == shape:
        return images
    spectrum = fft.dctn(images, axes=axes, norm="forward")
    return fft.idctn(spectrum, s=shape, axes=axes, norm="forward")
