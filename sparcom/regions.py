"""Rectangles of camera pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


class Region(NamedTuple):
    """Rows ``top:bottom`` and columns ``left:right``."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Region":
        """Return the whole of a frame, or of a movie's frames."""
        return cls(0, shape[-2], 0, shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.bottom - self.top, self.right - self.left

    def slices(self, within: "Region | None" = None, factor: int = 1) -> tuple[slice, slice]:
        """Return slices that cut this region from an image of `within`, `factor` times finer."""
        top, left = (within.top, within.left) if within else (0, 0)
        return (
            slice((self.top - top) * factor, (self.bottom - top) * factor),
            slice((self.left - left) * factor, (self.right - left) * factor),
        )

    def grown(self, margin: int, limit: "Region") -> "Region":
        """Return the region with a margin all round, as far as `limit` allows."""
        return Region(
            max(self.top - margin, limit.top),
            min(self.bottom + margin, limit.bottom),
            max(self.left - margin, limit.left),
            min(self.right + margin, limit.right),
        )


def strongest(signal: NDArray, side: int, count: int = 1) -> list[Region]:
    """Return up to `count` equal squares, cut to the field, that hold the most signal."""
    rows, columns = signal.shape
    # A side that is barely longer than the square's is taken whole.
    height = rows if rows < 1.25 * side else side
    width = columns if columns < 1.25 * side else side
    remaining = np.sqrt(signal.clip(0), dtype=np.float32)
    step = max(1, side // 8)
    regions: list[Region] = []
    for _ in range(min(count, max(1, round(signal.size / (height * width))))):
        held = ndimage.uniform_filter(remaining[::step, ::step], 8, mode="constant")
        row, column = np.unravel_index(held.argmax(), held.shape)
        top = int(np.clip(row * step - height // 2, 0, rows - height))
        left = int(np.clip(column * step - width // 2, 0, columns - width))
        regions.append(Region(top, top + height, left, left + width))
        remaining[regions[-1].slices()] = 0
    return regions
