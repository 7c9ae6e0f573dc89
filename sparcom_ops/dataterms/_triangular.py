"""The likelihood's dense algebra, in LAPACK.

SciPy's Python wrappers hold the GIL, which would make tiles take turns. The same routines, called
through the pointers that SciPy exports, release it.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from sparcom_ops._compile import compiled


def cholesky(matrix: NDArray) -> NDArray:
    """Overwrite the upper triangle of `matrix` with the U for which ``U.T @ U`` equals it."""
    if _lapack("potrf", matrix):
        raise np.linalg.LinAlgError(
            "A covariance is not positive definite to this precision. Keep the image at or above "
            "0 and the noise variance above 0, or use float64."
        )
    return matrix


def inverse_factor(S: NDArray, root: NDArray) -> tuple[float, NDArray, NDArray, float]:
    """Return log det S, S⁻¹, S⁻¹RS⁻¹ and tr(S⁻¹R), for R = ``root.T @ root``. S is overwritten."""
    log_det = 2 * float(np.log(cholesky(S).diagonal()).sum(dtype=float))
    _lapack("potri", S)
    half, size = _mirror(S), len(S)
    _call("blas", "trmm", S.dtype, "R", "L", "N", "N", size, size, 1.0, root, size, half, size)
    return log_det, S, half.T @ half, float(np.vdot(half, root))


def _lapack(name: str, matrix: NDArray) -> int:
    """Run a routine in place. Fortran's lower triangle is the upper one of an array in C order."""
    info = np.zeros(1, np.intc)
    _call("lapack", name, matrix.dtype, "L", len(matrix), matrix, len(matrix), info)
    return int(info[0])


def _call(library: str, name: str, dtype: np.dtype, *arguments: str | float | NDArray) -> None:
    """Call a routine, whose arrays must be contiguous."""
    prefix, real = ("s", ctypes.c_float) if dtype == "float32" else ("d", ctypes.c_double)

    def address(value: str | float | NDArray) -> object:
        if isinstance(value, np.ndarray):
            return ctypes.byref(ctypes.c_char.from_buffer(value.data))
        if isinstance(value, str):
            return value.encode()
        return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else real(value))

    _routine(library, prefix + name, len(arguments))(*map(address, arguments))


@cache
def _routine(library: str, name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


@compiled
def _mirror(matrix: NDArray) -> NDArray:
    """Copy the upper triangle to the lower one, and return a copy of the whole."""
    for block in range(0, len(matrix), 8):
        for i in range(block, len(matrix)):
            for j in range(block, min(block + 8, i)):
                matrix[i, j] = matrix[j, i]
    return matrix.copy()
