"""From an image of the emitters' variance to one of their intensity.

Variance grows with the square of a dye's brightness, and the mean image in proportion to it. So the
structure is kept and multiplied by a gain, which is fitted so that the product, blurred by the
PSF, explains the mean image up to a smooth background. The idea is the second step of COL0RME.

The gain depends on the dye alone. So it is held steady along a structure but not across a gap, and
it stays at the field's usual value where the mean image says nothing.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from pylops import HStack
from scipy import linalg, ndimage
from scipy.interpolate import BSpline

from sparcom._workers.threads import Mapper
from sparcom.calibration import Calibration
from sparcom.regions import Region
from sparcom.tiling.cuts import Cut, cut_up
from sparcom.tiling.stitch import Stitched
from sparcom_ops import GaussianPSF, SpatialSensing
from sparcom_ops.compiling import compiled
from sparcom_ops.psf.tools import magnified

# Nodes of the gain across the PSF's width. With 5, lines 100 nm apart share 17% of their light.
_NODES = 7
# PSF widths between the background's knots. Closer ones take light from filaments out of focus.
_KNOTS = 5
# A tile's side in pixels, and the PSF widths that it sees past its core to settle its background.
_TILE = 96
_MARGIN = 7
# Chance gives the correlation of two unrelated frames a spread of 1 / √pixels, or a little more.
_SIGNIFICANT = 4

# The constants were tuned on simulated pairs of filaments, crossing or 100 to 200 nm apart.
# The structure and its nodes have a width of their own, which a slightly smaller PSF takes back.
_NARROWING = 0.98
# Out of focus, light moves into a halo of this many PSF widths. Without one, filaments within
# 500 nm of focus read 12% too dim.
_HALO_WIDTH = 2.3
# The shares of the PSF and of the halo, unless the mean image shows others.
_SHARES = np.array([0.97, 0.03], np.float32)[:, None, None]
# Errors of the structure and of the PSF, as a share of the light near a pixel.
_MODEL_ERROR = 0.02
# How firmly neighbours share a gain. A pull that allowed jumps would draw blocks on smooth areas.
_STEADINESS = 40.0
# How firmly the gain keeps its usual value. That matters for light up to `_FAINT` times the noise.
# Less inflates specks, and more leaves dim filaments too dim.
_ANCHOR = 1.5
_FAINT = 2.0
# Dyes differ by less than this, so no speck is raised further to explain light that never blinks.
_WIDEST = 30.0
# More iterations change a filament's reading by under 1%.
_ITERATIONS = 80
_REWEIGHED = (0, 2, 5, 10, 20, 40)
_LARGEST_STEP = np.float32(0.3)


def to_intensity(stitched: Stitched, calibration: Calibration, mapper: Mapper = map) -> None:
    """Turn a flat image into counts a frame, in place. It is 0 if the mean shows none of it."""
    image = stitched.image
    field = Region.whole(stitched.mean.shape)
    factor = len(image) // field.shape[0]
    nodes = min(math.ceil(_NODES / calibration.psf.fwhm), factor)
    cuts = cut_up(field, (_TILE, _TILE), math.ceil(_MARGIN * calibration.psf.fwhm))
    fit = partial(GainFit, stitched, calibration, nodes)

    products = sum(mapper(lambda cut: fit(cut).products(cut.core), cuts), np.zeros((2, 2)))
    if products[0, 1] <= 0:
        for array in stitched.arrays:
            array[:] = 0
        return
    usual = products[0, 1] / products[0, 0]
    noise = _pixel_noise(stitched.mean)

    gains = np.zeros(np.multiply(field.shape, nodes), np.float32)
    for cut, gain in zip(cuts, mapper(lambda cut: fit(cut).gains(usual, noise), cuts), strict=True):
        gains[cut.kept.slices(field, nodes)] += cut.share(gain, nodes)

    for cut in cuts:
        down, across = (_tents(pixels, factor, nodes) for pixels in cut.seen.shape)
        rows, columns = cut.core.slices(cut.seen, factor)
        gain = down[rows] @ gains[cut.seen.slices(field, nodes)] @ across[columns].T
        for array in stitched.arrays:
            core = array[cut.core.slices(field, factor)]
            core[:] = core.clip(0) * gain


def intensity_doubts(stitched: Stitched, calibration: Calibration) -> Iterator[str]:
    """Yield a warning if the mean image does not show what blinks."""
    frames = np.array([stitched.mean, stitched.variance], float)
    frames -= ndimage.gaussian_filter(frames, calibration.psf.fwhm, axes=(1, 2))
    mean, variance = frames.reshape(2, -1)
    scale = float(np.linalg.norm(mean) * np.linalg.norm(variance))
    if mean @ variance * math.sqrt(mean.size) <= _SIGNIFICANT * scale:
        yield (
            "The movie's mean image does not show what blinks, so the intensity can't be trusted. "
            "Give frames from which no mean or median was subtracted, or leave out --brightness."
        )


def _pixel_noise(mean: NDArray) -> float:
    """Return the spread of what no PSF can make, which includes a camera's fixed pattern."""
    # Third differences along both axes raise white noise 20-fold, and remove what is smooth.
    rough = np.diff(np.diff(mean, 3, axis=0), 3, axis=1) / 20
    spread = 1.48 * float(np.median(np.abs(rough)))
    return max(spread, 1e-5 * float(np.abs(mean).max()))  # above the rounding of float32


