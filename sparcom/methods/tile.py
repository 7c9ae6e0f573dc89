"""What a method is given to work on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from numpy.typing import NDArray

from sparcom.calibration import Calibration
from sparcom_ops import CovarianceFit


@dataclass(frozen=True)
class Tile:
    """One tile of the field, ready to be solved.

    A method is a function that takes a tile and returns a solver, a solver's result, or an image
    of shape ``tile.fit.dims``. It runs on several threads at once.

    Attributes
    ----------
    fit : sparcom_ops.CovarianceFit
        The tile's data term, whitened and with the noise subtracted. Its sensing operator is
        ``fit.Op``.
    weight : float
        The regularizer's absolute weight: the option `lam` times `lambda_max`.
    lambda_max : float
        The largest ``fit.lambda_max`` in the whole field. Scale weights by this, and never by the
        tile's own, so that all tiles agree.
    iterations : int
        The option `iterations`, or a count chosen from the data.
    factor : int
        Image pixels per camera pixel.
    calibration : Calibration
        The PSF, the noise and the strength of the blinking.
    frames : callable
        Returns an iterator over blocks of the tile's prepared frames, to build another data term
        with ``fit.Op`` and ``fit.weighting``.

    Examples
    --------
    >>> from solvers import FISTA
    >>> from sparcom_ops import NonNegativeL1
    >>> def sparser(tile):
    ...     return FISTA(tile.fit, NonNegativeL1(3 * tile.weight), tile.iterations, tol=0)
    """

    fit: CovarianceFit
    weight: float
    lambda_max: float
    iterations: int
    factor: int
    calibration: Calibration = field(repr=False)
    frames: Callable[[], Iterator[NDArray]] = field(repr=False)
