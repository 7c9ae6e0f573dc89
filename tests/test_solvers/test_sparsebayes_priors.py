import numpy as np
import pytest
from pylops import Gradient, Identity
from pyproximal import L2
from scipy.ndimage import gaussian_filter

from solvers import ADMM, FISTA, Reweighted, SmoothedFISTA, SparseBayes
from sparcom.quality import fidelity
from sparcom_ops import (
    CovarianceFit,
    CovarianceLikelihood,
    DataTerm,
    DictionaryLikelihood,
    GaussianPSF,
    MoreauEnvelope,
    NonNegativeL1,
    PartialFFT2D,
    PlugAndPlay,
    PSFDiagonal,
    SpatialSensing,
    TotalVariation,
    Whitening,
)
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close

PSF = GaussianPSF(1.1)


def thick(shape, factor, dtype="float32"):
    """Return a likelihood of thick filaments, their truth, and its pull and level on them."""
    scene = simulate(filaments(shape, shape[0] // 8, 0.02, 2.0), shape, PSF, frames=300)
    f = CovarianceLikelihood(SpatialSensing(PSF, shape, factor, 1, dtype=dtype), scene.movie)
    x = SparseBayes(f, 4).solve().x.ravel()
    return f, scene.truth(factor), f.balance(x).image_model @ x / x.sum(), x @ x / x.sum()


def smoothness(f, sigma):
    return L2(Op=Gradient(f.dims, kind="forward", dtype=f.dtype), sigma=sigma)


@pytest.mark.parametrize("kind", ["l1", "smooth"])
def test_the_fixed_point_is_stationary_for_the_sum(kind):
    f, _, pull, level = thick((8, 8), 2, "float64")
    g = NonNegativeL1(0.3 * pull) if kind == "l1" else smoothness(f, 0.3 * pull / level)
    solver = SparseBayes(f, 250, g=g)
    x = solver.solve().x.ravel()
    prior = np.full(x.size, g.sigma) if kind == "l1" else g.grad(x)
    assert np.abs(x * (f.grad(x, solver.noise) + prior)).sum() < 0.02 * np.abs(x * prior).sum()


def test_a_prior_of_no_weight_changes_nothing():
    f, *_ = thick((8, 8), 2)
    plain = SparseBayes(f).solve().x
    assert close(SparseBayes(f, g=NonNegativeL1(0)).solve().x, plain, 1e-3)
    assert close(SparseBayes(f, g=smoothness(f, 1e-20)).solve().x, plain, 1e-3)


def test_a_multiple_of_the_likelihood_weighs_against_the_prior():
    f, _, pull, _ = thick((8, 8), 2)
    doubled = SparseBayes(2.0 * f, g=NonNegativeL1(pull)).solve().x
    assert close(doubled, SparseBayes(f, g=NonNegativeL1(pull / 2)).solve().x, 1e-3)


def test_smoothness_beats_no_prior_on_thick_filaments():
    f, truth, pull, level = thick((26, 26), 4)
    variation = TotalVariation(f.dims, 0.06 * pull)
    priors = [
        None,
        variation,
        smoothness(f, 0.1 * pull / level),
        MoreauEnvelope(variation, 0.3 * level / pull),
        PlugAndPlay(lambda image: gaussian_filter(image, 0.7), f.dims),
    ]
    plain, *others = (fidelity(SparseBayes(f, g=g).solve().x[4:-4, 4:-4], truth, 4) for g in priors)
    assert min(others) > plain + 0.015


def test_a_prior_of_another_shape_is_refused():
    f, *_ = thick((8, 8), 2)
    with pytest.raises(ValueError, match=r"f\.dims"):
        SparseBayes(f, g=TotalVariation((3, 3), 1.0))


@pytest.mark.parametrize("solver", [FISTA, SmoothedFISTA, ADMM])
def test_another_solver_names_the_one_that_fits(solver):
    f, *_ = thick((8, 8), 2)
    for term in (f, 2.0 * f, DictionaryLikelihood(f, Identity(f.Op.shape[1]))):
        with pytest.raises(TypeError, match="SparseBayes"):
            solver(term, TotalVariation(f.dims, 0.1))


def test_reweighting_starts_where_sparse_bayes_would_and_ends_sparser():
    f, _, pull, _ = thick((8, 8), 2)
    inner = SparseBayes(f, g=NonNegativeL1(pull))
    plain = inner.solve().x
    assert np.array_equal(Reweighted(inner, 1).solve().x, plain)
    reweighted = Reweighted(inner, 3).solve().x
    assert reweighted.max() / reweighted.sum() > 1.2 * plain.max() / plain.sum()


def test_a_multiple_offers_what_its_term_does(rng):
    likelihood, *_ = thick((8, 8), 2)
    x = rng.random(likelihood.dims)
    tripled = (3.0 * likelihood).balance(x)
    assert close(tripled.image_model - tripled.image_data, 3 * likelihood.grad(x).ravel(), 1e-4)
    assert close((3.0 * likelihood).variance(x), likelihood.variance(x))

    A = PSFDiagonal(PSF, (12, 12)) @ PartialFFT2D((12, 12))
    movie = rng.normal(size=(30, 12, 12))
    f = CovarianceFit(A, movie)
    same = CovarianceFit(2.0 * A, 2 * movie)
    assert close((16.0 * f).column_norms, same.column_norms, 1e-5)
    g = NonNegativeL1(0.5 * same.lambda_max)
    assert (16.0 * f).fused_step(g, 1.0, np.zeros(f.v.size)) is not None
    for solver in (FISTA, ADMM):
        assert close(solver(16.0 * f, g, 20).solve().x, solver(same, g, 20).solve().x, 1e-3)
    with pytest.raises(TypeError, match="FISTA"):
        SparseBayes(2.0 * f)


@pytest.mark.parametrize(("gain", "factor"), [(1, 2), (300, 4)])
def test_a_share_of_lambda_max_acts_alike_on_both_data_terms(gain, factor):
    shape = (20, 20)
    movie = gain * simulate(filaments(shape, 3), shape, PSF, frames=300).movie
    A = PSFDiagonal(PSF, shape) @ PartialFFT2D(shape, factor)
    fit = CovarianceFit(A, movie, weighting=Whitening(PSF, shape, 0.06))
    likelihood = CovarianceLikelihood(SpatialSensing(PSF, shape, factor, 2), movie)

    def light_left(solver, f, lam):
        weighted, plain = (solver(f, g=NonNegativeL1(w * f.lambda_max)) for w in (lam, 0))
        inside = np.s_[3 * factor : -3 * factor]  # emitters past the edge are barely determined
        return weighted.solve().x[inside, inside].sum() / plain.solve().x[inside, inside].sum()

    for lam in (0.003, 0.3):
        expected = light_left(FISTA, fit, lam)
        assert light_left(SparseBayes, likelihood, lam) == pytest.approx(expected, abs=0.15)
    assert expected < 0.6


def test_a_fields_lambda_max_is_that_of_its_brightest_tile(rng):
    movie = rng.normal(size=(30, 6, 6))
    for kind in (CovarianceFit, CovarianceLikelihood):
        dim, bright = (kind(SpatialSensing(PSF, (6, 6), 2), gain * movie) for gain in (1, 5))
        found = (2.0 * dim).field_lambda_max([dim.lambda_max, 0.0, bright.lambda_max])
        assert found == bright.lambda_max != dim.lambda_max


def test_any_data_term_has_a_lambda_max():
    class Distance(DataTerm):
        def __call__(self, x):
            return float(np.sum(self.grad(x) ** 2)) / 2

        def grad(self, x):
            return x - np.array([1.0, 3.0, -5.0])

    assert Distance(Identity(3)).lambda_max == 3
