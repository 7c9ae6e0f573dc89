"""An image's convolutions with a few kernels, at every whole and half pixel of its frame.

The kernels are band-limited, so the image is taken to a band of cosines and sines, filtered there,
and evaluated at the midpoints. The work hardly grows with the image's factor.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparcom_ops._kernels.chains import TRANSPOSE, Chain, SparseStep
from sparcom_ops._kernels.convolution import spreading, to_band
from sparcom_ops._kernels.hartley import hartley_steps
from sparcom_ops._kernels.pair_kernels import pair_kernels
from sparcom_ops._kernels.patches import PHASES, Pairs, Patches
from sparcom_ops._kernels.vectors import LANES, aligned, filled, load, store
from sparcom_ops.compiling import compiled
from sparcom_ops.psf.base import FineGrid, PSFModel

# Pixels between the image's opposite edges, which keep them from shining into each other.
_GAP = 3


class _Side(NamedTuple):
    """One axis: the band's frequencies, and the steps to it from the image and the midpoints."""

    frequencies: NDArray
    gains: NDArray
    points: int
    from_image: list[SparseStep]
    from_midpoints: list[SparseStep]


def _side(pixels: int, blocks: int, grid: FineGrid, cutoff: float) -> _Side:
    covered = pixels + 2 * grid.margin
    # Multiples of 8 have quick transforms.
    period = pixels if grid.periodic else 8 * math.ceil((covered + _GAP) / 8)
    count = LANES * math.ceil((cutoff * period + 1) / LANES)
    return _side_for(covered, blocks, grid, period, count)


@lru_cache(maxsize=16)  # tiles share their sizes
def _side_for(covered: int, blocks: int, grid: FineGrid, period: int, count: int) -> _Side:
    # The band holds the cosines and then the sines, each times √2.
    cycles = np.tile(np.arange(count), 2)
    phases = np.repeat([np.pi / 4, -np.pi / 4], count)
    # The window's error grows towards the band's edge, where the kernels have faded.
    coarse = 16 * math.ceil(2.5 * count / 16)
    points = covered * grid.factor
    places = ((np.arange(points) + 0.5) / grid.factor - 0.5 - grid.margin) / period
    spread, gain = spreading(places * coarse, coarse, 2 * count, np.arange(count))
    from_image = [spread, *hartley_steps(coarse, cycles, phases)]

    # Midpoints are ordered by their place within a block, and then by block.
    midpoints = np.arange(PHASES * blocks).reshape(blocks, PHASES).T.ravel()
    first, *others = hartley_steps(2 * period, cycles, phases)
    from_midpoints = [SparseStep(first.matrix[:, midpoints % (2 * period)]), *others]
    return _Side(np.arange(count) / period, period * gain, points, from_image, from_midpoints)


@lru_cache(maxsize=16)
def _regrouping(block_rows: int, padding: int) -> SparseStep:
    """Return the step from the order of `Patches.places` to that of the two axes' midpoints."""
    lines = np.arange(PHASES * PHASES * block_rows).reshape(PHASES, PHASES, block_rows)
    picks = sparse.eye_array(lines.size, lines.size + 2 * padding, k=padding, format="csr")
    return SparseStep(picks[lines.swapaxes(1, 2).ravel()])


class MidpointConvolutions:
    """The linear map from an image to its convolutions, and its adjoint.

    Each convolution is a row, in the order of `Patches.places`. `pairs` turns them into the
    covariances of a patch's members. The PSFs count out to `reach` pixels.
    """

    def __init__(self, model: PSFModel, patches: Patches, tolerance: float) -> None:
        kernels = pair_kernels(model.spots, patches.described, tolerance)
        self.reach = int(kernels.offsets[-1])
        self.pairs = Pairs._make([*patches.groups, kernels.mixture])
        self._power = None if model.power is None else model.power.astype(np.float32).ravel()
        height, width = patches.frame[-2:]
        rows = _side(height, patches.grid[0], model.grid, kernels.cutoff)
        columns = _side(width, patches.grid[1], model.grid, kernels.cutoff)
        # The band is held transposed, which saves one transposition for each kernel.
        steps = [*to_band(rows.from_image, columns.from_image), TRANSPOSE]
        self._from_image = Chain((rows.points, columns.points), steps)
        regroup = _regrouping(patches.grid[0], patches.padding)
        steps = [regroup, *rows.from_midpoints, TRANSPOSE, *columns.from_midpoints]
        self._from_midpoints = Chain((regroup.matrix.shape[1], patches.grid[1]), steps)
        # A row holds a band or its midpoints. An odd number of vectors spreads over the cache.
        longest = max(map(math.prod, (self._from_midpoints.shape, self._from_image.result_shape)))
        self._length = LANES * (math.ceil(longest / LANES) | 1)
        self._at_pixels = patches.places(*np.ogrid[: 2 * height : 2, : 2 * width : 2]).ravel()
        across = _waves(columns, kernels.offsets, kernels.cutoff)
        down = _waves(rows, kernels.offsets, kernels.cutoff)
        self._spectra = _spectra(kernels.basis, across, down, tolerance)
        self._squares = _spectra(kernels.squares, across, down, tolerance)

    def bands(self, x: NDArray) -> NDArray:
        """Return a flat image's band in each layer, which is all that the kernels see of it."""
        x = x.astype(np.float32, copy=False)
        lit = x if self._power is None else x * self._power
        return self._from_image(lit.reshape(-1, *self._from_image.shape))

    def forward(self, bands: NDArray) -> NDArray:
        """Return the set of an image's convolutions, given its `bands`."""
        return self._convolve(bands, self._spectra)

    def adjoint(self, stack: NDArray) -> NDArray:
        """Return the adjoint's image for each of a stack of sets, which is overwritten."""
        return self._correlate(stack, self._spectra)

    def variances(self, x: NDArray) -> NDArray:
        """Return the variance that an image gives each pixel."""
        return self._convolve(self.bands(x), self._squares)[:, self._at_pixels].ravel()

    def variances_adjoint(self, variances: NDArray) -> NDArray:
        """Apply the adjoint of `variances`."""
        stack = np.zeros((1, self._squares.shape[2], self._length), np.float32)
        stack[0][:, self._at_pixels] = variances.reshape(stack.shape[1], -1)
        return self._correlate(stack, self._squares)[0]

    def _convolve(self, bands: NDArray, spectra: NDArray) -> NDArray:
        convolved = aligned(spectra.shape[2], self._length)
        _filter(bands.reshape(1, len(bands), -1), spectra, False, convolved[None])
        self._from_midpoints.T.into(convolved, convolved)
        return convolved

    def _correlate(self, stack: NDArray, spectra: NDArray) -> NDArray:
        rows = stack.reshape(-1, self._length)
        self._from_midpoints.into(rows, rows)
        bands = aligned(len(stack), spectra.shape[3], *self._from_image.result_shape)
        _filter(stack, spectra, True, bands.reshape(*bands.shape[:2], -1))
        images = self._from_image.T(bands).reshape(len(stack), -1)
        return images if self._power is None else images * self._power


