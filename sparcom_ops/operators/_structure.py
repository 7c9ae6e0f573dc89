"""Recognising, by a random probe, operators that the fast path can serve."""

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from sparcom_ops.operators.partialfft2d import PartialFFT2D


def fourier_diagonal(A: LinearOperator) -> NDArray | None:
    """Return D, shaped as a frame, if A equals D times a partial FFT, and None otherwise."""
    if len(A.dims) != 2 or A.dtype.kind != "c":
        return None
    factor = round(np.sqrt(A.shape[1] / A.shape[0]))
    if factor**2 * A.shape[0] != A.shape[1] or A.dims[0] % factor or A.dims[1] % factor:
        return None
    F = PartialFFT2D((A.dims[0] // factor, A.dims[1] // factor), factor, A.dtype)
    corner = np.zeros(A.shape[1], np.empty(0, A.dtype).real.dtype)
    corner[0] = 1
    diagonal = A.matvec(corner) / F.matvec(corner)
    probe = np.random.default_rng(0).random(A.shape[1], corner.dtype.type) - 0.5
    return (
        diagonal.reshape(F.dimsd) if _agree(A.matvec(probe), diagonal * F.matvec(probe)) else None
    )


def plain_diagonal(W: LinearOperator) -> NDArray | None:
    """Return W's diagonal, flat, if it has nothing else, and None otherwise."""
    if W.shape[0] != W.shape[1]:
        return None
    diagonal = W.matvec(np.ones(W.shape[1], W.dtype))
    probe = np.random.default_rng(0).standard_normal(W.shape[1]).astype(W.dtype)
    return diagonal if _agree(W.matvec(probe), diagonal * probe) else None


def _agree(found: NDArray, expected: NDArray) -> bool:
    tolerance = 100 * np.finfo(found.dtype).eps
    return bool(np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected))
