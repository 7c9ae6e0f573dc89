"""The misfit, the separation and the verdict."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pylops
import pytest
from scipy import ndimage

import sparcom
from benchmarks import measures, scenes
from sparcom.quality import fidelity
from sparcom.quality.frc import BY_CHANCE
from sparcom.quality.misfit.patch import Patch, _shared_chance, emitter_columns, residual
from sparcom.regions import Region
from sparcom_ops import GaussianPSF, PartialFFT2D, PSFDiagonal, SpatialSensing
from sparcom_ops.simulation import SCMOS, filaments, simulate
from sparcom_ops.structure import sensing_blocks
from tests.quick import reconstruct

pytestmark = pytest.mark.filterwarnings("ignore::sparcom.MovieWarning")

SHAPE = (24, 24)
SPOT = GaussianPSF(1.05)


def film(shape=SHAPE, **conditions):
    return simulate(filaments(shape, max(shape) // 6), shape, SPOT, **conditions).movie


def judged(movie, **options):
    return reconstruct(movie, **{"pixel_size": 100, "quality": True} | options)


def roughly(movie, **options):
    """Return a quick result. The misfit depends on neither the image's grid nor its iterations."""
    return judged(movie, factor=2, iterations=3, **options)


@pytest.fixture(scope="module")
def sound():
    return judged(film())


def test_a_sound_movie_is_called_good(sound):
    assert sound.misfit.verdict == "good"
    assert abs(sound.misfit.value) < 0.05
    assert sound.misfit.map.shape == SHAPE
    assert sound.warnings == ()
    summary = sound.summary()
    assert list(summary)[:3] == ["Verdict", "Separation", "Frames"]
    assert summary["Verdict"].startswith("Good")
    assert summary["Separation"].startswith(f"{sound.separation:.0f} nm")


def test_any_warning_spoils_the_verdict(sound):
    assert replace(sound, warnings=("Saturated.",)).summary()["Verdict"].startswith("Doubtful")
    unchecked = judged(film(), quality=False)
    assert (unchecked.misfit, unchecked.separation) == (None, None)
    assert unchecked.summary()["Verdict"].startswith("Unchecked")


def test_frc_is_never_shown_as_the_resolution(sound):
    assert "Resolution" not in sound.summary()
    assert "Repeatability" not in replace(sound, frc=None).summary()


def test_columns_are_the_spots_of_emitters_on_a_grid():
    spot = GaussianPSF((1.0, 1.5), angle=30)
    columns = emitter_columns([[spot]], (5, 7), binning=1)
    rows, across = np.indices((5, 7))
    for place in ((0, 0), (2, 3), (5, -1)):
        expected = spot(rows - place[0], across - place[1]).ravel() / spot(0, 0)
        assert np.abs(columns - expected[:, None]).max(axis=0).min() < 1e-5


@pytest.mark.parametrize("fourier", [True, False])
def test_the_spot_of_an_unknown_operator_is_measured(fourier):
    spot = GaussianPSF((1.2, 1.6), angle=30)
    if fourier:
        A = PSFDiagonal(spot, (20, 23)) @ PartialFFT2D((20, 23), 4)
    else:
        A = SpatialSensing(spot, (20, 23), 4, margin=2)
    disguised = pylops.Diagonal(np.ones(A.dimsd, A.dtype), dtype=A.dtype) @ A
    offsets = np.linspace(-3, 3, 13)
    found = sensing_blocks(disguised)[0][0].shown_psf(4)(offsets[:, None], offsets)
    expected = spot(offsets[:, None], offsets)
    assert np.allclose(found / found.max(), expected / expected.max(), atol=0.01)


def patch_of(pixels):
    """Return a patch whose halves take turns every 10 frames."""
    blocks = np.arange(len(pixels)).reshape(2, -1, 2, 10)
    halves = [[blocks[period, :, half].ravel() for period in range(2)] for half in range(2)]
    valid = np.ones((8, 8), bool)
    return Patch(Region(0, 8, 0, 8), valid, pixels, halves, np.ones(64), np.zeros((8, 8)), 0)


