"""The round region in which a bead is measured, and the light that lies beyond it."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.psf.tools import ring_means

_RIM = 0.8  # share of the radius at which the rim begins
_LARGEST = 64  # radius in pixels, which keeps the work small
_DIMMEST = 0.2  # share of the usual light, below which a slice is blank rather than faded
_HALO = 2.5  # how many radii the light beyond the window is drawn out to


class BeadWindow:
    """A disc in a square grid, for beads of radius `size` that lie about `gap` apart.

    It fits into slices of this `shape`. A bead's own shape shows within the radius `core`.
    """

    def __init__(self, size: float, gap: float, shape: tuple[int, ...]) -> None:
        # Six radii hold nine tenths of the light 600 nm from focus at NA 1.4. In a crowded field,
        # the outer ones would hold mostly the light of others.
        radius = min(np.clip(gap, 3 * size, 6 * size), _LARGEST, (min(shape) - 1) / 2)
        self.radius = int(radius)
        self.core = math.ceil(min(2 * size, radius))
        self.axis = np.arange(-self.radius, self.radius + 1)
        self.distance = np.hypot(self.axis[:, None], self.axis)

    def taper(self, distance: NDArray) -> NDArray:
        """Return weights that fall smoothly from 1 to 0 across the rim."""
        return np.sin(np.pi / 2 * np.clip((1 - distance / self.radius) / (1 - _RIM), 0, 1)) ** 2

    def ring_averaged(self, stack: NDArray, known: NDArray | bool = True) -> NDArray:
        """Return each slice with all values replaced by the known ones' mean over their ring."""
        means = np.zeros_like(stack)
        for mean, image, valid in zip(
            means, stack, np.broadcast_to(known, stack.shape), strict=True
        ):
            if valid.any():
                _, radii, levels = ring_means(self.distance[valid], image[valid])
                mean[:] = np.interp(self.distance, radii, levels)
        return means

    def completed(self, stack: NDArray, known: NDArray) -> NDArray:
        """Return the stack less its background, with the voxels that are not `known` filled in."""
        sharpest = _sharpest(stack, 1 / 4)
        # Near focus, the outer half holds only the background and a tail that falls as 1 / r³.
        outer = (self.distance > self.radius / 2) & (self.distance <= self.radius)
        slice_index, row, column = np.nonzero(known[sharpest] & outer)
        terms = np.c_[self.axis[row], self.axis[column], np.ones(len(row))]
        terms = np.c_[terms, (self.distance[row, column] / self.radius) ** -3]
        down, across, _, tail = np.linalg.lstsq(terms, stack[sharpest[slice_index], row, column])[0]
        stack = stack - down * self.axis[:, None] - across * self.axis

        # Most PSFs look the same when turned by half a turn, so the far side fills a gap best.
        stack = np.where(known, stack, stack[:, ::-1, ::-1])
        known = known | known[:, ::-1, ::-1]
        stack = np.where(known, stack, self.ring_averaged(stack, known))

        # The background is the rim's level, less the tail there. A true tail holds at most 5% of
        # the light; a fit that finds more has seen the PSF's wings, which fall faster.
        rim = self._rim(stack[sharpest]).mean()
        light = (stack[sharpest].mean(axis=0) - rim)[self.distance <= self.radius].sum()
        tail = np.clip(tail, 0, 0.05 * max(light, 0) / (2 * np.pi * self.radius**2))
        return stack - rim + tail * ((1 + _RIM) / 2) ** -3

    def require_steady_light(self, stack: NDArray) -> None:
        """Refuse a stack in which the core's light drops out between brighter slices."""
        core = self.distance <= self.core
        light = stack[:, core].sum(axis=1)
        around = np.minimum(np.maximum.accumulate(light), np.maximum.accumulate(light[::-1])[::-1])
        noise = np.median(np.abs(np.diff(stack[:, core], axis=0))) * math.sqrt(core.sum())
        # No lamp wavers by half, and no PSF's core loses and regains that much with depth.
        dark = around - light > light.max() / 2 + 5 * noise
        if dark.any():
            raise ValueError(
                f"The beads go dark in slice {dark.argmax()} of the stack. Pass a z-stack of beads "
                "that shine steadily, not a movie of blinking dyes, and replace any blank slice."
            )

    def normalized(self, stack: NDArray) -> tuple[NDArray, NDArray]:
        """Return the slices in shares of the bead's light, and the share that has left each.

        A bead gives every slice the same light, but for a steady fading. So the light that a slice
        lacks lies beyond the window, as far as the level at its rim makes that credible. The rest
        is put down to an error in the background, and then to the lamp.
        """
        taper = self.taper(self.distance)
        area = taper.sum()
        inside = np.tensordot(stack, taper, 2)
        rim = self._rim(stack)
        # A tail of 1 / r³ holds twice the window's area times its level at the rim. The flatter a
        # slice is, the more light than that can lie beyond it.
        tail = 2 * area * np.maximum(rim, 0)
        flatness = np.clip(tail / 2 / np.maximum(inside, 1e-30), 0, 0.95)
        # Measured above the rim, the fading is not mistaken for a drift of the background.
        sharp = _sharpest(stack, 1 / 2)
        slope, start = np.polyfit(sharp, (inside - area * rim)[sharp], 1)
        fading = start + slope * np.arange(len(stack))
        sharpest = _sharpest(stack, 1 / 4)
        lacking = fading + np.mean((inside + tail - fading)[sharpest]) - inside
        beyond = np.clip(lacking, 0, 1.5 * tail / (1 - flatness))
        # The background can't lie above the darkest ring, nor below both 0 and the rim.
        doubt = 3 * np.median(np.abs(np.diff(rim)))
        excess = (beyond - lacking) / area
        rings = self.ring_averaged(stack)
        floor = rings[:, self.distance <= self.radius].min(axis=1)
        level = np.clip(excess, np.minimum(rim, 0) - doubt, np.maximum(floor, 0) + doubt)
        total = inside - area * level + beyond
        if total.min() < _DIMMEST * np.median(total[sharpest]) or total.min() <= 0:
            raise ValueError(
                f"Slice {total.argmin()} of the stack shows hardly any light from the beads. Leave "
                "out blank slices and those far from focus, or record brighter beads."
            )
        return (stack - level[:, None, None]) / total[:, None, None], beyond / total

    def with_halo(self, image: NDArray, beyond: float) -> NDArray:
        """Return a slice that fades into a round halo, which holds this much light."""
        margin = math.ceil((_HALO - 1) * self.radius)
        axis = np.arange(-self.radius - margin, self.radius + margin + 1)
        distance = np.hypot(axis[:, None], axis)
        taper = self.taper(distance)
        spot = np.pad(image, margin) * taper
        if beyond <= 0:
            return spot[margin:-margin, margin:-margin]
        outside = (1 - taper) * self.taper(distance / _HALO)
        falling = (1 + _RIM) / 2 * self.radius / np.maximum(distance, 1)
        # Take the power law that goes on from the rim's level with most nearly the right light.
        halos = [outside * falling**power for power in (0, 1, 2, 3, 4, 6, 9)]
        level = self._rim(image)
        halo = min(halos, key=lambda halo: abs(level * halo.sum() - beyond))
        return spot + beyond * halo / halo.sum()

    def _rim(self, stack: NDArray) -> NDArray:
        rim = (self.distance >= _RIM * self.radius) & (self.distance <= self.radius)
        return stack[..., rim].mean(axis=-1)


def _sharpest(stack: NDArray, share: float) -> NDArray:
    """Return the indices of this share of the slices: those nearest to focus."""
    return np.argsort(stack.std(axis=(1, 2)))[-max(int(share * len(stack)), 2) :]
