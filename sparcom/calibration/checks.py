"""The warnings that a calibration calls for."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from sparcom.calibration.depths import usual_range
from sparcom.calibration.estimate import Calibration
from sparcom.calibration.optics import length
from sparcom_ops import PSF, BeadPSF, DepthPSF, Fluctuations, GaussianPSF
from sparcom_ops.psf.gaussian import FittedPSF

_DISAGREEMENT = 0.15  # three times the estimate's own error in a poor movie
_COARSEST = 1.5  # pixels of FWHM; a narrower PSF barely reaches the neighbouring pixels
_LONGEST = 2.0  # an astigmatic PSF at its line focus stays below this
_USUAL_NM = (80, 5000)  # the FWHM of any light microscope's PSF

# A depth of field is at least this many widths of the PSF. Strong astigmatism has 0.25.
_SHALLOWEST = 0.1
# And it is at most the width's square over this many nanometres, as for blue light in oil.
_DEEPEST_NM = 70
# An end plane holds this share of the mean plane's light or more if the sample goes on past it.
# Samples that just fill the range give 0.5 to 0.7.
_PILED = 0.9
_FEWEST_PLANES = 6  # with fewer, a full end plane means nothing

_SCALES = 2 ** np.linspace(-2, 2, 81)  # binning and a wrong objective err by up to 4
_DEPTHS = 9
_ANGLES = np.linspace(0, np.pi, 8, endpoint=False)
_BAND = (0.06, 0.5)  # cycles a pixel; background rules below it, and rings are not whole above
_LEAKAGE = 1e-3  # the share of the peak below which the taper and the aliases rule the spectrum

# The right PSF misses a movie's spectrum by 2 or 3%, and the PSF of another lens by 20% or more.
_POOR = 0.15
_BETTER = 1.8  # times; noise raises all misfits alike, and so can't cause such a ratio
_LEAST_CHANGE = 1.12  # a bead's own size makes it up to a tenth wider than a dye


def doubts(calibration: Calibration, pixel_size: float | None, summed: int = 1) -> list[str]:
    """Return the warnings that a calibration calls for, of frames that are `summed` already."""
    found = calibration.fluctuations
    if calibration.frames_to_sum > 1:  # such frames leave all else in doubt too
        return [
            "The frames are dim, and much shorter than a blink, so noise costs the image detail. "
            f"Add them up: --sum-frames {calibration.frames_to_sum * summed}."
        ]
    if not blinks(found):
        return [
            "The movie shows no blinking above the noise, so the image can't be trusted. SPARCOM "
            "needs emitters that switch on and off during the recording."
        ]
    psf = calibration.psf
    if isinstance(psf, DepthPSF):
        warnings = list(_depth_psf_doubts(psf, found, pixel_size))
    else:
        warnings = list(_flat_psf_doubts(psf, found, pixel_size))
    if found.psf.fwhm < _COARSEST:
        warnings.append(
            f"The pixels are too coarse: the PSF is only {found.psf.fwhm:.2f} pixels wide, so "
            "the camera's grid may show in the image. Record with more magnification or without "
            "binning."
        )
    if pixel_size and not _USUAL_NM[0] <= found.psf.fwhm * pixel_size <= _USUAL_NM[1]:
        warnings.append(
            f"Pixels of {pixel_size:g} nm make the PSF {length(found.psf.fwhm, pixel_size)} wide, "
            "so the image's scale is probably wrong. --pixel-size is in nanometres in the sample: "
            "the sensor's pitch over the magnification."
        )
    return warnings


def _flat_psf_doubts(psf: PSF, found: Fluctuations, pixel_size: float | None) -> Iterator[str]:
    if abs(math.log(psf.fwhm / found.psf.fwhm)) > math.log(1 + _DISAGREEMENT):
        yield (
            f"The given optics make a PSF {length(psf.fwhm, pixel_size)} wide, but the movie's is "
            f"{length(found.psf.fwhm, pixel_size)}. Check them and the pixel size, or leave "
            "them out."
        )
    if (ratio := elongation(found.psf)) > _LONGEST:
        yield (
            f"The movie's PSF is {ratio:.1f} times as long as wide, which optics seldom make it. "
            "Check that the sample keeps still, and the axes: time stored last needs --axes YXT."
        )


def _depth_psf_doubts(
    psf: DepthPSF, found: Fluctuations, pixel_size: float | None
) -> Iterator[str]:
    if (scale := disagreement(psf, found)) is not None:
        yield (
            f"The given --psf, {length(psf.fwhm, pixel_size)} wide in focus, does not match the "
            f"movie's at any depth: one {scale:.2g} times as large would fit better. Record small "
            "beads through the same optics, and give --psf-pixel-size if their pixels differ."
        )
    if not isinstance(psf, BeadPSF) or pixel_size is None:
        return
    width = psf.fwhm * pixel_size
    depth = psf.depth_of_field * pixel_size
    if depth < _SHALLOWEST * width or math.inf > depth > width * max(2, width / _DEEPEST_NM):
        yield (
            f"With slices {psf.step * pixel_size:g} nm apart, the beads' PSF changes over "
            f"{depth:.0f} nm of depth, which no PSF {width:.0f} nm wide does. Check --psf-step: "
            "it is in nanometres."
        )


def volume_doubts(psf: PSF, volume: NDArray, depths: NDArray, pixel_size: float) -> list[str]:
    """Return the warnings that a volume calls for, with planes at `depths` in nanometres."""
    if not isinstance(psf, DepthPSF):
        return []
    warnings = []
    focus = psf.focus * pixel_size
    step = depths[1] - depths[0]
    if depths[0] + step / 2 < focus < depths[-1] - step / 2 and not psf.tells_above_from_below():
        warnings.append(
            "The PSF can't tell above from below, so each structure shows on both sides of the "
            f"focus, at {focus:.0f} nm. Record through a cylindrical lens, or if the sample lies "
            "on one side of the focus, give that side as --depth-range."
        )
    if len(depths) < _FEWEST_PLANES:
        return warnings
    light = volume.sum(axis=(1, 2), dtype=float)
    ends = np.multiply(usual_range(psf), pixel_size)
    for plane, end, sign in zip((0, -1), ends, (-1, 1), strict=True):
        # A range that the user has narrowed cuts the sample on purpose.
        if sign * (end - depths[plane]) < step and light[plane] > _PILED * light.mean() > 0:
            warnings.append(
                f"The sample seems to go on past the plane at {depths[plane]:.0f} nm, so depths "
                "near it are unsure. Record the beads over a greater depth, or refocus the sample."
            )
    return warnings


def blinks(found: Fluctuations) -> bool:
    """Whether the fluctuations stand above the noise, and have the shape of a PSF.

    Weak ones that are long and thin come from edges that move, and those of one pixel from noise.
    """
    psf_like = found.psf.fwhm > 1 and elongation(found.psf) < 1.5
    # Both in standard errors, and far above what movies without blinking reach.
    return found.significance > (8 if psf_like else 150)


def elongation(psf: PSF) -> float:
    """Return the ratio of an elliptical PSF's length to its width, and 1 for other PSFs."""
    ellipse = psf.ellipse if isinstance(psf, FittedPSF) else psf
    if not isinstance(ellipse, GaussianPSF):
        return 1.0
    return max(ellipse.sigma) / min(ellipse.sigma)


