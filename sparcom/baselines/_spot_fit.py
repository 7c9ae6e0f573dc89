"""Fitting a Gaussian spot and a flat background to many small patches at once."""

import numpy as np
from numpy.typing import NDArray

#: Damped Gauss–Newton steps. From a peak's pixel, a lone emitter settles in under half as many.
_STEPS = 15
_DAMPING = 0.05
#: The least mean of a Poisson pixel, as a share of its patch's highest value.
_DARKEST = 1e-4


def fit_spots(patches: NDArray, sigma: float, poisson: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Return each square patch's spot: its (row, column) from the middle, width and brightness.

    NaN stands for a pixel outside the frame. The fit is by maximum likelihood: for Poisson noise of
    any gain, or else for Gaussian noise.
    """
    reach = patches.shape[1] // 2
    offsets = np.arange(-reach, reach + 1.0)
    values = patches.reshape(len(patches), len(offsets) ** 2)
    # In these units all parameters are about 1, whatever the camera's gain and offset.
    if not poisson:
        values = values - np.nanmin(values, axis=1, keepdims=True)
    scale = np.nanmax(values, axis=1)
    scale[scale == 0] = 1
    inside = ~np.isnan(values)
    values = np.nan_to_num(values / scale[:, None])

    # The parameters are the row, the column, the width's logarithm, the height and the background.
    best = np.zeros((len(values), 5))
    best[:, 2] = np.log(sigma)
    best[:, 4] = np.median(values, axis=1)
    best[:, 3] = values[:, values.shape[1] // 2] - best[:, 4]
    for _ in range(_STEPS):
        model, slopes = _model(best, offsets)
        weights = inside / np.maximum(model, _DARKEST) if poisson else inside
        weighted = slopes * weights[:, None]
        curvature = weighted @ slopes.transpose(0, 2, 1)
        # The small constant keeps the matrix regular for a spot of no height.
        ridge = _DAMPING * np.einsum("nii->ni", curvature) + 1e-9
        curvature += ridge[:, :, None] * np.eye(5)
        step = np.linalg.solve(curvature, weighted @ (values - model)[:, :, None])[:, :, 0]
        best += step.clip(-0.5, 0.5)

    widths = np.exp(best[:, 2])
    return best[:, :2], widths, 2 * np.pi * widths**2 * best[:, 3] * scale


def _model(parameters: NDArray, offsets: NDArray) -> tuple[NDArray, NDArray]:
    """Return each patch's expected pixels, and their derivatives by the five parameters."""
    row, column, log_width, height, background = parameters.T[:, :, None, None]
    width = np.exp(log_width)
    down = (offsets[:, None] - row) / width
    across = (offsets - column) / width
    shape = np.exp(-(down**2) / 2) * np.exp(-(across**2) / 2)
    light = height * shape
    slopes = [
        light * (down / width),
        light * (across / width),
        light * (down**2 + across**2),
        shape,
        np.ones_like(shape),
    ]
    pixels = len(offsets) ** 2
    return (light + background).reshape(-1, pixels), np.stack(slopes, 1).reshape(-1, 5, pixels)
