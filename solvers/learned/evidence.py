"""What the likelihood says of an image, as the maps that the network reads.

Each map is about 0 ± 1 and has no unit, so one network serves any camera. Weights hold only for
the maps that they were trained on: after any change here, rename `network.INPUT` and train again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom_ops import CovarianceLikelihood
from sparcom_ops.protocols import Balance
from sparcom_ops.resampling import binned, box_mean, spread

#: The likelihood's steps after which the fit is read.
READINGS = (0, 2, 4)
#: How many maps there are. The first is the logarithm of the fit, which the network corrects.
MAPS = 16
#: The maps of the fit halfway, and of its strength over the noise.
MIDWAY, STRENGTH = 3, 11
#: The maps of the skewness and the kurtosis, which are 0 for a covariance without its frames.
CUMULANTS = slice(8, 10)

# Blurs, in widths of the PSF.
_START_BLUR = 0.4  # leaves the first image no detail that the likelihood would have to undo
_SCALE_BLUR = 0.8  # wider than any detail, yet a bright neighbour hides little
# Relative to the scale. Below this, the fit's logarithm shows only how far the steps have got.
_FAINT = 0.003
# The residuals and the cumulants are smooth, and say most in their curvature, so that is raised.
_SHARPENING = 7
# A layer is haze if its emitters give less than this share of the variance that they would in
# focus. A PSF's working range ends at 1/8.
_HAZE = 1 / 12
# The independent frames that the network has seen. Beyond them it is told the nearest.
_FRAMES = (4, 2000)


class Reading(NamedTuple):
    """The fit at one step, less any haze, and its sharpest layer's `residual`."""

    fit: NDArray
    residual: NDArray


class Evidence(NamedTuple):
    """The network's input. Its `maps` and its answer are relative to `scale`.

    That is the fit's local mean, plus the `limit`: the faintest that could be seen.
    """

    maps: NDArray
    scale: NDArray
    limit: NDArray


def layers_in_focus(f: CovarianceLikelihood) -> tuple[int, NDArray]:
    """Return the number of the sharpest layer, and for each layer whether it is more than haze."""
    variances = f.sensitivity.reshape(math.prod(f.dims[:-2]), -1).max(axis=1)
    return int(variances.argmax()), variances >= _HAZE * variances.max()


class Examiner:
    """Turns the steps of one fit into its `Evidence`."""

    def __init__(
        self,
        f: CovarianceLikelihood,
        layers: tuple[int, NDArray],
        fwhm: float,
        factor: int,
        frames: float,
    ) -> None:
        self._f = f
        self._sharpest, shown = layers
        self._shown = shown.astype(np.float32)
        self._sharp = np.eye(len(shown), dtype=np.float32)[self._sharpest]
        self._fwhm = fwhm
        self._factor = factor
        self._frames = float(np.clip(frames, *_FRAMES))
        self._chance = math.sqrt(2 / self._frames)  # the relative error of a variance
        self._shape = f.valid.shape[-2:]
        self._margin = (f.dims[-1] // factor - self._shape[1]) // 2
        valid = f.valid.reshape(-1, *self._shape).mean(axis=0, dtype=np.float32)
        self._valid = np.pad(valid, self._margin)

    def start(self, noise: NDArray) -> NDArray:
        """Return the blurred variance in each layer, which does not depend on the tiling."""
        blinking = (self._f.measured - noise).clip(0) + noise * self._chance
        image = self._spread(self._padded(blinking) * self._valid, _START_BLUR)
        image /= self._spread(self._valid, _START_BLUR) + 1e-6
        image += 1e-6 * image.max()
        start = np.tile(image.ravel(), len(self._shown))
        start *= float(blinking.sum() / self._f.variance(start).sum())
        return start

    def read(self, x: NDArray, shares: Balance) -> Reading:
        """Return what the network needs of one step."""
        return Reading(self._total(x, self._shown), self._residual(shares, self._sharp))

    def evidence(
        self, readings: list[Reading], x: NDArray, shares: Balance, noise: NDArray
    ) -> Evidence:
        """Return the evidence, given all `READINGS` and the state of the fit at the last."""
        *_, midway, last = readings
        coarse = [binned(a, self._factor) for a in (last.fit, self._total(x, 1 - self._shown))]
        mean, haze, smooth_noise = self._spread(
            np.array([*coarse, self._padded(noise)]), _SCALE_BLUR
        )
        smooth_noise /= self._factor**2
        limit = self._chance * smooth_noise
        scale = mean + limit
        cumulants = [np.zeros(1)] * 2
        if self._f.frames:
            skewness, kurtosis = self._f.cumulants(x, (3, 4), noise, self._sharpest)
            cumulants = [4 * (_sharpened(np.arcsinh(a)) - 0.4) for a in (skewness, kurtosis / 3)]

        contents = [
            np.log(last.fit / scale + _FAINT) / 2 + 1,
            *(np.log1p(a / scale) for a in (last.fit, self._total(x, self._sharp))),
            np.log(midway.fit / scale + _FAINT) / 2 + 1,
            *(reading.residual for reading in readings),
            self._residual(shares, self._shown - self._sharp),
            *cumulants,
            haze / (haze + scale),
            np.log(scale / smooth_noise) / 3 - 0.5,
            self._valid.repeat(self._factor, axis=0).repeat(self._factor, axis=1),
            math.log(self._frames / 150) / 1.5,
            4 * math.log(np.clip(self._fwhm * self._factor / 10, 0.7, 1.5)),
            2 * math.log(self._factor / 4),
        ]
        maps = np.empty((MAPS, *scale.shape), np.float32)
        for plane, content in zip(maps, contents, strict=True):
            plane[:] = content
        return Evidence(maps, scale, limit)

    def _residual(self, shares: Balance, layers: NDArray) -> NDArray:
        """Return by how much the data exceed the model in these layers: in standard errors.

        Large values are compressed to their square roots.
        """
        data = self._total(shares.image_data, layers)
        model = self._total(shares.image_model, layers)
        small = 1e-6 * model.max() or np.float32(1)  # above the transforms' rounding
        ratio = np.maximum(data + small, small) / np.maximum(model + small, small)
        errors = np.log(ratio) / self._chance
        return _sharpened(errors / np.sqrt(2 + np.abs(errors)))

    def _total(self, image: NDArray, weights: NDArray) -> NDArray:
        return (weights @ image.reshape(len(weights), -1)).reshape(self._f.dims[-2:])

    def _padded(self, pixels: NDArray) -> NDArray:
        """Return the sum of a flat frame's views, continued over the image's margin."""
        return np.pad(pixels.reshape(-1, *self._shape).sum(axis=0), self._margin, "edge")

    def _spread(self, images: NDArray, widths: float) -> NDArray:
        # Under 0.6 pixels a blur would show the camera's grid.
        return spread(images, self._factor, max(round(widths * self._fwhm, 2), 0.6))


def _sharpened(image: NDArray) -> NDArray:
    return image + _SHARPENING * (image - box_mean(image))
