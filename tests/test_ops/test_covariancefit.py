import pickle

import numpy as np
import pylops
import pytest

from sparcom_ops import BCCB, CovarianceFit, GaussianPSF, SpatialSensing, Whitening
from sparcom_ops.dataterms import covariancefit
from tests.dense import GRIDS, TILTED, close, dense_covariance, dense_dft, dense_sensing, sensing


def assert_equals_dense(f, A, R, rng):
    M, v = np.abs(A.conj().T @ A) ** 2, np.einsum("ij,ij->j", A.conj(), R @ A).real
    x = rng.random(len(v))
    assert close(f.M @ x, M @ x)
    assert close(f.v, v)
    assert close(f.lipschitz, np.linalg.eigvalsh(M)[-1])
    assert close(f(x), np.linalg.norm(R - A * x @ A.conj().T) ** 2 / 2)
    assert close(f.grad(x), M @ x - v)
    for tau in (0.3, 40.0):
        assert close(f.prox(x, tau), np.linalg.solve(np.eye(len(v)) + tau * M, x + tau * v))


@pytest.mark.parametrize("lags", [(0,), (1,), (0, 2, 3)])
@pytest.mark.parametrize(("shape", "factor"), GRIDS)
def test_equals_dense(shape, factor, lags, rng):
    movie, dft = rng.poisson(20, (17, *shape)), dense_dft(shape)
    R = dft @ dense_covariance(movie, lags) @ dft.conj().T
    A, matrix = sensing(shape, factor), dense_sensing(shape, factor)
    assert_equals_dense(CovarianceFit(A, movie, lags=lags), matrix, R, rng)
    assert_equals_dense(CovarianceFit.from_covariance(A, R), matrix, R, rng)


def test_equal_operators_share_M_until_one_is_changed(rng):
    movie, W = rng.poisson(20, (9, 5, 6)), Whitening(TILTED, (5, 6), 0.05, "complex128")
    first, second = (CovarianceFit(sensing((5, 6), 2), movie, weighting=W) for _ in range(2))
    assert first.M is second.M
    W.diag *= 2
    assert close(CovarianceFit(sensing((5, 6), 2), movie, weighting=W).M.norm, 16 * first.M.norm)


@pytest.mark.parametrize(("shape", "factor"), GRIDS)
def test_whitening_and_noise_equal_dense(shape, factor, rng, monkeypatch):
    monkeypatch.setattr(covariancefit, "_BLOCK_VALUES", 1)
    movie, noise = rng.poisson(20, (21, *shape)), 10 * rng.random(shape)
    W = Whitening(TILTED, shape, 0.05, "complex128")
    f = CovarianceFit(sensing(shape, factor), movie, lags=(0, 1), noise=noise, weighting=W)
    measure = W.todense() @ dense_dft(shape)
    R = measure @ (dense_covariance(movie, (0, 1)) - np.diag(noise.ravel()) / 2) @ measure.conj().T
    assert isinstance(f.M, BCCB)
    assert_equals_dense(f, W.todense() @ dense_sensing(shape, factor), R, rng)


def test_a_users_diagonal_takes_the_fast_path(rng):
    values = rng.random((4, 5)) + 1j * rng.random((4, 5))
    A = pylops.Diagonal(values, dtype="complex128") @ sensing((4, 5), 2)
    movie, dft = rng.random((9, 4, 5)), dense_dft((4, 5))
    f = CovarianceFit(A, movie)
    assert isinstance(f.M, BCCB)
    R = dft @ dense_covariance(movie) @ dft.conj().T
    assert_equals_dense(f, values.reshape(-1, 1) * dense_sensing((4, 5), 2), R, rng)


@pytest.mark.filterwarnings("ignore:.*no fast path")
@pytest.mark.parametrize("domain", ["pixels", "frequencies"])
def test_masked_measurements_take_the_general_path(domain, rng):
    movie, kept = rng.poisson(20, (15, 4, 5)), np.delete(np.arange(20), [3, 11])
    if domain == "pixels":
        A, measure = SpatialSensing(TILTED, (4, 5), 2, dtype="float64"), np.eye(20)[kept]
    else:
        A, measure = sensing((4, 5), 2), dense_dft((4, 5))[kept]
    f = CovarianceFit(A, movie, noise=3.0, weighting=pylops.Restriction(20, kept, dtype=A.dtype))
    R = measure @ (dense_covariance(movie) - 3 * np.eye(20)) @ measure.conj().T
    assert not isinstance(f.M, BCCB)
    assert_equals_dense(f, A.todense()[kept], R, rng)


