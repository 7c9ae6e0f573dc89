"""Sums, stacks and cross-covariances, against dense matrices."""

import pickle

import numpy as np
import pytest
from pylops import Diagonal, HStack
from scipy.linalg import block_diag

from solvers import ADMM, FISTA, SparseBayes
from sparcom_ops import (
    BCCB,
    CovarianceFit,
    CovarianceLikelihood,
    GaussianPSF,
    NonNegativeL1,
    SpatialSensing,
    StackedTerm,
    TotalVariation,
)
from sparcom_ops.simulation import simulate
from tests.barrier import matrix, minimiser
from tests.dense import TILTED, close, dense_covariance, dense_dft, sensing

SHAPE = (4, 6)
WIDE = GaussianPSF(1.4)
OPERATORS = {
    "sharp": lambda: sensing(SHAPE, 2),
    "wide": lambda: sensing(SHAPE, 2, WIDE),
    "binned": lambda: sensing((2, 3), 4),
    "unmagnified": lambda: sensing((8, 12), 1),
    "spatial": lambda: SpatialSensing(TILTED, SHAPE, 2, dtype="f8"),
    "illuminated": lambda: sensing(SHAPE, 2) @ Diagonal(np.linspace(1, 2, 96).reshape(8, 12)),
}


class Subclassed(CovarianceFit):
    """A sum can't tell that this is still quadratic."""

    def grad(self, x):
        return super().grad(x)


def dense_terms(A, R):
    """Return M, v and the constant of the fit to a covariance of pixels."""
    dense = matrix(A)
    if np.iscomplexobj(dense):
        dft = dense_dft(A.dimsd)
        R = dft @ R @ dft.conj().T
    v = np.einsum("ij,ij->j", dense.conj(), R @ dense).real
    return np.abs(dense.conj().T @ dense) ** 2, v, np.linalg.norm(R) ** 2 / 2


def fit(name, rng, kind=CovarianceFit):
    A = OPERATORS[name]()
    movie = rng.poisson(20, (15, *A.dimsd))
    return kind(A, movie), dense_terms(A, dense_covariance(movie))


def assert_equals(f, M, v, constant, rng, tolerance=1e-9):
    x = rng.random(len(v))
    assert close(f(x), x @ M @ x / 2 - v @ x + constant)
    assert close(f.grad(x), M @ x - v)
    assert f.grad(x.reshape(f.dims)).shape == f.dims
    assert close(f.lambda_max, v.max())
    tau = 5 / f.lipschitz
    assert close(f.prox(x, tau), np.linalg.solve(np.eye(len(v)) + tau * M, x + tau * v), tolerance)


@pytest.mark.parametrize("name", OPERATORS)
def test_a_sum_equals_dense(name, rng):
    (f1, one), (f2, two) = fit("sharp", rng), fit(name, rng)
    f = sum([f1, 2.5 * f2, f1])
    M, v, constant = (2 * a + 2.5 * b for a, b in zip(one, two, strict=True))
    assert_equals(f, M, v, constant, rng)
    assert close(f.lipschitz, np.linalg.eigvalsh(M)[-1])
    assert close(f.column_norms.ravel(), np.sqrt(M.diagonal()))
    assert isinstance(f.M, BCCB) == (name not in ("spatial", "illuminated"))


def test_a_sum_of_any_terms_equals_dense(rng):
    (f1, one), (f2, two) = fit("sharp", rng), fit("wide", rng, Subclassed)
    M, v, constant = (a + b for a, b in zip(one, two, strict=True))
    assert_equals(f1 + f2, M, v, constant, rng, 1e-5)
    assert (f1 + f2).lipschitz == f1.lipschitz + f2.lipschitz


def test_a_stack_equals_dense(rng):
    terms, dense = zip(*(fit(name, rng) for name in ("wide", "spatial", "binned")), strict=True)
    Ms, vs, constants = zip(*dense, strict=True)
    f = StackedTerm(terms)
    assert f.dims == (3, 8, 12)
    assert_equals(f, block_diag(*Ms), np.concatenate(vs), sum(constants), rng)
    assert close(f.lipschitz, np.linalg.eigvalsh(block_diag(*Ms))[-1])


