import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pylops
import pytest

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import BCCB, PartialFFT2D, PSFDiagonal, SpatialSensing, Strokes, Wavelet2D
from sparcom_ops.simulation import filaments, simulate
from tests.dense import TILTED, close

torch = pytest.importorskip("torch")

PAGE = Path(__file__).parents[2] / "docs" / "autograd.md"
*UNROLLED, DEEPINV = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)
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
    exec("\n".join(UNROLLED), page)
    truth = page["scene"].truth(4)
    assert fidelity(page["learnt"], truth, 4) > fidelity(page["plain"], truth, 4) + 0.03


def stand_in():
    """As much of DeepInverse as the manual uses. The real one needs torchvision, which is large."""

    def descent(fidelity, denoiser, stepsize, g_param):
        def solve(y, physics, init):
            x = init
            for _ in range(100):
                x = denoiser(x - stepsize * fidelity.grad(x, y, physics), g_param)
            return x

        return solve

    optim = SimpleNamespace(DataFidelity=object, PnP=lambda denoiser: denoiser, PGD=descent)
    return SimpleNamespace(optim=optim, physics=SimpleNamespace(LinearPhysics=SimpleNamespace))


@pytest.mark.parametrize("real", [False, True])
def test_the_manuals_deepinverse_lines_take_proximal_gradient_steps(real, monkeypatch):
    monkeypatch.setitem(
        sys.modules, "deepinv", pytest.importorskip("deepinv") if real else stand_in()
    )
    movie = simulate(filaments((16, 12), 3), (16, 12), TILTED, frames=100).movie
    [tile] = sparcom.tiles(movie, factor=2, psf=TILTED)
    page = {"torch": torch, "TorchOperator": pylops.TorchOperator, "tile": tile}
    exec(DEEPINV, page)
    f = tile.fit
    x = np.zeros(f.dims, "float32")
    for _ in range(100):
        x = np.maximum(x - (f.grad(x) + tile.weight) / f.lipschitz, 0)
    assert x.any()
    assert close(page["image"].numpy(), x[None, None], 1e-4)
