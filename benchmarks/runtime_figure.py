"""The paper's run-time figure: an iteration in the Fourier and in the spatial formulation.

Run ``python -m benchmarks.runtime_figure`` from the project's root. It redraws the docs' picture.
"""

import itertools

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.speed import PSF
from benchmarks.timing import race
from solvers import FISTA, SmoothedFISTA
from sparcom_ops import (
    AnalysisL1,
    CovarianceFit,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
    Wavelet2D,
)

SIZES, FACTORS = (8, 16, 32, 64), (2, 4, 8, 16)
SOLVERS = {
    "ℓ1 (Algorithm 1)": lambda f, lam: FISTA(f, NonNegativeL1(lam)),
    "Wavelet, 8 taps, 2 levels (Algorithm 4)": lambda f, lam: SmoothedFISTA(
        f, AnalysisL1(Wavelet2D(f.dims, "db4", 2), lam)
    ),
}


def milliseconds(solver, steps=5):
    x = solver.setup(None)

    def run():
        nonlocal x
        for _ in range(steps):
            x = solver.step(x)

    return 1000 * race(run, rounds=3)[0][0] / steps


def main():
    figure = Figure((9, 3.8), layout="constrained")
    panels = dict(zip(SOLVERS, figure.subplots(1, 2, sharey=True), strict=True))
    for (colour, factor), spatial in itertools.product(enumerate(FACTORS), (False, True)):
        times = {name: [] for name in SOLVERS}
        for shape in ((n, n) for n in SIZES):
            fourier = PSFDiagonal(PSF, shape) @ PartialFFT2D(shape, factor)
            A = SpatialSensing(PSF, shape, factor) if spatial else fourier
            f = CovarianceFit(A, np.random.default_rng(0).poisson(100, (20, *shape)))
            for name, assemble in SOLVERS.items():
                times[name].append(milliseconds(assemble(f, 0.01 * f.lambda_max)))
        label = f"P = {factor}, {'spatial' if spatial else 'Fourier'}"
        for name, axes in panels.items():
            axes.loglog(
                SIZES, times[name], "o--" if spatial else "o-", color=f"C{colour}", label=label
            )
            print(f"{name[:7]:8}{label:16}", *(f"{t:9.3f}" for t in times[name]))
    for name, axes in panels.items():
        axes.set(title=name, xlabel="Tile side in camera pixels")
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("Milliseconds per iteration")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig("docs/_static/runtime.png", dpi=110)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
