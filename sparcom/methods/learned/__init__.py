"""The method ``learned``, which runs :class:`solvers.LearnedBayes` on each tile."""

import os
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from solvers import LearnedBayes
from solvers.learned.learnedbayes import STEPS
from solvers.learned.network import Network, factor_for, measure
from sparcom.calibration import Calibration, blinks
from sparcom.methods.learned.network import load_network
from sparcom.methods.likelihood import factor_of, patch_likelihood, planes_of, sensing_on
from sparcom.methods.method import Method, takes
from sparcom.methods.tile import Tile
from sparcom_ops.resampling import exponential, regridded

#: The fewest frames for which the network is trained.
FEWEST_FRAMES = 20

# A volume's steps of the likelihood. Depths settle more slowly than the image does.
_VOLUME_STEPS = 8


def learned_method(weights: str | os.PathLike[str] | None = None) -> Method:
    """Return the method ``learned``, with the package's weights or with your own.

    Parameters
    ----------
    weights : path, optional
        A file that ``python -m sparcom.training`` wrote.

    Examples
    --------
    >>> learned_method().uncertainty
    True
    """
    network = load_network(weights)
    return Method(
        sensing=_sensing,
        data_term=patch_likelihood,
        solver=takes("weights")(partial(_solver, network)),
        defaults=_defaults,
        image=_image,
        volume=True,
        uncertainty=True,
        doubts=_doubts,
        unsuited=partial(_unsuited, network),
        version=network.version,
    )


def _defaults(calibration: Calibration, whitened: bool) -> tuple[None, int]:
    return None, STEPS


def _fwhm(tile: Tile) -> float:
    """Return the sharpest view's width."""
    return min(psf.fwhm for psf in tile.psfs)


def _sensing(tile: Tile) -> LinearOperator:
    """Return the likelihood's layers, on a grid that follows the PSF and not the image."""
    return sensing_on(tile, factor_for(_fwhm(tile)), quick=True)


def _solver(network: Network, tile: Tile) -> LearnedBayes:
    return LearnedBayes(
        tile.fit,
        STEPS if tile.depths is None else _VOLUME_STEPS,
        weights=network,
        fwhm=_fwhm(tile),
        factor=factor_of(tile.fit.Op),
        frames=tile.calibration.independent_frames,
    )


def _image(tile: Tile, x: NDArray) -> NDArray:
    """Return the solver's image or its uncertainty, without the haze and on the result's grid."""
    planes = planes_of(tile, x)
    total = planes if tile.depths is None else planes.sum(axis=0)
    if not total.any():
        return regridded(planes, factor_of(tile.fit.Op), tile.factor)
    total = total.clip(1e-12 * total.max())
    image = exponential(np.log(total), factor_of(tile.fit.Op), tile.factor)
    if tile.depths is None:
        return image
    shares = regridded(planes / total, factor_of(tile.fit.Op), tile.factor)
    shares *= image / shares.sum(axis=0).clip(1e-12)
    return shares


def _unsuited(network: Network, views: Sequence[Calibration]) -> str | None:
    if not blinks(views[0].fluctuations):  # an estimated PSF then means nothing
        return None
    compact = all(view.estimated or measure(view.psf)[1] for view in views)
    return network.unsuited(min(view.psf.fwhm for view in views), compact)


def _doubts(calibration: Calibration, frames: int) -> Iterator[str]:
    if frames < FEWEST_FRAMES:
        yield (
            f"An image has {frames} frames, and the network was trained for {FEWEST_FRAMES} or "
            "more, so its image and uncertainty may be wrong. Use more frames."
        )
