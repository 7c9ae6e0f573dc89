"""The differences of an image down and across, and the prox of their norm, a row at a time."""

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.compiling import compiled, compiled_part


@compiled_part
def _row_differences(x: NDArray, i: int, down: NDArray, across: NDArray) -> None:
    row = x[i]
    below = x[min(i + 1, len(x) - 1)]
    right = x[i, 1:]
    for j in range(row.size):
        down[j] = below[j] - row[j]
    for j in range(right.size):
        across[j] = right[j] - row[j]
    across[-1] = 0


@compiled_part
def _row_sums(y: NDArray, i: int, total: NDArray) -> None:
    """Write one row of the differences' adjoint."""
    across = y[1, i]
    shifted = total[1:]
    total[0] = 0
    for j in range(shifted.size):
        shifted[j] = across[j]
    for j in range(shifted.size):
        total[j] -= across[j]
    if i > 0:
        above = y[0, i - 1]
        for j in range(total.size):
            total[j] += above[j]
    if i < y.shape[1] - 1:
        down = y[0, i]
        for j in range(total.size):
            total[j] -= down[j]


@compiled_part
def _row_project(down: NDArray, across: NDArray, radii: NDArray, isotropic: bool) -> None:
    if isotropic:
        for j in range(down.size):
            # Dividing first keeps the squares within range, whatever the image's scale.
            a = down[j] / radii[j]
            b = across[j] / radii[j]
            shrink = np.float32(1) / np.sqrt(max(a * a + b * b, np.float32(1)))
            shrink = shrink if radii[j] > 0 else np.float32(0)
            down[j] *= shrink
            across[j] *= shrink
    else:
        for j in range(down.size):
            down[j] = min(max(down[j], -radii[j]), radii[j])
            across[j] = min(max(across[j], -radii[j]), radii[j])


@compiled
def forward(x: NDArray, y: NDArray) -> None:
    """Set `y`, of layers × 2 × rows × columns, to the differences of the layers `x`."""
    for k in range(len(x)):
        for i in range(x.shape[1]):
            _row_differences(x[k], i, y[k, 0, i], y[k, 1, i])


@compiled
def adjoint(y: NDArray, x: NDArray) -> None:
    """Set `x` to the adjoint of `forward`."""
    for k in range(len(x)):
        for i in range(x.shape[1]):
            _row_sums(y[k], i, x[k, i])


@compiled
def project(y: NDArray, radii: NDArray, isotropic: bool) -> None:
    """Shrink one layer's differences to within their radii."""
    for i in range(y.shape[1]):
        _row_project(y[0, i], y[1, i], radii[i % len(radii)], isotropic)


@compiled_part
def _image(noisy: NDArray, y: NDArray, tau: float, floor: float, x: NDArray) -> None:
    for i in range(len(x)):
        row = x[i]
        given = noisy[i]
        _row_sums(y, i, row)
        for j in range(row.size):
            row[j] = max(given[j] - tau * row[j], floor)


@compiled
def gradient_projection(
    layer: tuple, new: NDArray, momenta: NDArray, tau: float, floor: float, isotropic: bool
) -> None:
    """Advance a layer's `dual` and `ahead` by a step for each of the `momenta`, and set its `x`.

    `new` is room for one row's two differences.
    """
    x, noisy, dual, ahead, radii = layer
    step = np.float32(1 / 8) / tau  # the differences' squared norm is at most 8
    for momentum in momenta:
        _image(noisy, ahead, tau, floor, x)
        for i in range(len(x)):
            _row_differences(x, i, new[0], new[1])
            for axis in range(2):
                for j in range(x.shape[1]):
                    new[axis, j] = ahead[axis, i, j] + step * new[axis, j]
            _row_project(new[0], new[1], radii[i % len(radii)], isotropic)
            for axis in range(2):
                for j in range(x.shape[1]):
                    ahead[axis, i, j] = new[axis, j] + momentum * (new[axis, j] - dual[axis, i, j])
                    dual[axis, i, j] = new[axis, j]
    _image(noisy, dual, tau, floor, x)
