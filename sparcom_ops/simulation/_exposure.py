"""Adding the light of blinking emitters to a movie."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom_ops._kernels.rendering import add_spots
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.depth import DepthPSF
from sparcom_ops.simulation._patches import exact_patches, quick_patches
from sparcom_ops.validation import positive

# An emitter's PSF is blended from tabulated ones. These steps keep it within 0.2% of its peak.
_PLANES_PER_FWHM = 12
_SCALE_STEP = 0.03


class Emitters(NamedTuple):
    """Emitters that share a PSF, with the photons a frame of each and their mean."""

    positions: NDArray
    depths: NDArray
    psf: PSF
    photons: NDArray
    mean_photons: float


def checked_emitters(emitters: ArrayLike, psf: PSF, photons: ArrayLike) -> Emitters:
    """Return these (n, 2) or (n, 3) emitters, or say what is wrong with them."""
    table = np.asarray(emitters, float)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise ValueError(
            "emitters must be (n, 2), a (row, column) each, or (n, 3) with a depth, "
            f"not of shape {table.shape}."
        )
    if not np.isfinite(table).all():
        raise ValueError("emitters must have finite positions. Remove those with NaN or infinity.")
    if not isinstance(psf, PSF):
        raise ValueError(f"psf must be a PSF, such as GaussianPSF(1.1), not {type(psf).__name__}.")
    has_depths = table.shape[1] == 3
    if has_depths and not isinstance(psf, DepthPSF):
        raise ValueError(
            f"Emitters with a depth need a DepthPSF, such as DiffractionPSF(6.6, 1.4). With "
            f"{type(psf).__name__} they must be (n, 2): pass emitters[:, :2]."
        )
    depths = table[:, 2].copy() if has_depths else np.zeros(len(table))
    return Emitters(table[:, :2], depths, psf, *_checked_photons(photons, len(table)))


def _checked_photons(photons: ArrayLike, count: int) -> tuple[NDArray, float]:
    if np.ndim(photons) == 0:
        mean = positive("photons", photons)
        return np.full(count, mean), mean
    each = np.asarray(photons, float)
    if each.shape != (count,) or not count:
        raise ValueError(
            f"photons must be one number, or one for each of the {count} emitters, "
            f"not of shape {each.shape}."
        )
    if not (np.isfinite(each) & (each > 0)).all():
        raise ValueError("photons must be finite and above 0 for every emitter.")
    return each, float(each.mean())


def expose(
    movie: NDArray,
    emitters: Emitters,
    shining: Sequence[NDArray],
    lamp: NDArray,
    path: NDArray,
    growth: float,
) -> NDArray:
    """Add the emitters' light to the movie, and return the variance of each one's brightness.

    For each frame, `shining` lists those that are on, `lamp` scales them, and `path` moves them.
    """
    photons = emitters.photons
    for patches, shares in _spots(emitters, movie.shape[1:], path, growth):
        patches.clip(0, np.inf, out=patches)  # a measured or interpolated PSF may dip below 0
        drawn = shares > 0
        for frame, on, power, shift in zip(movie, shining, lamp, path, strict=True):
            on = on[drawn[on]]
            add_spots(
                frame, patches, emitters.positions[on] + shift, power * photons[on] * shares[on]
            )

    total = np.zeros(len(photons))
    squares = np.zeros(len(photons))
    for on, power in zip(shining, lamp, strict=True):
        total[on] += power * photons[on]
        squares[on] += (power * photons[on]) ** 2
    return np.maximum(squares / len(movie) - (total / len(movie)) ** 2, 0)


def _spots(
    emitters: Emitters, shape: Sequence[int], path: NDArray, growth: float
) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield the patches of one PSF at a time, with its share in the PSF of each emitter."""
    positions, depths, psf, *_ = emitters
    if not growth and not depths.any():
        yield exact_patches(psf), np.ones(len(depths))
        return
    if not len(depths):
        return
    scales = 1 + growth * np.clip(positions[:, 1] / shape[1], 0, 1)
    # No PSF need reach farther than from an emitter to the opposite edge of the field.
    farthest = np.maximum(positions, shape - positions).max() + np.abs(path).max()
    for depth, in_plane in _blend(depths, psf.fwhm / _PLANES_PER_FWHM):
        spot = psf.at(depth) if isinstance(psf, DepthPSF) else psf
        for scale, at_scale in _blend(scales, _SCALE_STEP * scales.min()):
            shares = in_plane * at_scale
            if shares.any():
                yield quick_patches(spot, scale, psf.fwhm, farthest), shares


def _blend(values: NDArray, step: float) -> Iterator[tuple[float, NDArray]]:
    """Yield knots at most a step apart, with the weights that interpolate linearly between them."""
    count = int(np.ceil(np.ptp(values) / step)) + 1
    knots = np.unique(values)
    if len(knots) > count:
        knots = np.linspace(knots[0], knots[-1], count)
    place = np.interp(values, knots, np.arange(len(knots)))
    for index, knot in enumerate(knots):
        weights = np.maximum(1 - np.abs(place - index), 0)
        if weights.any():
            yield float(knot), weights
