"""The parts of the method ``learned``."""

import os
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from pylops import LinearOperator

from sparcom.calibration import Calibration, blinks
from sparcom.methods.estimate import Estimate
from sparcom.methods.learned.evidence import STEPS, Examiner, grid_for
from sparcom.methods.learned.network import SHIPPED, Network
from sparcom.methods.likelihood import patch_likelihood, sensing_on
from sparcom.methods.method import Method, takes
from sparcom.methods.tile import Tile
from sparcom_ops.resampling import exponential

#: The spots' widths in camera pixels, and the fewest frames, for which the network is trained.
WIDTHS = (1.7, 5.0)
FEWEST_FRAMES = 20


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
    network = Network(SHIPPED if weights is None else weights)
    if weights is not None:
        network.check()
    return Method(
        sensing=sensing,
        data_term=patch_likelihood,
        solver=takes("weights")(partial(posterior, network)),
        defaults=_defaults,
        views=False,
        uncertainty=True,
        doubts=_doubts,
        unsuited=_unsuited,
        version=network.version,
    )


def sensing(tile: Tile) -> LinearOperator:
    """Return the likelihood's layers, on a grid that follows the spot and not the image."""
    return sensing_on(tile, grid_for(tile.calibration.psf.fwhm))


def posterior(network: Network, tile: Tile) -> Estimate:
    """Return the posterior's mean and deviation.

    The network's first image goes back to the likelihood, so its second pass sees where the movie
    disagrees with what it drew.
    """
    examiner = Examiner(tile)
    first = examiner.first()
    second = examiner.again(first, first.scale * np.exp(network(first.maps)[0]))
    history = np.array(first.residuals + second.residuals)
    del first  # the network's pass sets the peak of the memory
    log_mean, log_deviation = network(second.maps) + np.log(second.scale)
    mean = exponential(log_mean, examiner.grid, tile.factor)
    deviation = exponential(log_deviation, examiner.grid, tile.factor)
    return Estimate(mean, deviation, history)


def _defaults(calibration: Calibration, whitened: bool) -> tuple[None, int]:
    return None, 2 * STEPS


def _unsuited(views: Sequence[Calibration]) -> str | None:
    narrowest, widest = WIDTHS
    fwhm = round(views[0].psf.fwhm, 1)
    if blinks(views[0].fluctuations) and not narrowest <= fwhm <= widest:
        return (
            f"the PSF is {fwhm} pixels wide, and the network was trained for {narrowest} to "
            f"{widest:g}"
        )
    return None


def _doubts(calibration: Calibration, frames: int) -> Iterator[str]:
    if frames < FEWEST_FRAMES:
        yield (
            f"An image has {frames} frames, and the network was trained for {FEWEST_FRAMES} or "
            "more, so its image and uncertainty may be wrong. Use more frames."
        )
