import copy
import pickle

import numpy as np
import pytest
from pylops import BlockDiag, Diagonal, HStack, MatrixMult, Restriction, VStack
from pylops.signalprocessing import FFT2D
from scipy.linalg import block_diag

from solvers import FISTA
from sparcom_ops import (
    BCCB,
    CovarianceFit,
    GaussianPSF,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
    Whitening,
)
from tests.barrier import matrix
from tests.dense import TILTED, close, dense_covariance, dense_dft, sensing

pytestmark = pytest.mark.filterwarnings("error:.*no fast path")

WIDE = GaussianPSF(1.2)


def blocks(shape, factor, dtype="float64", spatial=False):
    """Two sensing operators and two illuminations. One spot is off centre: its OTF is complex."""
    rng = np.random.default_rng(0)
    F = PartialFFT2D(shape, factor, dtype)
    lights = [Diagonal(w.astype(dtype), dtype=dtype) for w in rng.uniform(0.5, 2, (2, *F.dims))]
    if spatial:
        return *(SpatialSensing(p, shape, factor, dtype=dtype) for p in (TILTED, WIDE)), *lights
    rows, columns = map(np.fft.fftfreq, shape)
    shift = np.exp(2j * np.pi * (0.3 * rows[:, None] - 0.6 * columns)).astype(F.dtype)
    H, K = (PSFDiagonal(psf, shape, dtype) for psf in (TILTED, WIDE))
    return H @ F, Diagonal(shift, dtype=F.dtype) @ K @ F, *lights


ASSEMBLIES = {
    "multiple": lambda A, B, D, E: -1.5 * A,
    "illumination": lambda A, B, D, E: A @ D,
    "layers": lambda A, B, D, E: HStack([A, 2.0 * B]),
    "views": lambda A, B, D, E: VStack([A, B]),
    "lit layers": lambda A, B, D, E: HStack([A @ D, B]),
    "layers of views": lambda A, B, D, E: HStack([VStack([A, B]), VStack([B, -A])]),
    "lit views of layers": lambda A, B, D, E: (
        2.0 * VStack([HStack([A, B]), HStack([B, 0.5 * A])]) @ BlockDiag([D, E])
    ),
    "views lit differently": lambda A, B, D, E: VStack(
        [HStack([A @ D, B]), HStack([B @ E, A @ D]), HStack([B @ D, A])]
    ),
}


def movie_for(A, shape, rng, frames=13):
    views = A.shape[0] // np.prod(shape)
    return rng.poisson(20, (frames, *shape) if views == 1 else (frames, views, *shape))


def assert_equals_dense(f, A, R, rng):
    M = np.abs(A.conj().T @ A) ** 2
    v = np.einsum("ij,ij->j", A.conj(), R @ A).real
    x = rng.random(len(v))
    assert close(f.grad(x), M @ x - v)
    assert close(f.M.H @ x, M @ x)
    assert close(f(x), np.linalg.norm(R - A * x @ A.conj().T) ** 2 / 2)
    assert close(f.lipschitz, np.linalg.eigvalsh(M)[-1])
    assert close(f.column_norms.ravel(), np.sqrt(M.diagonal()))
    tau = 20 / f.lipschitz
    assert close(f.prox(x, tau), np.linalg.solve(np.eye(len(v)) + tau * M, x + tau * v))


@pytest.mark.parametrize(("shape", "factor"), [((4, 3), 1), ((3, 4), 3)])
@pytest.mark.parametrize("name", ASSEMBLIES)
def test_fourier_assemblies_equal_dense(name, shape, factor, rng):
    A = ASSEMBLIES[name](*blocks(shape, factor))
    movie = movie_for(A, shape, rng)
    views = A.shape[0] // 12
    noise = 10 * rng.random(movie.shape[1:])
    W = Whitening(TILTED, shape, 0.05, "complex128")
    dft = block_diag(*[dense_dft(shape)] * views)
    weights = block_diag(*[W.todense()] * views)
    R = dft @ (dense_covariance(movie, (0, 2)) - np.diag(noise.ravel()) / 2) @ dft.conj().T
    f = CovarianceFit(A, movie, lags=(0, 2), noise=noise, weighting=W)
    assert_equals_dense(f, weights @ matrix(A), weights @ R @ weights.conj().T, rng)
    assert_equals_dense(CovarianceFit.from_covariance(A, R), matrix(A), R, rng)
    assert close(pickle.loads(pickle.dumps(copy.copy(f))).M @ f.v, f.M @ f.v)


@pytest.mark.parametrize("name", list(ASSEMBLIES)[:-1])
def test_spatial_assemblies_equal_dense(name, rng):
    A = ASSEMBLIES[name](*blocks((3, 4), 2, spatial=True))
    movie = movie_for(A, (3, 4), rng)
    kept = np.delete(np.arange(A.shape[0]), 5)
    f = CovarianceFit(A, movie, noise=3.0, weighting=Restriction(A.shape[0], kept))
    R = dense_covariance(movie) - 3 * np.eye(A.shape[0])
    assert_equals_dense(f, matrix(A)[kept], R[np.ix_(kept, kept)], rng)


@pytest.mark.parametrize(("shape", "factor"), [((17, 20), 8), ((36, 33), 4), ((16, 18), 2)])
@pytest.mark.parametrize("name", ASSEMBLIES)
def test_single_precision_kernels_equal_the_plain_ones(name, shape, factor, rng):
    quick, plain = (ASSEMBLIES[name](*blocks(shape, factor, t)) for t in ("float32", "float64"))
    movie = movie_for(plain, shape, rng, frames=35)
    f, exact = (CovarianceFit(A, movie, lags=(0, 1), noise=2.0) for A in (quick, plain))
    x = rng.random(f.v.size, "f4") ** 20
    assert f.grad(x).dtype == "float32"
    assert close(f.v, exact.v, 1e-5)
    assert close(f.M @ x, exact.M @ x, 1e-5)


