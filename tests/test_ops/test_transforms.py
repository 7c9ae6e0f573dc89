import numpy as np
import pylops
import pytest
import pywt

from sparcom_ops import DCT2D, Wavelet2D, check_operator
from tests.barrier import matrix
from tests.dense import close

SHAPES = [(16, 24), (13, 22), (7, 5), (1, 9), (1, 1)]


@pytest.mark.parametrize("wavelet", ["haar", "db3", "db16", "sym4", "coif1"])
def test_wavelet_equals_pywavelets(wavelet, rng):
    x = rng.standard_normal((128, 136))
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(x, wavelet, "periodization", level=2))
    assert close(Wavelet2D(x.shape, wavelet, 2, dtype="float64") @ x, expected)


def test_shift_invariant_wavelet_equals_pywavelets(rng):
    x = rng.standard_normal((24, 32))
    coarse, *details = pywt.swt2(x, "db2", 3, trim_approx=True, norm=True)
    W = Wavelet2D(x.shape, "db2", 3, shift_invariant=True, dtype="float64")
    assert close(W @ x, np.concatenate([[coarse], *details]))


@pytest.mark.parametrize("shift_invariant", [False, True])
@pytest.mark.parametrize("wavelet", ["haar", "db4", "db16"])
@pytest.mark.parametrize("shape", SHAPES)
def test_wavelet_is_orthogonal_at_any_size(shape, wavelet, shift_invariant):
    W = Wavelet2D(shape, wavelet, 3, shift_invariant=shift_invariant, dtype="float64")
    dense = matrix(W)
    assert close(dense.T @ dense, np.eye(W.shape[1]))
    assert shift_invariant or W.shape[0] == W.shape[1]
    check_operator(W)


def test_shift_invariant_wavelet_commutes_with_shifts_at_an_odd_size(rng):
    x, W = rng.standard_normal((11, 15)), Wavelet2D((11, 15), shift_invariant=True)
    assert close(W @ np.roll(x, (1, 4), (0, 1)), np.roll(W @ x, (1, 4), (1, 2)), 1e-6)


def test_dct_equals_its_formula(rng):
    def cosines(n):
        rows = np.cos(np.pi / n * np.outer(np.arange(n), np.arange(n) + 0.5))
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    x = rng.standard_normal((5, 8))
    assert close(DCT2D(x.shape, "float64") @ x, cosines(5) @ x @ cosines(8).T)


@pytest.mark.parametrize(
    "T", [DCT2D((9, 12)), Wavelet2D((9, 12)), Wavelet2D((9, 12), shift_invariant=True)]
)
def test_transforms_keep_their_precision_and_take_complex_images(T, rng):
    check_operator(T)
    a, b = rng.standard_normal((2, 9, 12), "float32")
    assert (T @ a).dtype == (T.H @ (T @ a)).dtype == "float32"
    assert close(T @ (a + 1j * b), T @ a + 1j * (T @ b), 1e-6)
    assert close(T.H @ (T @ (a + 1j * b)), a + 1j * b, 1e-6)


@pytest.mark.parametrize("wavelet", ["bior2.2", "dmey", "morl", "daubechies", 4])
def test_a_wavelet_that_is_not_orthogonal_is_refused(wavelet):
    with pytest.raises(ValueError, match="not an orthogonal wavelet"):
        Wavelet2D((8, 8), wavelet)


def test_pylops_wavelet_pads_to_a_power_of_two():
    assert pylops.signalprocessing.DWT2D((20, 20), wavelet="db4", level=2).shape == (1024, 400)


@pytest.mark.parametrize("T", [Wavelet2D((16, 24)), DCT2D((16, 24))])
def test_transforms_take_read_only_and_strided_images(T, rng):
    strided = rng.random(2 * T.shape[1], np.float32)[::2]
    frozen = strided.copy()
    frozen.flags.writeable = False
    assert np.array_equal(T.matvec(frozen), T.matvec(strided))
    assert close(T.rmatvec(T.matvec(frozen)), strided, 1e-5)
