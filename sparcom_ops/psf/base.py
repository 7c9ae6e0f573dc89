"""What every point spread function offers."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike, NDArray


class PSF(ABC):
    """The spot that one emitter leaves on the camera.

    Lengths are in camera pixels. The spot is the one that the camera records, so it includes the
    integration over a pixel, and its integral is 1. A subclass gives it in both domains.
    """

    @abstractmethod
    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the share of an emitter's light on a pixel centred this far from the emitter.

        The two offsets broadcast against each other.
        """

    @abstractmethod
    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the spot's Fourier transform, at frequencies in cycles per camera pixel.

        The two frequencies broadcast against each other.
        """

    @property
    @abstractmethod
    def fwhm(self) -> float:
        """Full width at half maximum; for an elongated spot, that of a round one of equal area."""
