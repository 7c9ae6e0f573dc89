from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pyproximal
import pytest
from scipy.optimize import minimize

from solvers import ADMM, FISTA, Reweighted, SmoothedFISTA
from sparcom_ops import (
    DCT2D,
    AnalysisL1,
    CovarianceFit,
    GaussianPSF,
    NonNegativeL1,
    PlugAndPlay,
    TotalVariation,
    Wavelet2D,
)
from sparcom_ops.simulation import simulate
from tests.barrier import differences, matrix, minimiser
from tests.dense import close, dense_sensing, sensing

PSF, SHAPE, DIMS = GaussianPSF(0.7), (4, 5), (8, 10)
EMITTERS = np.random.default_rng(0).uniform(0.5, 3.5, (6, 2))
MOVIE = simulate(EMITTERS, SHAPE, PSF, frames=200, on_time=3).movie
A = dense_sensing(SHAPE, 2, PSF)
M = np.abs(A.conj().T @ A) ** 2
FIT = CovarianceFit(sensing(SHAPE, 2, PSF), MOVIE)
LAM = 0.02 * FIT.lambda_max


def analysis(T, **options):
    K = LAM * matrix(T)
    return AnalysisL1(T, LAM, **options), np.array([K.real, K.imag])


PRIORS = {
    "tv": (TotalVariation(DIMS, LAM), LAM * differences(DIMS)),
    "anisotropic tv": (
        TotalVariation(DIMS, LAM, isotropic=False),
        LAM * differences(DIMS).reshape(1, -1, 80),
    ),
    "wavelet": analysis(Wavelet2D(DIMS, "db2", dtype="float64")),
    "shift-invariant": analysis(Wavelet2D(DIMS, "haar", 1, shift_invariant=True, dtype="float64")),
    "signed dct": analysis(DCT2D(DIMS, "float64"), nonnegative=False),
    "laplacian": analysis(pylops.Laplacian(DIMS)),
    "fourier": analysis(pylops.signalprocessing.FFT2D(DIMS, norm="ortho")),
}


def excess(x, norms, v=FIT.v, nonnegative=True):
    """How far `x` is above the dense minimum, as a share of that minimum's depth."""

    def value(u):
        return u @ M @ u / 2 - v @ u + sum(np.linalg.norm(K @ u, axis=0).sum() for K in norms)

    assert not nonnegative or x.min() >= 0
    return abs(1 - value(x.ravel()) / value(minimiser(M, v, norms, nonnegative)))


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        (lambda g: ADMM(FIT, g, 5000, 1e-7), 1e-6),
        (lambda g: FISTA(FIT, g, 2000, 1e-7, restart=True), 1e-6),
        (lambda g: SmoothedFISTA(FIT, g, 2000, 1e-6, mu=0.002, stages=4), 1e-4),
    ],
    ids=["ADMM", "FISTA", "SmoothedFISTA"],
)
def test_minimum_equals_the_dense_one(solver, tolerance, name):
    g, K = PRIORS[name]
    assert excess(solver(g).solve().x, [K], nonnegative=g.nonnegative) < tolerance


@pytest.mark.parametrize("rho", [None, 0.01, 0.3])
def test_admm_minimises_a_sum(rho):
    (tv, D), (wavelet, W) = PRIORS["tv"], PRIORS["wavelet"]
    solver = ADMM(FIT, [tv, NonNegativeL1(LAM), wavelet], 20000, 1e-7, rho=rho)
    result = solver.solve()
    assert result.reason == "tolerance"
    assert excess(result.x, [D, W], FIT.v - LAM) < 1e-6
    x = result.x.ravel()
    assert close(solver.objective(x), FIT(x) + tv(x) + wavelet(x) + LAM * x.sum())


def test_admm_takes_the_same_steps_with_and_without_its_one_pass_threshold():
    quick, plain = (
        ADMM(FIT, [NonNegativeL1(LAM, weights), PRIORS["tv"][0]], 20, 0).solve()
        for weights in (None, np.ones(DIMS))
    )
    assert close(quick.x, plain.x)
    assert close(quick.history, plain.history)
    assert np.array_equal(quick.x == 0, plain.x == 0)


def test_admm_leaves_alone_the_array_that_a_prox_returns():
    class Fixed(pyproximal.ProxOperator):
        point = np.arange(5.0)

        def prox(self, x, tau):
            return self.point

    x = ADMM(Fixed(), NonNegativeL1(1), 200, 0, x0=np.ones(5)).solve().x
    assert np.array_equal(Fixed.point, np.arange(5))
    assert close(x, Fixed.point, 1e-6)


def test_admm_keeps_the_constraint_beside_a_signed_term():
    tv, D = PRIORS["tv"]
    x = ADMM(FIT, [pyproximal.L1(LAM), tv], 5000, 1e-7).solve().x
    assert excess(x, [D], FIT.v - LAM) < 1e-6


@pytest.mark.parametrize("solver", [ADMM, FISTA])
def test_a_lagged_covariance_gives_a_signed_image(solver):
    alternating = MOVIE + 30 * (-1.0) ** np.arange(200)[:, None, None] * np.eye(4, 5, 3)
    f = CovarianceFit(sensing(SHAPE, 2, PSF), alternating, lags=1)
    lam = 0.02 * f.lambda_max
    x = solver(f, pyproximal.L1(lam), 5000, 1e-7).solve().x
    assert x.min() < 0 < x.max()
    assert excess(x, [lam * np.eye(80)[None]], f.v, nonnegative=False) < 1e-6


