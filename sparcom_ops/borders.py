"""Continuing frames past their edges, for a model that wraps around."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sparcom_ops.psf.base import PSF, require_psf
from sparcom_ops.validation import grid_shape, positive, whole_number


class BorderExtension:
    """Extends frames of fluctuations by linear prediction from the PSF's autocorrelation.

    The Fourier model is periodic and a sample is not. Padding with zeros cuts emitters in two, and
    mirroring gives each emitter a perfectly correlated twin. This fills the padding with the best
    linear guess at what the camera would have seen there, which fades smoothly and wraps around.

    Parameters
    ----------
    psf : PSF
        The point spread function.
    shape : (int, int)
        Rows and columns of a frame.
    padding : ((int, int), (int, int))
        Pixels to add before and after the rows, and before and after the columns.
    noise : float, optional
        The noise's variance relative to the signal's. More of it makes the guess more timid.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> extend = BorderExtension(GaussianPSF(1.1), (8, 8), ((4, 4), (0, 6)))
    >>> extend(np.ones((3, 8, 8))).shape
    (3, 16, 14)
    """

    def __init__(
        self, psf: PSF, shape: Sequence[int], padding: Sequence[Sequence[int]], noise: float = 0.01
    ) -> None:
        frequencies = np.fft.fftfreq(128)  # enough for a PSF of up to some 30 pixels
        power = np.abs(require_psf(psf).otf(frequencies[:, None], frequencies)) ** 2
        rows, columns = grid_shape(shape)
        down, across = padding
        self._rows = _Extrapolation(power.sum(axis=1), rows, down, positive("noise", noise))
        self._columns = _Extrapolation(power.sum(axis=0), columns, across, noise)

    def __call__(self, frames: NDArray) -> NDArray:
        """Return the extended frames. Their mean must have been removed."""
        down = self._rows
        across = self._columns
        frames = frames.astype(np.result_type(frames, np.float32), copy=False)
        extended = np.empty((*frames.shape[:-2], len(down.gain), len(across.gain)), frames.dtype)
        middle = extended[..., down.known, :]
        middle[..., across.known] = frames
        # One product for all rows of all frames is several times quicker than one for each frame.
        sides = frames.reshape(-1, frames.shape[-1]) @ across.weights.T.copy()
        across.fill(middle, sides.reshape(*frames.shape[:-1], len(across.weights)))
        down.fill(extended.swapaxes(-1, -2), (down.weights @ middle).swapaxes(-1, -2))
        return extended

    def noise_variances(self, variances: NDArray) -> NDArray:
        """Return a map of the noise's variance, with what the prediction carries past the edges."""
        padding = (self._rows.padding, self._columns.padding)
        return np.pad(variances, padding, "edge") * np.outer(self._rows.gain, self._columns.gain)


class _Extrapolation:
    """Predicts the pixels before and after the `known` ones of a line, by `weights` on those."""

    def __init__(self, power: NDArray, size: int, pad: Sequence[int], noise: float) -> None:
        self.padding = [whole_number("padding", n, least=0) for n in pad]
        before, after = self.padding
        self.known = known = slice(before, before + size)
        frequencies = np.fft.fftfreq(before + size + after)
        spectrum = np.interp(frequencies, np.fft.fftfreq(len(power)), power, period=1)
        correlation = linalg.circulant(np.fft.ifft(spectrum).real / spectrum.mean())
        weights = linalg.solve(
            correlation[known, known] + noise * np.eye(size), correlation[known], assume_a="pos"
        ).T
        weights[np.abs(weights) < 1e-6] = 0  # smaller ones would make denormal products
        self.weights = np.delete(weights, known, axis=0).astype(np.float32, order="C")
        # Predicted noise is smooth, so a fit sees more of it than of as much white noise.
        self.gain = 1.4 * np.sum(weights**2, axis=1)
        self.gain[known] = 1

    def fill(self, lines: NDArray, predicted: NDArray) -> None:
        """Write the predicted pixels at both ends of the last axis."""
        lines[..., : self.known.start] = predicted[..., : self.known.start]
        lines[..., self.known.stop :] = predicted[..., self.known.start :]
