"""A sensing operator as plain PSFs on a grid, which is how the compiled loops take it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from numpy.typing import NDArray

#: The light on a pixel, given a column of row offsets and a row of column offsets from the emitter.
PSFFunction: TypeAlias = Callable[[NDArray, NDArray], NDArray]


class FineGrid(NamedTuple):
    """How an image lies over its frame."""

    factor: int
    margin: int
    periodic: bool


class PSFModel(NamedTuple):
    """The PSF of each view and layer, their one grid, and the illumination's square."""

    spots: list[list[PSFFunction]]
    grid: FineGrid
    power: NDArray | None