@pytest.mark.parametrize("join", ["sum", "general sum", "stack"])
def test_solvers_find_the_dense_minimum(join, rng):
    f1, (M1, v1, _) = fit("sharp", rng)
    f2, (M2, v2, _) = fit("wide", rng, Subclassed if join == "general sum" else CovarianceFit)
    f, M, v = f1 + f2, M1 + M2, v1 + v2
    if join == "stack":
        f, M, v = StackedTerm([f1, f2]), block_diag(M1, M2), np.r_[v1, v2]
    g = NonNegativeL1(0.05 * f.lambda_max)
    linear = v - g.sigma
    best = minimiser(M, linear)
    for solver in (FISTA(f, g, 1000, restart=True), ADMM(f, g, 1000)):
        x = solver.solve().x.ravel()
        assert close(x @ M @ x / 2 - linear @ x, best @ M @ best / 2 - linear @ best, 1e-4)


@pytest.mark.parametrize("join", [sum, StackedTerm])
def test_joint_terms_keep_the_fast_paths(join, rng):
    movies = rng.poisson(20, (2, 15, 12, 10))

    def joint(dtype):
        layers = [sensing((12, 10), 8, psf, dtype) for psf in (TILTED, WIDE)]
        operators = (HStack(layers), HStack(layers[::-1]))
        return join([2.0 * CovarianceFit(A, m) for A, m in zip(operators, movies, strict=True)])

    f, exact = joint("float32"), joint("float64")
    g = NonNegativeL1(0.01 * f.lambda_max, rng.random(f.dims))
    x0 = rng.random(f.dims)
    assert f.fused_step(g, 1.0, x0) is not None
    assert f.fixed_prox(1.0) is not None
    for solver in (FISTA, ADMM):
        quick = solver(f, g, 12, 0, x0=x0)
        found = quick.solve()
        expected = solver(exact, g, 12, 0, x0=x0).solve()
        assert found.x.dtype == "float32"
        assert close(found.x, expected.x, 1e-3)
        assert close(found.history, expected.history, 1e-2)
        assert close(pickle.loads(pickle.dumps(quick)).solve().x, found.x, 1e-6)


def test_joint_likelihoods_equal_their_formula(rng):
    operators = [
        SpatialSensing(TILTED, SHAPE, 2, dtype="f8"),
        SpatialSensing(WIDE, (2, 3), 4, dtype="f8"),
    ]
    movies = [rng.poisson(20, (30, *A.dimsd)) for A in operators]
    terms = [CovarianceLikelihood(A, m) for A, m in zip(operators, movies, strict=True)]
    R = block_diag(*map(dense_covariance, movies))
    noise = 5 + rng.random(30)

    for f, copies in ((terms[0] + terms[1], 2), (StackedTerm(terms), 1)):
        x = rng.random(f.dims)
        A = block_diag(*map(matrix, operators))
        S = A * np.tile(x.ravel(), copies) @ A.T + np.diag(noise)
        inverse = np.linalg.inv(S)
        slope = inverse - inverse @ R @ inverse
        shares = f.balance(x, noise)
        assert close(f(x, noise), np.linalg.slogdet(S)[1] + np.trace(inverse @ R))
        expected = np.einsum("ij,ij->j", A, slope @ A).reshape(copies, -1).sum(axis=0)
        assert close(shares.image_model - shares.image_data, expected)
        assert close(shares.noise_model - shares.noise_data, slope.diagonal())
        assert close(f.variance(x), S.diagonal() - noise)


