"""A depth-dependent PSF taken from a z-stack of beads."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.interpolate import CubicSpline

from sparcom_ops.psf._averaging import MeanBead
from sparcom_ops.psf._finding import correct_lone_pixels, find_blobs, noise_level, usable_blobs
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.depth import DepthPSF
from sparcom_ops.psf.measured import SampledPSF
from sparcom_ops.validation import positive

_FEWEST_SLICES = 5
_SMALLEST_SIDE = 11


class BeadPSF(DepthPSF):
    """The PSF at every depth of a z-stack of beads.

    An emitter at depth z looks like the stack's slice at z. Depth rises with the slice's index,
    and is 0 at the stack's middle.

    Parameters
    ----------
    stack : array_like
        (slices, rows, columns), with one bead or several anywhere in the field, as recorded.
    step : float
        The distance between slices, in camera pixels: 0.1 for 10 nm with 100 nm pixels.
    spacing : float, optional
        The stack's pixel in camera pixels: 0.5 if it is sampled twice as finely as the movie.

    Attributes
    ----------
    beads : int
        The number of beads that were averaged.
    focus : float
        The middle of the depths at which the PSF is concentrated.
    noise : float
        An estimate of the chance error left in the PSF near focus, relative to its norm.

    See Also
    --------
    DiffractionPSF : The PSF from the optics alone.
    MeasuredPSF : The PSF at one depth, from one bead.
    sparcom_ops.simulation.bead_stack : Simulates such a stack.

    Notes
    -----
    Hot pixels are corrected. Clumps, saturated beads and beads at the edge are left out. Up to 25
    of the others are freed of their neighbours' light, aligned at their median height, and
    averaged. Noise is removed along the depth, outside the optical band and in the outskirts.

    All slices share one lateral origin, the PSF's centre near depth 0, so a real shift with depth
    is kept. Each plane sums to 1. Light that has left the measured region far from focus is put in
    a round halo around it, so that the core keeps its true brightness.

    The beads' own size stays in the PSF, and a lone clump passes for a bead. Pixels wider than
    wavelength / (4 NA) leave an error that more beads do not remove.

    Examples
    --------
    >>> from sparcom_ops.psf.depth import DiffractionPSF
    >>> from sparcom_ops.simulation import bead_stack
    >>> optics = DiffractionPSF(6.6, 1.4, astigmatism=2.5)
    >>> stack = bead_stack([(14.2, 15.7), (30.5, 41.0)], (44, 56), optics, slices=17, step=0.5)
    >>> psf = BeadPSF(stack, step=0.5)
    >>> psf.beads, psf.depth_range, psf.tells_above_from_below()
    (2, (-4.0, 4.0), True)
    """

    def __init__(self, stack: ArrayLike, step: float, spacing: float = 1.0) -> None:
        self.step = positive("step", step)
        self.spacing = positive("spacing", spacing)
        stack = np.asarray(stack)
        if stack.ndim != 3 or len(stack) < _FEWEST_SLICES or min(stack.shape[1:]) < _SMALLEST_SIDE:
            raise ValueError(
                f"The bead stack must be (slices, rows, columns), with at least {_FEWEST_SLICES} "
                f"slices and {_SMALLEST_SIDE} pixels a side, not of shape {stack.shape}. For one "
                "image of a bead, use MeasuredPSF."
            )
        if stack.dtype.kind not in "iuf" or not np.isfinite(stack).all():
            raise ValueError("The bead stack must hold finite real numbers. Replace any NaN in it.")

        slices = stack.astype(np.float32)  # a copy, which the next steps change
        noise = noise_level(slices)
        correct_lone_pixels(slices, noise)
        blobs = find_blobs(slices, noise)
        bead = MeanBead(slices, blobs, usable_blobs(blobs, slices))
        self.beads = bead.beads
        self.noise = bead.noise
        self._window = bead.window
        self._slices, self._beyond = bead.window.normalized(bead.mean)
        self._origin = _centre(self._slices, self._window.radius)
        # The focus is the middle of the sharp slices. An astigmatic PSF can have two peaks, at its
        # line foci. The dip between them is shallow.
        power = np.sum(self._slices**2, axis=(1, 2))
        weights = np.maximum(power - 0.7 * power.max(), 0)
        middle = round(np.average(np.arange(len(power)), weights=weights))
        self.focus = self.step * (middle - (len(power) - 1) / 2)

    @property
    def depth_range(self) -> tuple[float, float]:
        """The depths of the first slice and of the last."""
        half = self.step * (len(self._slices) - 1) / 2
        return -half, half

    def at(self, depth: float) -> PSF:
        """Return the PSF of an emitter at this depth, which must lie within `depth_range`."""
        low, high = self.depth_range
        if not abs(depth) <= high * (1 + 1e-6):
            raise ValueError(
                f"The bead stack covers depths from {low:g} to {high:g} camera pixels, not "
                f"{depth:g}. Stay within them, or record a deeper stack."
            )
        return self._plane((depth - low) / self.step)

    @lru_cache(maxsize=128)  # noqa: B019 (enough for the planes of a deep volume)
    def _plane(self, index: float) -> PSF:
        """Return the PSF at a fractional slice."""
        count = len(self._slices)
        weights = CubicSpline(np.arange(count), np.eye(count))(index)
        image = np.tensordot(weights, self._slices, 1)
        psf = self._window.with_halo(image, float(weights @ self._beyond))
        origin = self._origin + len(psf) // 2
        return SampledPSF(psf, origin, self.spacing, core=self._window.radius * self.spacing)

    def __repr__(self) -> str:
        low, high = self.depth_range
        return f"<BeadPSF from {self.beads} bead(s), at depths {low:.4g} to {high:.4g}>"


def _centre(slices: NDArray, radius: int) -> NDArray:
    """Return the PSF's offset from the grid's middle, in the sharp slices nearest to depth 0."""
    last = len(slices) - 1
    peaks = slices.max(axis=(1, 2))
    sharp = np.flatnonzero(peaks >= peaks.max() / 2)
    depths = np.abs(sharp - last / 2)
    nearest = sharp[depths == depths.min()].mean()
    # Noise in one lobe moves a centroid far, so take several. With as many slices above as below,
    # a shift with depth cancels.
    reach = min(last / 8, nearest, last - nearest)
    near = np.abs(np.arange(len(slices)) - nearest) <= reach
    cores = np.maximum(slices[near] - 0.1 * peaks[near, None, None], 0) ** 1.5
    return np.mean([ndimage.center_of_mass(core) for core in cores], axis=0) - radius
