"""The covariance fit's fast path: blocks that are each a diagonal times a partial FFT."""

import pickle
from functools import cached_property, lru_cache, reduce
from itertools import combinations_with_replacement
from operator import add

import numpy as np
from numpy.typing import NDArray
from pylops import Diagonal, LinearOperator
from scipy import fft

from sparcom_ops import _band
from sparcom_ops._kernels.backprojection import back_projection
from sparcom_ops.covariance.bccb import BCCB, gram_spectrum
from sparcom_ops.structure import Dims, FourierForm
from sparcom_ops.validation import complex_dtype


class FourierModel:
    """Builds M and v without a covariance matrix.

    v is the mean of the squared back-projected frames. Squaring only doubles their bandwidth, so
    the *summary* of a movie is v on a grid up to twice as fine as the camera's, at any factor.

    Views with equal illumination form a *group*, and mostly there is one. The illumination is not
    band-limited, so M and the summary have a part for each pair of groups, and it is applied last.
    """

    def __init__(self, form: FourierForm, weights: NDArray, dims: Dims, frame_shape: Dims) -> None:
        self.frame_shape = frame_shape
        self._dims = dims
        self.dtype = form.dtype
        self._weights = weights.astype(complex_dtype(self.dtype))
        self._lights, members = _groups(form)
        #: Groups × layers × views × rows × columns, and zero where a view is of another group.
        diagonals = members[:, None, :, None, None] * form.diagonals.swapaxes(0, 1)
        self._diagonals = (diagonals * weights).astype(self._weights.dtype)
        self._filters = self._diagonals.conj() * self._weights / weights[0].size
        self._project = back_projection(self._filters)
        self._reach = self._project.reach

    @cached_property
    def M(self) -> LinearOperator:
        """The fit's Hessian."""
        diagonals = self._diagonals.astype(complex)
        powers = np.einsum("glvij,gkvij->glkij", diagonals.conj(), diagonals)

        def part(g: int, h: int) -> BCCB:
            return BCCB(gram_spectrum(powers[g], powers[h], self._dims, self.dtype), self.dtype)

        if self._lights is None:
            return part(0, 0)
        terms = []
        for g, h in combinations_with_replacement(range(len(powers)), 2):
            # A pair of two groups stands for both of its orders.
            pattern = self._lights[g] * self._lights[h] * (1 if g == h else 2**0.5)
            D = Diagonal(pattern.astype(self.dtype).reshape(self._dims), dtype=self.dtype)
            terms.append(D @ part(g, h) @ D)
        return reduce(add, terms)

    def column_norms(self) -> NDArray:
        """Return the diagonal of AᴴA, with the weighting."""
        powers = (np.abs(self._diagonals) ** 2).sum(axis=2).mean(axis=(2, 3), keepdims=True)
        lights = np.ones(self._dims[-2:]) if self._lights is None else self._lights
        return (powers * lights**2).sum(axis=0)

    def _views(self, frames: NDArray) -> NDArray:
        return frames.reshape(-1, *self._weights.shape)

    def measure(self, frames: NDArray) -> NDArray:
        """Return the weighted measurements of frames, one flat row each."""
        spectra = fft.fft2(self._views(frames), norm="ortho") * self._weights
        return spectra.reshape(len(frames), -1)

    def unmeasure(self, rows: NDArray) -> NDArray:
        """Apply the adjoint of `measure`."""
        frames = fft.ifft2(self._views(rows) * self._weights.conj(), norm="ortho")
        return frames.reshape(-1, *self.frame_shape)

    def product(self, first: NDArray, second: NDArray) -> NDArray:
        """Return the summary of the sum of the frames' outer products."""
        views = self._views(first)
        return self._project(views, views if second is first else self._views(second))

    def noise_summary(self, variances: NDArray) -> NDArray:
        """Return the summary of a diagonal covariance in the pixel domain."""
        spectra = _band.from_spectrum(fft.fft2(self._views(variances)[0]), self._reach)
        return _band.to_image(np.sum(self._responses * spectra, axis=-3), self._project.grid)

    @cached_property
    def _responses(self) -> NDArray:
        """The summary's band for one noisy pixel, with an axis of views before the band's own."""
        pixels = np.zeros((len(self._weights), 1, *self._weights.shape), self.dtype)
        pixels[:, 0, :, 0, 0] = np.eye(len(pixels))
        return np.stack([self._to_band(self._project(one, one)) for one in pixels], axis=-3)

    def noise_energy(self, variances: NDArray) -> float:
        """Return the squared Frobenius norm of the noise's covariance, as it is measured."""
        views = self._views(variances)[0]
        coupling = np.abs(fft.ifft2(np.abs(self._weights).astype(float) ** 2)) ** 2
        return float(np.vdot(views, fft.ifft2(fft.fft2(coupling) * fft.fft2(views)).real))

    def covariance_summary(self, covariance: NDArray) -> NDArray:
        """Return the summary of a covariance of the unweighted measurements."""
        groups, layers, *frame = self._filters.shape
        filters = self._filters.reshape(groups, layers, -1) * np.sqrt(self._weights[0].size)
        _, *frequencies = np.meshgrid(*map(_band.dft_frequencies, frame), indexing="ij")
        differences = tuple(np.subtract.outer(k.ravel(), k.ravel()) for k in frequencies)
        spectra = np.zeros((groups, groups, layers, *self._project.grid), complex)
        for g, h, layer in np.ndindex(spectra.shape[:3]):
            terms = filters[g, layer, :, None] * covariance * filters[h, layer].conj()
            np.add.at(spectra[g, h, layer], differences, terms)
        return fft.ifft2(spectra, norm="forward").real

    def image(self, summary: NDArray) -> NDArray:
        """Return v on the fine grid."""
        factor = self._dims[-1] // self.frame_shape[-1]
        phases = (
            _band.centring_phase(_band.band_frequencies(2 * k + 1), n, factor).conj()
            for k, n in zip(self._reach, self.frame_shape[-2:], strict=True)
        )
        bands = (self._to_band(summary) * np.outer(*phases)).astype(self._weights.dtype)
        parts = _band.to_image(bands, self._dims[-2:])
        if self._lights is None:
            return parts[0, 0]
        lights = self._lights.astype(self.dtype).reshape(parts.shape[1:])
        return np.einsum("ghlij,glij,hlij->lij", parts, lights, lights)

    def _to_band(self, summary: NDArray) -> NDArray:
        return _band.from_spectrum(fft.fft2(summary, norm="forward"), self._reach)


@lru_cache(maxsize=4)  # a field's tiles come in up to four shapes
def shared_model(arguments: bytes) -> FourierModel:
    """Return the model of pickled arguments. Equal ones, as of a field's tiles, give the same."""
    return FourierModel(*pickle.loads(arguments))


def _groups(form: FourierForm) -> tuple[NDArray | None, NDArray]:
    """Return each group's illumination, and for each group whether each view belongs to it."""
    if form.lights is None:
        return None, np.ones((1, len(form.diagonals)), bool)
    alike = np.array([[np.array_equal(a, b) for b in form.lights] for a in form.lights])
    firsts = np.unique(alike.argmax(axis=1))
    lights = form.lights[firsts]
    # A phase that all views share cancels in the covariance.
    return np.abs(lights) if len(firsts) == 1 else lights.real, alike[firsts]
