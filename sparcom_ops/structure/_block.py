"""One view of one layer, and the forms in which fast paths can take it."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import matmul

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import fft, interpolate

from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.psfdiagonal import PSFDiagonal
from sparcom_ops.operators.spatialsensing import SpatialSensing
from sparcom_ops.operators.whitening import Whitening
from sparcom_ops.psf.model import FineGrid, PSFFunction
from sparcom_ops.structure._cutting import cut, diagonal_of, factors, frame_dims, is_diagonal
from sparcom_ops.validation import behaves_as

# Far above the rounding of float32, and far below the share of a frame that is not real at all.
_IMAGINARY_SHARE = 1e-3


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

    def transfer(self) -> NDArray | None:
        """Return what multiplies each frequency, if only diagonals follow a `PartialFFT2D`."""
        *after, F = factors(self.sensing)[1]
        if not (behaves_as(F, PartialFFT2D, "_matvec") and all(map(is_diagonal, after))):
            return None
        return self.scale * np.resize(diagonal_of(*after), F.dimsd)

    def exact_psf(self) -> tuple[PSFFunction, FineGrid] | None:
        """Return the one PSF that the block gives every emitter, and their grid, or None."""
        A = self.sensing
        if self.is_spatial:
            return partial(_scaled, A.psf, self.scale.real), FineGrid(A.factor, A.margin, False)
        otf = self.transfer()
        if otf is None:
            return None
        return partial(_one_period, otf), FineGrid(factors(A)[1][-1].factor, 0, periodic=True)

    def shown_psf(self, factor: int) -> PSFFunction:
        """Return the PSF that the block was built from, or else the one that it shows mid-frame.

        Its scale is arbitrary. `factor` serves for a block that does not tell its own.
        """
        A = self.sensing
        parts = factors(A)[1]
        if self.is_spatial or [type(part) for part in parts] == [PSFDiagonal, PartialFFT2D]:
            return parts[0].psf
        pixel = np.zeros(frame_dims(A), np.float32)
        pixel[len(pixel) // 2, pixel.shape[1] // 2] = 1
        probe = fft.fft2(pixel, norm="ortho") if gives_frequencies(A) else pixel
        seen = A.rmatvec(probe.ravel()).real.reshape(A.dims)
        fineness = self.factor or factor
        # The image is centred on the frame, and these are the offsets of the pixel from its points.
        offsets = [
            (pixels // 2 + 0.5 - pixels / 2) + (np.arange(points) + 0.5 - points / 2) / fineness
            for pixels, points in zip(pixel.shape, A.dims, strict=True)
        ]
        spline = interpolate.RectBivariateSpline(*offsets, seen[::-1, ::-1])
        return lambda rows, columns: spline(rows.ravel(), columns)


def sensing_blocks(A: LinearOperator) -> list[list[SensingBlock]]:
    """Return the blocks of `A`: a list of layers for each view. No sensing operator is applied."""
    return [[_block(block) for block in view] for view in cut(A)]


def _block(A: LinearOperator) -> SensingBlock:
    scale, parts = factors(A)
    patterns = []
    while len(parts) > 1 and is_diagonal(parts[-1]):
        patterns.append(parts.pop())
    sensing = reduce(matmul, parts)
    illumination = diagonal_of(*patterns).reshape(sensing.dims) if patterns else None
    return SensingBlock(scale, sensing, illumination)


def gives_frequencies(A: LinearOperator) -> bool:
    """Return whether `A` gives the 2-D DFT of a frame, rather than its pixels.

    Its last parts tell, if they are the toolkit's own. Otherwise its answer to a real image does:
    pixels are real, and their DFT is Hermitian.

    Raises
    ------
    ValueError
        If it gives neither, or its blocks disagree.
    """
    domains = {_gives_frequencies(block.sensing) for view in sensing_blocks(A) for block in view}
    if len(domains) > 1:
        raise ValueError(
            "Some blocks of A give pixels and others give frequencies. Build them all from "
            "PSFDiagonal and PartialFFT2D, or all from SpatialSensing."
        )
    return domains.pop()


def _gives_frequencies(A: LinearOperator) -> bool:
    for part in factors(A)[1]:
        if isinstance(part, PartialFFT2D | PSFDiagonal | Whitening):
            return True
        if np.any(getattr(part, "fftshift_after", False)):
            raise ValueError("A must give frequencies in NumPy's order. Leave out fftshift_after.")
        if not is_diagonal(part):
            break
    # A ramp is not symmetric, so its DFT is not real too.
    answer = A.matvec(np.linspace(-1, 1, A.shape[1], dtype="f4")).reshape(frame_dims(A))
    if not answer.imag.any():
        return False
    if answer.ndim > 1 and _has_real_frame(answer) != _has_real_frame(fft.fft2(answer)):
        return _has_real_frame(answer)
    raise ValueError(
        f"Can't tell whether A gives pixels or frequencies: for a real image its output, of shape "
        f"{answer.shape}, is neither real nor the 2-D DFT of a real frame. End A with a "
        "PSFDiagonal for frequencies, or make its output real for pixels. To drop or mix "
        "measurements, pass that operator as `weighting`."
    )


def _has_real_frame(spectrum: NDArray) -> bool:
    """Whether a DFT is Hermitian, but for the Nyquist frequencies, which have no partner."""
    paired = [fft.fftfreq(n) != -0.5 for n in spectrum.shape[-2:]]
    frame = fft.ifft2(spectrum * np.outer(*paired))
    return bool(np.linalg.norm(frame.imag) <= _IMAGINARY_SHARE * np.linalg.norm(frame))


def _scaled(psf: PSFFunction, scale: float, rows: NDArray, columns: NDArray) -> NDArray:
    return scale * psf(rows, columns)


def _one_period(otf: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Return the periodic PSF of this transfer function, and 0 beyond half a frame."""

    def waves(offsets: NDArray, size: int) -> NDArray:
        within = np.abs(offsets) < size / 2
        return np.exp(2j * np.pi * np.outer(offsets, fft.fftfreq(size))) * within[:, None] / size

    return (waves(rows.ravel(), len(otf)) @ otf @ waves(columns, otf.shape[1]).T).real
