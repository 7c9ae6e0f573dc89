import numpy as np
import pytest
from pylops import BlockDiag, Diagonal, HStack, MatrixMult, VStack
from pylops.signalprocessing import FFT2D

from sparcom_ops import GaussianPSF, PartialFFT2D, PSFDiagonal, SpatialSensing
from sparcom_ops.structure import (
    frame_dims,
    gives_frequencies,
    image_dims,
    sensing_blocks,
)
from tests.barrier import matrix
from tests.dense import TILTED, close

SHAPE, DIMS = (4, 5), (8, 10)
F = PartialFFT2D(SHAPE, 2, "f8")
H, K = (PSFDiagonal(psf, SHAPE, "c16") for psf in (TILTED, GaussianPSF(1.2)))
S = SpatialSensing(TILTED, SHAPE, 2, dtype="f8")
DFT = FFT2D(SHAPE, norm="ortho", engine="scipy")
LIGHT, OTHER = np.random.default_rng(0).uniform(0.5, 2, (2, *DIMS))
LAYERS = HStack([H @ F, K @ F])


@pytest.mark.parametrize(
    ("A", "layers", "views", "frequencies"),
    [
        (H @ F, (), (), True),
        (S, (), (), False),
        (H @ F @ Diagonal(LIGHT.ravel()), (), (), True),
        (DFT.H @ H @ F, (), (), False),
        (DFT @ S, (), (), True),
        (LAYERS, (2,), (), True),
        (2.0 * LAYERS @ Diagonal(np.ones(160)), (2,), (), True),
        (HStack([LAYERS, F]), (3,), (), True),
        (HStack([H, K]) @ BlockDiag([F, F]), (2,), (), True),
        (HStack([S, -S]), (2,), (), False),
        (HStack([S]), (1,), (), False),
        (VStack([HStack([S])] * 2), (1,), (2,), False),
        (HStack([H, K]) @ VStack([F, F]), (), (), True),
        (VStack([HStack([H, K]), HStack([K, -H])]) @ VStack([F, F]), (), (2,), True),
        (BlockDiag([S, S]), (2,), (2,), False),
        (VStack([H, K]) @ F, (), (2,), True),
        (BlockDiag([H, K]) @ VStack([F, F]), (), (2,), True),
        (Diagonal(np.ones(60)) @ VStack([LAYERS] * 3), (2,), (3,), True),
        (HStack([VStack([S, S, S])] * 2), (2,), (3,), False),
    ],
)
def test_shapes_and_domain(A, layers, views, frequencies):
    assert image_dims(A) == (*layers, *DIMS)
    assert frame_dims(A) == (*views, *SHAPE)
    assert gives_frequencies(A) == frequencies


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (Diagonal(np.exp(1j * LIGHT[:4, :5]), dtype="c16") @ S, "Can't tell"),
        (MatrixMult((H @ F).todense(), dtype="c16"), "Can't tell"),
        (VStack([H @ F, S]), "Some blocks"),
        (FFT2D(SHAPE, fftshift_after=True) @ S, "NumPy's order"),
    ],
)
def test_an_unclear_domain_is_refused(A, message):
    with pytest.raises(ValueError, match=message):
        gives_frequencies(A)


@pytest.mark.parametrize("A", [S, H @ F, K @ H @ F, DFT @ S])
def test_a_block_shows_the_spot_of_its_matrix(A):
    # Emitter (3, 4) of the fine grid lies at (1.25, 1.75), in units of pixel indices.
    frame = matrix(A)[:, 34].reshape(SHAPE)
    if gives_frequencies(A):
        frame = np.fft.ifft2(frame, norm="ortho").real
    offsets = np.array([[2 - 1.25]]), np.array([2 - 1.75])
    [[block]] = sensing_blocks(A)
    exact = block.exact_psf()
    spot = block.shown_psf(2) if exact is None else exact[0]
    assert spot(*offsets).item() == pytest.approx(frame[2, 2])


@pytest.mark.parametrize(
    "A",
    [
        2.0 * S @ Diagonal(LIGHT),
        3.0 * (H @ F @ Diagonal(LIGHT)) @ Diagonal(OTHER),
        LAYERS @ BlockDiag([Diagonal(LIGHT), Diagonal(OTHER)]),
        -1.5 * VStack([HStack([S, 2.0 * S @ Diagonal(LIGHT)]), HStack([S @ Diagonal(OTHER), S])]),
        H @ HStack([F, K @ F]) @ Diagonal(np.arange(160.0)),
        VStack([H, K]) @ F @ Diagonal(LIGHT),
        BlockDiag([H, K]) @ VStack([F @ Diagonal(LIGHT), F]),
        HStack([H, K]) @ BlockDiag([F, F @ Diagonal(LIGHT)]),
        VStack([HStack([H, K]), HStack([K, -H])]) @ VStack([F @ Diagonal(LIGHT), F]),
    ],
)
def test_blocks_make_up_the_operator(A):
    def dense(block):
        light = 1 if block.illumination is None else block.illumination.ravel()
        return block.scale * matrix(block.sensing) * light

    assert close(np.block([list(map(dense, view)) for view in sensing_blocks(A)]), matrix(A))
