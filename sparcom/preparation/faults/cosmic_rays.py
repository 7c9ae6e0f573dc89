"""Flashes of light that did not pass through the microscope's blur."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.findings import Survey
from sparcom_ops.compiling import compiled


class CosmicRays:
    """Removes flashes that last one frame and are sharper than any emitter's PSF.

    Parameters
    ----------
    sharpness : float, optional
        How far a real PSF's pixel can rise above the geometric mean of its two neighbours: a
        little over exp(1 / 2σ²).
    photon : float, optional
        The counts of one photon, if the background is so dark that they come singly. Each would
        otherwise pass for a flash.

    Examples
    --------
    >>> block = Block(np.ones((50, 5, 5), "float32"), times=np.arange(50))
    >>> block.frames[7, 2, 3] = 900
    >>> CosmicRays()(block)
    >>> float(block.frames.max())
    1.0
    """

    #: How many pixels around a region the step needs to see.
    halo = 1

    def __init__(self, sharpness: float = 3.5, *, photon: float = 0.0) -> None:
        self.sharpness = float(sharpness)
        self.photon = float(photon)

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Add the filter, set to the sharpness of the movie's own PSFs."""
        return survey.with_step(cls(survey.scan.sharpness, photon=survey.scan.photon))

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        if len(block.frames) >= 3:
            scatter = np.full(block.frames.shape[1:], self.photon, np.float32)
            _remove_flashes(block.frames, scatter, self.sharpness)

    def __str__(self) -> str:
        return "cosmic rays filtered"


@compiled
def _remove_flashes(frames: NDArray, scatter: NDArray, sharpness: float) -> None:
    """Interpolate in time each pixel that rises by six times its scatter, and sharply."""
    count, height, width = frames.shape
    share = np.float32(0.9 / (count - 1))  # gives the standard deviation, if the noise is normal
    for t in range(1, count):
        for i in range(height):
            for j in range(width):
                scatter[i, j] += share * abs(frames[t, i, j] - frames[t - 1, i, j])
    for t in range(count):
        now = frames[t]
        before = frames[t - 1 if t else 1]
        after = frames[t + 1 if t + 1 < count else t - 1]
        for i in range(height):
            risen = False  # a whole row is screened first, in vector instructions
            for j in range(width):
                least = now[i, j] - np.float32(6) * scatter[i, j]
                risen |= (before[i, j] < least) & (after[i, j] < least)
            for j in range(width if risen else 0):
                rise = now[i, j] - max(before[i, j], after[i, j])
                if rise <= 6 * scatter[i, j]:
                    continue
                if rise > _bar(now, before, after, scatter, i, j, sharpness):
                    now[i, j] = (before[i, j] + after[i, j]) / 2


@compiled
def _bar(
    now: NDArray, before: NDArray, after: NDArray, scatter: NDArray, i: int, j: int, most: float
) -> float:
    """Return how far a PSF can raise a pixel, given the rise of its neighbours along each axis."""
    lowest = math.inf
    for down in range(2):
        place = i if down else j
        last = now.shape[1 - down] - 1
        product = 1.0
        higher = 0.0
        for step in (-1 if place > 0 else 1, 1 if place < last else -1):
            near = (i + step * down, j + step * (1 - down))
            rise = max(now[near] - min(before[near], after[near]), 0.0) + 3 * scatter[near]
            product *= rise
            higher = max(higher, rise)
        # At the field's edge an emitter outside can be steep, so the bar is much higher.
        bar = most * math.sqrt(product) * (1 if 0 < place < last else 20)
        lowest = min(lowest, max(bar, 0.6 * higher))
    return lowest
