"""What composed sensing operators cost, and what a tile of each size costs the method ``l1``.

Run ``python -m benchmarks.speed_operators`` with ``OMP_NUM_THREADS=1``. It fails if a target is
missed.
"""

from functools import partial

import numpy as np
from pylops import Diagonal, HStack, VStack

from benchmarks.tables import Table, run
from benchmarks.timing import race
from solvers import FISTA
from sparcom_ops import (
    CovarianceFit,
    GaussianPSF,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
    Whitening,
)

PSFS = (GaussianPSF.from_fwhm(2.5), GaussianPSF.from_fwhm(3.5))
ASSEMBLIES = {
    "A multiple": lambda A, B, D, E: 2.0 * A,
    "An illumination": lambda A, B, D, E: A @ D,
    "Two layers": lambda A, B, D, E: HStack([A, B]),
    "Two lit layers": lambda A, B, D, E: HStack([A @ D, B @ E]),
    "Two views": lambda A, B, D, E: VStack([A, B]),
    "Two views, lit differently": lambda A, B, D, E: VStack([A @ D, B @ E]),
    "Two views of two layers": lambda A, B, D, E: VStack([HStack([A, B]), HStack([B, A])]),
}
SPATIAL = ("A multiple", "An illumination", "Two layers", "Two lit layers")
MOST_GRADIENTS = 5


def fourier(psf, side, factor=8):
    return PSFDiagonal(psf, (side, side)) @ PartialFFT2D((side, side), factor)


def spatial(psf, side):
    return SpatialSensing(psf, (side, side))


def gradient(A, side):
    rng = np.random.default_rng(0)
    frame = (side, side) if A.shape[0] == side**2 else (2, side, side)
    f = CovarianceFit(A, rng.poisson(50, (20, *frame)))
    return partial(f.grad, rng.random(f.v.size, "f4"))


def compositions():
    models = {
        "32², factor 8": (fourier, 32, ASSEMBLIES),
        "128², factor 8": (fourier, 128, ASSEMBLIES),
        "64², factor 2": (partial(fourier, factor=2), 64, ASSEMBLIES),
        "SpatialSensing, 24²": (spatial, 24, SPATIAL),
    }
    table = Table("A gradient's time, over that of the plain operator", "Operator", *models)
    for name, assemble in ASSEMBLIES.items():
        cells = []
        for make, side, served in models.values():
            if name not in served:
                cells.append("")
                continue
            A, B = (make(psf, side) for psf in PSFS)
            lights = 1 + np.random.default_rng(0).random((2, *A.dims))
            composed = assemble(A, B, *map(Diagonal, lights))
            plain, found = race(gradient(A, side), gradient(composed, side), rounds=30)[0]
            cells.append(table.at_most(found / plain, MOST_GRADIENTS, ".1f"))
        table.add(name, *cells)
    return table


def tiles():
    table = Table(
        "Microseconds per camera pixel of a padded tile, at factor 8",
        "Side",
        "Building v from 1,000 frames",
        "200 iterations",
    )
    for side in (48, 64, 80, 96, 112, 128, 144, 160, 192):
        movie = np.random.default_rng(0).standard_normal((1000, side, side), "f4")
        weighting = Whitening(PSFS[0], (side, side), 0.02)
        build = partial(CovarianceFit, fourier(PSFS[0], side), movie, weighting=weighting)
        f = build()
        solver = FISTA(f, NonNegativeL1(0.02 * f.lambda_max), 200, tol=0)
        seconds = race(build, solver.solve, rounds=3)[0]
        table.add(str(side), *(f"{1e6 * time / side**2:.1f}" for time in seconds))
    return table


if __name__ == "__main__":
    run(compositions, tiles)
