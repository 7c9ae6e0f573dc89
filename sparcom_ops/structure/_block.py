"""One view of one layer, and the forms in which fast paths can take it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import fft, interpolate

from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.psfdiagonal import PSFDiagonal
from sparcom_ops.operators.spatialsensing import SpatialSensing
from sparcom_ops.structure._probes import transfer_function
from sparcom_ops.structure._shapes import factors, gives_frequencies, image_dims
from sparcom_ops.validation import behaves_as

#: The light on a pixel, given a column of row offsets and a row of column offsets from the emitter.
Spot: TypeAlias = Callable[[NDArray, NDArray], NDArray]


class Grid(NamedTuple):
    """How an image lies over its frame."""

    factor: int
    margin: int
    periodic: bool


@dataclass(frozen=True)
class SensingBlock:
    """What takes one layer to one view: ``scale * sensing @ Diagonal(illumination)``."""

    scale: complex
    sensing: LinearOperator
    illumination: NDArray | None

    @property
    def is_spatial(self) -> bool:
        """Whether the block is a real multiple of a `SpatialSensing`."""
        plain = behaves_as(self.sensing, SpatialSensing, "_matvec", "_rmatvec")
        return plain and not self.scale.imag

    @property
    def factor(self) -> int | None:
        """How many times finer than the camera's the image's grid is, if the block says so."""
        last = factors(self.sensing)[1][-1]
        return last.factor if isinstance(last, SpatialSensing | PartialFFT2D) else None

    def transfer(self, in_pixels: bool = False) -> NDArray | None:
        """Return what multiplies each frequency, if that is all that follows a `PartialFFT2D`.

        With `in_pixels`, the block must then end in an inverse DFT.
        """
        values = None if self.is_spatial else transfer_function(self.sensing, in_pixels)
        return None if values is None else self.scale * values

    def exact_spot(self) -> tuple[Spot, Grid] | None:
        """Return the one spot that the block gives every emitter, and their grid, or None."""
        A = self.sensing
        if self.is_spatial:
            return partial(_scaled, A.psf, self.scale.real), Grid(A.factor, A.margin, False)
        otf = self.transfer()
        if otf is None:
            return None
        return partial(_one_period, otf), Grid(image_dims(A)[0] // len(otf), 0, periodic=True)

    def shown_spot(self, factor: int) -> Spot:
        """Return the PSF that the block was built from, or else the spot that it shows mid-frame.

        Its scale is arbitrary. `factor` serves for a block that does not tell its own.
        """
        A = self.sensing
        parts = factors(A)[1]
        if self.is_spatial or [type(part) for part in parts] == [PSFDiagonal, PartialFFT2D]:
            return parts[0].psf
        pixel = np.zeros(A.dimsd, np.float32)
        pixel[len(pixel) // 2, pixel.shape[1] // 2] = 1
        probe = fft.fft2(pixel, norm="ortho") if gives_frequencies(A) else pixel
        seen = A.rmatvec(probe.ravel()).real.reshape(A.dims)
        fineness = self.factor or factor
        # The image is centred on the frame, and these are the offsets of the pixel from its points.
        offsets = [
            (pixels // 2 + 0.5 - pixels / 2) + (np.arange(points) + 0.5 - points / 2) / fineness
            for pixels, points in zip(A.dimsd, A.dims, strict=True)
        ]
        spline = interpolate.RectBivariateSpline(*offsets, seen[::-1, ::-1])
        return lambda rows, columns: spline(rows.ravel(), columns)


def _scaled(spot: Spot, scale: float, rows: NDArray, columns: NDArray) -> NDArray:
    return scale * spot(rows, columns)


def _one_period(otf: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Return the periodic spot of this transfer function, and 0 beyond half a frame."""

    def waves(offsets: NDArray, size: int) -> NDArray:
        within = np.abs(offsets) < size / 2
        return np.exp(2j * np.pi * np.outer(offsets, fft.fftfreq(size))) * within[:, None] / size

    return (waves(rows.ravel(), len(otf)) @ otf @ waves(columns, otf.shape[1]).T).real