@pytest.mark.parametrize("seed", range(6))
def test_any_split_into_blocks_gives_the_same_fit(seed):
    rng = np.random.default_rng(seed)
    movie, A, lags = rng.random((30, 4, 5)) + 1e3, sensing((4, 5), 2), (seed % 2, 4)
    blocks = np.split(movie, np.sort(rng.integers(0, 30, 8)))
    expected = CovarianceFit(A, movie, lags=lags).v
    for stream in (iter(blocks), blocks, iter(movie), list(movie)):
        assert close(CovarianceFit(A, stream, lags=lags).v, expected)


def test_float32_stays_float32_and_survives_a_large_offset(rng):
    movie = rng.poisson(20, (40, 12, 10)).astype("u2") + 60000
    f, exact = (CovarianceFit(sensing((12, 10), 8, dtype=t), movie) for t in ("f4", "f8"))
    x = rng.random(f.dims, "f4")
    assert f.v.dtype == f.grad(x).dtype == f.prox(x, np.float64(2)).dtype == "float32"
    assert close(f.v, exact.v, 1e-6)
    assert close(f.prox(x, 2.0), exact.prox(x, 2.0), 1e-5)
    assert close(pickle.loads(pickle.dumps(f)).grad(x), exact.grad(x), 1e-5)


@pytest.mark.parametrize("fwhm", [1.5, 3.0, 7.0])
def test_v_equals_the_frames_squared_back_projections_whatever_their_band(fwhm, rng):
    shape, psf = (24, 37), GaussianPSF.from_fwhm(fwhm)
    movie, noise = rng.standard_normal((9, *shape)), rng.random(shape) / 2
    A = sensing(shape, 3, psf)
    back = A.H @ np.fft.fft2(movie - movie.mean(axis=0), norm="ortho").reshape(9, -1).T
    spots = A.H @ dense_dft(shape)
    expected = np.mean(np.abs(back) ** 2, axis=1) - np.abs(spots) ** 2 @ noise.ravel()
    for dtype, tolerance in [("float32", 3e-6), ("float64", 1e-12)]:
        f = CovarianceFit(sensing(shape, 3, psf, dtype), movie, noise=noise)
        assert close(f.v, expected, tolerance)


def test_a_faint_sharp_layer_has_the_same_v_beside_a_wide_one(rng):
    movie = rng.standard_normal((9, 24, 24))
    sharp, wide = (sensing((24, 24), 3, GaussianPSF(sigma), "float32") for sigma in (1.0, 3.0))
    both = CovarianceFit(pylops.HStack([1e-3 * sharp, wide], dtype="complex64"), movie)
    assert close(1e6 * both.v[: sharp.shape[1]], CovarianceFit(sharp, movie).v, 3e-6)


@pytest.mark.parametrize(
    ("movie", "options", "message"),
    [
        (np.ones((1, 4, 5)), {}, "at least 2 frames"),
        (np.full((7, 4, 5), 0.1), {}, "constant"),
        (np.full((7, 4, 5), np.nan), {}, "NaN"),
        (np.ones((7, 5, 4)), {}, r"shape \(7, 5, 4\)"),
        (np.ones((4, 5)), {}, r"needs \(frames, 4, 5\)"),
        (np.ones((7, 4, 5), complex), {}, "real numbers"),
        (np.arange(140).reshape(7, 4, 5), {"lags": 6}, "at least 8 frames"),
        (np.arange(140).reshape(7, 4, 5), {"lags": -1}, "lag must be"),
        (np.arange(140).reshape(7, 4, 5), {"noise": -1}, "variance"),
        (np.arange(140).reshape(7, 4, 5), {"noise": np.ones(5)}, "noise has shape"),
    ],
)
def test_bad_input_names_the_cause(movie, options, message):
    with pytest.raises(ValueError, match=message):
        CovarianceFit(sensing((4, 5), 2), movie, **options)
