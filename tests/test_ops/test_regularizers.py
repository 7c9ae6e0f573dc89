from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pyproximal
import pytest
from scipy.optimize import minimize_scalar

from sparcom_ops import (
    DCT2D,
    AnalysisL1,
    MoreauEnvelope,
    NonNegativeL1,
    PlugAndPlay,
    TotalVariation,
    Wavelet2D,
    check_operator,
    check_regularizer,
)
from tests.barrier import differences, matrix, minimiser
from tests.dense import close

DIMS = (5, 6)
TRANSFORMS = {
    "wavelet": Wavelet2D(DIMS, "db2", dtype="float64"),
    "shift-invariant": Wavelet2D(DIMS, "haar", 1, shift_invariant=True, dtype="float64"),
    "scaled dct": 3.0 * DCT2D(DIMS, "float64"),
    "laplacian": pylops.Laplacian(DIMS),
    "fourier": pylops.signalprocessing.FFT2D(DIMS, norm="ortho"),
}


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_analysis_prox_equals_the_dense_minimiser(name, nonnegative, rng):
    T, x = TRANSFORMS[name], rng.standard_normal(30) + 0.5
    weights = rng.random(T.shape[0]) * (rng.random(T.shape[0]) > 0.1)
    K = 0.7 * 0.4 * weights[:, None] * matrix(T)
    expected = minimiser(np.eye(30), x, [np.array([K.real, K.imag])], nonnegative)
    g = AnalysisL1(T, 0.4, weights, nonnegative=nonnegative, tol=1e-11)
    assert close(g.prox(x, 0.7), expected, 1e-4)
    assert close(0.7 * g(np.abs(x)), np.abs(K @ np.abs(x)).sum())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("dims", [DIMS, (1, 7), (7, 1)])
def test_tv_prox_equals_the_dense_minimiser(dims, isotropic, nonnegative, weighted, rng):
    x = rng.standard_normal(dims) + 0.3
    weights = rng.random(dims) * (rng.random(dims) > 0.2) if weighted else None
    K = 0.7 * 0.4 * differences(dims) * (weights.reshape(-1, 1) if weighted else 1)
    K = K if isotropic else K.reshape(1, -1, x.size)
    expected = minimiser(np.eye(x.size), x.ravel(), [K], nonnegative).reshape(dims)
    g = TotalVariation(dims, 0.4, weights, isotropic=isotropic, nonnegative=nonnegative, tol=1e-11)
    assert close(g.prox(x, 0.7), expected, 1e-4)
    assert close(0.7 * g(np.abs(x)), np.linalg.norm(K @ np.abs(x).ravel(), axis=0).sum())
    check_operator(g.Op)


def test_tv_prox_equals_pyproximals_which_is_signed(rng):
    x = rng.standard_normal(30)
    expected = pyproximal.TV(DIMS, 0.3, niter=2000, rtol=0).prox(x, 1.0)
    assert expected.min() < 0
    assert close(
        TotalVariation(DIMS, 0.3, nonnegative=False, tol=1e-10).prox(x, 1.0), expected, 1e-4
    )


@pytest.mark.parametrize(
    "g",
    [
        NonNegativeL1(0.3),
        NonNegativeL1(0.3, np.linspace(0, 2, 30).reshape(DIMS)),
        TotalVariation(DIMS, 0.3),
        TotalVariation(DIMS, 0.0),
        TotalVariation(DIMS, 0.3, np.linspace(0, 2, 30), isotropic=False),
        AnalysisL1(Wavelet2D(DIMS), 0.3),
        AnalysisL1(pylops.signalprocessing.DCT(DIMS), 0.3, nonnegative=False),
    ],
    ids=lambda g: type(g).__name__,
)
def test_regularizers_pass_the_public_check(g):
    check_regularizer(g)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_tv_prox_follows_the_scale_in_float32(scale, rng):
    x = rng.standard_normal(30, "float32")
    scaled = TotalVariation(DIMS, 0.3 * scale).prox(x * scale, 1.0)
    assert close(scaled / scale, TotalVariation(DIMS, 0.3).prox(x, 1.0), 1e-3)


