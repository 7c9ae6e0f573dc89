"""Checks of the arguments that the measures and the baselines take. They raise `InputError`."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.errors import InputError
from sparcom_ops import validation
from sparcom_ops.psf.base import require_psf


@contextmanager
def _raising_input_error() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise InputError(str(error)) from None


whole_number = _raising_input_error()(validation.whole_number)
positive = _raising_input_error()(validation.positive)
non_negative = _raising_input_error()(validation.non_negative)
checked_psf = _raising_input_error()(require_psf)


def finite_array(name: str, values: ArrayLike, ndim: int) -> NDArray:
    """Return `values` in float64, if they are finite, real and have `ndim` axes."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.ndim != ndim or not array.size:
        raise InputError(
            f"{name} must be a non-empty {ndim}-D array of real numbers, "
            f"not {array.dtype} of shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Replace those values first.")
    return array.astype(float)


def image_pair(first: ArrayLike, second: ArrayLike) -> tuple[NDArray, NDArray]:
    """Return two images in float64, if they have the same shape."""
    one = finite_array("The first image", first, 2)
    other = finite_array("The second image", second, 2)
    if one.shape != other.shape:
        raise InputError(
            f"The images have shapes {one.shape} and {other.shape}. "
            "Make both on the same field, with the same factor."
        )
    return one, other