@lru_cache(maxsize=16)
def _tents(pixels: int, factor: int, nodes: int) -> NDArray:
    """Return the matrix that interpolates linearly from nodes to the image, along one axis."""
    places = (np.arange(pixels * factor) + 0.5) * nodes / factor - 0.5
    centres = np.arange(pixels * nodes)
    distances = np.abs(places.clip(0, centres[-1])[:, None] - centres)
    return (1 - distances).clip(0).astype(np.float32)


class GainFit:
    """The structure that a `cut` sees, on a grid of `nodes` to a pixel, against its mean image."""

    def __init__(self, stitched: Stitched, calibration: Calibration, nodes: int, cut: Cut) -> None:
        region = cut.seen
        factor = len(stitched.image) // len(stitched.mean)
        down, across = (_tents(pixels, factor, nodes) for pixels in region.shape)
        self._structure = down.T @ stitched.image[region.slices(factor=factor)].clip(0) @ across
        self._nodes = nodes
        psf = calibration.psf_in(cut.core)
        self._fwhm = psf.fwhm
        # Emitters outside the region shine into its rim, so those pixels are left out.
        self._rim = min(math.ceil(psf.fwhm), min(region.shape) // 4)
        self._inner = region.grown(-self._rim, region)
        self._spacing = _KNOTS * calibration.psf.fwhm
        self._mean = stitched.mean[self._inner.slices()] - stitched.mean[region.slices()].mean()
        sensing = partial(SpatialSensing, shape=self._inner.shape, factor=nodes, margin=self._rim)
        core = sensing(magnified(psf, _NARROWING), tolerance=_MODEL_ERROR / 3)
        halo = sensing(GaussianPSF.from_fwhm(_HALO_WIDTH * psf.fwhm))
        self._A = HStack([core, halo], dtype="float32")

    def products(self, core: Region) -> NDArray:
        """Return the 2×2 products, over `core`, of the blurred structure and the mean.

        Both are taken without their backgrounds.
        """
        detail = _without_background(self._inner, self._spacing, np.ones(self._inner.shape))
        frames = (self._blurred(_SHARES * self._structure), self._mean)
        counted = core.grown(0, self._inner).slices(self._inner)
        details = np.array([detail(frame)[counted].ravel() for frame in frames], float)
        return details @ details.T

    def gains(self, usual: float, noise: float) -> NDArray:
        """Return each node's gain, given the field's `usual` one and the mean image's noise.

        This is accelerated descent on the gain's logarithm. Each step is local and their number is
        fixed, so overlapping tiles agree.
        """
        expected = _SHARES * self._structure * np.float32(usual / noise)
        mean = self._mean / np.float32(noise)
        # In the rim a structure's gain follows its neighbours, and only a speck's is anchored.
        seen = self._gathered(np.ones_like(mean))[0].clip(0) ** 4
        highest = np.log(_WIDEST / _SHARES)
        logs = np.zeros_like(expected)
        previous = logs
        for count in range(_ITERATIONS):
            ahead = logs + np.float32(count / (count + 3)) * (logs - previous)
            light = expected * np.exp(ahead)
            blurred = self._blurred(light)
            if count in _REWEIGHED:
                nearby = ndimage.gaussian_filter(blurred.clip(0), self._fwhm / 2)
                weights = 1 / (1 + (_MODEL_ERROR * nearby) ** 2)
                detail = _without_background(self._inner, self._spacing, weights)
                stiffness = self._gathered(weights * blurred).clip(0)
                whole = np.pad(nearby, self._rim, "edge")
                around = whole.repeat(self._nodes, axis=0).repeat(self._nodes, axis=1)
                faint = _FAINT / (around + _FAINT)
                anchor = _ANCHOR / _FAINT * faint * np.maximum(seen, faint)
                links = _STEADINESS * light / (around + 1 / _MODEL_ERROR)
            pull = self._gathered(weights * detail(blurred - mean))
            previous = logs
            logs = _descend(ahead, light, pull, stiffness, anchor, links)
            np.clip(logs, -math.log(_WIDEST), highest, out=logs)
        return (_SHARES * np.exp(logs)).sum(axis=0) * np.float32(usual)

    def _blurred(self, light: NDArray) -> NDArray:
        return self._A.matvec(light.ravel()).reshape(self._inner.shape)

    def _gathered(self, frame: NDArray) -> NDArray:
        return self._A.rmatvec(frame.ravel()).reshape(-1, *self._structure.shape)


@compiled
def _descend(
    logs: NDArray,
    light: NDArray,
    pull: NDArray,
    stiffness: NDArray,
    anchor: NDArray,
    links: NDArray,
) -> NDArray:
    """Return `logs` less their gradient over a bound on their curvature."""
    layers, rows, columns = logs.shape
    new = np.empty_like(logs)
    for k in range(layers):
        for i in range(rows):
            for j in range(columns):
                own = logs[k, i, j]
                slope = light[k, i, j] * (pull[k, i, j] + anchor[i, j] * own)
                curvature = light[k, i, j] * (stiffness[k, i, j] + anchor[i, j] * (1 + abs(own)))
                for row, column in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    if 0 <= row < rows and 0 <= column < columns:
                        # The fainter of two nodes sets their link, so a gap parts two structures.
                        link = min(links[k, i, j], links[k, row, column])
                        slope += link * (own - logs[k, row, column])
                        curvature += 2 * link
                step = slope / (curvature + 1e-12)
                new[k, i, j] = own - min(max(step, -_LARGEST_STEP), _LARGEST_STEP)
    return new


def _without_background(region: Region, spacing: float, weights: NDArray) -> Callable:
    """Return a function that takes from a frame the cubic splines that fit it best.

    They are fitted by least squares, with one weight for each pixel of the region. The knots lie
    `spacing` pixels apart from the field's corner, so all regions share them.
    """
    down = _splines(region.top, region.bottom, spacing)
    across = _splines(region.left, region.right, spacing)
    down_pairs = np.einsum("ia,ib->iab", down, down)
    across_pairs = np.einsum("ia,ib->iab", across, across)
    normal = np.tensordot(down_pairs, np.tensordot(weights, across_pairs, 1), (0, 0))
    normal = normal.swapaxes(1, 2).reshape(down.shape[1] * across.shape[1], -1)
    # The outermost splines may barely reach the region.
    normal += 1e-10 * normal.max() * np.eye(len(normal))
    factor = linalg.cho_factor(normal)

    def detail(frame: NDArray) -> NDArray:
        sums = down.T @ (weights * frame) @ across
        heights = linalg.cho_solve(factor, sums.ravel(), check_finite=False)
        return (frame - down @ heights.reshape(sums.shape) @ across.T).astype(frame.dtype)

    return detail


def _splines(start: int, stop: int, spacing: float) -> NDArray:
    """Return pixels × splines."""
    if stop - start < 1.5 * spacing:  # over so few pixels, cubics would take the structure too
        return np.ones((stop - start, 1))
    places = (np.arange(start, stop) + 0.5) / spacing
    knots = np.arange(math.floor(places[0]) - 3, math.floor(places[-1]) + 5, dtype=float)
    return BSpline.design_matrix(places, knots, 3).toarray()
