"""The paper's sensing operator and data term, for one tile."""

import math

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator, VStack

from sparcom.methods.tile import Tile
from sparcom_ops import CovarianceFit, PartialFFT2D, PSFDiagonal, Whitening
from sparcom_ops.structure import frame_dims, gives_frequencies


def fourier_sensing(tile: Tile) -> LinearOperator:
    """Return ``H @ F`` on the extended frames, with one H for each view."""
    shape = tile.frames.extended_shape
    blurs = of_views(tile, [PSFDiagonal(psf, shape) for psf in tile.psfs])
    return blurs @ PartialFFT2D(shape, tile.factor)


def of_views(tile: Tile, operators: list[LinearOperator]) -> LinearOperator:
    """Return one operator for each view as a stack, in which each has its view's gain."""
    if len(operators) == 1:
        return operators[0]
    scaled = [gain * A for gain, A in zip(tile.gains, operators, strict=True)]
    return VStack(scaled, dtype=operators[0].dtype)


def covariance_fit(tile: Tile, A: LinearOperator) -> CovarianceFit:
    """Return the fit to the tile's frames: the extended ones, unless `A` gives the region's."""
    extended = len(tile.psfs) * math.prod(tile.region.shape) != A.shape[0]

    def noise() -> NDArray:
        if not extended:
            return tile.noise
        widened = tile.frames.extension.noise_variances
        return np.stack(list(map(widened, tile.noise))) if tile.other_views else widened(tile.noise)

    weighting = None
    if "whitening" in tile.steps and gives_frequencies(A):
        weighting = Whitening(tile.psf, frame_dims(A)[-2:], tile.calibration.whitening_floor)
    return CovarianceFit(
        A,
        tile.frames(extended=extended),
        noise=noise if "noise_subtraction" in tile.steps else None,
        weighting=weighting,
    )
