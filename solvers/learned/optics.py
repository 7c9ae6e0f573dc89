"""The PSFs and the grids for which the network is trained."""

import math

import numpy as np

from sparcom_ops.psf.model import PSFFunction

#: The least and the greatest FWHM, in camera pixels.
WIDTHS = (1.7, 5.0)

# The fewest points of the grid across the PSF. The network thus sees all microscopes at about one
# scale. Fewer, or a factor under 3, make its lines too wide.
_SAMPLES = 9.3
_FACTORS = (3, 6)
# The least cosine between a PSF and the Gaussian of its width. Astigmatic PSFs have over 0.92 in
# focus, and a double helix 0.7.
_LIKENESS = 0.85
_STEP = 0.1  # pixels between the samples of a PSF, which gives its width to a percent


def factor_for(fwhm: float) -> int:
    """Return how many times finer than the camera's the network's grid is, for a PSF's width."""
    return int(np.clip(math.ceil(_SAMPLES / fwhm), *_FACTORS))


def measure(psf: PSFFunction) -> tuple[float, bool]:
    """Return a PSF's FWHM, and whether it is one compact peak."""
    offsets = np.arange(-3 * WIDTHS[1], 3 * WIDTHS[1], _STEP)
    light = psf(offsets[:, None], offsets)
    fwhm = 2 * _STEP * math.sqrt(np.sum(light >= light.max() / 2) / math.pi)
    profile = 2 ** (-4 * (offsets / fwhm) ** 2)
    likeness = profile @ light @ profile / (profile @ profile * np.linalg.norm(light))
    return fwhm, bool(likeness > _LIKENESS)
