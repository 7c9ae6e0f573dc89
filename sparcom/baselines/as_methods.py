"""The baselines as methods, so that they get the same frames, PSF and tiles as the others."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparcom import baselines
from sparcom.methods.method import Estimate, Method, takes
from sparcom.methods.tile import Tile


def _method(image_of: Callable[[NDArray, Tile], NDArray]) -> Method:
    @takes()
    def solver(tile: Tile) -> Estimate:
        fluctuations = np.concatenate(list(tile.frames(filtered=False, extended=False)))
        return Estimate(image_of(fluctuations + tile.mean, tile))

    # They have no data term and no weight, so nothing is built or measured for those.
    return Method(
        solver=solver, data_term=lambda _, A: A, defaults=lambda *_: (None, 0), views=False
    )


sofi = _method(lambda movie, tile: baselines.sofi(movie, factor=tile.factor))
balanced_sofi = _method(
    lambda movie, tile: baselines.balanced_sofi(movie, tile.psf, factor=tile.factor)
)
localize = _method(lambda movie, tile: baselines.localize(movie, tile.psf).image(tile.factor))

#: What the option `method` calls each baseline.
PATHS = {name: f"{__name__}:{name}" for name in ("sofi", "balanced_sofi", "localize")}