def _waves(side: _Side, offsets: NDArray, cutoff: float) -> NDArray:
    """Return the matrices that take a kernel's samples to its cosines and to its sines."""
    angles = 2 * np.pi * np.outer(side.frequencies, offsets)
    weights = np.where(side.frequencies, 1, 0.5) * (side.frequencies <= cutoff) / side.gains
    waves = np.array([np.cos(angles), np.sin(angles)]) * (offsets[1] - offsets[0])
    return (waves * weights[:, None]).astype(np.float32)


def _spectra(kernels: NDArray, across: NDArray, down: NDArray, tolerance: float) -> NDArray:
    """Return spectra as parts × column frequencies × kernels × layers × row frequencies.

    The parts are the products with cos·cos and sin·sin, and for uneven kernels also with cos·sin
    and sin·cos, where the first wave runs across and the second down.
    """
    size = kernels.shape[-1]
    unevenness = np.abs(kernels - kernels[..., ::-1, ::-1]).max() / (np.abs(kernels).max() or 1)
    parts = [(0, 0), (1, 1), (0, 1), (1, 0)][: 4 if unevenness > tolerance / 10 else 2]
    spectra = aligned(len(parts), across.shape[1], *kernels.shape[:2], down.shape[1])
    samples = kernels.astype(np.float32, copy=False).reshape(-1, size)
    for part, (first, second) in zip(spectra, parts, strict=True):
        half = (across[first] @ samples.T).reshape(-1, size)
        np.matmul(half, down[second].T, out=part.reshape(len(half), -1))
    return spectra


@compiled
def _filter(bands: NDArray, spectra: NDArray, adjoint: bool, result: NDArray) -> None:
    """Filter each stack of flat bands: from layers to kernels, or in the adjoint back."""
    parts, height, _, _, width = spectra.shape
    sign = filled(-1 if adjoint else 1)  # the adjoint mirrors the kernels
    for i in range(height):
        for n in range(len(bands)):
            for target in range(result.shape[1]):
                for j in range(0, width, LANES):
                    cosine = 2 * width * i + j
                    sine = 2 * width * (height + i) + j
                    cc = cs = sc = ss = filled(0)
                    for source in range(bands.shape[1]):
                        kernel = source if adjoint else target
                        layer = target if adjoint else source
                        xcc = load(bands, (n, source, cosine))
                        xcs = load(bands, (n, source, cosine + width))
                        xsc = load(bands, (n, source, sine))
                        xss = load(bands, (n, source, sine + width))
                        kcc = load(spectra, (0, i, kernel, layer, j))
                        kss = load(spectra, (1, i, kernel, layer, j))
                        cc += kcc * xcc + kss * xss
                        cs += kcc * xcs - kss * xsc
                        sc += kcc * xsc - kss * xcs
                        ss += kcc * xss + kss * xcc
                        if parts > 2:
                            kcs = sign * load(spectra, (2, i, kernel, layer, j))
                            ksc = sign * load(spectra, (3, i, kernel, layer, j))
                            cc = cc - (kcs * xcs + ksc * xsc)
                            cs += kcs * xcc - ksc * xss
                            sc += ksc * xcc - kcs * xss
                            ss += kcs * xsc + ksc * xcs
                    store(result, (n, target, cosine), cc)
                    store(result, (n, target, cosine + width), cs)
                    store(result, (n, target, sine), sc)
                    store(result, (n, target, sine + width), ss)
