"""Checks of arguments, shared so that one fault always gets one message."""

import math
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Product: TypeAlias = Callable[[Any, NDArray], NDArray]


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and not below zero."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return float(value)


def seeded(seed: Any) -> np.random.Generator:
    """Return the random generator of a seed, which must be a whole number."""
    return np.random.default_rng(whole_number("seed", seed, least=0))


def step_size(tau: Any) -> float:
    """Return a prox's step as a float. PyProximal's solvers pass an array of one number."""
    return positive("tau", np.asarray(tau).item())


def non_negative_array(name: str, values: ArrayLike) -> NDArray:
    """Return a copy of `values`, if all are real, finite and not below zero."""
    array = np.array(values)
    if np.iscomplexobj(array) or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be finite and at least 0.")
    return array


def grid_shape(shape: Sequence[int], name: str = "shape") -> tuple[int, int]:
    """Return `shape` as (rows, columns)."""
    if np.ndim(shape) != 1 or len(shape) != 2:
        raise ValueError(
            f"{name} must be (rows, columns), not {shape!r}. For a movie, pass movie.shape[1:]."
        )
    return whole_number("rows", shape[0]), whole_number("columns", shape[1])


def real_dtype(dtype: DTypeLike) -> np.dtype:
    """Return float32 or float64, whichever has the precision of `dtype`."""
    if np.dtype(dtype).name not in ("float32", "float64", "complex64", "complex128"):
        raise ValueError(
            f"dtype must be float32, float64, complex64 or complex128, not {np.dtype(dtype)}."
        )
    return np.empty(0, dtype).real.dtype


def complex_dtype(dtype: DTypeLike) -> np.dtype:
    """Return complex64 or complex128, whichever has the precision of `dtype`."""
    return np.result_type(real_dtype(dtype), np.complex64)


def flat_image(x: ArrayLike, dims: tuple[int, ...], dtype: DTypeLike, name: str = "x") -> NDArray:
    """Return an image, given flat or in its own shape, as a flat vector."""
    array = np.asarray(x)
    if array.shape not in (dims, (math.prod(dims),)):
        raise ValueError(f"{name} has shape {array.shape}, but the image has shape {dims}.")
    return np.ascontiguousarray(array, dtype).ravel()


def image_shape(dims: Sequence[int]) -> tuple[int, ...]:
    """Return `dims` as (rows, columns) or (layers, rows, columns)."""
    if np.ndim(dims) != 1 or len(dims) not in (2, 3):
        raise ValueError(
            f"dims must be (rows, columns) or (layers, rows, columns), not {dims!r}. Pass f.dims."
        )
    return (*(whole_number("layers", n) for n in dims[:-2]), *grid_shape(dims[-2:]))


def real_frames(frames: NDArray) -> NDArray:
    """Return `frames`, if they hold finite real numbers."""
    if frames.dtype.kind not in "buif":
        raise ValueError(f"The movie must hold real numbers, not {frames.dtype}.")
    if frames.dtype.kind == "f" and not np.isfinite(frames).all():
        raise ValueError("The movie holds NaN or infinite values. Replace or crop them first.")
    return frames


def behaves_as(thing: object, kind: type, *methods: str) -> bool:
    """Whether `thing` is of this kind and overrides none of these methods.

    A fast path that bypasses a method may stand in for it only then.
    """
    return isinstance(thing, kind) and all(
        getattr(getattr(thing, name), "__func__", None) is getattr(kind, name) for name in methods
    )


def noise_variances(noise: ArrayLike | Callable[[], ArrayLike], shape: tuple[int, ...]) -> NDArray:
    """Return one variance, or one for each pixel, or a function's, in the shape of a frame."""
    variances = np.asarray(noise() if callable(noise) else noise, float)
    if variances.shape not in ((), shape):
        raise ValueError(
            f"noise has shape {variances.shape}. Give one variance or {shape} of them."
        )
    return np.broadcast_to(non_negative_array("noise, a variance,", variances), shape)


def takes_complex(product: Product) -> Product:
    """Extend a method on real vectors, by applying it to the real and the imaginary part."""

    @wraps(product)
    def extended(self: Any, x: NDArray) -> NDArray:
        if np.iscomplexobj(x):
            return product(self, x.real) + 1j * product(self, x.imag)
        return product(self, x)

    return extended