@pytest.mark.parametrize("g", [TotalVariation(DIMS, 0.3), AnalysisL1(DCT2D(DIMS), 0.3)])
def test_warm_prox_converges_and_shares_no_state(g, rng):
    images = rng.standard_normal((4, 30), "float32") + 0.5

    def run(x):
        prox = g.warm_prox()
        return [prox(x, 1.0) for _ in range(200)][-1]

    alone = [run(x) for x in images]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(run, images)), alone)
    assert close(alone[0], g.prox(images[0], 1.0), 2e-3)


def test_envelope_equals_its_definition(rng):
    T, x = TRANSFORMS["laplacian"], rng.standard_normal(30)
    envelope = MoreauEnvelope(AnalysisL1(T, 2.0), mu=0.7)
    least = [minimize_scalar(lambda u, c=c: 2 * abs(u) + (u - c) ** 2 / 1.4).fun for c in T @ x]
    assert close(envelope(x), sum(least), 1e-6)
    assert 1 <= envelope.lipschitz * 0.7 / np.linalg.norm(matrix(T), 2) ** 2 < 1.03
    with pytest.raises(ValueError, match="no prox"):
        envelope.prox(x, 1.0)


@pytest.mark.parametrize(
    "g", [TotalVariation(DIMS, 2), *(AnalysisL1(T, 2) for T in TRANSFORMS.values())]
)
def test_envelope_gradient_equals_finite_differences(g, rng):
    envelope, x = MoreauEnvelope(g, mu=0.5), rng.standard_normal(30)
    slopes = [(envelope(x + step) - envelope(x - step)) / 2e-6 for step in 1e-6 * np.eye(30)]
    assert close(envelope.grad(x), slopes, 1e-6)
    assert envelope.grad(x.astype("float32")).dtype == "float32"


@pytest.mark.parametrize(
    "g", [NonNegativeL1(2), TotalVariation(DIMS, 2), AnalysisL1(DCT2D(DIMS), 2)]
)
def test_reweighting_multiplies_the_weights_of_a_copy(g, rng):
    x, first, second = rng.random((3, 30))
    before = g(x)
    assert close(
        g.reweighted(first).reweighted(second)(x), 2 * g.magnitudes(x) @ (first * second), 1e-6
    )
    assert g(x) == before


def test_plug_and_play_hands_over_a_copy_and_the_strength(rng):
    def shrink(image, strength):
        image -= strength
        return image.astype(float)

    x = rng.standard_normal(30, "float32")
    found = PlugAndPlay(shrink, DIMS, 0.25).prox(x, 2.0)
    assert found.dtype == "float32"
    assert np.array_equal(found, NonNegativeL1(0.25).prox(x, 2.0))
    assert np.array_equal(PlugAndPlay(np.negative, DIMS, nonnegative=False).prox(x, 2.0), -x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TotalVariation(DIMS, -1), "sigma"),
        (lambda: TotalVariation(DIMS, 1, np.ones((6, 5))), r"\(6, 5\).*\(5, 6\)"),
        (lambda: TotalVariation(DIMS, 1, -np.ones(30)), "at least 0"),
        (lambda: TotalVariation(DIMS, 1).prox(np.ones((6, 5)), 1), r"\(6, 5\).*\(5, 6\)"),
        (lambda: AnalysisL1(DCT2D(DIMS), 1).prox(np.ones(30), 0), "tau"),
        (lambda: MoreauEnvelope(AnalysisL1(pylops.Zero(4), 1), 1), "T is zero"),
        (lambda: PlugAndPlay(np.transpose, DIMS).prox(np.ones(30), 1), "turned shape"),
        (lambda: PlugAndPlay(lambda x: x * np.nan, DIMS).prox(np.ones(30), 1), "NaN"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
