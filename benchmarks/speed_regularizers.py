"""Time to within 0.1% of the optimal objective, for TV, wavelet and DCT regularizers.

Three ways to solve one problem on one thread: the paper's Algorithms 3 and 4 in NumPy, an assembly
of stock PyLops and PyProximal parts, and ours with its defaults. The first two are given the best
of several settings. Each way first runs with the objective watched, to count the iterations that
it needs, and is then timed on that many. M and v are ready beforehand for all.

It is the part `regularizers` of ``python -m benchmarks.speed``.
"""

import itertools
import math
import sys
from functools import partial

import numpy as np
import pylops
import pyproximal
import pywt
from pyproximal.optimization.cls_primal import ProximalGradient
from scipy import fft

from benchmarks.timing import race
from solvers import ADMM
from sparcom_ops import (
    DCT2D,
    AnalysisL1,
    CovarianceFit,
    GaussianPSF,
    PartialFFT2D,
    PSFDiagonal,
    TotalVariation,
    Wavelet2D,
)
from sparcom_ops.simulation import simulate, thick_filaments

TILE, FACTOR, LAM, GAP = (16, 16), 8, 1e-3, 1e-3
WAVELET, LEVELS = "db16", 2
INNER_STEPS = (2, 3, 5, 10)  # of the TV denoiser; the paper takes 100
SMOOTHINGS = (10, 3, 1, 0.3)  # μ L
MOST_ITERATIONS = 300
DIMS = (TILE[0] * FACTOR, TILE[1] * FACTOR)


def fit(movie, dtype):
    A = PSFDiagonal(GaussianPSF(1.1), TILE, dtype) @ PartialFFT2D(TILE, FACTOR, dtype)
    return CovarianceFit(A, movie)


def regularizer(name, lam, dtype):
    if name == "tv":
        return TotalVariation(DIMS, lam)
    T = DCT2D(DIMS, dtype) if name == "dct" else Wavelet2D(DIMS, WAVELET, LEVELS, dtype=dtype)
    return AnalysisL1(T, lam)


def accelerated(f, step):
    """Yield FISTA's iterates, where ``step(z, gradient of f at z)`` gives the next one."""
    eigenvalues, v = f.M.eigenvalues, f.v.reshape(DIMS)
    x = z = np.zeros(DIMS)
    t = 1.0
    while True:
        before, x = x, step(z, fft.ifft2(eigenvalues * fft.fft2(z.astype(complex))).real - v)
        last, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        z = x + (last - 1) / t * (x - before)
        yield x


def gradient_projection(noisy, weight, steps):
    """Denoise by Beck and Teboulle's fast gradient projection, with x ≥ 0."""

    def image(p):
        divergence = p[0] + p[1]
        divergence[1:] -= p[0, :-1]
        divergence[:, 1:] -= p[1, :, :-1]
        return np.maximum(noisy + weight * divergence, 0)

    p = r = np.zeros((2, *DIMS))
    t = 1.0
    for _ in range(steps):
        x, new = image(r) / (8 * weight), r.copy()
        new[0, :-1] += x[1:] - x[:-1]
        new[1, :, :-1] += x[:, 1:] - x[:, :-1]
        new /= np.maximum(np.sqrt(new[0] ** 2 + new[1] ** 2), 1)
        last, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        p, r = new, new + (last - 1) / t * (new - p)
    return image(p)


def paper_tv(f, lam, steps):
    L = f.lipschitz
    return accelerated(f, lambda z, slope: gradient_projection(z - slope / L, lam / L, steps))


def paper_smoothed(name, f, lam, smoothing):
    mu = smoothing / f.lipschitz

    def clip(coefficients):
        return np.clip(np.divide(coefficients, mu), -lam, lam)

    def envelope_gradient(z):
        if name == "dct":
            return fft.idctn(clip(fft.dctn(z, norm="ortho")), norm="ortho")
        coarse, *details = pywt.wavedec2(z, WAVELET, "periodization", LEVELS)
        clipped = [clip(coarse), *(tuple(map(clip, level)) for level in details)]
        return pywt.waverec2(clipped, WAVELET, "periodization")

    L = f.lipschitz + 1 / mu
    return accelerated(f, lambda z, slope: np.maximum(z - (slope + envelope_gradient(z)) / L, 0))


