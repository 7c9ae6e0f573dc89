"""Adding the light of blinking emitters to a movie.

A table of patches is (steps down, steps across, rows, columns).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline

from sparcom_ops._kernels.rendering import add_spots
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.depth import DepthPSF
from sparcom_ops.psf.tools import magnified
from sparcom_ops.validation import non_negative, positive

# An emitter's PSF is blended from tabulated ones. These steps keep it within 0.2% of its peak.
_PLANES_PER_FWHM = 12
_SCALE_STEP = 0.03

_FAINTEST = 1e-4  # share of its peak at which a PSF is cut off
_STEPS_PER_FWHM = 80  # makes linear interpolation good to about 2e-4 of the peak
_LONGEST_REACH = 256
# Where many PSFs are tabulated, each is sampled coarsely and refined by a spline, good to 1e-3.
_QUICK_STEPS_PER_FWHM = 36
_SAMPLES_PER_FWHM = 5


class Emitters:
    """Emitters that share a PSF, with the photons a frame of each and their mean."""

    def __init__(self, emitters: ArrayLike, psf: PSF, photons: ArrayLike, growth: float) -> None:
        table = np.asarray(emitters, float)
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise ValueError(
                "emitters must be (n, 2), a (row, column) each, or (n, 3) with a depth, "
                f"not of shape {table.shape}."
            )
        if not np.isfinite(table).all():
            raise ValueError("emitters must have finite positions. Remove any NaN or infinity.")
        if not isinstance(psf, PSF):
            kind = type(psf).__name__
            raise ValueError(f"psf must be a PSF, such as GaussianPSF(1.1), not {kind}.")
        has_depths = table.shape[1] == 3
        if has_depths and not isinstance(psf, DepthPSF):
            raise ValueError(
                f"Emitters with a depth need a DepthPSF, such as DiffractionPSF(6.6, 1.4). With "
                f"{type(psf).__name__} they must be (n, 2): pass emitters[:, :2]."
            )
        light = np.asarray(photons, float)
        if light.shape not in ((), (len(table),)) or not light.size:
            raise ValueError(
                f"photons must be one number, or one for each of the {len(table)} emitters, "
                f"not of shape {light.shape}."
            )
        if not (np.isfinite(light) & (light > 0)).all():
            raise ValueError("photons must be finite and above 0 for every emitter.")
        self.positions = table[:, :2]
        self.depths = table[:, 2].copy() if has_depths else np.zeros(len(table))
        self.psf = psf
        self.growth = non_negative("growth", growth)  # of the PSF, across the field
        self.photons = np.full(len(table), light)
        self.mean_photons = float(light.mean())

    def expose(
        self, movie: NDArray, shining: Sequence[NDArray], lamp: NDArray, path: NDArray
    ) -> NDArray:
        """Add the emitters' light to the movie, and return the variance of each one's brightness.

        For each frame, `shining` lists those that are on, `lamp` scales them and `path` moves them.
        """
        photons = self.photons
        for patches, shares in self._tables(movie.shape[1:], path):
            patches.clip(0, np.inf, out=patches)  # a measured or interpolated PSF may dip below 0
            drawn = shares > 0
            for frame, on, power, shift in zip(movie, shining, lamp, path, strict=True):
                on = on[drawn[on]]
                light = power * photons[on] * shares[on]
                add_spots(frame, patches, self.positions[on] + shift, light)

        total = np.zeros(len(photons))
        squares = np.zeros(len(photons))
        for on, power in zip(shining, lamp, strict=True):
            total[on] += power * photons[on]
            squares[on] += (power * photons[on]) ** 2
        return np.maximum(squares / len(movie) - (total / len(movie)) ** 2, 0)

    def _tables(self, shape: Sequence[int], path: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield the patches of one PSF at a time, with its share in the PSF of each emitter."""
        if not len(self.depths) or not (self.growth or self.depths.any()):
            yield exact_patches(self.psf), np.ones(len(self.depths))
            return
        scales = 1 + self.growth * np.clip(self.positions[:, 1] / shape[1], 0, 1)
        # No PSF need reach farther than from an emitter to the opposite edge of the field.
        farthest = np.maximum(self.positions, shape - self.positions).max() + np.abs(path).max()
        for depth, in_plane in _blend(self.depths, self.psf.fwhm / _PLANES_PER_FWHM):
            plane = self.psf.at(depth) if isinstance(self.psf, DepthPSF) else self.psf
            for scale, at_scale in _blend(scales, _SCALE_STEP * scales.min()):
                shares = in_plane * at_scale
                if shares.any():
                    yield quick_patches(plane, scale, self.psf.fwhm, farthest), shares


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


