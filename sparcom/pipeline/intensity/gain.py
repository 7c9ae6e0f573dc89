"""The gain that turns one tile's variance into the light that its mean image shows.

The gain depends on the dye alone. So it is held steady along a structure but not across a gap, and
it stays at the field's usual value where the mean image says nothing.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray
from pylops import HStack
from scipy import ndimage

from sparcom.pipeline.intensity.background import Background
from sparcom.tiling.regions import Region
from sparcom_ops import PSF, GaussianPSF, SpatialSensing
from sparcom_ops.compiling import compiled
from sparcom_ops.psf.tools import magnified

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


class GainFit:
    """A region's `structure` on a grid of nodes, against its `mean` image.

    The background's knots lie `spacing` pixels apart.
    """

    def __init__(
        self, structure: NDArray, mean: NDArray, psf: PSF, region: Region, spacing: float
    ) -> None:
        self._structure = structure
        self._nodes = len(structure) // len(mean)
        self._fwhm = psf.fwhm
        # Emitters outside the region shine into its rim, so those pixels are left out.
        self._rim = min(math.ceil(psf.fwhm), min(region.shape) // 4)
        self._inner = region.grown(-self._rim, region)
        self._spacing = spacing
        self._mean = mean[self._inner.slices(region)] - mean.mean()
        sensing = partial(
            SpatialSensing, shape=self._inner.shape, factor=self._nodes, margin=self._rim
        )
        core = sensing(magnified(psf, _NARROWING), tolerance=_MODEL_ERROR / 3)
        halo = sensing(GaussianPSF.from_fwhm(_HALO_WIDTH * psf.fwhm))
        self._A = HStack([core, halo], dtype="float32")

    def products(self, core: Region) -> NDArray:
        """Return the 2×2 products, over `core`, of the blurred structure and the mean.

        Both are taken without their backgrounds.
        """
        background = Background(self._inner, self._spacing, np.ones(self._inner.shape))
        frames = (self._blurred(_SHARES * self._structure), self._mean)
        counted = core.grown(0, self._inner).slices(self._inner)
        details = np.array([background.removed(frame)[counted].ravel() for frame in frames], float)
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
                background = Background(self._inner, self._spacing, weights)
                stiffness = self._gathered(weights * blurred).clip(0)
                around = self._on_nodes(nearby)
                faint = _FAINT / (around + _FAINT)
                anchor = _ANCHOR / _FAINT * faint * np.maximum(seen, faint)
                links = _STEADINESS * light / (around + 1 / _MODEL_ERROR)
            pull = self._gathered(weights * background.removed(blurred - mean))
            previous = logs
            logs = _descend(ahead, light, pull, stiffness, anchor, links)
            np.clip(logs, -math.log(_WIDEST), highest, out=logs)
        return (_SHARES * np.exp(logs)).sum(axis=0) * np.float32(usual)

    def _blurred(self, light: NDArray) -> NDArray:
        return self._A.matvec(light.ravel()).reshape(self._inner.shape)

    def _gathered(self, frame: NDArray) -> NDArray:
        return self._A.rmatvec(frame.ravel()).reshape(-1, *self._structure.shape)

    def _on_nodes(self, frame: NDArray) -> NDArray:
        whole = np.pad(frame, self._rim, "edge")
        return whole.repeat(self._nodes, axis=0).repeat(self._nodes, axis=1)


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
