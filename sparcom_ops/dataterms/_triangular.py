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
    """Return the upper triangular U with ``U.T @ U`` equal to `matrix`, which is overwritten."""
    if _lapack("potrf", matrix, "L"):
        raise np.linalg.LinAlgError(
            "A covariance is not positive definite to this precision. Keep the image at or above "
            "0 and the noise variance above 0, or use float64."
        )
    return np.triu(matrix)


def inverse_factor(S: NDArray, root: NDArray) -> tuple[float, NDArray, NDArray, float]:
    """Return log det S, S⁻¹, S⁻¹RS⁻¹ and tr(S⁻¹R), where R is ``root.T @ root``."""
    precision = cholesky(S)
    log_det = 2 * float(np.log(precision.diagonal()).sum(dtype=float))
    _lapack("potri", precision, "L")
    _mirror(precision)
    half, size = precision.copy(), len(S)
    _call("blas", "trmm", S.dtype, "R", "L", "N", "N", size, size, 1.0, root, size, half, size)
    return log_det, precision, half.T @ half, float(np.vdot(half, root))


def _lapack(name: str, matrix: NDArray, triangle: str) -> int:
    """Run a routine in place. Fortran's lower triangle is the upper one of an array in C order."""
    info = np.zeros(1, np.intc)
    _call("lapack", name, matrix.dtype, triangle, len(matrix), matrix, len(matrix), info)
    return int(info[0])


def _call(library: str, name: str, dtype: np.dtype, *arguments: str | float | NDArray) -> None:
    kinds = {str: "S1", int: np.intc, float: dtype}
    arrays = [a if isinstance(a, np.ndarray) else np.array(a, kinds[type(a)]) for a in arguments]
    if not all(a.flags.c_contiguous for a in arrays):
        raise ValueError("LAPACK needs contiguous arrays.")
    prefix = "s" if dtype == "float32" else "d"
    _routine(library, prefix + name, len(arrays))(*(a.ctypes.data for a in arrays))


@cache
def _routine(library: str, name: str, count: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


@compiled
def _mirror(matrix: NDArray) -> None:
    for block in range(0, len(matrix), 8):
        for i in range(block, len(matrix)):
            for j in range(block, min(block + 8, i)):
                matrix[i, j] = matrix[j, i]
