"""Where an image fails to explain its movie."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom.errors import InputError
from sparcom.regions import Region
from sparcom_ops import PSF, SpatialSensing

# Camera pixels along the side of each part that is predicted, which bounds the memory.
_CHUNK = 64


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The variance that an image predicts for each camera pixel, against the measured one.

    Attributes
    ----------
    predicted, measured : numpy.ndarray
        The blinking's variance, in counts².
    relative : float
        The norm of their difference over that of the measurement. It leaves out a rim of one PSF's
        width, which emitters outside the field shine into.
    """

    predicted: NDArray = field(repr=False)
    measured: NDArray = field(repr=False)
    relative: float

    @property
    def difference(self) -> NDArray:
        """Measured minus predicted: positive where the image lacks something."""
        return self.measured - self.predicted


def error_map(image: ArrayLike, variance: ArrayLike, psf: PSF) -> ErrorMap:
    """Compare the variance that an image predicts with the movie's.

    Parameters
    ----------
    image : array_like
        An unsmoothed reconstruction.
    variance : array_like
        Each camera pixel's variance over time, less that of the noise.
    psf : sparcom_ops.PSF
        The PSF, in camera pixels.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> error_map(np.zeros((64, 64)), np.ones((8, 8)), GaussianPSF(1.1)).relative
    1.0
    """
    image = np.asarray(image)
    measured = np.asarray(variance, np.float32)
    factor = image.shape[0] // len(measured) if image.ndim == measured.ndim == 2 else 0
    if not factor or image.shape != tuple(factor * n for n in measured.shape):
        raise InputError(
            f"The image's shape {image.shape} must be a whole multiple of the variance's, "
            f"{measured.shape}."
        )
    whole = Region.whole(measured.shape)
    reach = math.ceil(1.5 * psf.fwhm)
    blur = SpatialSensing(
        lambda y, x: psf(y, x) ** 2, (_CHUNK, _CHUNK), factor, reach, tolerance=1e-3
    )
    predicted = np.empty_like(measured)
    for top, left in itertools.product(*(range(0, n, _CHUNK) for n in measured.shape)):
        chunk = Region(top, top + _CHUNK, left, left + _CHUNK)
        around = Region(top - reach, chunk.bottom + reach, left - reach, chunk.right + reach)
        inside = chunk.grown(0, whole)
        seen = around.grown(0, whole)
        emitters = np.zeros(blur.dims, np.float32)
        emitters[seen.slices(around, factor)] = image[seen.slices(factor=factor)]
        predicted[inside.slices()] = (blur @ emitters)[inside.slices(chunk)]
    rim = min(round(psf.fwhm), min(measured.shape) // 4)
    inner = whole.grown(-rim, whole).slices()
    error = np.linalg.norm((measured - predicted)[inner].astype(float))
    size = np.linalg.norm(measured[inner].astype(float))
    return ErrorMap(predicted, measured, float(error / size) if size else float(error > 0))
