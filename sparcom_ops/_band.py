"""Spectra that hold only low frequencies.

A *band* is a 2-D array of odd sizes with frequency zero in its middle. It stands for the spectrum
of an image of any size, whose other frequencies are zero. Axes in front hold a stack of bands.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Shape = tuple[int, ...]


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
    rows = band_frequencies(2 * reach[0] + 1) % spectrum.shape[-2]
    columns = band_frequencies(2 * reach[1] + 1) % spectrum.shape[-1]
    return spectrum.take(rows, axis=-2).take(columns, axis=-1)


def whole_band(spectrum: NDArray) -> NDArray:
    """Return a whole spectrum as a band, an even side's Nyquist value shared between its ends."""
    band = from_spectrum(spectrum, (spectrum.shape[-2] // 2, spectrum.shape[-1] // 2))
    for axis in (-2, -1):
        if spectrum.shape[axis] % 2 == 0:
            np.moveaxis(band, axis, 0)[[0, -1]] /= 2
    return band


def to_spectrum(band: NDArray, dims: Shape) -> NDArray:
    """Return the whole spectrum in NumPy's order, adding up frequencies that alias."""
    rows = band_frequencies(band.shape[-2]) % dims[0]
    columns = band_frequencies(band.shape[-1]) % dims[1]
    spectrum = np.zeros((*band.shape[:-2], *dims), band.dtype)
    for index in np.ndindex(band.shape[:-2]):
        np.add.at(spectrum[index], np.ix_(rows, columns), band[index])
    return spectrum


def to_image(band: NDArray, dims: Shape) -> NDArray:
    """Return the real image that is the plain sum of a Hermitian band's waves."""
    rows, columns = band.shape[-2:]
    if rows > dims[0] or columns > dims[1]:
        return fft.ifft2(to_spectrum(band, dims), norm="forward").real.copy()
    half = np.zeros((*band.shape[:-2], dims[0], columns // 2 + 1), band.dtype)
    half[..., band_frequencies(rows), :] = band[..., columns // 2 :]
    half = fft.ifft(half, axis=-2, norm="forward", overwrite_x=True)
    return fft.irfft(half, dims[1], norm="forward")


def trim(band: NDArray, tolerance: float) -> NDArray:
    """Drop the outer frequencies that stay below `tolerance` times each band's largest value."""
    sizes = np.abs(band).reshape(-1, *band.shape[-2:])
    large = (sizes > tolerance * sizes.max(axis=(1, 2), keepdims=True)).any(axis=0)
    large |= large[::-1, ::-1]  # frequency zero stays in the middle
    top = large.any(axis=1).argmax()
    left = large.any(axis=0).argmax()
    return band[..., top : large.shape[0] - top, left : large.shape[1] - left]