def blinks(
    count: int,
    frames: int,
    on_fraction: float,
    on_time: float | None,
    bleaching: float,
    rng: np.random.Generator,
) -> list[NDArray]:
    """Return, for each frame, the indices of the emitters that are on.

    They switch on and off independently, and bleach for good at a constant rate.
    """
    for name, share in (("on_fraction", on_fraction), ("bleaching", bleaching)):
        if positive(name, share) > 1:
            raise ValueError(f"{name} is a share, at most 1, not {share!r}.")
    stay_on = switch_on = on_fraction
    if on_time is not None:
        if on_fraction == 1:
            raise ValueError("Emitters with on_fraction=1 never switch off. Leave out on_time.")
        odds = on_fraction / (1 - on_fraction)
        if positive("on_time", on_time) < max(1, odds):
            raise ValueError(
                f"on_time must be at least {max(1, odds):.3g} frames with an on_fraction of "
                f"{on_fraction}, not {on_time!r}."
            )
        stay_on = 1 - 1 / on_time
        switch_on = odds / on_time

    frailty = rng.random(count)
    chance: float | NDArray = on_fraction
    shining = []
    for alive in bleaching ** np.linspace(0, 1, frames):
        on = rng.random(count) < chance
        chance = np.where(on, stay_on, switch_on)
        shining.append(np.flatnonzero(on & (frailty < alive)).astype(np.int32))
    return shining


def exact_patches(psf: PSF) -> NDArray:
    """Return patches that all hold the PSF's own values."""
    steps = min(math.ceil(_STEPS_PER_FWHM / psf.fwhm), 128)
    offsets = _offsets(_reach(psf, math.ceil(16 * psf.fwhm) + 2), steps)
    return np.array([psf(rows[:, None], offsets[:, None, :]) for rows in offsets], np.float32)


def quick_patches(psf: PSF, scale: float, detail: float, farthest: float) -> NDArray:
    """Return the patches of a PSF magnified by `scale`, whose finest part is `detail` wide.

    They end at most `farthest` pixels from the emitter.
    """
    reach = math.ceil(scale * _reach(psf, math.ceil(farthest / scale)))
    count = math.ceil((2 * reach + 1) * _SAMPLES_PER_FWHM / (scale * detail)) + 6
    axis = np.linspace(-reach - 0.5, reach + 0.5, count)
    samples = magnified(psf, scale)(axis[:, None], axis)
    offsets = _offsets(reach, min(math.ceil(_QUICK_STEPS_PER_FWHM / (scale * detail)), 128))
    refine = make_interp_spline(axis, np.eye(count), k=5)(offsets).astype(np.float32)
    refine[np.abs(refine) < 1e-9] = 0  # its tails would make denormal numbers, which are slow
    patches = np.tensordot(refine @ samples.astype(np.float32), refine, (2, 2))
    return np.ascontiguousarray(patches.transpose(0, 2, 1, 3))


def _offsets(reach: int, steps: int) -> NDArray:
    """Return the offsets of a patch's pixels, for each of the emitter's steps across a pixel."""
    return np.arange(-reach, reach + 1) + 0.5 - np.linspace(0, 1, steps + 1)[:, None]


def _reach(psf: PSF, longest: int) -> int:
    """Return how many pixels a PSF extends from the pixel that holds its emitter."""
    longest = min(longest, _LONGEST_REACH)
    axis = np.arange(-longest, longest + 1)
    light = psf(axis[:, None], axis)
    return int(np.abs(axis[np.argwhere(light >= _FAINTEST * light.max())]).max()) + 1
