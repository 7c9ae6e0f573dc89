import re
from pathlib import Path

import numpy as np
import pylops
import pytest

from sparcom.quality import fidelity
from sparcom_ops import BCCB, PartialFFT2D, PSFDiagonal, SpatialSensing, Strokes, Wavelet2D
from tests.dense import TILTED, close

torch = pytest.importorskip("torch")

PAGE = Path(__file__).parents[2] / "docs" / "autograd.md"
FOURIER = PSFDiagonal(TILTED, (4, 5)) @ PartialFFT2D((4, 5), 2)


def gradient_of_energy(A, x):
    image = torch.tensor(x, requires_grad=True)
    pylops.TorchOperator(A, flatten=True)(image).abs().square().sum().backward()
    return image.grad.numpy()


@pytest.mark.parametrize(
    "A",
    [
        BCCB.from_sensing(FOURIER),
        SpatialSensing(TILTED, (4, 5), 2),
        Wavelet2D((8, 10), shift_invariant=True),
        Strokes((8, 10), 2.0, 4),
        FOURIER.toreal(forw=False),
    ],
)
def test_the_gradient_is_that_of_the_dense_matrix(A, rng):
    x = rng.random(A.shape[1], np.float32)
    matrix = np.array([A.matvec(unit) for unit in np.eye(x.size, dtype="f4")]).T
    assert close(gradient_of_energy(A, x), 2 * (matrix.conj().T @ matrix @ x).real, 1e-5)


def test_a_complex_adjoint_fails_as_the_manual_says():
    with pytest.raises(RuntimeError, match="Expected isFloatingType"):
        gradient_of_energy(FOURIER, np.ones(80, "f4"))


@pytest.mark.slow
def test_the_manuals_unrolled_solver_learns_and_runs_through_reconstruct():
    page = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)), page)
    truth = page["scene"].truth(4)
    assert fidelity(page["learnt"], truth, 4) > fidelity(page["plain"], truth, 4) + 0.03
