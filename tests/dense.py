"""Independent answers: the model written out as dense matrices."""

import numpy as np

from sparcom_ops import GaussianPSF, PartialFFT2D, PSFDiagonal

TILTED = GaussianPSF((0.7, 1.0), angle=25)
GRIDS = [((4, 4), 1), ((5, 3), 1), ((4, 6), 2), ((5, 5), 3), ((3, 4), 4), ((4, 5), 5)]


def close(found, expected, tolerance=1e-9):
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


def sensing(shape, factor, psf=TILTED, dtype="float64"):
    return PSFDiagonal(psf, shape, dtype) @ PartialFFT2D(shape, factor, dtype)


def dense_sensing(shape, factor, psf=TILTED):
    frequencies = [np.fft.fftfreq(n) for n in shape]
    positions = [(np.arange(n * factor) + 0.5) / factor - 0.5 for n in shape]
    waves = [
        np.exp(-2j * np.pi * np.outer(f, u)) for f, u in zip(frequencies, positions, strict=True)
    ]
    otf = psf.otf(frequencies[0][:, None], frequencies[1])
    return otf.reshape(-1, 1) * np.kron(*waves) / np.sqrt(np.prod(shape))


def dense_dft(shape):
    return np.kron(*(np.fft.fft(np.eye(n), norm="ortho") for n in shape))


def dense_covariance(movie, lags=(0,)):
    """The covariance of the pixels, averaged over lags."""
    y = (movie - movie.mean(axis=0)).reshape(len(movie), -1)
    return np.mean([y[: len(y) - lag].T @ y[lag:] / (len(y) - lag) for lag in lags], axis=0)
