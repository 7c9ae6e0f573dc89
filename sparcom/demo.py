"""The demo's movie: a known scene, filmed as a microscope would."""

import numpy as np
from scipy.spatial import KDTree

from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import Simulation, filaments, rings, simulate

#: The camera's pixel, in nanometres.
PIXEL_SIZE = 100.0
_FWHM = 260.0  # nanometres
_SHAPE = (64, 64)


def demo_simulation() -> Simulation:
    """Return 500 frames of the scene, and their truth."""
    # Crossing filaments, two close pairs among them, and rings in the gaps between them.
    pair = filaments(_SHAPE, count=2, seed=5)
    scene = np.vstack([filaments(_SHAPE, count=7, seed=3), pair, pair + np.array([0.7, 1.3])])
    for seed, radius in enumerate((2.2, 1.6, 1.2, 0.9)):
        candidates = np.split(rings(_SHAPE, 24, radius, seed=seed), 24)
        clear = KDTree(scene)
        circles = [ring for ring in candidates if clear.query(ring)[0].min() > 2][:4]
        scene = np.vstack([scene, *circles])
    return simulate(scene, _SHAPE, GaussianPSF.from_fwhm(_FWHM / PIXEL_SIZE), frames=500)