def test_the_chance_that_halves_share_is_that_of_the_closed_form(rng):
    # A running mean of 8 frames has a correlation that falls in a straight line.
    frames = 8**0.5 * ndimage.uniform_filter1d(rng.normal(size=(400, 64)), 8, axis=0, mode="wrap")
    halves = patch_of(frames).halves
    first, second = map(np.concatenate, halves)
    correlations = (1 - np.abs(first[:, None] - second) / 8).clip(0)
    assert _shared_chance(frames, halves) == pytest.approx(
        64**2 * np.mean(correlations**2), rel=0.1
    )


@pytest.mark.parametrize("frames", [40, 400])
def test_chance_cancels_and_a_pattern_outside_the_model_does_not(frames):
    rng = np.random.default_rng(0)
    columns = emitter_columns([[SPOT]], (8, 8), 1)
    emitters = columns[:, rng.choice(columns.shape[1], 20)]
    checkers = (-1.0) ** np.indices((8, 8)).sum(axis=0).ravel()

    def found(strength):
        pixels = rng.normal(size=(frames, 20)) @ emitters.T
        pixels += rng.normal(size=pixels.shape)
        pixels += strength * rng.normal(size=(frames, 1)) * checkers
        return residual(patch_of(pixels), columns)

    scores = [each.unexplained / each.error for each in map(found, [0] * 8)]
    assert abs(np.mean(scores)) < 1
    assert np.std(scores) < 2
    if frames > 100:  # with fewer frames than pixels, the error is an upper bound
        assert np.std(scores) > 0.3
        # The pattern's variance is 64 × 0.25², in units of the noise's.
        assert found(0.25).unexplained == pytest.approx(4**2, rel=0.5)


@pytest.mark.parametrize(
    ("make", "options", "remedy"),
    [
        (lambda: film(drift=(1.2, 1.6)), {"drift": False}, "--drift"),
        (lambda: film(cosmic_rays=3), {"cosmic_rays": False}, "--cosmic-rays"),
        (lambda: film(camera=SCMOS(row_noise=40)), {"stripes": False}, "--stripes"),
        (lambda: film(flicker=0.2, background=1000), {"flicker": False}, "--flicker"),
        (lambda: ndimage.uniform_filter(film(photons=60), (1, 3, 3)), {}, "raw frames: not"),
        (lambda: np.vstack([film()[:250], film()[250:, :, ::-1]]), {}, "still frames"),
        (film, {"fwhm": 320}, "Check the optics"),
        (lambda: scenes.astigmatic(shape=SHAPE).movie, {}, "--psf-step"),
    ],
)
@pytest.mark.slow
def test_a_misfit_warns_with_its_remedy(make, options, remedy):
    with pytest.warns(sparcom.MovieWarning, match=f"does not explain.*{remedy}"):
        result = roughly(make(), **options)
    assert result.summary()["Verdict"].startswith(result.misfit.verdict.capitalize())
    assert not result.summary()["Separation"].endswith("where the model fits")


def test_single_photons_on_a_dark_ground_are_no_misfit(rng):
    light = film(background=0, read_noise=0, offset=0, shot_noise=False).clip(0)
    result = roughly(rng.poisson(light / 250 + 0.01), bad_pixels=False, cosmic_rays=False)
    assert result.misfit.value < 0.05 + 3 * result.misfit.error < 1
    assert result.warnings == ()


@pytest.mark.parametrize("seed", range(3))
def test_dots_that_stay_dark_for_long_are_not_said_to_move(seed):
    rng = np.random.default_rng(seed)
    # As in quantum dots, the lengths of the bright and the dark spells follow a power law.
    switches = np.cumsum(rng.pareto(0.5, (30, 2000)).clip(0, 4000) + 1, axis=1) / 4 - 300
    traces = np.array([np.searchsorted(times, np.arange(400)) % 2 for times in switches])
    down, across = rng.uniform(3, 37, (2, 30, 1, 1))
    spots = SPOT(np.arange(40)[:, None] - down, np.arange(40) - across)
    movie = rng.poisson(2000 * np.tensordot(traces.T, spots, 1) + 20)
    assert roughly(movie, drift=False, fiducials=False).warnings == ()


