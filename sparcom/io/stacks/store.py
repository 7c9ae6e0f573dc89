"""Where pixels are stored, and where one movie lies among them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Box = tuple[slice, ...]
"""One slice for each axis, with both bounds given, in range and not empty.

Only the slice of time may have a step, which is positive.
"""


class Store(ABC):
    """An array of any dimension that is read a box at a time, from any thread."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    """The box that has to be fetched as a whole to get at one pixel."""
    portable = False

    @abstractmethod
    def read(self, box: Box) -> NDArray:
        """Return the pixels in the box, with every axis kept, in any memory layout."""

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        """Tell whether a small region of a few frames is quick to read, given these axes."""
        return False

    def close(self) -> None:  # noqa: B027
        """Release open files. Most stores hold none between reads."""


@dataclass(frozen=True)
class Layout:
    """Where a movie lies in a store."""

    time: int | None
    row: int
    column: int
    picks: tuple[int, ...]
    """The index along each axis, which counts for those not named here."""
    grey: int | None = None
    """An axis of red, green and blue that have to be equal."""
    frames: int | None = None
    """How many frames the movie has, if the store has room for more."""
    has_channels: bool = False
    """Whether --channel picks from another axis, and so can't choose a colour."""


def pixel_type(stored: np.dtype) -> np.dtype:
    """Return the type in which a movie gives these pixels. Binary ones are 0 and 1."""
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")
