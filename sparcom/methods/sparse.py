"""The paper's method, ℓ1, and how its weight and its iterations follow from the data."""

import math

import numpy as np

from solvers import FISTA
from sparcom.calibration import Calibration
from sparcom.methods.tile import Tile
from sparcom_ops import NonNegativeL1


def l1(tile: Tile) -> FISTA:
    """Assemble the paper's Algorithm 1. All tiles stop together, so that they are equally sharp."""
    return FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)


def l1_defaults(calibration: Calibration, whitened: bool) -> tuple[float, int]:
    """Return the relative weight and the number of iterations.

    The weight follows typical structure rather than the brightest, which one bead could set, and
    rises to hold down noise. Iterating sharpens the image until it fits the chance correlations of
    a finite movie, so more frames and less noise allow more of it. Wider PSFs need more.
    """
    frames, snr = calibration.independent_frames, calibration.snr
    lam = calibration.fluctuations.typical * min(0.03 + 3 / (snr * math.sqrt(frames)), 0.2)
    count = 175 * (frames / 500) ** 0.55 * (calibration.psf.fwhm / 2.5) * min(snr / 150, 1) ** 0.25
    count *= min(calibration.whitening_floor / 0.06, 1) ** 0.3  # stronger whitening works faster
    if not whitened:
        lam, count = lam / 3, 2.5 * count
    return float(f"{lam:.2g}"), int(np.clip(count, 20, 1000))
