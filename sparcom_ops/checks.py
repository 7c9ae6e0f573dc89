"""Tests that any operator or regularizer must pass, for those who write their own."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pylops import LinearOperator
from pyproximal import ProxOperator

from sparcom_ops.protocols import penalty
from sparcom_ops.validation import positive, real_dtype

_STEPS = (0.3, 1.0, 4.0)  # a prox that forgets tau is right at 1 only
_MOST_PIXELS_MOVED = 64  # all of a small image, and a bound on the time for a large one


def check_operator(A: LinearOperator, *, tolerance: float | None = None) -> None:
    """Check that an operator on real images is linear, has the right adjoint and keeps its dtype.

    Parameters
    ----------
    A : pylops.LinearOperator
        The operator. Its output may be complex.
    tolerance : float, optional
        The relative error allowed. By default 1e-4 in single precision and 1e-9 in double.

    Raises
    ------
    ValueError
        Naming the first fault found.

    Examples
    --------
    >>> from sparcom_ops import Wavelet2D
    >>> check_operator(Wavelet2D((9, 14)))
    """
    if not isinstance(A, LinearOperator):
        raise TypeError(f"A must be a pylops.LinearOperator, not {type(A).__name__}.")
    name = type(A).__name__
    dtype = real_dtype(A.dtype)
    rng = np.random.default_rng(0)
    default = 1e-4 if dtype == "float32" else 1e-9
    tolerance = default if tolerance is None else positive("tolerance", tolerance)
    for _ in range(3):
        x, other = rng.standard_normal((2, A.shape[1]), dtype)
        forward = _call(f"{name}.matvec", A.matvec, x, A.shape[0])
        twice = 2 * A.matvec(other)
        error = _norm(A.matvec(x - 2 * other) - forward + twice)
        if error > tolerance * (_norm(forward) + _norm(twice)):
            raise ValueError(f"{name} is not linear: A(x − 2y) differs from Ax − 2Ay.")
        y = rng.standard_normal(A.shape[0], dtype)
        if np.iscomplexobj(forward):
            y = y + 1j * rng.standard_normal(A.shape[0], dtype)
        back = _call(f"{name}.rmatvec", A.rmatvec, y, A.shape[1])
        left = np.vdot(y, forward.astype(complex)).real
        right = back.real.astype(float) @ x
        # For x and y of unit variance, these norms are the two products' typical sizes.
        if abs(left - right) > tolerance * (_norm(forward) + _norm(back)):
            raise ValueError(
                f"{name}.rmatvec is not the adjoint of matvec: ⟨y, Ax⟩ = {left:.6g}, but "
                f"⟨Aᴴy, x⟩ = {right:.6g}. Check its scale, borders and complex conjugates."
            )


def check_regularizer(
    g: ProxOperator,
    dims: Sequence[int] | None = None,
    *,
    scale: float = 1.0,
    dtype: DTypeLike = "float32",
    tolerance: float = 1e-4,
) -> None:
    """Check a regularizer's prox against a brute-force search on its value.

    For several random images and steps, the search looks for a point with a lower
    ``tau * g(u) + ‖u − x‖² / 2`` than the prox found. The prox must also keep `dtype`, leave its
    input alone, and not depend on earlier calls. A small image, such as 6×7, is best.

    Parameters
    ----------
    g : pyproximal.ProxOperator
        The regularizer.
    dims : sequence of int, optional
        The image's shape. By default ``g.dims``, or 6×7 if there is none.
    scale : float, optional
        The size of the random pixels. It should be about the regularizer's weight.
    dtype : str, optional
        The precision that the prox must keep.
    tolerance : float, optional
        The share of that objective by which the prox may miss the minimum.

    Raises
    ------
    ValueError
        Naming the first fault found.

    Examples
    --------
    >>> from sparcom_ops import TotalVariation
    >>> check_regularizer(TotalVariation((5, 6), 0.3))
    """
    if not isinstance(g, ProxOperator):
        raise TypeError(f"g must be a pyproximal.ProxOperator, not {type(g).__name__}.")
    name = type(g).__name__
    rng = np.random.default_rng(0)
    size = math.prod((getattr(g, "dims", None) or (6, 7)) if dims is None else dims)
    images = positive("scale", scale) * (0.5 + rng.standard_normal((len(_STEPS), size)))
    single = images[0].astype(real_dtype(dtype))
    _call(f"{name}.prox", lambda x: g.prox(x, 1.0), single, size)
    for x, tau in zip(images, _STEPS, strict=True):
        found = np.ravel(g.prox(x.copy(), tau)).astype(float)
        cost = _cost(g, x, tau, found)
        if not math.isfinite(cost):
            raise ValueError(
                f"{name} has the value {cost} at its own prox. The prox must meet every "
                "constraint, and only a regularizer with a value can be checked."
            )
        # Other outputs of the prox meet the constraints, so moves towards them do too.
        anchors = [x, 0 * x, *(g.prox(x.copy(), c * tau) for c in (0.1, 0.5, 2.0, 10.0))]
        anchors += [g.prox(x + scale * rng.standard_normal(size), tau) for _ in range(4)]
        best = found
        least = cost
        for move in _moves([np.ravel(anchor) - found for anchor in anchors], scale, rng):
            if (trial := _cost(g, x, tau, best + move)) < least:
                best = best + move
                least = trial
        if cost - least > positive("tolerance", tolerance) * abs(cost):
            raise ValueError(
                f"{name}.prox is not the minimiser of tau * g(u) + ‖u − x‖² / 2: at tau = {tau} it "
                f"reaches {cost:.6g}, and a search reaches {least:.6g}. Check that the prox and "
                "the value agree on the weight, on tau and on the constraints."
            )


def _call(name: str, function: Callable[[NDArray], NDArray], x: NDArray, size: int) -> NDArray:
    """Return ``function(x)``, if the function behaves as solvers need it to."""
    given = x.copy()
    result = np.array(function(given))
    if not np.array_equal(given, x):
        raise ValueError(f"{name} changes its input. Work on a copy.")
    if result.size != size:
        raise ValueError(f"{name} returns {result.size} values, but must return {size}.")
    if result.real.dtype != x.real.dtype:
        raise ValueError(
            f"{name} turns {x.dtype} into {result.dtype}. Cast its arrays to the input's "
            "precision, and use Python floats for scalars."
        )
    if not np.isfinite(result).all():
        raise ValueError(f"{name} returns NaN or infinite values.")
    function(2 * x[::-1])
    if not np.array_equal(function(given), result):
        raise ValueError(f"{name} depends on earlier calls. Keep no state between them.")
    return result.ravel()


def _cost(g: ProxOperator, x: NDArray, tau: float, u: NDArray) -> float:
    return tau * penalty(g, u) + _norm(u - x) ** 2 / 2


def _moves(directions: list[NDArray], scale: float, rng: np.random.Generator) -> Iterator[NDArray]:
    """Yield ever shorter moves: along the directions, of single pixels, and of all at once."""
    size = directions[0].size
    for length in (1.0, 0.3, 0.1, 0.03, 0.01):
        pixels = rng.permutation(size)[:_MOST_PIXELS_MOVED]
        singles = (scale * np.eye(1, size, pixel)[0] for pixel in pixels)
        for direction in (*directions, *singles, np.full(size, scale)):
            yield length * direction
            yield -length * direction


def _norm(x: NDArray) -> float:
    return float(np.linalg.norm(x.astype(complex)))
