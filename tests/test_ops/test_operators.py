import numpy as np
import pylops
import pytest
from pylops.utils import dottest

from sparcom_ops import (
    BCCB,
    AiryPSF,
    CovarianceMap,
    GaussianPSF,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
    Whitening,
)
from tests.dense import GRIDS, TILTED, close, dense_sensing, sensing


@pytest.mark.parametrize(("shape", "factor"), GRIDS)
def test_sensing_equals_its_definition(shape, factor, rng):
    A, matrix = sensing(shape, factor), dense_sensing(shape, factor)
    x = rng.random(A.shape[1])
    assert close(A.todense(), matrix)
    assert close(A @ x, matrix @ x)
    assert close(A.H.todense(), matrix.conj().T)


@pytest.mark.parametrize("factor", [1, 2, 3, 8])
def test_sensing_gives_the_dft_of_the_frame(factor):
    psf, image = GaussianPSF(2.0), np.zeros((31 * factor, 32 * factor))
    image[15 * factor + factor // 2, 16 * factor] = 1
    row, column = (np.argwhere(image)[0] + 0.5) / factor
    frame = psf(np.arange(31)[:, None] + 0.5 - row, np.arange(32) + 0.5 - column)
    spectrum = sensing((31, 32), factor, psf) @ image
    assert close(spectrum, np.fft.fft2(frame, norm="ortho"), 1e-7)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("shape", "factor"), GRIDS)
def test_dot_products_and_precision(shape, factor, dtype, rng):
    A = sensing(shape, factor, dtype=dtype)
    spatial = SpatialSensing(TILTED, shape, factor, margin=1, dtype=dtype)
    operators = [
        PartialFFT2D(shape, factor, dtype),
        PSFDiagonal(TILTED, shape, dtype),
        Whitening(TILTED, shape, dtype=dtype) @ A,
        BCCB.from_sensing(A),
        BCCB(rng.random(shape), dtype),
        CovarianceMap(A),
        spatial,
        CovarianceMap(spatial),
    ]
    for op in operators:
        x, y = (rng.standard_normal(n).astype(op.dtype) for n in op.shape[::-1])
        forward, back = op @ x, op.H @ y
        assert forward.real.dtype == back.real.dtype == dtype
        scale = np.linalg.norm(forward) * np.linalg.norm(y)
        assert abs(np.vdot(y, forward) - np.vdot(back, x)) < 100 * np.finfo(dtype).eps * scale


def test_pylops_tests_composes_and_solves_with_our_operators(rng):
    A = sensing((5, 6), 1, GaussianPSF(0.5))
    assert dottest(pylops.VStack([A, 2.0 * A]), complexflag=3)
    x = rng.random(30)
    assert close(pylops.optimization.basic.cgls(A, A @ x, niter=200, tol=1e-24)[0].ravel(), x, 1e-6)
    assert close(PSFDiagonal(TILTED, (3, 4)).todense().shape, (12, 12))


@pytest.mark.parametrize(("shape", "factor"), GRIDS)
def test_gram_matrix_equals_dense(shape, factor):
    matrix = dense_sensing(shape, factor)
    expected = np.abs(matrix.conj().T @ matrix) ** 2
    M = BCCB.from_sensing(sensing(shape, factor))
    assert close(M.todense(), expected)
    assert close(M.eigenvalues, np.fft.fft2(expected[:, 0].reshape(M.dims)))
    assert close(M.norm, np.linalg.norm(expected, 2))
    inverse = np.linalg.inv(expected + 0.01 * np.eye(len(expected)))
    assert close(M.shifted_inverse(0.01).todense(), inverse)
    assert close(M.shifted_inverse(0.01).norm, np.linalg.norm(inverse, 2))


@pytest.mark.parametrize("shape", [(3, 5), (4, 6), (1, 2)])
def test_bccb_of_any_column_is_its_convolution(shape, rng):
    column = rng.random(shape)
    expected = np.array([np.roll(column, k, (0, 1)).ravel() for k in np.ndindex(shape)]).T
    M = BCCB(column, "float64")
    assert close(M.todense(), expected)
    assert close(M.H.todense(), expected.T)
    assert close(M.shifted_inverse(2).todense(), np.linalg.inv(expected + 2 * np.eye(column.size)))


@pytest.mark.parametrize("seed", range(16))
def test_every_product_with_m_equals_the_plain_fft(seed):
    rng = np.random.default_rng(seed)
    shape, factor = tuple(rng.integers(2, 70, 2)), int(rng.choice([2, 3, 4, 5, 8]))
    psf = GaussianPSF(tuple(rng.uniform(0.5, 2.5, 2)), rng.uniform(0, 90))
    for dtype, tolerance in [("float32", 5e-6), ("float64", 1e-13)]:
        A = sensing(shape, factor, psf, dtype)
        M = BCCB.from_sensing(Whitening(psf, shape, 0.01, dtype) @ A if seed % 2 else A)
        x = rng.standard_normal(M.dims).astype(dtype)
        assert close(M @ x, np.fft.ifft2(M.eigenvalues * np.fft.fft2(x.astype(float))), tolerance)


@pytest.mark.parametrize("psf", [GaussianPSF(1.1), TILTED, AiryPSF(6.6, 1.4)])
def test_spatial_sensing_and_its_covariance_equal_dense(psf, rng):
    A = SpatialSensing(psf, (4, 5), factor=3, margin=1, dtype="float64")
    pixels = np.indices((4, 5)).reshape(2, -1, 1) + 0.5
    emitters = (np.indices(A.dims).reshape(2, 1, -1) + 0.5) / 3 - 1
    matrix, x = psf(*(pixels - emitters)), rng.random(A.shape[1])
    assert close(A.todense(), matrix)
    C, Q = CovarianceMap(A), rng.random((20, 20)) + 1j * rng.random((20, 20))
    assert close((C @ x).reshape(20, 20), matrix * x @ matrix.T)
    assert close((C @ (1j * x)).reshape(20, 20), 1j * matrix * x @ matrix.T)
    assert close(C.H @ Q.ravel(), np.diag(matrix.T @ Q @ matrix))


def test_covariance_map_of_a_fourier_operator_equals_dense(rng):
    matrix, x = dense_sensing((4, 3), 2), rng.random(48)
    assert close(
        (CovarianceMap(sensing((4, 3), 2)) @ x).reshape(12, 12), matrix * x @ matrix.T.conj()
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PartialFFT2D((10, 8, 8)), r"movie.shape\[1:\]"),
        (lambda: PartialFFT2D((8, 8), 2.5), "factor must be a whole number"),
        (lambda: PartialFFT2D((8, 8), dtype="int16"), "dtype must be"),
        (lambda: PSFDiagonal(np.ones((3, 3)), (8, 8)), "MeasuredPSF"),
        (lambda: BCCB.from_sensing(SpatialSensing(TILTED, (4, 4))), "CovarianceMap"),
        (lambda: BCCB.from_sensing(sensing((4, 4), 3)).shifted_inverse(0), "singular"),
        (lambda: CovarianceMap(sensing((64, 64), 8)), "smaller tile"),
    ],
)
def test_bad_arguments_name_the_remedy(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
