"""The depths at which the likelihood looks for emitters."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.calibration.joint import joint
from sparcom.methods.tile import Tile
from sparcom.methods.volume import depth_layers
from sparcom_ops import PSF, AiryPSF, DepthPSF, DiffractionPSF, GaussianPSF
from sparcom_ops.psf.model import PSFFunction

# Depths in units of the defocus that delays the pupil's rim by one wave: 709 nm for 660 nm light
# at NA 1.4, so these are 200, 350 and 500 nm. Two layers in their place cost 0.005 of fidelity.
_NEAR = (0.28, 0.49, 0.70)
# One more layer, a micrometre out, soaks up haze and stays out of the image.
_FAR = 1.4
# For a few steps, a Gaussian so many times as wide as the PSF does as well, in a quarter less time.
_QUICK_HAZE = 5

# Emitters can add width to a PSF that is too narrow, but can't take any from one that is too wide.
# So an estimate, which is good to a few percent, is used at the low end of its range. With coarse
# pixels it is not, as the added width would follow the camera's grid.
_NARROWING = {1.9: 1.0, 2.3: 0.975}  # by FWHM in pixels


class Layer(NamedTuple):
    """The PSF at one depth, and whether its emitters show in the image."""

    psf: PSFFunction
    shown: bool = True


def layers_of(tile: Tile, view: int = 0, quick: bool = False) -> list[Layer]:
    """Return the layers of a PSF that is known in depth, or else the focus and usual defocus."""
    psf = tile.psfs[view]
    focus = Layer(_narrowed(psf) if tile.calibration.estimated else psf)
    if tile.depths is None and "defocus" not in tile.steps:
        return [focus]
    # One view of a round pupil needs layers on only one side of its focus.
    mirrored = isinstance(psf, DiffractionPSF) and not (psf.astigmatism or tile.other_views)
    if isinstance(psf, DepthPSF) and (tile.depths is not None or not mirrored):
        layers = depth_layers(psf, tile.depths, tile.calibration.snr, joint(tile.psfs))
        return [Layer(*layer) for layer in layers]
    optics = _optics(psf)
    index = optics.refractive_index
    wave = optics.wavelength / (index - math.sqrt(index**2 - optics.na**2))
    near = [Layer(optics.at(depth * wave)) for depth in _NEAR]
    wide = GaussianPSF.from_fwhm(_QUICK_HAZE * tile.calibration.psf.fwhm)
    return [focus, *near, Layer(wide if quick else optics.at(_FAR * wave), shown=False)]


def sharpest(layers: list[Layer]) -> int:
    """Return the number of the layer whose PSF has the highest centre."""
    centre = np.zeros((1, 1))
    return int(np.argmax([layer.psf(centre, centre[0]).item() for layer in layers]))


def _optics(psf: PSF) -> DiffractionPSF:
    """Return the given optics, or those of a usual objective that make a PSF this wide."""
    if isinstance(psf, AiryPSF | DiffractionPSF) and psf.na < psf.refractive_index:
        return DiffractionPSF(psf.wavelength, psf.na, refractive_index=psf.refractive_index)
    return DiffractionPSF.from_fwhm(psf.fwhm)


def _narrowed(psf: PSF) -> PSFFunction:
    scale = float(np.interp(psf.fwhm, list(_NARROWING), list(_NARROWING.values())))
    return partial(_shrunk, psf, scale)


def _shrunk(psf: PSF, scale: float, rows: NDArray, columns: NDArray) -> NDArray:
    """Return a smaller PSF, which gives an emitter the same total variance as before."""
    return psf(rows / scale, columns / scale) / scale
