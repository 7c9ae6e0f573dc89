"""The depths at which the likelihood looks for emitters, and the planes that they make.

The planes are the user's choice, and the layers are the fit's. Layers lie as close together as the
PSF needs, and go on past the planes, so that emitters out there don't pile up in the last one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.calibration.depths import joint, usual_range, usual_step
from sparcom.methods.tile import Tile
from sparcom_ops import PSF, AiryPSF, DepthPSF, DiffractionPSF, GaussianPSF
from sparcom_ops.psf.base import PSFFunction
from sparcom_ops.psf.tools import magnified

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

# Distances between layers, in usual steps. Closer layers find nothing new, and wider ones break a
# sloping filament into beads.
_CLOSEST = 0.45
_WIDEST = 1.35
_WIDEST_IF_BRIGHT = 0.7
_BRIGHT_SNR = 1000  # at 1,800 a steep filament gets one bead in each usual layer, and at 200 none
_HIDDEN = 1.6  # past the planes, where beads do no harm
_MOST_LAYERS = 33  # among the planes; bounds a tile's time and memory
# One more layer on each side, this many times as far from the focus as the last, soaks up haze. It
# gains 0.01 of fidelity under a second sample, and a further one gains nothing.
_HAZE = 1.5

_TILE_BYTES = 400e6
# For each camera pixel and layer, as measured: nine arrays of the solver, and 50 kernels' spectra.
_LAYER_BYTES = 2100
_COPIES = 5  # of a tile's planes: in the making, and waiting for their turn to be stitched
_SMALLEST_TILE = 16  # smaller ones are mostly margin


class Layer(NamedTuple):
    """The PSF at one depth, and whether its emitters show in the image."""

    psf: PSFFunction
    shown: bool = True


def _narrowed(psf: PSF, scale: float, rows: NDArray, columns: NDArray) -> NDArray:
    """Return a smaller PSF's values. It gives an emitter the same total variance as before."""
    return psf(rows / scale, columns / scale) / scale


def layers_of(tile: Tile, view: int = 0, quick: bool = False) -> list[Layer]:
    """Return the layers of a PSF that is known in depth, or else the focus and usual defocus."""
    psf = tile.psfs[view]
    focus = Layer(psf)
    if tile.calibration.estimated:
        scale = float(np.interp(psf.fwhm, list(_NARROWING), list(_NARROWING.values())))
        focus = Layer(partial(_narrowed, psf, scale))
    if tile.depths is None and "defocus" not in tile.steps:
        return [focus]
    # One view of a round pupil needs layers on only one side of its focus.
    mirrored = isinstance(psf, DiffractionPSF) and not (psf.astigmatism or tile.other_views)
    if isinstance(psf, DepthPSF) and (tile.depths is not None or not mirrored):
        return depth_layers(psf, tile.depths, tile.calibration.snr, joint(tile.psfs))
    if isinstance(psf, AiryPSF | DiffractionPSF) and psf.na < psf.refractive_index:
        optics = DiffractionPSF(psf.wavelength, psf.na, refractive_index=psf.refractive_index)
    else:  # the optics of a usual objective that make a PSF this wide
        optics = DiffractionPSF.from_fwhm(psf.fwhm)
    index = optics.refractive_index
    wave = optics.wavelength / (index - math.sqrt(index**2 - optics.na**2))
    near = [Layer(optics.at(depth * wave)) for depth in _NEAR]
    wide = GaussianPSF.from_fwhm(_QUICK_HAZE * tile.calibration.psf.fwhm)
    return [focus, *near, Layer(wide if quick else optics.at(_FAR * wave), shown=False)]


def depth_layers(
    psf: DepthPSF, planes: NDArray | None, snr: float, views: PSF | None = None
) -> list[Layer]:
    """Return each layer's PSF, and whether it shows in the planes, or else in a projection.

    For one of several views, the depths are those that suit the joint PSF of all `views`.
    """
    depths, shares = _layout(views if isinstance(views, DepthPSF) else psf, planes, snr)
    return [Layer(psf_at(psf, depth), bool(shares[:, k].any())) for k, depth in enumerate(depths)]


