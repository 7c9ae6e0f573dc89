"""An image that says how sure it is."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """A tile's finished image, which a :class:`Method`'s solver may return.

    Its arrays are on the grid of ``tile.factor``. They are centred on ``tile.region`` and may reach
    past it by whole camera pixels. They skip the method's part `image`.

    Attributes
    ----------
    image : numpy.ndarray
        Rows × columns, with planes before those for a volume.
    uncertainty : numpy.ndarray, optional
        The standard deviation of each pixel's error, shaped as `image`. Image and truth both count
        as blurred by 0.2 camera pixels.
    history : numpy.ndarray, optional
        The residual after each iteration.

    Examples
    --------
    >>> from solvers import FISTA
    >>> from sparcom import Method
    >>> from sparcom_ops import NonNegativeL1
    >>> def bracketed(tile):
    ...     weak, strong = (
    ...         FISTA(tile.fit, NonNegativeL1(share * tile.weight)).solve().x for share in (0.5, 2)
    ...     )
    ...     return Estimate((weak + strong) / 2, abs(weak - strong) / 2)
    >>> method = Method(solver=bracketed, uncertainty=True)
    """

    image: NDArray
    uncertainty: NDArray | None = None
    history: NDArray = field(default_factory=lambda: np.zeros(0))
