"""Sums of products of back-projected frames, on a grid up to twice as fine as the camera's.

A product only doubles the frames' bandwidth, so that grid holds it to the precision of its type.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom_ops._band import Shape, band_frequencies, from_spectrum, to_image
from sparcom_ops._kernels.chains import TRANSPOSE, Chain, run, workspace
from sparcom_ops._kernels.hartley import cheapest_radices, filter_parts, filtered, hartley_steps
from sparcom_ops.compiling import compiled

_CACHED_VALUES = 2**17  # what a batch of FFTs may hold and stay in the second-level cache
_LEAST_SIDE = 16  # below it, batches of FFTs are as quick as the chains
_MOST_PRODUCTS = 200  # per sample; a side with a larger prime factor is quicker by FFT
_BATCH = 32  # frames that are summed in float32, which loses about one digit


def back_projection(filters: NDArray) -> "ByFFT | ByChains":
    """Return the quickest back-projection for filters of groups × layers × views × rows × columns.

    Called with two stacks of frames × views × rows × columns, it returns the real part of
    ``Σ a[g] · conj(b[h])`` for each pair of groups and each layer. Here a and b are the frames with
    their DFTs multiplied by the filters, summed over the views.
    """
    sides = filters.shape[-2:]
    suited = all(n >= _LEAST_SIDE and cheapest_radices(n)[0] <= _MOST_PRODUCTS for n in sides)
    if suited and filters.dtype == np.complex64 and len(filters) == 1:
        return ByChains(filters)
    return ByFFT(filters)


def _reach(filters: NDArray) -> Shape:
    """Return the highest frequency of a product along each axis that rounding does not hide."""
    sizes = np.abs(filters).astype(float)
    # Each filter counts by its own peak, so that a faint layer is as exact as a bright one.
    sizes /= sizes.max(axis=(-2, -1), keepdims=True).clip(1e-300)
    sizes = fft.fftshift(sizes.max(axis=(0, 1, 2)))
    reach = []
    for profile in (sizes.max(axis=1), sizes.max(axis=0)):
        products = np.correlate(profile, profile, "full")[len(profile) - 1 :]
        seen = np.flatnonzero(products > np.finfo(filters.dtype).eps * products[0])
        reach.append(int(seen.max(initial=len(profile) // 2)))  # the grid holds a frame too
    return tuple(reach)


def _real_filters(filters: NDArray) -> list[NDArray]:
    """Return the Hermitian bands that give a filtered frame's real and, if any, imaginary part.

    An even side's Nyquist term has no partner, so it makes the frame complex between its pixels.
    """
    padding = [(0, 0)] * (filters.ndim - 2) + [(0, 1 - n % 2) for n in filters.shape[-2:]]
    bands = np.pad(fft.fftshift(filters, axes=(-2, -1)), padding)
    opposite = bands[..., ::-1, ::-1].conj()
    real = (bands + opposite) / 2
    imaginary = (bands - opposite) / 2j
    peaks = np.abs(bands).max(axis=(-2, -1), keepdims=True)
    is_real = (np.abs(imaginary) <= 5 * np.finfo(filters.dtype).eps * peaks).all()
    return [real] if is_real else [real, imaginary]


class ByFFT:
    """The plain way, for any precision and size."""

    def __init__(self, filters: NDArray) -> None:
        self.reach = _reach(filters)
        self.grid = tuple(fft.next_fast_len(2 * k + 1, real=True) for k in self.reach)
        self._bands = np.stack(_real_filters(filters), axis=2)

    def __call__(self, frames: NDArray, second: NDArray) -> NDArray:
        """Return the sums, as groups × groups × layers × `grid`."""
        groups, layers = self._bands.shape[:2]
        total = np.zeros((groups, groups, layers, *self.grid))
        step = 2 * max(1, _CACHED_VALUES // total.size)
        for t in range(0, len(frames), step):
            a = self._project(frames[t : t + step])
            b = a if second is frames else self._project(second[t : t + step])
            total += np.einsum("tglpij,thlpij->ghlij", a, b)
        return total

    def _project(self, frames: NDArray) -> NDArray:
        """Return frames × groups × layers × the real and any imaginary part × `grid`."""
        views = from_spectrum(fft.fft2(frames), (frames.shape[2] // 2, frames.shape[3] // 2))
        return to_image(np.einsum("tvij,glpvij->tglpij", views, self._bands), self.grid)


class ByChains:
    """Hartley transforms in float32, a frame at a time, so that each stays in the cache."""

    def __init__(self, filters: NDArray) -> None:
        self.reach = _reach(filters)
        self.grid = tuple(map(_quick_side, self.reach))
        self._layers = filters.shape[1]
        # The filters meet the coefficients while those are transposed.
        bands = np.concatenate(_real_filters(filters[0])).swapaxes(-2, -1)
        self._parts = filter_parts(bands if bands.imag.any() else bands.real, np.dtype("float32"))

    def __call__(self, frames: NDArray, second: NDArray) -> NDArray:
        """Return the sums, as 1 × 1 × layers × `grid`."""
        if second is not frames:  # a product is a difference of squares
            plus, minus = frames + second, frames - second
            return (self(plus, plus) - self(minus, minus)) / 4
        there = _to_band(frames.shape[2:], frames.shape[2:])
        back = _to_band(self.grid, frames.shape[2:]).T
        chains = (there.program, there.result_shape[1], back.program)
        flat = np.require(frames, np.float32, ["C", "W"]).reshape(*frames.shape[:2], -1)
        bands = np.empty(self._parts.shape[1::2], np.float32)
        work = workspace(max(there.room, back.room))
        total = np.zeros((len(self._parts), math.prod(self.grid)))
        for t in range(0, len(flat), _BATCH):
            sums = np.zeros(total.shape, np.float32)
            _add_squares(sums, flat[t : t + _BATCH], chains, self._parts, bands, work)
            total += sums
        return total.reshape(-1, 1, 1, self._layers, *self.grid).sum(axis=0)


def _quick_side(reach: int) -> int:
    """Return a side for these frequencies: whole cache lines, and with only small factors."""
    step = 16 if reach < 255 else 64
    return step * math.ceil((2 * reach + 1) / step)


@lru_cache(maxsize=16)
def _to_band(grid: tuple[int, int], frame: tuple[int, int]) -> Chain:
    """Return the chain from an image on a grid to the transposed band of a frame's frequencies."""
    rows, columns = map(_steps, grid, frame)
    return Chain(grid, [*rows, TRANSPOSE, *columns])


@lru_cache(maxsize=16)
def _steps(samples: int, pixels: int) -> list:
    return hartley_steps(samples, band_frequencies(pixels | 1))


@compiled
def _add_squares(
    sums: NDArray, frames: NDArray, chains: tuple, parts: NDArray, bands: NDArray, work: NDArray
) -> None:
    there, band_width, back = chains
    for t in range(len(frames)):
        for view in range(len(bands)):
            run(there, frames[t, view], bands[view], work)
        for k in range(len(sums)):
            # The chain has an odd number of steps, so it can go from work[1] to work[0].
            filtered(bands, parts[k], band_width, work[1])
            run(back, work[1], work[0], work)
            for i in range(sums.shape[1]):
                sums[k, i] += work[0, i] * work[0, i]
