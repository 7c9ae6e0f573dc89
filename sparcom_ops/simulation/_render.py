"""Drawing emitters on camera pixels, from the PSF's own values and with no Fourier transform."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from sparcom_ops.psf.base import PSF

_FAINTEST = 1e-4  # share of its peak at which a spot is cut off
_STEPS_PER_FWHM = 80  # makes linear interpolation good to about 2e-4 of the peak
_LONGEST_REACH = 256


class Renderer:
    """Adds spots to frames, interpolating between patches tabulated at fractions of a pixel."""

    def __init__(self, psf: PSF) -> None:
        steps = min(math.ceil(_STEPS_PER_FWHM / psf.fwhm), 128)
        reach = _reach(psf)
        offsets = np.arange(-reach, reach + 1) + 0.5 - np.linspace(0, 1, steps + 1)[:, None]
        patches = [psf(rows[:, None], offsets[:, None, :]) for rows in offsets]
        self._patches = np.ascontiguousarray(np.maximum(patches, 0), np.float32)

    def add(self, frame: NDArray, positions: NDArray, photons: NDArray) -> None:
        """Add, in place, the light of emitters at these positions to a float32 frame."""
        _add_spots(frame, self._patches, positions, photons)


def _reach(psf: PSF) -> int:
    """Return how many pixels a spot extends from the pixel that holds its emitter."""
    longest = min(math.ceil(16 * psf.fwhm) + 2, _LONGEST_REACH)
    axis = np.arange(-longest, longest + 1)
    spot = psf(axis[:, None], axis)
    return int(np.abs(axis[np.argwhere(spot >= _FAINTEST * spot.max())]).max()) + 1


@numba.njit(cache=True, fastmath=True)
def _add_spots(frame: NDArray, patches: NDArray, positions: NDArray, photons: NDArray) -> None:
    steps, size = patches.shape[0] - 1, patches.shape[2]
    for n in range(len(photons)):
        y, x = positions[n]
        if not (-size < y < frame.shape[0] + size and -size < x < frame.shape[1] + size):
            continue
        row, column = math.floor(y), math.floor(x)
        u, v = (y - row) * steps, (x - column) * steps
        i, j = min(int(u), steps - 1), min(int(v), steps - 1)
        u, v = u - i, v - j
        w00, w01 = np.float32(photons[n] * (1 - u) * (1 - v)), np.float32(photons[n] * (1 - u) * v)
        w10, w11 = np.float32(photons[n] * u * (1 - v)), np.float32(photons[n] * u * v)
        top, left = row - size // 2, column - size // 2
        first, last = max(0, -left), min(size, frame.shape[1] - left)
        # Unsigned indices spare the check for negative ones, which lets the loop vectorise.
        source, target = np.uint64(first), np.uint64(left + first)
        for r in range(max(0, -top), min(size, frame.shape[0] - top)):
            for step in range(last - first):
                c = source + np.uint64(step)
                frame[top + r, target + np.uint64(step)] += (
                    w00 * patches[i, j, r, c]
                    + w01 * patches[i, j + 1, r, c]
                    + w10 * patches[i + 1, j, r, c]
                    + w11 * patches[i + 1, j + 1, r, c]
                )
