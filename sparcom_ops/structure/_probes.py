"""Recognising, by random probes, operators that are diagonal on a frame's frequencies."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import fft

from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.structure._shapes import factors, image_dims
from sparcom_ops.validation import behaves_as, real_dtype

_ROUNDINGS = 100  # what a chain of FFTs may add up to


def transfer_function(A: LinearOperator, in_pixels: bool) -> NDArray | None:
    """Return d, if `A` is ``Diagonal(d) @ PartialFFT2D``, and with `in_pixels` an inverse DFT."""
    dims = image_dims(A)
    factor = round(math.sqrt(A.shape[1] / A.shape[0]))
    if len(dims) != 2 or factor**2 * A.shape[0] != A.shape[1] or any(n % factor for n in dims):
        return None
    shape = (dims[0] // factor, dims[1] // factor)
    parts = factors(A)[1]
    rng = np.random.default_rng(0)
    last = parts[-1]
    if behaves_as(last, PartialFFT2D, "_matvec") and (last.dims, last.dimsd) == (dims, shape):
        # What follows F can be probed at the camera's size, which is far cheaper.
        parts.pop()
        inputs = spectra = np.array([np.ones(A.shape[0]), np.exp(9j * rng.random(A.shape[0]))])
    else:
        inputs = np.array([np.eye(1, A.shape[1])[0], rng.random(A.shape[1]) - 0.5])
        spectra = np.array([PartialFFT2D(shape, factor, "float64").matvec(x) for x in inputs])

    def apply(x: NDArray) -> NDArray:
        for part in parts[::-1]:
            x = part.matvec(x)
        return _spectrum(x, shape) if in_pixels else x

    diagonal = _ratio(apply, inputs, spectra, [last, *parts])
    return None if diagonal is None else diagonal.reshape(shape)


def spectral_weights(W: LinearOperator, shape: tuple[int, ...], in_pixels: bool) -> NDArray | None:
    """Return the weights that W gives the frequencies of frames, if it does nothing else."""
    size = math.prod(shape)
    if W.shape != (size, size):
        return None
    probe = np.random.default_rng(0).standard_normal(size)
    if in_pixels:
        corners = np.zeros(shape)
        corners[..., 0, 0] = 1
        inputs = np.array([corners.ravel(), probe], np.result_type(W.dtype, float))
        spectra = np.array([_spectrum(x, shape) for x in inputs])
        weights = _ratio(lambda x: _spectrum(W.matvec(x), shape), inputs, spectra, factors(W)[1])
    else:
        inputs = np.array([np.ones(size), probe], np.result_type(W.dtype, float))
        weights = _ratio(W.matvec, inputs, inputs, factors(W)[1])
    return None if weights is None else weights.reshape(shape)


def _spectrum(frame: NDArray, shape: tuple[int, ...]) -> NDArray:
    return fft.fft2(frame.reshape(shape), norm="ortho").ravel()


def _ratio(
    apply: Callable[[NDArray], NDArray],
    inputs: NDArray,
    spectra: NDArray,
    parts: list[LinearOperator],
) -> NDArray | None:
    """Return the ratio of the first input's answer to its spectrum, if the second bears it out."""
    ratio = apply(inputs[0]) / spectra[0]
    expected = ratio * spectra[1]
    eps = max(np.finfo(real_dtype(np.result_type(part.dtype, "f4"))).eps for part in parts)
    error = np.linalg.norm(apply(inputs[1]) - expected)
    return ratio if error <= _ROUNDINGS * eps * np.linalg.norm(expected) else None
