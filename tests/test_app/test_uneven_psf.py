"""A PSF whose size changes across the field, and fields that only seem so."""

import numpy as np
import pytest

import sparcom
from sparcom.calibration import estimate
from sparcom.quality import fidelity
from sparcom.regions import Region
from sparcom_ops import DiffractionPSF, GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.quick import reconstruct

SHAPE = (32, 160)
PSF = GaussianPSF(1.05)


@pytest.fixture(scope="module")
def emitters():
    squares = [np.add(filaments((32, 32), 4, seed=k), (0, 32 * k)) for k in range(5)]
    return np.concatenate(squares)


@pytest.fixture(scope="module")
def growing(emitters):
    return simulate(emitters, SHAPE, PSF, frames=200, growth=0.3)


def calibration(movie, **options):
    return next(sparcom.tiles(movie, factor=1, **options)).calibration


@pytest.mark.parametrize("turned", [False, True])
def test_the_width_is_found_everywhere(growing, turned):
    found = calibration(growing.movie.swapaxes(1, 2) if turned else growing.movie)
    for left in (0, 70, 140):
        region = Region(left, left + 20, 0, 32) if turned else Region(0, 32, left, left + 20)
        true = PSF.fwhm * (1 + 0.3 * (left + 10) / SHAPE[1])
        assert found.psf_in(region).fwhm == pytest.approx(true, rel=0.02)
    assert found.variation.fwhm_range == pytest.approx((PSF.fwhm, 1.3 * PSF.fwhm), rel=0.03)
    assert found.steady_side < 32


@pytest.mark.parametrize("method", ["l1", "likelihood"])
def test_following_the_psf_gives_a_truer_image(growing, method):
    options = {"method": method, "factor": 4, "defocus": False}
    followed = reconstruct(growing.movie, **options)
    fixed = reconstruct(growing.movie, psf=followed.calibration.psf, **options)
    assert fixed.calibration.variation is None
    after, before = (fidelity(one.image, growing.truth(4), 4) for one in (followed, fixed))
    assert after > before + 0.025


@pytest.mark.parametrize("uneven", ["depth", "brightness", "density"])
def test_even_optics_are_left_alone(emitters, uneven):
    across = emitters[:, 1] / SHAPE[1]
    photons = 60 * 40**across if uneven == "brightness" else 600
    if uneven == "depth":
        emitters = np.column_stack([emitters, 4 * across])
    if uneven == "density":
        emitters = emitters[np.random.default_rng(0).random(len(across)) < 0.01**across]
    movie = simulate(emitters, SHAPE, DiffractionPSF(6.6, 1.4), frames=150, photons=photons).movie
    assert calibration(movie).variation is None


def test_looking_changes_no_bit_of_an_even_field(emitters, monkeypatch):
    movie = simulate(emitters, SHAPE, PSF, frames=60).movie
    looked = reconstruct(movie, factor=2, iterations=10).image
    monkeypatch.setattr(estimate, "find_variation", lambda *_: None)
    assert np.array_equal(looked, reconstruct(movie, factor=2, iterations=10).image)
