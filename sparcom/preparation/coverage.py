"""The part of the field that each frame has really measured.

Drift and an earlier registration both leave strips along the edges that hold no measurement. They
are set to no fluctuation, and the frames that do see a pixel count for more.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import white_noise
from sparcom.regions import Region

# A pixel that is seen in fewer of the frames fades out, since scaling it up would only show chance.
_LEAST_SHARE = 0.1
# A sharp cut through a PSF would break lines into beads. So a frame fades out over some pixels,
# which reach a little into its mirror image.
_FADE = 6
_BEYOND = 3


@dataclass(frozen=True)
class Coverage:
    """The top, bottom, left and right of what each frame sees, and the camera's noise in counts."""

    bounds: NDArray
    noise: float

    def shares(self, region: Region, times: NDArray) -> NDArray:
        """Return the share of the frames `times` that see each pixel of a region."""
        rows, columns = self._weights(region, times)
        return (rows**2).T @ columns**2 / len(times)

    def measured(self, region: Region, times: NDArray) -> NDArray:
        """Return the pixels that enough of the frames `times` have measured."""
        rows, columns = self._weights(region, times)
        inside = (rows > _fade(0)).T @ (columns > _fade(0)).astype(float) / len(times)
        return np.minimum(inside, self.shares(region, times)) >= _LEAST_SHARE

    def restrict(
        self, frames: NDArray, region: Region, times: NDArray, basis: NDArray, shares: NDArray
    ) -> None:
        """Keep only what was measured of some fluctuations, from which `basis` is projected out."""
        rows, columns = np.nonzero(shares < 1)
        row_weights, column_weights = self._weights(region, times)
        weights = row_weights[:, rows] * column_weights[:, columns]
        values = frames[:, rows, columns]

        # The trends were fitted to the filling too, so fit them again with the weights.
        partly = np.ptp(weights, axis=0) > 0
        squares = weights[:, partly].astype(float) ** 2
        terms = basis.shape[1]
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).astype(float)
        grams = (squares.T @ products).reshape(-1, terms, terms) + 1e-6 * np.eye(terms)
        moments = (squares * values[:, partly]).T @ basis
        values[:, partly] -= basis @ np.linalg.solve(grams, moments[..., None])[..., 0].T

        share = shares[rows, columns]
        values *= weights / np.sqrt(np.maximum(share, _LEAST_SHARE))
        # Noise makes up for the variance that is still missing: a silent pixel would mislead a fit.
        rare = share < _LEAST_SHARE
        missing = 1 - share[rare] / _LEAST_SHARE
        noise = white_noise(times, rows[rare] + region.top, columns[rare] + region.left)
        values[:, rare] += self.noise * np.sqrt(missing) * noise
        frames[:, rows, columns] = values

    def _weights(self, region: Region, times: NDArray) -> tuple[NDArray, NDArray]:
        """Return the weight of each row and of each column in each frame."""
        top, bottom, left, right = self.bounds[times].T[:, :, None]
        rows = np.arange(region.top, region.bottom) + 0.5
        columns = np.arange(region.left, region.right) + 0.5
        row_depths = np.minimum(rows - top, bottom - rows)
        column_depths = np.minimum(columns - left, right - columns)
        return _fade(row_depths), _fade(column_depths)


def _fade(depths: NDArray | float) -> NDArray:
    """Return weights for lines that lie so many pixels inside what was measured."""
    return (np.sin(np.pi / 2 * np.clip((depths + _BEYOND) / _FADE, 0, 1)) ** 2).astype(np.float32)