@pytest.mark.parametrize("monotone", [False, True])
def test_smoothed_minimum_equals_the_huber_problems(monotone):
    g, (K, _) = PRIORS["wavelet"]
    unit, corner = FIT.lambda_max, LAM**2 * 0.5 / np.linalg.eigvalsh(M)[-1]

    def huber(u):
        x = unit * u
        slopes = np.clip(K @ x / corner, -1, 1)
        value = x @ M @ x / 2 - FIT.v @ x + slopes @ (K @ x - corner * slopes / 2)
        return value / unit**2, (M @ x - FIT.v + slopes @ K) / unit

    options = {"ftol": 0, "gtol": 1e-12}
    best = minimize(huber, np.zeros(80), jac=True, bounds=[(0, None)] * 80, options=options)
    result = SmoothedFISTA(FIT, g, 1500, 0, mu=0.5, monotone=monotone).solve(objective=True)
    assert close(huber(result.x.ravel() / unit)[0], best.fun, 1e-8)
    assert (np.diff(result.objective) <= 0).all() == monotone


def test_continuation_gets_closer_in_the_same_time():
    g, K = PRIORS["wavelet"]
    staged, direct = (SmoothedFISTA(FIT, g, 300, 0, mu=0.001, stages=n).solve().x for n in (5, 1))
    assert excess(staged, [K]) < excess(direct, [K])


@pytest.mark.parametrize("inner", [ADMM, FISTA])
def test_reweighting_follows_the_papers_algorithm(inner):
    x = minimiser(M, FIT.v - LAM)
    peak, plain = x.max(), x
    for _ in range(2):
        x = minimiser(M, FIT.v - LAM / (x / peak + 0.1))
    g = NonNegativeL1(LAM)
    solver = Reweighted(inner(FIT, g, 5000, 1e-8), 3, 0)
    result = solver.solve(objective=True)
    assert close(result.x.ravel(), x, 1e-4)
    assert np.count_nonzero(result.x) < np.sum(plain > 1e-6 * peak)
    assert close(result.objective[-1], FIT(x) + LAM * peak * np.log1p(10 * x / peak).sum(), 1e-5)
    assert solver.solver.g is g


@pytest.mark.parametrize("name", ["tv", "wavelet"])
def test_reweighting_lowers_the_logarithmic_objective(name):
    values = Reweighted(ADMM(FIT, PRIORS[name][0], 2000, 1e-6), 3).solve(objective=True).objective
    assert (np.diff(values) < 0).all()


@pytest.mark.parametrize("solver", [ADMM, FISTA])
def test_a_denoiser_that_is_a_prox_gives_that_minimum(solver):
    g = PlugAndPlay(lambda image, strength: image - strength, DIMS, LAM)
    assert excess(solver(FIT, g, 5000, 1e-7).solve().x, [], FIT.v - LAM) < 1e-6


ASSEMBLIES = {
    "ADMM": lambda f, lam: ADMM(f, [NonNegativeL1(lam), TotalVariation(f.dims, lam)], 50, 0),
    "FISTA": lambda f, lam: FISTA(f, TotalVariation(f.dims, lam), 50, 0),
    "Reweighted": lambda f, lam: Reweighted(FISTA(f, NonNegativeL1(lam), 30, 0), 3, 0),
    "SmoothedFISTA": lambda f, lam: SmoothedFISTA(
        f, AnalysisL1(pylops.Laplacian(f.dims), lam), 50, 0, stages=2
    ),
}


@pytest.mark.parametrize("name", ASSEMBLIES)
def test_float32_results_follow_the_scale_and_repeat_in_threads(name):
    def assemble(gain):
        f = CovarianceFit(sensing(SHAPE, 8, PSF, "float32"), gain * MOVIE)
        return ASSEMBLIES[name](f, 0.01 * f.lambda_max)

    solvers = [assemble(gain) for gain in (1.0, 1e3, 1e-3)]
    images = [solver.solve().x for solver in solvers]
    assert images[0].dtype == "float32"
    assert close(images[1] / 1e6, images[0], 1e-3)
    assert close(images[2] * 1e6, images[0], 1e-3)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(lambda solver: solver.solve().x, solvers)), images)


@pytest.mark.parametrize("solver", [ADMM, lambda f, g: Reweighted(FISTA(f, g))])
def test_a_large_weight_gives_an_empty_image(solver):
    assert not solver(FIT, NonNegativeL1(1.1 * FIT.lambda_max)).solve().x.any()


@pytest.mark.parametrize(
    ("assemble", "error", "message"),
    [
        (
            lambda tv: ADMM(FIT, [tv, TotalVariation((10, 8), 1)]),
            ValueError,
            r"\(10, 8\).*\(8, 10\)",
        ),
        (lambda tv: ADMM(FIT, []), ValueError, "at least one"),
        (lambda tv: ADMM(FIT, [tv, np.abs]), TypeError, "PlugAndPlay"),
        (lambda tv: ADMM(FIT, tv, relaxation=2), ValueError, "below 2"),
        (lambda tv: SmoothedFISTA(tv, FIT), ValueError, "must be smooth"),
        (lambda tv: SmoothedFISTA(FIT, AnalysisL1(DCT2D((4, 5)), 1)), ValueError, "f.dims"),
        (lambda tv: SmoothedFISTA(FIT, NonNegativeL1(1)), TypeError, "Use FISTA"),
        (lambda tv: SmoothedFISTA(FIT, tv, 4, stages=5), ValueError, "too few"),
        (lambda tv: Reweighted(FISTA(FIT, pyproximal.L1())), ValueError, "takes no weights"),
        (lambda tv: Reweighted(FISTA(FIT, tv), epsilon=0), ValueError, "epsilon"),
        (lambda tv: Reweighted(FIT), TypeError, "wraps a solver"),
    ],
)
def test_a_wrong_assembly_is_refused_at_once(assemble, error, message):
    with pytest.raises(error, match=message):
        assemble(PRIORS["tv"][0])