@pytest.mark.parametrize("shape", [(4, 6), (5, 3)])
def test_an_operator_that_ends_in_pixels_gives_the_same_fit(shape, rng):
    A = blocks(shape, 2)[0]
    dft = FFT2D(shape, norm="ortho", engine="scipy")
    movie = movie_for(A, shape, rng)
    R = dense_covariance(movie)
    with pytest.warns(UserWarning, match="no fast path"):
        f = CovarianceFit(dft.H @ A, movie)
    assert close(f.grad(f.v), CovarianceFit(A, movie).grad(f.v))
    assert_equals_dense(f, matrix(dft.H @ A), R, rng)
    with pytest.raises(ValueError, match="A gives pixels"):
        CovarianceFit(dft.H @ A, movie, weighting=Whitening(TILTED, shape, 0.05, "complex128"))
    with pytest.warns(UserWarning, match="no fast path"):
        masked = CovarianceFit(dft.H @ A, movie, weighting=Restriction(A.shape[0], [0, 3, 4]))
    assert_equals_dense(masked, matrix(dft.H @ A)[[0, 3, 4]], R[np.ix_([0, 3, 4], [0, 3, 4])], rng)


@pytest.mark.parametrize(
    "compose",
    [
        lambda H, K, F: (0.7 * H + 0.3 * K) @ F,
        lambda H, K, F: H.H @ K**2 @ F,
        lambda H, K, F: HStack([H, K]) @ BlockDiag([F, F]),
        lambda H, K, F: BlockDiag([H, K]) @ VStack([F, F]),
        lambda H, K, F: Diagonal(np.arange(24.0)) @ VStack([H, K]) @ F,
    ],
)
def test_any_expression_of_diagonals_takes_the_fast_path(compose, rng):
    H, K = (PSFDiagonal(psf, (3, 4), "c16") for psf in (TILTED, WIDE))
    A = compose(H, K, PartialFFT2D((3, 4), 2, "f8"))
    movie = movie_for(A, (3, 4), rng)
    dft = block_diag(*[dense_dft((3, 4))] * (A.shape[0] // 12))
    R = dft @ dense_covariance(movie) @ dft.conj().T
    assert_equals_dense(CovarianceFit(A, movie), matrix(A), R, rng)


def test_the_dense_path_tells_its_cost(rng):
    A = MatrixMult(rng.random((12, 30)))
    with pytest.warns(UserWarning, match=r"12 × 30 .* 8.6e\+03 multiplications") as caught:
        CovarianceFit(A, rng.random((9, 3, 4)))
    assert caught[0].filename == __file__


def test_mixed_precision_stays_on_the_fast_path(rng):
    A = Diagonal(rng.random((4, 5))) @ blocks((4, 5), 2, "float32")[0]
    assert isinstance(CovarianceFit(A, rng.random((9, 4, 5))).M, BCCB)


def test_an_illumination_of_pylops_default_dtype_keeps_single_precision(rng):
    light = Diagonal(1 + rng.random((8, 10)))
    movie = rng.random((9, 4, 5))
    f, exact = (CovarianceFit(blocks((4, 5), 2, t)[0] @ light, movie) for t in ("f4", "f8"))
    assert f.dtype == f.grad(f.v).dtype == "float32"
    assert close(f.grad(f.v), exact.grad(f.v), 1e-5)


def test_layers_have_the_dense_eigenvalues():
    A = ASSEMBLIES["layers"](*blocks((3, 4), 2))
    M = BCCB.from_sensing(A)
    dense = matrix(A)
    assert M.dims == M.eigenvalues.shape == (2, 6, 8)
    assert close(np.sort(M.eigenvalues, None), np.linalg.eigvalsh(abs(dense.conj().T @ dense) ** 2))


def test_lags_read_a_stream_without_its_filter_in_time(rng):
    movie = rng.random((20, 3, 4))

    class Filtered:
        def __iter__(self):
            return iter(np.diff(movie, axis=0))

        def unfiltered(self):
            return iter(movie)

    A = blocks((3, 4), 2)[0]
    for lags, frames in ((0, np.diff(movie, axis=0)), (1, movie), ((0, 2), movie)):
        found, expected = (CovarianceFit(A, m, lags=lags).v for m in (Filtered(), frames))
        assert close(found, expected)


@pytest.mark.parametrize("seed", range(8))
def test_single_precision_kernels_serve_any_size(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(5, 60, 2))
    factor = int(rng.integers(3, 9))
    psf = GaussianPSF(rng.uniform(0.7, 2.5, 2), angle=30)
    movie = rng.poisson(20, (7, *shape))
    f, exact = (
        CovarianceFit(
            sensing(shape, factor, psf, t), movie, weighting=Whitening(psf, shape, 0.1, t)
        )
        for t in ("float32", "float64")
    )
    found, expected = (
        FISTA(h, NonNegativeL1(0.02 * f.lambda_max), 5, 0).solve() for h in (f, exact)
    )
    assert close(f.v, exact.v, 1e-5)
    assert close(found.x, expected.x, 1e-4)
    assert close(found.history, expected.history, 1e-3)


def test_a_plain_diagonal_leaves_a_spatial_fit_in_float32(rng):
    A = SpatialSensing(GaussianPSF(1.1), (6, 6), 2)
    lit = A @ Diagonal(1 + rng.random(A.dims))
    f = CovarianceFit(lit, rng.poisson(50, (20, 6, 6)))
    assert f.grad(np.ones(f.dims, "f4")).dtype == "float32"
