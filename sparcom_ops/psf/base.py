"""What every point spread function offers, and the form in which compiled loops take them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: The light on a pixel, given a column of row offsets and a row of column offsets from the emitter.
PSFFunction: TypeAlias = Callable[[NDArray, NDArray], NDArray]


class PSF(ABC):
    """The image of one emitter on the camera: the point spread function.

    Lengths are in camera pixels. The PSF is the one that the camera records, so it includes the
    integration over a pixel, and its integral is 1. A subclass gives it in both domains.
    """

    @abstractmethod
    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of an emitter's light on a pixel centred this far from the emitter.

        The two offsets broadcast against each other.
        """

    @abstractmethod
    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the PSF's Fourier transform, at frequencies in cycles per camera pixel.

        The two frequencies broadcast against each other.
        """

    @property
    @abstractmethod
    def fwhm(self) -> float:
        """Full width at half maximum; for an elongated PSF, that of a round one of equal area."""


def require_psf(psf: object) -> PSF:
    """Return `psf`, or say how to make one."""
    if not isinstance(psf, PSF):
        raise TypeError(
            f"psf must be a PSF, not {type(psf).__name__}. Use GaussianPSF(sigma) for a width and "
            "MeasuredPSF(image) for an array."
        )
    if not abs((total := complex(np.ravel(psf.otf(0.0, 0.0))[0])) - 1) < 0.01:
        raise ValueError(
            f"A PSF must sum to 1, but {type(psf).__name__}.otf(0, 0) is {abs(total):.3g}. Divide "
            "the PSF and its transform by that."
        )
    return psf


def aliased_power(psf: PSF, rows: NDArray, columns: NDArray) -> NDArray:
    """Return the PSF's power at a frame's frequencies, with what the pixel grid folds on them."""
    nearest = [(f, f - np.where(f < 0, -1, 1)) for f in (rows, columns)]
    return np.sum([np.abs(psf.otf(y, x)) ** 2 for y in nearest[0] for x in nearest[1]], axis=0)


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