@pytest.mark.slow
def test_each_method_is_judged_by_its_own_model():
    movie = scenes.deep(shape=(24, 24)).movie
    assert "--method likelihood" in roughly(movie).warnings[0]
    assert roughly(movie, method="likelihood").warnings == ()

    def too_wide(tile):
        shape = tile.frames.extended_shape
        return PSFDiagonal(GaussianPSF(1.5), shape) @ PartialFFT2D(shape, tile.factor)

    assert roughly(film(), method=sparcom.Method(sensing=too_wide)).misfit.verdict == "poor"


@pytest.mark.slow
def test_a_fault_in_one_small_part_of_a_large_field_is_found():
    movie = film((136, 136), frames=200)
    movie[:, 101:107, 35:41] += np.random.default_rng(0).normal(0, 40, (200, 6, 1))
    result = roughly(movie)
    worst = np.unravel_index(np.nanargmax(result.misfit.map), movie.shape[1:])
    assert worst == pytest.approx((100, 34), abs=6)
    named = re.search(r"around row (\d+) and column (\d+)", result.warnings[0]).groups()
    assert tuple(map(int, named)) == pytest.approx((104, 38), abs=6)
    assert np.isnan(result.misfit.map).mean() > 0.9


@pytest.mark.slow
def test_one_short_filament_that_moves_in_a_large_field_is_found():
    shape = (96, 96)
    still = scenes.crossing(1, shape)
    photons = np.r_[np.full(len(still), 400), np.full(200, 600)]

    def burst(seed, column):
        emitters = np.vstack([still, np.c_[np.linspace(39, 49, 200), np.full(200, column)]])
        return scenes.film(emitters, seed, shape, frames=150, photons=photons).movie

    result = roughly(np.concatenate([burst(0, 43), burst(1, 44.5)]))
    assert result.misfit.value - 3.5 * result.misfit.error < 0.05  # so one patch gave the warning
    assert re.search(r"the sample moves.*row 4\d and column 4\d", result.warnings[0])


@pytest.mark.parametrize(("method", "frames"), [("l1", 500), ("likelihood", 80)])
@pytest.mark.slow
def test_lines_split_above_the_separation_and_merge_below_it(method, frames):
    def dip(gap):
        return min(measures.line_dip(method, gap, seed, frames=frames) for seed in range(2))

    reported = judged(scenes.two_lines(70, 1, frames=frames).movie, method=method).separation
    assert dip(reported / 1.25) < 0.25 <= dip(reported / 0.75)


def test_a_solid_band_splits_from_the_width_that_is_reported(sound):
    def dip(width):
        return measures.band_dip("l1", width / 3**0.5, seed=1)

    assert dip(0.75 * sound.split_band) < 0.25 <= dip(1.25 * sound.split_band)
    assert f"splits a solid band from {sound.split_band:.0f} nm" in sound.summary()["Separation"]


def test_detail_that_does_not_repeat_gets_a_warning(sound):
    places = filaments(SHAPE, 4)
    photons = 800 * np.exp(1.2 * np.random.default_rng(1).normal(size=len(places)))
    flashes = simulate(
        places, SHAPE, SPOT, frames=200, on_time=2, on_fraction=0.002, photons=photons
    )
    result = judged(flashes.movie)
    assert "does not repeat" in result.warnings[-1]
    assert "more frames" in result.warnings[-1]
    assert result.halves.agreement < 0.5 < sound.halves.agreement
    assert fidelity(sound.halves.first + sound.halves.second, sound.image) > 0.95


def test_emitters_that_blink_about_once_each_get_that_warning_too():
    result = judged(film(frames=200, on_time=2, on_fraction=0.001, photons=800))
    assert "does not repeat" in result.warnings[-1]


