"""Naming a misfit's cause: whichever addition to the model takes most of it away."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import Calibration
from sparcom.quality.misfit.patch import Patch, emitter_columns, residual
from sparcom_ops import DiffractionPSF
from sparcom_ops.psf.base import PSFFunction

# A cause is named only if its addition leaves at most this share of the misfit.
_MOST_LEFT = 0.65
# Further PSFs take away half of almost any misfit, and two thirds or more of their own kind's.
_MOST_LEFT_BY_PSFS = 0.4
# Degrees. A cylindrical lens may be mounted at any angle, and its PSFs repeat after 90°.
_LENS_ANGLES = (0, 22.5, 45, 67.5)

# Pixels × patterns, or the function that makes them for a patch.
_Patterns = NDArray | Callable[[Patch], NDArray]


class Cause(NamedTuple):
    """What is probably wrong, as a clause in lower case, and what to do, as a sentence."""

    reason: str | None
    remedy: str
    most_left: float = _MOST_LEFT

    def warning(self, frames: str, place: str) -> str:
        """Return the warning for some frames, and the place in them that is worst, in words."""
        because = f", probably because {self.reason}" if self.reason else ""
        return (
            f"The model does not explain {frames}{because}. The image may be wrong, most of all "
            f"{place}. {self.remedy}"
        )


MOTION = Cause(
    "the sample moves",
    "Keep --drift and --fiducials on, steady the stage, or choose still frames with --frames or "
    "a still part with --roi.",
)
_LIGHT = Cause(
    "the whole field brightens and dims together",
    "Keep --flicker and --bleaching on, and give one channel at a time.",
)
_PIXELS = Cause(
    "single pixels flicker or flash", "Keep --bad-pixels and --cosmic-rays on, or use --roi."
)
_LINES = Cause(
    "the noise is correlated along rows or columns",
    "Keep --stripes on, or record with more light or a slower readout.",
)
_PROCESSED = Cause(
    "neighbouring pixels share their noise, as in processed frames",
    "Give the camera's raw frames: not smoothed, denoised, resampled or compressed.",
)
_GIVEN = Cause(
    "the given PSF is not the movie's", "Check the optics and the pixel size, or leave them out."
)
_DEPTH = Cause(
    "emitters lie out of focus",
    "Light a thinner part of the sample. Only --method learned and --method likelihood model "
    "depth, with --defocus on.",
    _MOST_LEFT_BY_PSFS,
)
_ASTIGMATISM = Cause(
    "the PSF is astigmatic",
    "Give a z-stack of beads with --psf and --psf-step, to the method learned or likelihood.",
    _MOST_LEFT_BY_PSFS,
)
VIEWS = Cause(
    "the views do not match their PSFs or each other",
    "Give one --psf for each view, in the order of the channels and from one stack of beads, and "
    "register the views.",
)
_UNKNOWN = Cause(
    None,
    "The cause is unclear. Check that the frames are raw and of one channel, and that the sample "
    "keeps still and blinks.",
)


def likely_cause(fits: Sequence[tuple[Patch, NDArray]], calibration: Calibration) -> Cause:
    """Return the cause of the misfit in these patches, each of which has its model's columns."""

    def unexplained(added: _Patterns | None) -> float:
        return sum(
            residual(patch, model, added(patch) if callable(added) else added).unexplained
            for patch, model in fits
        )

    first, _ = fits[0]
    before = unexplained(None)
    tried = [(cause, unexplained(added)) for cause, added in _additions(first, calibration)]
    likely = [(cause, left) for cause, left in tried if left <= cause.most_left * before]
    return min(likely, key=lambda pair: pair[1])[0] if likely else _UNKNOWN


def _additions(patch: Patch, calibration: Calibration) -> Iterator[tuple[Cause, _Patterns]]:
    """Yield each cause with the patterns that it would add to any patch of this one's size."""

    def emitters(psfs: Sequence[PSFFunction]) -> NDArray:
        return emitter_columns([[psf] for psf in psfs], patch.shape, patch.binning)

    pixels = np.eye(math.prod(patch.shape))
    yield _LIGHT, _glowing
    yield MOTION, _shifted
    # An offset of each row, and of each column.
    rows, columns = np.indices(patch.shape).reshape(2, -1)
    yield _LINES, np.hstack([np.eye(patch.shape[0])[rows], np.eye(patch.shape[1])[columns]])
    yield _PIXELS, pixels
    yield _PROCESSED, _neighbours(pixels.reshape(-1, *patch.shape))

    own = calibration.fluctuations.psf
    if not calibration.estimated:
        yield _GIVEN, emitters([own])
    # The optics' PSF is narrower than the movie's, which is widened by depth.
    plain = DiffractionPSF.from_fwhm(0.93 * own.fwhm)
    wavelength = plain.wavelength
    yield _DEPTH, emitters([plain.at(z * wavelength) for z in (0, 0.4, 0.7, 1.3)])
    lens = DiffractionPSF(wavelength, 1.4, astigmatism=0.3 * wavelength)
    long_psfs = [lens.at(z * wavelength) for z in (-0.6, -0.3, 0.3, 0.6)]
    for degrees in _LENS_ANGLES:
        yield _ASTIGMATISM, emitters([partial(_turned, psf, degrees) for psf in long_psfs])


def _turned(psf: PSFFunction, degrees: float, rows: NDArray, columns: NDArray) -> NDArray:
    cosine = math.cos(math.radians(degrees))
    sine = math.sin(math.radians(degrees))
    return psf(cosine * rows - sine * columns, sine * rows + cosine * columns)


def _glowing(patch: Patch) -> NDArray:
    """Return the mean image over several dark levels, since the true one is unknown."""
    light = patch.mean.ravel() - patch.mean.min()
    return light[:, None] + (light.max() or 1) * np.array([0, 0.1, 0.3, 1, 3, 10])


def _shifted(patch: Patch) -> NDArray:
    """Return how the mean image changes as it moves, in each of several directions."""
    changes = []
    for angle in np.arange(8) * np.pi / 8:
        step = 0.2 * np.array([np.sin(angle), np.cos(angle)])
        ahead = ndimage.shift(patch.mean, step, mode="nearest")
        behind = ndimage.shift(patch.mean, -step, mode="nearest")
        changes += [ahead - behind, ahead + behind - 2 * patch.mean]
    return np.reshape(changes, (len(changes), -1)).T


def _neighbours(pixels: NDArray) -> NDArray:
    """Return what small filters make of the images of single pixels."""
    sizes = ((1, 2), (2, 1), (2, 2), (3, 3))
    spread = [ndimage.uniform_filter(pixels, (1, *size), mode="constant") for size in sizes]
    spread.append(ndimage.gaussian_filter(pixels, (0, 0.6, 0.6), mode="constant"))
    return np.reshape(spread, (-1, len(pixels))).T
