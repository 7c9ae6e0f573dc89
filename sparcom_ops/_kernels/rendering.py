"""Adding emitters' PSFs to a frame."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.compiling import compiled


@compiled
def add_spots(frame: NDArray, patches: NDArray, positions: NDArray, photons: NDArray) -> None:
    """Add each PSF, blended from the four `patches` tabulated nearest to its place in a pixel."""
    steps = patches.shape[0] - 1
    size = patches.shape[2]
    for n in range(len(photons)):
        y = positions[n, 0]
        x = positions[n, 1]
        if not (-size < y < frame.shape[0] + size and -size < x < frame.shape[1] + size):
            continue
        row = math.floor(y)
        column = math.floor(x)
        u = (y - row) * steps
        v = (x - column) * steps
        i = min(int(u), steps - 1)
        j = min(int(v), steps - 1)
        u = u - i
        v = v - j
        w00 = np.float32(photons[n] * (1 - u) * (1 - v))
        w01 = np.float32(photons[n] * (1 - u) * v)
        w10 = np.float32(photons[n] * u * (1 - v))
        w11 = np.float32(photons[n] * u * v)
        top = row - size // 2
        left = column - size // 2
        first = max(0, -left)
        last = min(size, frame.shape[1] - left)
        # Unsigned indices spare the check for negative ones, which lets the loop vectorise.
        source = np.uint64(first)
        target = np.uint64(left + first)
        for r in range(max(0, -top), min(size, frame.shape[0] - top)):
            for step in range(last - first):
                c = source + np.uint64(step)
                frame[top + r, target + np.uint64(step)] += (
                    w00 * patches[i, j, r, c]
                    + w01 * patches[i, j + 1, r, c]
                    + w10 * patches[i + 1, j, r, c]
                    + w11 * patches[i + 1, j + 1, r, c]
                )
