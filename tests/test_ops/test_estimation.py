import numpy as np
import pytest

from sparcom_ops import AiryPSF, BorderExtension, GaussianPSF, estimate_fluctuations
from sparcom_ops.estimation.spectrum import SpectrumModel, Statistics
from sparcom_ops.psf.base import aliased_power
from sparcom_ops.psf.gaussian import FittedPSF
from sparcom_ops.simulation import filaments, simulate
from tests.dense import TILTED, close

SHAPE = (40, 36)


def film(psf, **conditions):
    return simulate(filaments(SHAPE, 6), SHAPE, psf, **conditions).movie


@pytest.mark.parametrize(
    "psf", [*map(GaussianPSF.from_fwhm, (1.7, 3, 5)), *(AiryPSF(w, 1.4) for w in (4.4, 6.6, 13.5))]
)
def test_width_is_within_five_percent(psf):
    assert estimate_fluctuations(film(psf)).psf.fwhm == pytest.approx(psf.fwhm, rel=0.05)


def test_an_ellipse_and_its_angle_are_found():
    found = estimate_fluctuations(film(GaussianPSF((1.4, 1.0), angle=30))).psf
    assert found.sigma == pytest.approx((1.4, 1.0), rel=0.03)
    assert found.angle == pytest.approx(30, abs=2)


def test_an_airy_profile_is_followed_better_than_by_a_gaussian():
    airy, f = AiryPSF(6.6, 1.4), np.linspace(0.1, 0.45, 20)
    found = estimate_fluctuations(film(airy)).psf
    errors = [
        np.abs(psf.otf(f, 0) - airy.otf(f, 0)).max()
        for psf in (found, GaussianPSF.from_fwhm(airy.fwhm))
    ]
    assert errors[0] < errors[1] / 2


def test_noise_follows_the_shot_noise_of_each_pixel():
    movie = film(GaussianPSF(1.1), read_noise=3, offset=100)
    mean = movie.mean(axis=0)
    assert np.allclose(estimate_fluctuations(movie).noise(mean), mean - 100 + 9, rtol=0.1)


def test_correlation_is_that_of_the_blinking():
    found = estimate_fluctuations(film(GaussianPSF(1.1), on_time=4, on_fraction=0.2))
    assert found.correlation == pytest.approx(1 - 1 / (4 * 0.8), abs=0.04)


def test_a_noiseless_movie_still_gives_its_width():
    found = estimate_fluctuations(film(GaussianPSF(1.1), shot_noise=False, read_noise=0))
    assert found.psf.fwhm == pytest.approx(GaussianPSF(1.1).fwhm, rel=0.02)


def test_fitted_psf_with_a_gaussian_profile_is_that_gaussian():
    psf, grid = FittedPSF(TILTED, (0, 1, 0, 0)), np.linspace(-3, 3, 13)
    assert close(psf(grid[:, None], grid), TILTED(grid[:, None], grid), 1e-5)
    assert close(psf.otf(grid[:, None] / 6, grid / 6), TILTED.otf(grid[:, None] / 6, grid / 6))
    assert psf.fwhm == pytest.approx(TILTED.fwhm, rel=1e-5)


def test_border_extension_predicts_what_the_camera_would_have_seen():
    movie = film(GaussianPSF(1.5), shot_noise=False, read_noise=0, frames=100)
    movie -= movie.mean(axis=0)
    extended = BorderExtension(GaussianPSF(1.5), (20, 16), ((8, 8), (8, 8)), 1e-3)(
        movie[:, 10:30, 10:26]
    )
    assert np.array_equal(extended[:, 8:-8, 8:-8], movie[:, 10:30, 10:26])
    assert close(extended[:, 7, 8:-8], movie[:, 9, 10:26], 0.25)
    assert close(extended[:, 8:-8, -8], movie[:, 10:30, 26], 0.25)


@pytest.mark.parametrize(
    ("movie", "message"), [(np.ones((9, 8, 8)), "constant"), (np.ones((8, 8)), "shape")]
)
def test_unusable_movies_are_refused(movie, message):
    with pytest.raises(ValueError, match=message):
        estimate_fluctuations(movie)


@pytest.mark.parametrize("reference", [slice(None), slice(100)])
@pytest.mark.parametrize("seed", range(3))
def test_frames_without_their_mean_give_one_sound_noise_level(seed, reference):
    shape = (24, 24)
    movie = simulate(filaments(shape, count=4), shape, GaussianPSF(1.1), seed=seed).movie
    mean = movie.mean(axis=0)
    expected = estimate_fluctuations(movie).noise(mean)
    found = estimate_fluctuations(movie - movie[reference].mean(axis=0)).noise(mean)
    assert np.ptp(found) == 0
    assert found.mean() == pytest.approx(expected.mean(), rel=0.3)


def test_sparse_emitters_on_no_background_keep_their_shot_noise(rng):
    rows, columns = np.indices((24, 24))
    spots = [GaussianPSF(1.1)(rows - y, columns - x) for y, x in rng.uniform(3, 21, (12, 2))]
    light = np.tensordot(2000 * (rng.random((1000, 12)) < 0.03), spots, 1)
    movie = rng.poisson(light) + rng.normal(0, 1, light.shape)
    assert estimate_fluctuations(movie).noise.slope == pytest.approx(1, rel=0.5)


@pytest.mark.parametrize("shape", [(12, 9), (7, 16)])
def test_the_tapered_spectrum_equals_its_fourier_form(shape):
    window = Statistics(shape).window.astype(float)
    model = SpectrumModel(window)
    psf = GaussianPSF((0.7, 1.3), angle=25)
    correlation = np.fft.irfft2(aliased_power(psf, model.rows, model.columns), shape)
    overlap = np.fft.irfft2(np.abs(np.fft.rfft2(window)) ** 2, shape)
    assert np.allclose(model.power(psf), np.fft.rfft2(correlation * overlap).real, atol=1e-7)
