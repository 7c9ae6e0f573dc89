"""Spectra that hold only low frequencies.

A *band* is a 2-D array of odd sizes with frequency zero in its middle. It stands for the spectrum
of an image of any size, whose other frequencies are zero.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Shape = tuple[int, int]


def dft_frequencies(size: int) -> NDArray:
    """Return the signed whole frequencies of a DFT, in NumPy's order."""
    return (np.arange(size) + size // 2) % size - size // 2


def band_frequencies(size: int) -> NDArray:
    """Return the signed whole frequencies along one axis of a band."""
    return np.arange(size) - size // 2


def centring_phase(frequencies: NDArray, size: int, factor: int) -> NDArray:
    """Return the phase that puts fine pixel i at (i + ½) / factor camera pixels."""
    return np.exp(1j * np.pi * frequencies * (factor - 1) / (factor * size))


def from_spectrum(spectrum: NDArray, reach: Shape) -> NDArray:
    """Return the band of a periodic spectrum, up to frequency `reach` on each axis."""
    rows, columns = (np.arange(-k, k + 1) % n for k, n in zip(reach, spectrum.shape, strict=True))
    return spectrum[np.ix_(rows, columns)]


def to_spectrum(band: NDArray, dims: Shape) -> NDArray:
    """Return the whole spectrum in NumPy's order, adding up frequencies that alias."""
    rows, columns = (band_frequencies(k) % n for k, n in zip(band.shape, dims, strict=True))
    spectrum = np.zeros(dims, band.dtype)
    np.add.at(spectrum, np.ix_(rows, columns), band)
    return spectrum


def to_image(band: NDArray, dims: Shape) -> NDArray:
    """Return the real image that is the plain sum of a Hermitian band's waves."""
    if band.shape[0] > dims[0] or band.shape[1] > dims[1]:
        return fft.ifft2(to_spectrum(band, dims), norm="forward").real.copy()
    half = np.zeros((dims[0], band.shape[1] // 2 + 1), band.dtype)
    half[band_frequencies(band.shape[0])] = band[:, band.shape[1] // 2 :]
    half = fft.ifft(half, axis=0, norm="forward", overwrite_x=True)
    return fft.irfft(half, dims[1], axis=1, norm="forward")


def trim(band: NDArray, tolerance: float) -> NDArray:
    """Drop the outer frequencies that stay below `tolerance` times the largest value."""
    large = np.abs(band) >= tolerance * np.abs(band).max()
    top, left = (int(min(a.argmax(), a[::-1].argmax())) for a in (large.any(1), large.any(0)))
    return band[top : band.shape[0] - top, left : band.shape[1] - left]