@pytest.mark.parametrize("flashes", [0, 25])
def test_stray_flashes_over_faint_filaments_get_that_warning_by_default(flashes, rng):
    movie = film(frames=200, photons=120)
    rows, columns = np.indices(SHAPE) + 0.5
    for frame in rng.choice(200, flashes):
        row, column = rng.uniform(0, SHAPE)
        movie[frame] += rng.poisson(3000 * SPOT(rows - row, columns - column))
    found = sparcom.reconstruct(movie).warnings
    assert ["does not repeat" in text for text in found] == [True] * bool(flashes)


@pytest.mark.parametrize(("density", "photons"), [(0.15, 400), (0.6, 150)])
def test_scattered_dyes_in_a_short_movie_get_no_warning(density, photons, rng):
    dyes = rng.uniform(0, 32, (round(density * 32**2), 2))
    movie = simulate(dyes, (32, 32), SPOT, frames=60, on_time=2, photons=photons).movie
    assert sparcom.reconstruct(movie).warnings == ()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x, None),
        (lambda x: np.roll(x, 4, axis=1), "lies 1.0 camera pixels"),
        (lambda x: np.roll(x, -3, axis=0), "lies 0.[78] camera pixels"),
        (np.transpose, "misses"),
        (np.zeros_like, "misses 100%"),
    ],
)
def test_an_image_that_is_not_what_the_movie_shows_is_poor(change, words):
    def altered(tile):
        return change(sparcom.methods.METHODS["l1"].solver(tile).solve().x)

    result = judged(film(frames=200), method=altered, factor=4, iterations=30)
    assert result.misfit.verdict == "good"
    assert result.summary()["Verdict"].startswith("Poor" if words else "Good")
    assert not words or re.search(words, result.warnings[0])


def test_the_forecast_is_near_the_gain_of_four_times_the_frames():
    scene = simulate(filaments(SHAPE, 4), SHAPE, SPOT, frames=280)
    short = judged(scene.movie[:70])
    images = (short.image, reconstruct(scene.movie).image)
    before, after = (fidelity(image, scene.truth()) for image in images)
    assert 0.6 < short.forecast.gain() / (after - before) < 1.6
    assert short.summary()["Frames"].startswith(
        f"Record more: four times these 70 would add about {short.forecast.gain():.2f}"
    )


def test_the_advice_on_frames_knows_when_to_stop_and_when_it_cannot_tell(sound):
    assert sound.summary()["Frames"].startswith("Enough")
    assert roughly(film(frames=18)).summary()["Frames"].startswith("Record more: the movie is too")
    assert judged(film(frames=60), quality=False).summary()["Frames"].startswith("Not known")


def test_the_image_stores_its_verdict_and_its_methods(sound, tmp_path):
    replace(sound, warnings=("Saturated.",), weights="abc123").save(tmp_path / "image.tif")
    record = sparcom.io.read_record(tmp_path / "image.tif")
    assert record["verdict"].startswith("Doubtful")
    assert record["warnings"] == ["Saturated."]
    width = f"{100 * sound.calibration.psf.fwhm:.0f} nm"
    facts = (sparcom.__version__, '"l1"', "abc123", "500 frames", width, "1707.09255", *sound.steps)
    assert [fact for fact in facts if fact not in record["methods"]] == []


def test_an_image_that_misses_a_strong_signal_gets_a_warning():
    assert "The image misses" in judged(film(), lam=0.5, factor=2).warnings[0]


@pytest.mark.parametrize("conditions", [{"frames": 30}, {"photons": 25}])
def test_a_short_or_dim_movie_gets_no_warning(conditions):
    assert roughly(film(**conditions)).warnings == ()


@pytest.mark.parametrize("seed", range(2))
def test_noise_that_the_filter_spreads_over_frames_is_no_motion(seed):
    movie = film((40, 46), frames=400, photons=25, on_time=2, seed=seed)
    misfit = roughly(movie).misfit
    assert misfit.value < 3.5 * misfit.error


def test_a_test_that_is_too_weak_says_so():
    result = roughly(film(frames=60, photons=60))
    assert result.misfit.error > 0.2
    assert result.warnings == ()
    assert re.match("Unchecked.*could not decide", result.summary()["Verdict"])


