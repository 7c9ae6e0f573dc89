"""`LearnedBayes` on likelihoods that are built by hand."""

import pickle

import numpy as np
import pytest
from pylops import HStack, MatrixMult

from benchmarks.depth import DoubleHelix
from solvers import LearnedBayes, SparseBayes
from sparcom.quality import fidelity
from sparcom_ops import (
    CovarianceFit,
    CovarianceLikelihood,
    GaussianPSF,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
)
from sparcom_ops.simulation import filaments, simulate

SHAPE, PSF = (26, 28), GaussianPSF(1.1)
INSIDE = np.s_[..., 8:-8, 8:-8]


def sensing(psf=PSF, shape=SHAPE, factor=4):
    return SpatialSensing(psf, shape, factor, margin=2)


@pytest.fixture(scope="module")
def scene():
    return simulate(filaments(SHAPE, 4), SHAPE, PSF, frames=60)


@pytest.fixture(scope="module")
def result(scene):
    return LearnedBayes(CovarianceLikelihood(sensing(), scene.movie)).solve()


def test_it_beats_the_likelihood_alone_and_says_how_sure_it_is(scene, result):
    plain = SparseBayes(CovarianceLikelihood(sensing(), scene.movie), 6).solve()
    truth = scene.truth(4)
    assert fidelity(result.x[INSIDE], truth, 4) > fidelity(plain.x[INSIDE], truth, 4) + 0.02
    assert result.x[INSIDE].sum() == pytest.approx(truth.sum(), rel=0.2)
    assert result.uncertainty.shape == result.x.shape
    assert result.uncertainty.min() > 0
    assert plain.uncertainty is None


def test_layers_share_the_image_and_haze_keeps_the_fit(scene, result):
    blocks = [sensing(GaussianPSF(sigma)) for sigma in (1.4, 1.1, 6.0)]
    f = CovarianceLikelihood(HStack(blocks, dtype="f4"), scene.movie)
    layered = LearnedBayes(f).solve()
    assert layered.x.shape == layered.uncertainty.shape == f.dims
    assert layered.x[1].sum() > 0.7 * layered.x.sum()
    assert fidelity(layered.x[:2].sum(axis=0)[INSIDE], result.x[INSIDE], 4) > 0.97
    assert not layered.uncertainty[2].any()
    solver = LearnedBayes(f, niter=7)
    x = solver.setup(None)
    for _ in range(7):
        x = solver.step(x)
    fit = f.debiased(x.reshape(f.dims), solver.noise)
    longer = solver.solve()
    blend = (2 * layered.x[:2] + fit[:2]).sum(axis=0) / 3
    to_blend, to_network = (
        np.linalg.norm(longer.x[:2].sum(axis=0) - other)
        for other in (blend, layered.x[:2].sum(axis=0))
    )
    assert to_blend < 0.3 * to_network  # not 0, as ripples are smoothed after the blend
    assert longer.x[0].sum() < layered.x[0].sum()


def test_the_fourier_model_gives_much_the_same(scene, result):
    A = PSFDiagonal(PSF, SHAPE) @ PartialFFT2D(SHAPE, 4)
    x = LearnedBayes(CovarianceLikelihood(A, scene.movie)).solve().x
    assert fidelity(x[12:-12, 12:-12], result.x[20:-20, 20:-20], 4) > 0.97


def test_keywords_tell_what_a_covariance_does_not():
    shape = (12, 12)
    small = simulate(filaments(shape, 2), shape, PSF, frames=200)
    A = sensing(shape=shape)
    covariance = np.cov(small.movie.reshape(200, -1).T)
    f = CovarianceLikelihood.from_covariance(A, covariance)
    with pytest.raises(ValueError, match="`frames`"):
        LearnedBayes(f)
    x = LearnedBayes(f, frames=200).solve().x
    assert fidelity(x[INSIDE], small.truth(4), 4) > 0.9

    dense = MatrixMult(A.H.todense().T, dtype="f4")
    dense.dims, dense.dimsd = A.dims, A.dimsd
    f = CovarianceLikelihood.from_covariance(dense, covariance)
    with pytest.raises(ValueError, match="`fwhm`"):
        LearnedBayes(f, frames=200)
    again = LearnedBayes(f, frames=200, fwhm=PSF.fwhm, factor=4).solve().x
    assert fidelity(again, x, 4) > 0.995


@pytest.mark.parametrize(
    ("psf", "factor", "words"),
    [
        (PSF, 8, "with factor=4"),
        (GaussianPSF(1.8), 4, "with factor=3"),
        (GaussianPSF(0.75), 4, "with factor=6"),
        (GaussianPSF(3), 3, "No factor will do.* 7.1 pixels wide"),
        (DoubleHelix().at(0), 3, "not one compact peak"),
    ],
)
def test_optics_that_it_was_not_trained_for_are_refused(scene, psf, factor, words):
    with pytest.raises(ValueError, match=words):
        LearnedBayes(CovarianceLikelihood(sensing(psf, factor=factor), scene.movie))


def test_other_mistakes_are_named(scene):
    f = CovarianceLikelihood(sensing(), scene.movie)
    with pytest.raises(TypeError, match="not CovarianceFit"):
        LearnedBayes(CovarianceFit(PSFDiagonal(PSF, SHAPE) @ PartialFFT2D(SHAPE, 4), scene.movie))
    with pytest.raises(ValueError, match="niter"):
        LearnedBayes(f, niter=2)
    with pytest.raises(ValueError, match="no x0"):
        LearnedBayes(f).solve(np.ones(f.dims))


def test_it_runs_again_travels_and_stops_as_any_solver(scene, result):
    f = CovarianceLikelihood(sensing(), scene.movie)
    solver = LearnedBayes(f)
    solver.solve()
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve().x, result.x)
    stopped = LearnedBayes(f, callbacks=[lambda x: True]).solve()
    assert (stopped.reason, stopped.iterations, stopped.uncertainty) == ("callback", 1, None)


def test_a_still_movie_gives_an_empty_image():
    still = LearnedBayes(CovarianceLikelihood(sensing(), np.full((20, *SHAPE), 7.0))).solve()
    assert not still.x.any()
    assert not still.uncertainty.any()
