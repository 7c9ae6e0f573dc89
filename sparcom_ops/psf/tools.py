"""What is done to any PSF: magnifying it, measuring its width, and averaging it over rings."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.gaussian import FittedPSF, GaussianPSF


def magnified(psf: PSF, scale: float) -> PSF:
    """Return a PSF `scale` times as wide, with the same light. An estimated one keeps its kind."""
    if type(psf) is GaussianPSF:
        return GaussianPSF((scale * psf.sigma[0], scale * psf.sigma[1]), psf.angle)
    if type(psf) is FittedPSF:
        return FittedPSF(cast(GaussianPSF, magnified(psf.ellipse, scale)), psf.shape)
    return _Magnified(psf, scale)


@dataclass(frozen=True)
class _Magnified(PSF):
    psf: PSF
    scale: float

    def __call__(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        return self.psf(np.divide(rows, self.scale), np.divide(columns, self.scale)) / self.scale**2

    def otf(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        return self.psf.otf(np.multiply(rows, self.scale), np.multiply(columns, self.scale))

    @property
    def fwhm(self) -> float:
        return self.scale * self.psf.fwhm


def ring_means(radius: NDArray, *values: NDArray) -> list[NDArray]:
    """Return the count, the mean `radius` and each of the mean `values`, on rings 1 wide.

    Rings are centred on whole radii, and those that hold no sample are left out.
    """
    ring = np.rint(radius).astype(int).ravel()
    count = np.bincount(ring)
    sums = [np.bincount(ring, np.ravel(each))[count > 0] for each in (radius, *values)]
    return [count[count > 0], *(total / count[count > 0] for total in sums)]


def half_maximum_width(psf: PSF, reach: float) -> float:
    """Return the diameter of the disc with the area of the PSF's outline at half maximum.

    The outline is the outermost crossing along each of many rays, which must lie within `reach`.
    """
    radii = np.linspace(0, reach, 600)
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)[:, None]
    rays = psf(radii * np.cos(angles), radii * np.sin(angles))
    excess = rays - rays.max() / 2
    excess = excess[(excess[:, :-1] >= 0).any(axis=1)]
    last = len(radii) - 2 - np.argmax(excess[:, -2::-1] >= 0, axis=1)
    inside = excess[np.arange(len(excess)), last]
    outside = excess[np.arange(len(excess)), last + 1]
    outline = radii[last] + radii[1] * np.clip(inside / (inside - outside), 0, 1)
    return 2 * math.sqrt(np.sum(outline**2) / len(angles))
