import numpy as np
import pylops
import pyproximal
import pytest

from sparcom_ops import (
    BCCB,
    CovarianceMap,
    NonNegativeL1,
    PartialFFT2D,
    PlugAndPlay,
    PSFDiagonal,
    SpatialSensing,
    TotalVariation,
    Whitening,
    check_operator,
    check_regularizer,
)
from tests.dense import TILTED, sensing

SHAPE = (6, 7)
OPERATORS = {
    "PartialFFT2D": lambda dtype: PartialFFT2D(SHAPE, 3, dtype),
    "PSFDiagonal": lambda dtype: PSFDiagonal(TILTED, SHAPE, dtype),
    "Whitening": lambda dtype: Whitening(TILTED, SHAPE, dtype=dtype),
    "SpatialSensing": lambda dtype: SpatialSensing(TILTED, SHAPE, 3, dtype=dtype),
    "BCCB": lambda dtype: BCCB.from_sensing(sensing(SHAPE, 8, dtype=dtype)),
    "CovarianceMap": lambda dtype: CovarianceMap(sensing(SHAPE, 2, dtype=dtype)),
    "product": lambda dtype: sensing(SHAPE, 4, dtype=dtype),
}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", OPERATORS)
def test_our_operators_pass(name, dtype):
    check_operator(OPERATORS[name](dtype))


@pytest.mark.parametrize(
    ("forward", "adjoint", "message"),
    [
        (lambda x: np.roll(x, 1), lambda y: np.roll(y, 1), "not the adjoint"),
        (lambda x: x.copy(), lambda y: 1.01 * y, "not the adjoint"),
        (lambda x: 1j * x, lambda y: 1j * y, "not the adjoint"),
        (np.abs, np.abs, "not linear"),
        (lambda x: x * np.ones(50), np.copy, "float32 into float64"),
        (lambda x: np.negative(x, out=x), np.negative, "changes its input"),
    ],
)
def test_a_faulty_operator_is_caught(forward, adjoint, message):
    with pytest.raises(ValueError, match=message):
        check_operator(pylops.FunctionOperator(forward, adjoint, 50, 50, dtype="float32"))


class Faulty(pyproximal.ProxOperator):
    """The value of one regularizer with any function as its prox."""

    def __init__(self, value, prox):
        super().__init__(None, False)
        self._value, self._prox = value, prox

    def __call__(self, x):
        return self._value(x)

    def prox(self, x, tau):
        return self._prox(x, tau)


L1, TV = NonNegativeL1(0.5), TotalVariation(SHAPE, 0.3)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (Faulty(L1, lambda x, tau: L1.prox(x, 1.0)), "not the minimiser"),
        (Faulty(L1, lambda x, tau: L1.prox(x, 1.1 * tau)), "not the minimiser"),
        (Faulty(TV, TotalVariation(SHAPE, 0.3, isotropic=False).prox), "not the minimiser"),
        (Faulty(L1, pyproximal.L1(0.5).prox), "must meet every constraint"),
        (Faulty(L1, lambda x, tau: L1.prox(x, tau).astype(float)), "float32 into float64"),
        (Faulty(L1, lambda x, tau: np.maximum(x, 0, out=x)), "changes its input"),
        (Faulty(L1, lambda x, tau: x[1:]), "returns 41 values"),
        (Faulty(TV, TV.warm_prox()), "earlier calls"),
        (PlugAndPlay(np.abs, SHAPE), "with a value"),
    ],
)
def test_a_faulty_regularizer_is_caught(g, message):
    with pytest.raises(ValueError, match=message):
        check_regularizer(g)


@pytest.mark.parametrize(
    "g", [pyproximal.L1(0.5), pyproximal.Box(0.0, 1.0), pyproximal.Euclidean(0.5)]
)
def test_sound_pyproximal_regularizers_pass(g):
    check_regularizer(g, dtype="float64")


def test_pyproximals_huber_cannot_serve_as_the_envelope():
    with pytest.raises(ValueError, match="not the minimiser"):
        check_regularizer(pyproximal.Huber(0.5), dtype="float64")
