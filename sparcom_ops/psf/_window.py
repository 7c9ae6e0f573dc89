"""The round region in which a bead is measured and denoised, and the light beyond it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom_ops.psf.tools import ring_means

_RIM = 0.8  # share of the radius at which the rim begins
_LARGEST = 64  # radius in pixels, which keeps the work small
_DIMMEST = 0.2  # share of the usual light, below which a slice is blank rather than faded
_HALO = 2.5  # how many radii the light beyond the window is drawn out to

# A PSF is filtered in three zones, which meet at these multiples of the window's `core`. On dim
# beads they leave the least error.
_ZONES = (0.5, 1.2)
_CORE = 0.05  # share of the peak above which a PSF keeps its own shape
_CAUTION = 1.5  # a factor on the noise's power, whose estimate varies by chance too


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
        known = np.broadcast_to(known, stack.shape)
        for mean, image, valid in zip(means, stack, known, strict=True):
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
        psf = np.pad(image, margin) * taper
        if beyond <= 0:
            return psf[margin:-margin, margin:-margin]
        outside = (1 - taper) * self.taper(distance / _HALO)
        falling = (1 + _RIM) / 2 * self.radius / np.maximum(distance, 1)
        # Take the power law that goes on from the rim's level with most nearly the right light.
        halos = [outside * falling**power for power in (0, 1, 2, 3, 4, 6, 9)]
        level = self._rim(image)
        halo = min(halos, key=lambda halo: abs(level * halo.sum() - beyond))
        return psf + beyond * halo / halo.sum()

    def _rim(self, stack: NDArray) -> NDArray:
        rim = (self.distance >= _RIM * self.radius) & (self.distance <= self.radius)
        return stack[..., rim].mean(axis=-1)


def _sharpest(stack: NDArray, share: float) -> NDArray:
    """Return the indices of this share of the slices: those nearest to focus."""
    return np.argsort(stack.std(axis=(1, 2)))[-max(int(share * len(stack)), 2) :]


def denoised(stack: NDArray, window: BeadWindow) -> tuple[NDArray, float]:
    """Return the stack without noise, and the error that is left near focus over the norm there."""
    size = (max(len(stack) // 8, 3), 5, 5)  # the neighbourhood over which a power is measured
    smooth = np.zeros_like(stack)
    left = np.zeros_like(stack)
    error = np.zeros_like(stack)
    # The core has finer detail than the outskirts, and would drown in their noise if the two were
    # filtered as one.
    inner = [np.exp(-((window.distance / (share * window.core)) ** 4)) for share in _ZONES]
    for zone in np.diff(inner, axis=0, prepend=0, append=1):
        part, gains = _within_band(zone * stack)
        smooth += part
        # What was taken off is noise, and shows how much of it there was at each place.
        removed = ndimage.uniform_filter((zone * stack - part) ** 2, size)
        noise = np.maximum(removed, 0) / max(np.mean(1 - gains), 0.05)
        left += np.sqrt(np.mean(gains**2) * noise)
        # A Wiener filter errs by its gain times the noise, counting the signal that it removes.
        error += np.sqrt(np.mean(gains) * noise)

    # Where the outskirts differ from their mean over rings by no more than noise, that is better.
    rings = window.ring_averaged(smooth)
    detail = smooth - rings
    gain = _wiener(ndimage.uniform_filter(detail**2, size), left**2)
    core = smooth > _CORE * smooth.max()
    gain = ndimage.gaussian_filter(np.where(ndimage.binary_dilation(core), 1, gain), 1.0)
    result = rings + gain * detail
    return result, float(np.linalg.norm(error[core]) / np.linalg.norm(result[core]))


def _within_band(stack: NDArray) -> tuple[NDArray, NDArray]:
    """Return the stack without the frequencies that hold only noise, across and in depth.

    Also return the gain of each frequency.
    """
    count, size, _ = stack.shape
    # A basis along the depth, from smooth to rough. Unlike cosines, its first modes span the
    # parabolas, so that dropping the rough ones does not bend the stack's two ends.
    third = np.diff(np.eye(count), 3, axis=0)
    modes = np.linalg.svd(third)[2][::-1]
    modes[:3] = np.linalg.qr(np.vander(np.arange(count), 3, increasing=True))[0].T
    spectrum = fft.dctn(np.tensordot(modes, stack, 1), axes=(1, 2), norm="ortho")

    index = np.arange(size)
    ring = (np.hypot(index[:, None], index) / 2).astype(int)
    power = np.array(ring_means(ring, *spectrum**2)[2:])
    # High frequencies of the rough modes hold only noise. Aligning the beads smoothed the roughest.
    fast = slice(count // 2, max(4 * count // 5, count // 2 + 1))
    noise = np.mean(spectrum[fast][:, ring >= size // 2] ** 2)
    gain = _wiener(ndimage.uniform_filter(power, (3, 1)), noise)
    # The optics pass one connected band, and whatever rises above the noise elsewhere is chance.
    labels, _ = ndimage.label(gain > 0)
    gain = np.where(labels == labels[0, 0], gain, 0)[:, ring]

    smooth = np.tensordot(modes.T, fft.idctn(gain * spectrum, axes=(1, 2), norm="ortho"), 1)
    return smooth, gain


def _wiener(power: NDArray, noise: NDArray | float) -> NDArray:
    """Return the share of each power that is not noise."""
    return np.clip(1 - _CAUTION * noise / np.maximum(power, 1e-300), 0, 1)
