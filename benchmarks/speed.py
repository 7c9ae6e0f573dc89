"""Speed against the paper's algorithms, as ratios measured in one run.

Run ``python -m benchmarks.speed [PART ...]`` from the project's root, on an idle machine. Each time
is the best of a few, on one thread, after a warm-up. With ``SPARCOM_DATA`` set, the
whole jobs use the bundled tubes, and otherwise a simulated movie of the same size.
"""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

import sparcom
from benchmarks import paper, public, scenes, speed_regularizers
from benchmarks.tables import Table, run
from benchmarks.timing import race
from solvers import FISTA
from sparcom.quality import fidelity
from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1, PartialFFT2D, PSFDiagonal

PSF = GaussianPSF(1.1)


def require_same(found, expected, tolerance):
    error = np.linalg.norm(found.ravel() - expected.ravel()) / np.linalg.norm(expected)
    if not error <= tolerance:
        sys.exit(f"The answers differ by {error:.2g}, so the times can't be compared.")


def scene(size, frames):
    return scenes.flat(0, (size, size), psf=PSF, frames=frames)


def fit(movie):
    shape = movie.shape[1:]
    return CovarianceFit(PSFDiagonal(PSF, shape) @ PartialFFT2D(shape), movie)


def iteration(niter=200):
    header = ("Tile", "Paper, ms", "Stock, ms", "Ours, ms", "Against paper", "Against stock")
    table = Table("One ℓ1 iteration", *header, "Ours over bare float32 FFTs")
    for size in (16, 32, 64):
        f, model = fit(scene(size, 200).movie), paper.Model(PSF, size)
        v, lam = f.v.reshape(f.dims), 0.01 * f.lambda_max
        (slow, stock, ours, bare), answers = race(
            partial(model.fista, v.astype(float), lam, niter),
            partial(model.stock_fista, v.astype(float), lam, niter),
            lambda f=f, lam=lam: FISTA(f, NonNegativeL1(lam), niter, tol=0).solve().x,
            lambda v=v: [fft.irfft2(fft.rfft2(v))[0, 0] for _ in range(niter)],
        )
        for answer in answers[1:3]:
            require_same(answer, answers[0], 5e-3)
        times = (f"{1000 * t / niter:.3f}" for t in (slow, stock, ours))
        ratios = table.at_least(slow / ours, 12, ".0f"), f"{stock / ours:.0f}", f"{ours / bare:.2f}"
        table.add(f"{size}²", *times, *ratios)
    return table


def back_projection():
    table = Table("v, for 32² × 1,000 frames", "Paper, ms", "Ours, ms", "Against paper")
    movie, model = scene(32, 1000).movie, paper.Model(PSF, 32)
    (slow, ours), answers = race(lambda: model.v(movie.astype(float)), lambda: fit(movie).v)
    require_same(answers[1], answers[0], 1e-5)
    table.add(f"{1000 * slow:.0f}", f"{1000 * ours:.1f}", table.at_least(slow / ours, 20, ".0f"))
    return table


def regularizers():
    header = ("Regularizer", "Paper, ms", "Stock, ms", "Ours, ms", "Against paper", "Against stock")
    table = Table("Time to within 0.1% of the optimum, 16² tile", *header)
    for name in ("tv", "wavelet", "dct"):
        slow, stock, ours = speed_regularizers.compare(name)
        times = (f"{1000 * t:.1f}" for t in (slow, stock, ours))
        table.add(name, *times, table.at_least(slow / ours, 10, ".1f"), f"{stock / ours:.0f}")
    return table


def whole_movie():
    """Return the movie of the whole jobs, and its true image."""
    if folder := os.environ.get("SPARCOM_DATA"):
        return public.tubes(Path(folder))
    simulated = scene(64, 361)
    return simulated.movie, simulated.truth()


def jobs():
    table = Table(
        "The whole job, from 361 frames of 64² in memory",
        "Method",
        "Seconds",
        "Against paper",
        "Fidelity",
    )
    movie, truth = whole_movie()

    def baseline():
        model = paper.Model(GaussianPSF.from_fwhm(2.8), 64)
        v = model.v(movie.astype(float))
        return model.fista(v, 0.01 * v.max(), 2000)

    [slow], [image] = race(baseline, rounds=1)
    table.add("paper, 2,000 iterations", f"{slow:.1f}", "1", f"{fidelity(image, truth):.3f}")
    least = fidelity(image, truth)
    for method, target in (("l1", 50), ("likelihood", 20)):
        [ours], [result] = race(
            partial(sparcom.reconstruct, movie, method=method, workers=1, quality=False)
        )
        score = table.at_least(fidelity(result.image, truth), least, ".3f")
        table.add(method, f"{ours:.2f}", table.at_least(slow / ours, target, ".0f"), score)
    return table


if __name__ == "__main__":
    with threadpool_limits(1):
        run(iteration, back_projection, regularizers, jobs)
