import numpy as np
import pytest
from pylops import Diagonal

from sparcom_ops import (
    BCCB,
    DCT2D,
    Blobs,
    CovarianceFit,
    CovarianceMap,
    SpatialSensing,
    Strokes,
    TotalVariation,
    Wavelet2D,
    Whitening,
)
from tests.dense import TILTED, close, sensing

FOURIER = sensing((4, 5), 2, dtype="float32")
SPATIAL = SpatialSensing(TILTED, (4, 5), 2)
MOVIE = np.random.default_rng(0).random((9, 4, 5))
OPERATORS = {
    "strokes": lambda: Strokes((16, 20), 1.5, 4),
    "blobs": lambda: Blobs((16, 20), 1.5),
    "wavelet": lambda: Wavelet2D((9, 12), shift_invariant=True),
    "dct": lambda: DCT2D((9, 12)),
    "differences": lambda: TotalVariation((9, 12), 1.0).Op,
    "fourier": lambda: Whitening(TILTED, (4, 5)) @ FOURIER,
    "spatial": lambda: SPATIAL,
    "bccb": lambda: BCCB(MOVIE[0]),
    "separable map": lambda: CovarianceMap(SPATIAL),
    "dense map": lambda: CovarianceMap(FOURIER),
    "illuminated M": lambda: CovarianceFit(FOURIER @ Diagonal(np.arange(80.0)), MOVIE).M,
    "spatial M": lambda: CovarianceFit(SPATIAL, MOVIE).M,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_and_its_adjoint_keep_an_imaginary_part(name, rng):
    A = OPERATORS[name]()
    for product, size in ((A.matvec, A.shape[1]), (A.rmatvec, A.shape[0])):
        a, b = rng.standard_normal((2, size), "float32")
        assert close(product(a + 1j * b), product(a) + 1j * product(b), 1e-5)