def test_halves_that_agree_by_chance_are_never_good(sound):
    chance = replace(sound.frc, resolution=None, reason=BY_CHANCE)
    assert re.match("Unchecked.*could not decide", replace(sound, frc=chance).summary()["Verdict"])


def test_the_separation_has_the_users_units_and_smoothing(sound):
    assert judged(film(), pixel_size=None).separation == pytest.approx(sound.separation / 100)
    # Two Gaussians merge when they are two sigmas apart.
    smoothed = judged(film(), smooth=60)
    assert smoothed.separation > 120
    assert smoothed.split_band is None
    assert "stays whole" in smoothed.summary()["Separation"]


def test_what_cannot_be_measured_says_why():
    prior = np.ones(SHAPE)

    def tied_to_the_movie(tile):
        return np.full(tile.fit.dims, np.sum(prior * tile.mean))

    result = roughly(film(), method=tied_to_the_movie)
    assert result.separation is None
    assert "fails on a simulated tile (ValueError" in result.summary()["Separation"]

    still = roughly(film(on_fraction=1))
    assert still.misfit.verdict == "not measurable"
    assert "no blinking" in still.summary()["Separation"]
    assert still.summary()["Verdict"].startswith("Poor")


@pytest.mark.parametrize("shape", [(6, 6), (7, 150)])
def test_narrow_fields_are_judged(shape):
    emitters = np.random.default_rng(0).uniform(0, shape, (np.prod(shape) // 2, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = roughly(simulate(emitters, shape, SPOT, frames=200).movie)
    assert np.isfinite(result.misfit.value)


def test_the_checks_can_be_cancelled():
    def cancel(stage, done, total):
        calls.append(stage)
        if calls.count("Assessing") == 2:  # within the simulation, which catches a method's errors
            raise InterruptedError

    calls = []
    with pytest.raises(InterruptedError):
        judged(film(), progress=cancel)


def test_the_real_tubulins_raise_no_alarm(data):
    result = roughly(data / "real/tubulins-page-per-series.tif", method="likelihood")
    assert result.summary()["Verdict"].startswith("Good")


def test_strong_bleaching_is_no_misfit(data):
    result = roughly(data / "real/strong-bleaching.tif", method="likelihood")
    assert result.misfit.verdict == "good" or "could not decide" in result.misfit.reason
    assert not any("does not explain" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["l1", "likelihood"])
@pytest.mark.slow
def test_an_astigmatic_lens_at_45_degrees_is_named(data, method):
    assert "astigmatic" in roughly(data / "real/astigmatic-tubulins.tif", method=method).warnings[0]


@pytest.mark.slow
def test_an_astigmatic_lens_is_named_at_any_angle():
    spots = [GaussianPSF((0.9, 1.9), angle=angle) for angle in (30, 120)]
    sets = [filaments(SHAPE, 3, seed=seed) for seed in range(2)]
    movies = [simulate(sets[k], SHAPE, spots[k], seed=k).movie for k in range(2)]
    assert "the PSF is astigmatic" in " ".join(roughly(sum(movies)).warnings)


@pytest.mark.slow
def test_views_are_judged_together(rng):
    shape = (16, 16)
    spots = [GaussianPSF(1.05), GaussianPSF(1.4)]
    quiet = {"shot_noise": False, "read_noise": 0, "offset": 0, "frames": 200}
    light = [simulate(filaments(shape, 3), shape, spot, **quiet).movie for spot in spots]
    movie = rng.poisson(np.stack(light, axis=1))
    result = judged(movie, axes="TCYX", views=True, psf=spots, factor=4)
    assert result.summary()["Verdict"].startswith("Good")
    assert 50 < result.separation < 130
    # Each view alone fits its spot, but they no longer show the same blinks.
    movie[:, 1] = movie[::-1, 1]
    assert "views do not match" in roughly(movie, axes="TCYX", views=True, psf=spots).misfit.reason