class StockSmooth(pyproximal.ProxOperator):
    """The smooth part from stock operators: f, plus the envelope of λ‖Tx‖₁ if there is a T."""

    def __init__(self, f, T=None, lam=0.0, mu=1.0):
        super().__init__(None, True)
        F = pylops.signalprocessing.FFT2D(DIMS, norm="ortho", engine="scipy")
        self.M = F.H @ pylops.Diagonal(f.M.eigenvalues.ravel().astype(complex)) @ F
        self.v, self.T, self.l1, self.mu = f.v, T, pyproximal.L1(lam), mu

    def __call__(self, x):
        return float(x @ (self.M.matvec(x).real / 2 - self.v))

    def grad(self, x):
        slope = self.M.matvec(x).real - self.v
        if self.T is None:
            return slope
        coefficients = self.T.matvec(x)
        return slope + self.T.rmatvec(coefficients - self.l1.prox(coefficients, self.mu)) / self.mu


class StockTV(pyproximal.TV):
    """PyProximal's TV knows no x ≥ 0, so its result is clipped."""

    def prox(self, x, tau):
        return np.maximum(super().prox(x, tau), 0)


def stock(name, f, lam, setting):
    if name == "tv":
        smooth, g, L = StockSmooth(f), StockTV(DIMS, lam, niter=setting, rtol=0), f.lipschitz
    else:
        transforms = pylops.signalprocessing
        T = (
            transforms.DCT(DIMS)
            if name == "dct"
            else transforms.DWT2D(DIMS, (0, 1), WAVELET, LEVELS)
        )
        smooth = StockSmooth(f, T, lam, setting / f.lipschitz)
        g, L = pyproximal.Box(lower=0.0), f.lipschitz * (1 + 1 / setting)
    solver = ProximalGradient()
    state = solver.setup(smooth, g, np.zeros(f.v.size), tau=1 / L, acceleration="fista")
    while True:
        state = solver.step(*state)
        yield state[0]


def ours(name, f, lam):
    solver = ADMM(f, regularizer(name, lam, "float32"))
    x = solver.setup(None)
    while True:
        yield (x := solver.step(x))


def advance(run, count):
    return next(itertools.islice(run(), count - 1, None))


def finishers(runs, gap):
    """Return the runs that reach the optimum soon, each cut off there, or else the closest one."""
    ends, most = [], MOST_ITERATIONS
    for run in runs:
        for count, x in enumerate(run(), 1):
            if (reached := gap(x)) <= GAP or count == most:
                break
        if reached <= GAP:
            most = min(most, 2 * count)
        ends.append((max(reached, GAP), partial(advance, run, count)))
    closest = min(reached for reached, _ in ends)
    return closest, [runner for reached, runner in ends if reached == closest]


def compare(name):
    """Return the seconds of the paper's way, the stock one and ours."""
    movie = simulate(thick_filaments(TILE, width=1.2), TILE, GaussianPSF(1.1), frames=1000).movie
    f, single = fit(movie, "float64"), fit(movie, "float32")
    lam = LAM * f.lambda_max
    exact = ADMM(f, regularizer(name, lam, "float64"), 2000, 0)
    least = exact.objective(exact.solve().x)
    settings = INNER_STEPS if name == "tv" else SMOOTHINGS
    paper = paper_tv if name == "tv" else partial(paper_smoothed, name)
    ways = {
        "paper": [partial(paper, f, lam, setting) for setting in settings],
        "stock": [partial(stock, name, f, lam, setting) for setting in settings],
        "ours": [partial(ours, name, single, lam)],
    }
    quickest = []
    for way, runs in ways.items():
        gap, runners = finishers(runs, lambda x: exact.objective(x.astype(float)) / least - 1)
        if gap > GAP:
            if way != "stock":
                sys.exit(f"{name}, {way}: the optimum was not reached, so times can't be compared.")
            print(f"{name}, stock: stopped {gap:.1%} above the optimum, so its time is too low.")
        quickest.append(runners[np.argmin(race(*runners, rounds=3)[0])])
    return race(*quickest, rounds=15)[0]
