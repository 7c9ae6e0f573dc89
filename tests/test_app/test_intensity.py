"""The brightness `intensity`, against the light that simulated emitters really gave."""

import numpy as np
import pytest
from scipy import ndimage

import sparcom
from benchmarks import scenes
from benchmarks.quality import image
from benchmarks.structures import crossing_sets, film, parallel_lines, readings, under_glow
from sparcom._workers.threads import threads
from sparcom.pipeline import intensity
from sparcom.quality import fidelity
from sparcom.tiling.stitch import Stitched
from tests.quick import reconstruct

SHAPE = (36, 36)


@pytest.mark.parametrize(("photons", "density"), [((300, 900), 1), ((300, 300), 2)])
@pytest.mark.slow
def test_crossing_filaments_read_their_counts_on_an_uneven_background(photons, density):
    sets = crossing_sets(2, density, shape=SHAPE)
    movie = under_glow(film(sets, photons, SHAPE))
    first, second = readings(image(movie, "likelihood", brightness="intensity"), sets, photons)
    assert (first, second, second / first) == pytest.approx((1, 1, 1), abs=0.15)


def test_close_lines_read_their_counts_and_stay_as_sharp():
    sets = parallel_lines(0, 1, 1.5, SHAPE)
    movie = film(sets, (300, 900), SHAPE)
    variance, light = (image(movie, brightness=kind) for kind in ("variance", "intensity"))
    assert readings(light, sets, (300, 900)) == pytest.approx([1, 1], abs=0.15)
    first, second = readings(variance, sets, (300, 900))
    assert second / first > 2.5
    assert np.array_equal(light > 0, variance > 0)


def test_windows_keep_the_recorded_intensity():
    sets = crossing_sets(0, 1, shape=(24, 24))
    movie = film(sets, (400, 400), (24, 24), frames=600, bleaching=0.3)
    windows = image(movie, window=200, factor=4, brightness="intensity")
    whole = image(movie, factor=4, brightness="intensity")
    light = (0.3 ** np.linspace(0, 1, 600)).reshape(3, -1).mean(axis=1)
    assert windows.sum(axis=(1, 2)) == pytest.approx(whole.sum() * light / light.mean(), rel=0.12)


@pytest.fixture(scope="module")
def exact(blinking):
    """Lines of two dyes among specks: their variance, their light, its mean image, and the spot."""
    calibration = reconstruct(blinking, fwhm=2.5, iterations=1).calibration
    rng = np.random.default_rng(0)
    light = np.zeros((3 * 40, 3 * 140), np.float32)
    light[31] = 100
    light[:, 25::61] += 300
    specks = (rng.random(light.shape) < 0.002) * (light == 0) * np.float32(1000)
    blurred = 9 * ndimage.gaussian_filter(light, 3 * 2.5 / 2.355)[1::3, 1::3]
    mean = blurred + np.linspace(500, 900, 140) + rng.normal(size=blurred.shape)
    return light**2 + specks, light, mean.astype(np.float32), calibration


def converted(exact, workers=1):
    variance, _, mean, calibration = exact
    stitched = Stitched(variance.copy(), mean, mean, np.zeros(0))
    with threads(workers) as mapper:
        intensity.to_intensity(stitched, calibration, mapper)
    return stitched.image


def test_specks_that_the_mean_does_not_show_are_not_inflated(exact):
    variance, light, *_ = exact
    result = converted(exact)
    assert fidelity(result, light, factor=3) > 0.99
    assert result[light == 100].mean() == pytest.approx(100, rel=0.1)
    # Beside a line, a speck can't be told from a dim neighbour, which must be raised.
    apart = ndimage.distance_transform_edt(light == 0) > 3 * 2.5
    assert result[apart].sum() / result.sum() < 1.1 * variance[apart].sum() / variance.sum()


def test_tiles_and_workers_leave_no_trace(exact, monkeypatch):
    whole = converted(exact)
    monkeypatch.setattr(intensity, "_TILE", 35)
    tiled = converted(exact)
    assert 0 < np.linalg.norm(tiled - whole) < 0.02 * np.linalg.norm(whole)
    assert np.array_equal(converted(exact, workers=3), tiled)


def test_the_saved_image_is_the_intensity_and_is_judged_as_the_variance(blinking, tmp_path):
    path = tmp_path / "image.tif"
    options = {"factor": 2, "quality": True}
    result = reconstruct(blinking, brightness="intensity", output=path, **options)
    plain = reconstruct(blinking, **options)
    assert np.array_equal(sparcom.io.read_image(path).image, result.image)
    assert result.image.sum() < plain.image.sum() / 100
    assert result.error_map.relative == plain.error_map.relative
    assert np.array_equal(reconstruct(blinking, settings=path).image, result.image)


def test_a_movie_without_its_mean_is_warned_of(blinking):
    with pytest.warns(sparcom.MovieWarning, match="mean image does not show"):
        reconstruct(blinking - blinking.mean(axis=0), factor=2, brightness="intensity")


def test_a_volume_is_refused(blinking):
    options = {"method": "likelihood", "psf": scenes.ASTIGMATIC, "volume": True}
    with pytest.raises(sparcom.InputError, match="intensity can't be used with --volume"):
        reconstruct(blinking, brightness="intensity", **options)
