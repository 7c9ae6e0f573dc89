"""Quick versions of benchmarks/quality.py, and the public movies."""

import warnings

import numpy as np
import pytest

import sparcom
from benchmarks import public, quality, scenes
from benchmarks.measures import dip_across, image, line_dip, score
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.quick import reconstruct

METHODS = pytest.mark.parametrize("method", quality.METHODS)


@pytest.mark.parametrize(
    ("method", "nanometres"), [("l1", 80), ("likelihood", 60), ("likelihood", 50)]
)
def test_two_lines_are_split_and_one_is_not(method, nanometres):
    assert line_dip(method, nanometres, seed=1) >= 0.25
    assert line_dip(method, 0, seed=1) < 0.05


def test_the_band_has_the_spread_of_the_lines_and_no_dip():
    lines = scenes.two_lines(80, seed=1, frames=400)
    band = scenes.band(80, seed=1, frames=400)
    assert np.std(band.emitters @ scenes.across(1)) == pytest.approx(0.4, rel=0.02)
    assert np.std(lines.emitters @ scenes.across(1)) == pytest.approx(0.4, rel=0.02)
    assert dip_across(lines.truth(), seed=1) > 0.9
    assert dip_across(band.truth(), seed=1) < 0.15


@METHODS
@pytest.mark.slow
def test_faults_cost_little(method):
    clean = score(scenes.flat(1, (32, 32)), method)
    assert clean > 0.94
    for fault in quality.FAULTS.values():
        assert score(scenes.flat(1, (32, 32), **fault), method) > clean - 0.03


@METHODS
@pytest.mark.slow
def test_a_crop_scores_like_the_whole_field(method):
    assert quality.crop_loss(method, seed=0) <= 0.02


@METHODS
@pytest.mark.slow
def test_coarse_pixels_leave_no_pattern(method):
    assert quality.grid_pattern(method, 160) <= 0.05


@METHODS
@pytest.mark.slow
def test_tiles_leave_no_seam(method):
    assert quality.seam(method) <= 0.05


@METHODS
@pytest.mark.parametrize("conditions", [{"frames": 12}, {"frames": 200}])
def test_noiseless_movies_with_empty_tiles(method, conditions):
    quiet = {"shot_noise": False, "read_noise": 0, "background": 0, "offset": 0}
    scene = simulate(
        np.array([[6.3, 7.1], [8.4, 6.2]]),
        (20, 44),
        GaussianPSF(1.1),
        on_fraction=0.5,
        **quiet,
        **conditions,
    )
    found = image(scene.movie, method)
    assert fidelity(found, scene.truth(), blur=0.4) > (0.9 if conditions["frames"] > 100 else 0.7)
    assert found[:, 160:].max() <= 1e-4 * found.max()


def warnings_of(movie, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reconstruct(movie, iterations=1, **options)
    assert [(w.category, str(w.message)) for w in caught] == [
        (sparcom.MovieWarning, w) for w in result.warnings
    ]
    return " ".join(result.warnings)


@pytest.mark.slow
def test_each_warning_comes_only_when_it_should():
    def film(psf=scenes.AIRY, **conditions):
        return simulate(filaments((32, 32), 5), (32, 32), psf, **conditions).movie

    assert warnings_of(film(), pixel_size=100, wavelength=660, na=1.4) == ""
    assert warnings_of(film(photons=25, frames=200)) == ""
    assert warnings_of(film().round().astype("u2")) == ""
    assert "can't be trusted" in warnings_of(film(on_fraction=1))
    assert "400 nm wide, but the movie's is 2" in warnings_of(film(), pixel_size=100, fwhm=400)
    assert "too coarse" in warnings_of(film(GaussianPSF(0.55)))
    assert "saturated" in warnings_of(film(photons=4000).clip(0, 4095).astype("u2"))


def test_the_movie_without_blinking_is_called_so(data):
    assert "can't be trusted" in warnings_of(data / "real/no-blinking.tif")
    for name in ("strong-bleaching", "tubulins-page-per-series"):
        assert "can't be trusted" not in warnings_of(data / f"real/{name}.tif")


def test_bundled_tubes_with_a_given_spot(data):
    found = reconstruct(data / "bundled-tubes/sequence", pixel_size=100, fwhm=280).image
    assert fidelity(found, public.tubes(data)[1]) >= 0.945


@METHODS
@pytest.mark.slow
def test_public_movies_meet_their_targets(data, method):
    for name, (movie, truth) in public.cases(data).items():
        found = public.scores(image(movie, method), truth)
        assert np.all(np.greater_equal(found, public.TARGETS[name][method])), (name, found)


@pytest.mark.slow
def test_the_noiseless_public_tubulin_stays_within_float32(data):
    found = image(data / "tubulin-sofi/movie.tif", "likelihood")
    assert fidelity(found, public.tubulin(data)[1]) >= 0.95
