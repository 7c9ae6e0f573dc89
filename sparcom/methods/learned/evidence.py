"""What the likelihood says of a tile, as the maps that the network reads.

No map has a unit, so one network serves any camera. Weights hold only for the maps that they were
trained on: after any change here, rename `network.INPUT` and train again.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solvers import SparseBayes
from sparcom.methods.layers import layers_of, sharpest
from sparcom.methods.tile import Tile
from sparcom_ops.dataterms.likelihood import Balance
from sparcom_ops.resampling import binned, spread

#: The likelihood's steps before each pass of the network.
STEPS = 3
#: How many maps there are. The first is the logarithm of the fit, which the network corrects.
MAPS = 16

# The fewest pixels of the fit's grid across the spot. The network thus sees all microscopes at
# about one scale. Fewer, or a grid under 3, make its lines too wide.
_SAMPLES = 9.3
_GRIDS = (3, 6)
# Blurs, in widths of the spot.
_START_BLUR = 0.4  # leaves the first image no detail that the likelihood would have to undo
_SHARE_BLUR = 0.5  # a structure's depth changes slowly along it
_SCALE_BLUR = 0.8  # wider than any detail, yet a bright neighbour hides little
# Relative to the scale. The steps multiply, so they could not bring back what is at 0.
_FAINT = 0.003
# The independent frames that the network has seen. Beyond them it is told the nearest.
_FRAMES = (4, 2000)


def grid_for(fwhm: float) -> int:
    """Return how many times finer than the camera's the fit's grid is, for a spot's width."""
    return int(np.clip(math.ceil(_SAMPLES / fwhm), *_GRIDS))


@dataclass(frozen=True)
class Evidence:
    """The outcome of a few steps. Images are on the fit's grid, which has a margin.

    `scale` is the fit's local mean, or the faintest that could be seen. The `maps` and the
    network's answer are relative to it. `fit` is the sum of the `layers` that belong in the image.
    """

    maps: NDArray
    scale: NDArray
    fit: NDArray
    layers: NDArray
    noise: NDArray
    residuals: list[float]


class Examiner:
    """Runs the likelihood on one tile: first from the pixels' variance, then from an image."""

    def __init__(self, tile: Tile) -> None:
        self._fit = tile.fit
        self._shape = tile.region.shape
        self._fwhm = tile.calibration.psf.fwhm
        self._frames = float(np.clip(tile.calibration.independent_frames, *_FRAMES))
        self.grid = grid_for(self._fwhm)
        self.margin = (tile.fit.dims[-1] // self.grid - self._shape[1]) // 2
        valid = np.ones(self._shape) if tile.valid is None else tile.valid
        self._valid = np.pad(valid.astype(np.float32), self.margin)

        layers = layers_of(tile)
        self._shown = np.array([layer.shown for layer in layers], np.float32)
        self._sharp = np.eye(len(layers), dtype=np.float32)[sharpest(layers)]
        self._near = self._shown * (1 - self._sharp)

    def first(self) -> Evidence:
        """Start from the blurred variance, which does not depend on how the field is tiled."""
        solver = SparseBayes(self._fit)
        blinking = (self._fit.measured - solver.noise).clip(0) + solver.noise * self._chance
        image = self._spread(self._padded(blinking) * self._valid, _START_BLUR)
        image /= self._spread(self._valid, _START_BLUR) + 1e-6
        image += 1e-6 * image.max()
        start = np.tile(image.ravel(), len(self._shown))
        start *= float(blinking.sum() / self._fit.variance(start).sum())
        return self._examine(solver, start, np.zeros_like(image))

    def again(self, earlier: Evidence, image: NDArray) -> Evidence:
        """Start from an image, shared among the layers as the earlier fit was."""
        coarse = binned(earlier.layers, self.grid)
        shares = self._spread(coarse, _SHARE_BLUR)
        shares /= _total(shares, self._shown)
        start = shares * (image + _FAINT * earlier.scale)
        hidden = self._shown == 0
        start[hidden] = earlier.layers[hidden]
        solver = SparseBayes(self._fit, noise=earlier.noise)
        try:
            return self._examine(solver, start.ravel(), earlier.fit)
        except np.linalg.LinAlgError:  # the image is far too bright somewhere, so go on without it
            return self._examine(solver, earlier.layers.ravel(), earlier.fit)

    def _examine(self, solver: SparseBayes, start: NDArray, earlier: NDArray) -> Evidence:
        dims = (-1, *earlier.shape)
        started = _total(start.reshape(dims), self._shown)
        x = solver.setup(start)
        pulls = [self._pull(solver.balance, self._sharp), self._pull(solver.balance, self._near)]
        residuals = []
        for step in range(STEPS):
            x = solver.step(x)
            residuals.append(solver.residual)
            if step:  # the pull after the first step shows in the image
                pulls.append(self._pull(solver.balance, self._sharp))
        pulls.append(self._pull(solver.balance, self._near))

        layers = np.maximum(x.reshape(dims), 1e-9 * solver.noise.min())
        fit = _total(layers, self._shown)
        sharp = _total(layers, self._sharp)
        haze = _total(layers, 1 - self._shown)
        coarse = [binned(fit, self.grid), binned(haze, self.grid), self._padded(solver.noise)]
        mean, haze, noise = self._spread(np.array(coarse), _SCALE_BLUR)
        noise /= self.grid**2
        scale = mean + self._chance * noise

        maps = np.empty((MAPS, *fit.shape), np.float32)
        contents = [
            np.log(fit / scale + _FAINT),
            *(np.log(1 + a / scale) for a in (fit, sharp, started, earlier)),
            *(pull.reshape(fit.shape) for pull in pulls),
            haze / (haze + scale),
            np.log(scale / noise) / 3 - 0.5,
            self._valid.repeat(self.grid, axis=0).repeat(self.grid, axis=1),
            math.log(self._frames / 150) / 1.5,
            4 * math.log(np.clip(self._fwhm * self.grid / 10, 0.7, 1.4)),
            2 * math.log(self.grid / 4),
        ]
        for plane, content in zip(maps, contents, strict=True):
            plane[:] = content
        return Evidence(maps, scale, fit, layers, solver.noise, residuals)

    @property
    def _chance(self) -> float:
        """The relative error of a variance."""
        return math.sqrt(2 / self._frames)

    def _pull(self, shares: Balance, layers: NDArray) -> NDArray:
        """Return how much more the movie asks of these layers, in chance errors, compressed."""
        data = layers @ shares.image_data.reshape(len(layers), -1)
        model = layers @ shares.image_model.reshape(len(layers), -1)
        small = 1e-6 * model.max() or np.float32(1)  # above the transforms' rounding
        ratio = np.maximum(data + small, small) / np.maximum(model + small, small)
        errors = np.log(ratio) / self._chance
        return errors / np.sqrt(2 + np.abs(errors))

    def _padded(self, pixels: NDArray) -> NDArray:
        return np.pad(pixels.reshape(self._shape), self.margin, "edge")

    def _spread(self, images: NDArray, widths: float) -> NDArray:
        # Under 0.6 pixels a blur would show the camera's grid.
        return spread(images, self.grid, max(round(widths * self._fwhm, 2), 0.6))


def _total(layers: NDArray, weights: NDArray) -> NDArray:
    return np.tensordot(weights, layers, 1)
