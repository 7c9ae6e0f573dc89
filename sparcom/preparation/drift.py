"""Undoing the sample's drift."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from sparcom.preparation.block import Block


class Drift:
    """Shifts each frame back, by Fourier interpolation, which leaves the noise white.

    What has drifted out of view is filled in by mirroring.

    Parameters
    ----------
    path : array_like
        The sample's (row, column) displacement in each frame, in pixels.

    Examples
    --------
    >>> block = Block(np.eye(4, dtype="float32")[None], times=np.arange(1))
    >>> Drift([(0, 1)])(block)
    >>> int(block.frames[0, 2].argmax())
    1
    """

    def __init__(self, path: ArrayLike) -> None:
        self.path = np.array(path, float).reshape(-1, 2)
        #: How many pixels around a region the step needs to see.
        self.halo = math.ceil(np.abs(self.path).max()) + 6

    def __call__(self, block: Block) -> None:
        """Align a block."""
        shifts, frames = self.path[block.times], block.frames
        for start in range(0, len(frames), 16):
            frames[start : start + 16] = sample_at(
                frames[start : start + 16], shifts[start : start + 16]
            )

    def __str__(self) -> str:
        return f"drift of {math.hypot(*np.ptp(self.path, axis=0)):.2f} pixels corrected"


def sample_at(frames: NDArray, shifts: NDArray) -> NDArray:
    """Return each frame as seen from its pixels plus a shift, mirrored past its edges."""
    for axis in (1, 2):
        size = frames.shape[axis]
        angle = np.pi / size * shifts[:, [axis - 1]] * np.arange(size)
        angle = np.expand_dims(angle, 3 - axis).astype(frames.dtype)
        spectrum = fft.dct(frames, axis=axis)
        # A shifted cosine is a cosine and a sine, whose transform counts from frequency 1.
        sines = np.roll(spectrum * np.sin(angle), -1, axis)
        frames = fft.idct(spectrum * np.cos(angle), axis=axis) - fft.idst(sines, axis=axis)
    return frames
