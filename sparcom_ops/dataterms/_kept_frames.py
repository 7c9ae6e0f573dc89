"""A movie that can be read a second time, for the statistics that a covariance does not hold."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.dataterms._frames import frame_blocks, sliceable

#: The frames that are kept of a stream. They bound the memory and the time of the cumulants.
KEPT = 320


class KeptFrames:
    """Holds on to an array, or to the start of a stream. `count` is of all frames read."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._array: Any = None
        self._start: list[NDArray] = []
        self.count = 0

    def read(self, movie: Any) -> Iterator[NDArray]:
        """Yield all of a movie, in blocks."""
        self._array = sliceable(movie)
        for block in frame_blocks(movie if self._array is None else self._array, self.shape):
            if self._array is None and self.count < KEPT:
                self._start.append(block[: KEPT - self.count].copy())
            self.count += len(block)
            yield block

    @property
    def kept(self) -> int:
        """How many frames `centred` gives."""
        return min(self.count, KEPT) if self._array is None else self.count

    def centred(self, dtype: np.dtype) -> Iterator[NDArray]:
        """Yield blocks of the kept frames, flat and less their mean."""
        mean = sum(block.sum(axis=0, dtype=float) for block in self._blocks()) / self.kept
        for block in self._blocks():
            exact = np.result_type(block, dtype)
            yield (
                (block - np.asarray(mean, exact)).astype(dtype, copy=False).reshape(len(block), -1)
            )

    def _blocks(self) -> Iterator[NDArray]:
        return iter(self._start) if self._array is None else frame_blocks(self._array, self.shape)
