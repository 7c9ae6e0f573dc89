"""Recognising, by random probes, operators that are diagonal on a frame's frequencies."""

import math

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import fft

from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.structure._shapes import factors, image_dims
from sparcom_ops.validation import behaves_as

_ROUNDINGS = 100  # how many rounding errors a chain of FFTs may add up


def transfer_function(A: LinearOperator, in_pixels: bool) -> NDArray | None:
    """Return d, if `A` is ``Diagonal(d) @ PartialFFT2D``, and with `in_pixels` an inverse DFT."""
    dims = image_dims(A)
    factor = round(math.sqrt(A.shape[1] / A.shape[0]))
    if len(dims) != 2 or factor**2 * A.shape[0] != A.shape[1] or any(n % factor for n in dims):
        return None
    shape = (dims[0] // factor, dims[1] // factor)
    parts = factors(A)[1]
    tolerance = _tolerance(parts)
    rng = np.random.default_rng(0)
    last = parts[-1]
    if behaves_as(last, PartialFFT2D, "_matvec") and (last.dims, last.dimsd) == (dims, shape):
        # What follows F can be probed at the camera's size, which is far cheaper.
        parts.pop()
        answers = spectra = [np.ones(A.shape[0]), np.exp(9j * rng.random(A.shape[0]))]
    else:
        answers = [np.eye(1, A.shape[1])[0], rng.random(A.shape[1]) - 0.5]
        spectra = [PartialFFT2D(shape, factor, "float64").matvec(x) for x in answers]
    for part in parts[::-1]:
        answers = [part.matvec(x) for x in answers]
    return _gains(spectra, _spectra(answers, shape) if in_pixels else answers, shape, tolerance)


def spectral_weights(W: LinearOperator, shape: tuple[int, ...], in_pixels: bool) -> NDArray | None:
    """Return the weights that W gives the frequencies of frames, if it does nothing else."""
    size = math.prod(shape)
    if W.shape != (size, size):
        return None
    flat_spectrum = np.ones(shape)
    if in_pixels:
        flat_spectrum = np.zeros(shape)
        flat_spectrum[..., 0, 0] = 1
    noise = np.random.default_rng(0).standard_normal(size)
    probes = list(np.array([flat_spectrum.ravel(), noise], np.result_type(W.dtype, float)))
    answers = [W.matvec(x) for x in probes]
    if in_pixels:
        probes = _spectra(probes, shape)
        answers = _spectra(answers, shape)
    return _gains(probes, answers, shape, _tolerance(factors(W)[1]))


def _spectra(frames: list[NDArray], shape: tuple[int, ...]) -> list[NDArray]:
    return [fft.fft2(frame.reshape(shape), norm="ortho").ravel() for frame in frames]


def _tolerance(parts: list[LinearOperator]) -> float:
    return _ROUNDINGS * max(np.finfo(np.result_type(part.dtype, "f4")).eps for part in parts)


def _gains(
    probes: list[NDArray], answers: list[NDArray], shape: tuple[int, ...], tolerance: float
) -> NDArray | None:
    """Return what multiplied the first probe's spectrum, if it multiplied the second's too."""
    gains = answers[0] / probes[0]
    expected = gains * probes[1]
    agrees = np.linalg.norm(answers[1] - expected) <= tolerance * np.linalg.norm(expected)
    return gains.reshape(shape) if agrees else None