def test_sparse_bayes_fits_each_movies_own_noise():
    A = SpatialSensing(WIDE, (10, 10), 2)
    scenes = [simulate([(4.25, 5.75)], (10, 10), WIDE, background=b, seed=b) for b in (20, 200)]
    terms = [CovarianceLikelihood(A, scene.movie) for scene in scenes]
    for f in (sum(terms), StackedTerm(terms)):
        solver = SparseBayes(f, 30, g=TotalVariation(f.dims, 1e-4 * f.lambda_max))
        images = solver.solve().x.reshape(-1, 400)
        assert set(images.argmax(axis=1)) == {8 * 20 + 11}
        assert np.median(solver.noise.reshape(2, -1), axis=1) == pytest.approx([22, 202], rel=0.15)
        with pytest.raises(TypeError, match="SparseBayes"):
            FISTA(f, NonNegativeL1(0))


@pytest.mark.parametrize("join", [sum, StackedTerm])
def test_terms_that_do_not_match_are_refused(join, rng):
    f, _ = fit("sharp", rng)
    with pytest.raises(ValueError, match=r"\(8, 12\).*\(12, 18\)"):
        join([f, CovarianceFit(sensing(SHAPE, 3), rng.random((5, *SHAPE)))])
    with pytest.raises(TypeError, match=r"NonNegativeL1.*ADMM"):
        join([f, NonNegativeL1(1.0)])


@pytest.mark.parametrize("lags", [(0,), (0, 2)])
@pytest.mark.parametrize("name", ["sharp", "spatial", "illuminated"])
def test_a_cross_covariance_equals_dense(name, lags, rng):
    A = OPERATORS[name]()
    a = rng.poisson(20, (17, *SHAPE))
    b = a + rng.poisson(20, a.shape)
    y, z = ((m - m.mean(axis=0)).reshape(17, -1) for m in (a, b))
    R = np.mean([y[: 17 - lag].T @ z[lag:] / (17 - lag) for lag in lags], axis=0)
    f = CovarianceFit(A, a, other=b, lags=lags)
    assert_equals(f, *dense_terms(A, R), rng)
    streamed = CovarianceFit(A, iter(np.split(a, [3, 9])), other=iter(np.split(b, [5])), lags=lags)
    assert close(streamed.v, f.v)


def test_a_cross_covariance_keeps_its_precision_between_any_two_scales(rng):
    a = rng.poisson(2000, (40, 16, 18))
    b = 1e-5 * (a + rng.poisson(2000, a.shape))
    f, exact = (CovarianceFit(sensing((16, 18), 2, dtype=t), a, other=b) for t in ("f4", "f8"))
    assert close(f.v, exact.v, 1e-5)


def test_a_cross_covariance_shows_only_the_shared_emitter(rng):
    def film(place, seed):
        quiet = {"shot_noise": False, "read_noise": 0, "frames": 1000}
        return simulate([place], (14, 14), TILTED, seed=seed, **quiet).movie

    shared = film((4.25, 4.25), 0)
    a, b = (rng.poisson(shared + film((9.25, 9.25), seed)) for seed in (1, 2))

    def private_share(**other):
        f = CovarianceFit(sensing((14, 14), 2), a, **other)
        x = FISTA(f, NonNegativeL1(0.01 * f.lambda_max), 100).solve().x
        return x[14:, 14:].sum() / x[:14, :14].sum()

    assert private_share(other=b) < 0.1
    assert private_share() > 0.7


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (np.ones((8, *SHAPE)), {}, r"\(9, 4, 6\).*\(8, 4, 6\)"),
        (np.ones((9, 6, 4)), {}, r"\(9, 4, 6\).*\(9, 6, 4\)"),
        (iter(np.ones((8, *SHAPE))), {}, "differ in length"),
        (iter(np.ones((10, *SHAPE))), {}, "differ in length"),
        (np.ones((9, *SHAPE)), {}, "constant"),
        (np.ones((9, *SHAPE)), {"noise": 1.0}, "Leave out noise"),
    ],
)
def test_a_second_movie_that_does_not_match_is_refused(other, options, message, rng):
    with pytest.raises(ValueError, match=message):
        CovarianceFit(sensing(SHAPE, 2), rng.random((9, *SHAPE)), other=other, **options)
