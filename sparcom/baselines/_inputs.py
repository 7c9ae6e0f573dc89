"""Checking the baselines' arguments, and reading their movies."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.errors import InputError
from sparcom_ops.psf.base import PSF

_BLOCK_VALUES = 2**21  # 16 MB in float64


def frames_of(movie: ArrayLike, least: int) -> NDArray:
    """Return the movie as an array, if it has at least this many frames of real numbers."""
    frames = np.asarray(movie)
    if frames.ndim != 3 or frames.dtype.kind not in "iuf" or not frames.size or len(frames) < least:
        raise InputError(
            "The movie must be real numbers as (frames, rows, columns), with "
            f"{least} or more frames, not {frames.dtype} of shape {frames.shape}."
        )
    if not all(np.isfinite(block).all() for block in blocks(frames, frames[0].size)):
        raise InputError("The movie holds NaN or infinity. Replace those values first.")
    return frames


def blocks(frames: NDArray, values_per_frame: int) -> Iterator[NDArray]:
    """Yield the frames a few at a time, given how many values each one will become."""
    length = max(1, _BLOCK_VALUES // values_per_frame)
    return (frames[start : start + length] for start in range(0, len(frames), length))


def checked_psf(psf: object) -> PSF:
    """Return `psf`, or say how to make one."""
    if not isinstance(psf, PSF):
        raise InputError(
            f"psf must be a PSF, not {type(psf).__name__}. Pass "
            "psf=GaussianPSF(...), or sparcom_ops.estimate_fluctuations(movie).psf."
        )
    return psf
