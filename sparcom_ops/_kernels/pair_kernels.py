"""The few kernels whose convolutions with an image give the covariances of nearby pixels.

Two pixels δ apart have the covariance (x ∗ k)(m), where m is their midpoint and
k(u) = h(u − δ/2) h(u + δ/2). For a Gaussian h all these kernels are multiples of one, and for other
PSFs a few dozen span them.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.psf.base import PSFFunction

#: The relative error below which float32 adds more of its own.
LEAST_TOLERANCE = 1e-5
# Pixels over which a PSF fades out at the end of its reach: a sharp cut is not band-limited.
_FADE = 4


class Kernels(NamedTuple):
    """Kernels as samples at `offsets` along both axes, with one kernel for each layer.

    Row p of `mixture` combines those of `basis` into the kernel of pair p. `squares` give each
    view's variance. All are negligible past the frequency `cutoff`.
    """

    offsets: NDArray
    basis: NDArray
    mixture: NDArray
    squares: NDArray
    cutoff: float


def pair_kernels(
    psfs: Sequence[Sequence[PSFFunction]], described: NDArray, tolerance: float
) -> Kernels:
    """Return the kernels of pairs, each described by its two views and its offset."""
    # A PSF counts this far. An emitter farther off than a patch is wide adds little.
    reach = int(np.abs(described[:, 2:]).max()) + _FADE
    fineness = 4  # samples a pixel
    offsets = np.arange(-reach * fineness, reach * fineness + 1) / fineness
    taper = np.sin(np.pi / 2 * np.clip((reach - np.abs(offsets)) / _FADE, 0, 1)) ** 2
    samples = np.array([[psf(offsets[:, None], offsets) for psf in view] for view in psfs], float)
    samples *= np.outer(taper, taper)
    # Products of fainter tails would be denormal numbers in float32, which are slow.
    samples[np.abs(samples) < 1e-7 * np.abs(samples).max(axis=(2, 3), keepdims=True)] = 0
    cutoff = _cutoff(samples**2, fineness, tolerance)
    if cutoff <= 1:  # as it is unless the pixels are coarse
        fineness = 2
        offsets = offsets[::2]
        samples = samples[..., ::2, ::2]

    kinds, kind_of_pair = _kinds(described)
    strengths, mixture, basis = _spanning(samples.tobytes(), samples.shape, kinds, fineness)
    # The loops take four at a time, and `_spanning` ends in zeros for that.
    rank = 4 * max(1, math.ceil(np.sum(strengths > tolerance**2 * strengths[0]) / 4))
    return Kernels(offsets, basis[:rank], mixture[kind_of_pair, :rank].copy(), samples**2, cutoff)


def _cutoff(squares: NDArray, fineness: int, tolerance: float) -> float:
    """Return the frequency past which every kernel's spectrum is negligible, along both axes."""
    profiles = np.concatenate([squares.sum(axis=2), squares.sum(axis=3)])
    spectra = np.abs(np.fft.rfft(profiles, 64 * fineness))
    strong = (spectra > tolerance * spectra[..., :1]).any(axis=(0, 1))
    return min((int(np.flatnonzero(strong).max(initial=0)) + 1) / 64, fineness / 2)


def _kinds(described: NDArray) -> tuple[tuple, NDArray]:
    """Return the distinct kernels among pairs, and which one each pair has."""
    one, other, down, across = described.T
    backwards = (one > other) | ((one == other) & ((down < 0) | ((down == 0) & (across < 0))))
    swapped = np.stack([other, one, -down, -across], axis=1)
    ordered = np.where(backwards[:, None], swapped, described)
    codes = np.ravel_multi_index((ordered - ordered.min(axis=0)).T, np.ptp(ordered, axis=0) + 1)
    _, examples, kind_of_pair = np.unique(codes, return_index=True, return_inverse=True)
    return tuple(map(tuple, ordered[examples].tolist())), kind_of_pair


def _products(views: NDArray, kinds: NDArray, fineness: int) -> NDArray:
    """Return one layer's product of two shifted PSFs, as a flat row for each kind of pair."""
    size = views.shape[-1]
    room = int(np.abs(kinds[:, 2:]).max()) * fineness // 2
    padded = np.pad(views, [(0, 0), (room, room), (room, room)])
    shifted = np.lib.stride_tricks.sliding_window_view(padded, (size, size), axis=(1, 2))
    down, across = kinds[:, 2:].T * fineness // 2
    products = shifted[kinds[:, 0], room - down, room - across]
    products *= shifted[kinds[:, 1], room + down, room + across]
    return products.reshape(len(kinds), -1)


@lru_cache(maxsize=2)  # tiles mostly share their PSFs
def _spanning(
    psfs: bytes, shape: tuple[int, ...], kinds: tuple, fineness: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the strengths, the mixture and the basis that span all kernels, strongest first.

    Each layer's kernels count by their own size, so that a faint layer is as exact as a bright one.
    """
    layers = np.frombuffer(psfs).reshape(shape).swapaxes(0, 1)
    table = np.array(kinds)
    gram = np.zeros((len(kinds), len(kinds)))
    for layer in layers:
        products = _products(layer, table, fineness)
        own = products @ products.T
        gram += own / (own.diagonal().max() or 1)
    strengths, mixture = np.linalg.eigh(gram)
    needed = np.sum(strengths > LEAST_TOLERANCE**2 * strengths[-1]) + 4
    mixture = np.pad(mixture[:, ::-1], [(0, 0), (0, 4)])[:, :needed]
    mixture = mixture.astype(np.float32)
    basis = [mixture.T @ _products(layer, table, fineness) for layer in layers.astype(np.float32)]
    return strengths[::-1], mixture, np.stack(basis, axis=1).reshape(needed, *shape[1:])