def as_planes(layers: NDArray, psf: DepthPSF, planes: NDArray, snr: float) -> NDArray:
    """Return a volume's planes, given those of the `depth_layers` that show."""
    _, shares = _layout(psf, planes, snr)
    shares = shares[:, shares.any(axis=0)]
    if shares.shape[1] != len(layers):  # those of another sensing operator
        return layers
    return np.tensordot(shares.astype(layers.dtype), layers, 1)


def largest_tile(psf: DepthPSF, planes: NDArray | None, snr: float, factor: int) -> int:
    """Return the side of the largest tile whose memory stays bounded, without its margins."""
    depths, shares = _layout(psf, planes, snr)
    each = _LAYER_BYTES * len(depths) + _COPIES * 4 * len(shares) * factor**2
    return max(_SMALLEST_TILE, round(math.sqrt(_TILE_BYTES / each) - 6 * psf.fwhm))


def _layout(psf: DepthPSF, planes: NDArray | None, snr: float) -> tuple[NDArray, NDArray]:
    """Return each layer's depth, and each plane's share of its light, which keeps that depth."""
    inner = _inner_depths(psf, planes, snr > _BRIGHT_SNR)
    depths = _all_depths(psf, planes, inner)
    if planes is None:
        return depths, np.isin(depths, inner)[None]
    step = planes[1] - planes[0]
    width = max(step, inner[1] - inner[0])
    # Planes that would lie past the ends get their shares too, and those are dropped.
    extra = math.ceil(2 * width / step)
    every = planes[0] + step * np.arange(-extra, len(planes) + extra)
    tents = 1 - np.abs(every[:, None] - depths) / width
    tents[tents < 1e-6] = 0
    return depths, tents[extra:-extra] / tents.sum(axis=0).clip(1e-6)


def _inner_depths(psf: DepthPSF, planes: NDArray | None, bright: bool) -> NDArray:
    """Return evenly spaced layers from the first plane to the last."""
    usual = usual_step(psf)
    widest = usual * (_WIDEST_IF_BRIGHT if bright else _WIDEST)
    if planes is None:
        low, high = usual_range(psf)
        return np.linspace(low, high, min(round((high - low) / widest) + 1, _MOST_LAYERS))
    span = planes[-1] - planes[0]
    steps = len(planes) - 1
    steps *= math.ceil(span / steps / widest)
    steps = min(steps, math.ceil(span / (_CLOSEST * usual)), _MOST_LAYERS - 1)
    return np.linspace(planes[0], planes[-1], steps + 1)


def _all_depths(psf: DepthPSF, planes: NDArray | None, inner: NDArray) -> NDArray:
    """Return the inner layers, with the hidden ones on both sides."""
    low, high = usual_range(psf)
    step = _HIDDEN * usual_step(psf)
    # A PSF that is its own mirror image would share each emitter with a hidden twin.
    one_sided = not inner[0] + step / 4 < psf.focus < inner[-1] - step / 4
    mirrored = planes is not None and one_sided and not psf.tells_above_from_below()
    depths = [inner]
    for last, end, sign in ((inner[0], low, -1), (inner[-1], high, 1)):
        if mirrored and sign * (last - psf.focus) < step / 4:
            continue
        count = max(0, round(sign * (end - last) / step))
        beyond = np.linspace(last, end, count + 1)[1:]
        outermost = beyond[-1] if count else last
        depths.append(beyond)
        # A stack that ends near its focus does not show how the PSF goes on.
        if sign * (outermost - psf.focus) > usual_step(psf):
            depths.append(np.array([psf.focus + _HAZE * (outermost - psf.focus)]))
    return np.sort(np.concatenate(depths))


def psf_at(psf: DepthPSF, depth: float) -> PSF:
    """Return the PSF at a depth. Past the last that is known, it spreads as rays do."""
    known = float(np.clip(depth, *psf.depth_range))
    if math.isclose(known, depth, rel_tol=1e-4):
        return psf.at(known)
    return magnified(psf.at(known), (depth - psf.focus) / (known - psf.focus))
