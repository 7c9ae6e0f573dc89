"""ADMM on pairs (g, T), against an independent minimiser of the dense problem."""

import pickle
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal
import pytest
from scipy.linalg import block_diag

from solvers import ADMM, FISTA
from sparcom_ops import AnalysisL1, CovarianceFit, NonNegativeL1, StackedTerm, TotalVariation
from tests.barrier import matrix, minimiser
from tests.dense import close, sensing


@pytest.fixture
def f(rng):
    return StackedTerm(CovarianceFit(sensing((3, 3), 2), m) for m in rng.poisson(20, (3, 9, 3, 3)))


def in_time(dims):
    return pylops.FirstDerivative(dims, axis=0, kind="forward")


PAIRS = {
    "variation in time": lambda dims, w: (pyproximal.L1(sigma=w), in_time(dims), 1),
    "gradient's length": lambda dims, w: (
        pyproximal.L21(3, sigma=w),
        pylops.Gradient(dims, kind="forward"),
        3,
    ),
    "our own prox": lambda dims, w: (
        AnalysisL1(pylops.Identity(dims), w, nonnegative=False),
        pylops.Laplacian(dims),
        1,
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_reaches_the_dense_minimum(name, f):
    weight = 0.01 * f.lambda_max
    g, T, parts = PAIRS[name](f.dims, weight)
    M = block_diag(*(matrix(term.M) for term in f.terms))
    v = np.concatenate([term.v for term in f.terms])
    K = weight * matrix(T).reshape(parts, -1, len(v))
    best = minimiser(M, v, [K])
    solver = ADMM(f, [NonNegativeL1(0), (g, T)], 2000, tol=1e-6)
    x = solver.solve().x.ravel()
    assert close(x, best, 3e-3)
    assert close(solver.objective(x), f(x) + np.linalg.norm(K @ x, axis=0).sum())
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve().x.ravel(), x)


def test_a_pair_with_a_smooth_term_equals_its_closed_form(f):
    T = in_time(f.dims)
    M = block_diag(*(matrix(term.M) for term in f.terms)) + 0.01 * np.eye(108)
    expected = np.linalg.solve(M + 0.3 * matrix(T).T @ matrix(T), -f.grad(np.zeros(108)))
    terms = [(pyproximal.L2(sigma=0.3), T), pyproximal.L2(sigma=0.01)]
    assert close(ADMM(f, terms, 2000, tol=1e-8).solve().x.ravel(), expected, 1e-5)


def test_a_pair_alone_with_a_complex_transform_equals_the_analysis_norm(f):
    T = pylops.signalprocessing.FFT2D(f.dims, norm="ortho")
    weight = 0.05 * f.lambda_max
    expected = ADMM(f, AnalysisL1(T, weight, nonnegative=False), 50).solve().x
    assert close(ADMM(f, (pyproximal.L1(sigma=weight), T), 50).solve().x, expected)


def test_a_pair_can_be_a_constraint(f):
    T = in_time(f.dims)
    free = ADMM(f, NonNegativeL1(0), 300).solve().x
    limit = 0.1 * np.abs(T @ free).max()
    x = ADMM(f, [NonNegativeL1(0), (pyproximal.Box(-limit, limit), T)], 2000, 1e-6).solve().x
    assert np.abs(T @ x).max() == pytest.approx(limit, rel=1e-2)


def test_pairs_that_do_not_fit_are_refused(f):
    g = pyproximal.L1()
    with pytest.raises(ValueError, match=r"\(2, 6, 6\).*\(3, 6, 6\)"):
        ADMM(f, [(g, in_time((2, 6, 6)))])
    with pytest.raises(ValueError, match=r"\(6, 6\).*T's output has shape \(3, 6, 6\)"):
        ADMM(f, [(TotalVariation((6, 6), 1.0), in_time(f.dims))])
    with pytest.raises(TypeError, match="T must be a PyLops operator"):
        ADMM(f, [(g, np.eye(108))])
    with pytest.raises(TypeError, match=r"a pair \(g, T\), use ADMM"):
        ADMM(f, [(in_time(f.dims), g)])
    with pytest.raises(TypeError, match=r"a pair \(g, T\), use ADMM"):
        FISTA(f, (g, in_time(f.dims)))


@pytest.mark.slow
def test_the_tutorials_tie_in_time_helps_a_still_sample_and_smears_a_moving_one(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    runpy.run_path(str(Path(__file__).parents[2] / "tutorials" / "15_windows_tied_in_time.py"))
    figures = [plt.figure(number) for number in plt.get_fignums()[-2:]]
    still, moving = ([float(ax.get_title().split()[-1]) for ax in f.axes[1:]] for f in figures)
    plt.close("all")
    assert still[0] + 0.03 < still[1] < still[2]
    assert moving[2] < moving[0] - 0.05