def disagreement(psf: DepthPSF, found: Fluctuations) -> float | None:
    """Return the magnification of the PSF that fits the movie, or None if it fits as it is.

    The movie's spectrum is a mixture of those at all depths, in shares that only the sample knows.
    So no one width can be compared. Instead the best mixture is fitted, at each magnification.
    """
    used = (found.frequencies > _BAND[0]) & (found.frequencies < _BAND[1])
    if used.sum() <= _DEPTHS:  # so small a frame has too few rings to judge by
        return None
    frequencies = found.frequencies[used]
    measured = found.measured[used]
    weights = 1 / (measured + _LEAKAGE * measured.max())

    # 2.5 cycles a width is past the band of any PSF, also of one with several lobes.
    radii = np.linspace(0, 2.5 / psf.fwhm, 48)
    down = np.outer(radii, np.cos(_ANGLES))
    across = np.outer(radii, np.sin(_ANGLES))
    otfs = [psf.at(z).otf(down, across) for z in np.linspace(*usual_range(psf), _DEPTHS)]
    powers = np.mean(np.abs(otfs) ** 2, axis=2)

    def misfit(scale: float) -> float:
        spectra = [np.interp(scale * frequencies, radii, power, right=0) for power in powers]
        design = np.transpose([*spectra, np.ones_like(measured)]) * weights[:, None]
        design /= np.linalg.norm(design, axis=0).clip(np.finfo(float).tiny)
        return optimize.nnls(design, measured * weights, maxiter=1000)[1] / np.sqrt(len(measured))

    misfits = [misfit(scale) for scale in _SCALES]
    best = float(_SCALES[np.argmin(misfits)])
    given = misfit(1.0)
    matters = max(best, 1 / best) > _LEAST_CHANGE or given > _POOR
    return best if matters and given > _BETTER * min(misfits) else None
