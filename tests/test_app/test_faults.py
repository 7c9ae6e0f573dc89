"""Faults that are corrected or named, with the scenes of the benchmark."""

import pickle
import re

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import faults, scenes
from benchmarks.faults import FIELD, FRAMES, TIME, film, surveyed
from sparcom import InputError
from sparcom.calibration import calibrate, doubts
from sparcom.io import open_movie
from sparcom.preparation import Bleaching, CosmicRays, Drift, PreparedMovie, prepare
from sparcom.preparation.block import white_noise
from sparcom.preparation.faults._averaged import find_averaged_pixels
from sparcom.preparation.motion.registration import shifted_back
from sparcom.preparation.scan import scan
from sparcom.regions import Region
from sparcom_ops.simulation import points
from tests.dense import close

EIGHT = np.ones((3, 3), bool)
FOUR = ndimage.generate_binary_structure(2, 1)


@pytest.fixture(scope="module")
def clean():
    return np.rint(film(0).movie)


@pytest.fixture(scope="module")
def places():
    places = np.zeros(FIELD, bool)
    places[[0, 9, 20, 20, 33, 40, 47], [17, 30, 11, 12, 25, 0, 39]] = True
    return places


def averaged(movie):
    return find_averaged_pixels(PreparedMovie(movie), map)


def listed(found):
    return "; ".join(map(str, found.prepared.steps))


def path_error(found, path):
    return np.sqrt(np.mean(np.sum((found.drift - (path - path.mean(axis=0))) ** 2, axis=1)))


def test_the_noise_is_white_and_depends_only_on_frame_and_pixel():
    rows, columns = np.indices((8, 8)).reshape(2, -1)
    noise = white_noise(np.arange(4000), rows, columns)
    assert np.abs(np.cov(noise.T) - np.eye(64)).max() < 0.09
    assert abs(np.mean(noise[1:] * noise[:-1])) < 0.01
    assert np.array_equal(white_noise(np.arange(7, 9), rows[5:], columns[5:]), noise[7:9, 5:])


@pytest.mark.parametrize("count", [20, 21])
def test_the_scan_agrees_with_numpy(count, rng):
    movie = rng.integers(-3, 50, (count, 40, 600)).astype(float)
    maps = scan(PreparedMovie(movie), map)
    change = np.diff(movie, 2, axis=0)
    assert close(maps.down[:-1], np.mean(change[:, 1:] * change[:, :-1], axis=0), 1e-5)
    assert close(maps.right[:, :-1], np.mean(change[..., 1:] * change[..., :-1], axis=0), 1e-5)
    assert np.array_equal(maps.spike, np.max(change**2, axis=0))
    assert np.array_equal(maps.brightest, movie.max(axis=0))
    assert close(maps.cells[:, 0, 0], movie[:, :7, :75].mean(axis=(1, 2)), 1e-6)
    assert np.array_equal(maps.blanks, np.sum(movie == 0, axis=(1, 2)))
    assert np.array_equal(maps.darkest, movie.min(axis=(1, 2)))


def test_a_shift_of_half_a_pixel_leaves_noise_as_rough_as_it_was(rng):
    noise = rng.normal(size=(100, 40, 41))
    shifted = shifted_back(noise, np.full((100, 2), 0.5))
    before, after = np.diff(np.diff([noise, shifted], 4, axis=2), 4, axis=3).var(axis=(1, 2, 3))
    assert after == pytest.approx(before, rel=0.04)


def test_trends_are_removed_as_by_least_squares(rng):
    movie = 1000 + rng.normal(size=(60, 40, 50)).astype("float32")
    trend = rng.normal(size=60)
    prepared = PreparedMovie(movie, [lambda block: block.trends.append(trend), CosmicRays()])
    [(frames, mean)] = prepared.blocks(Region(3, 39, 5, 50))
    pixels = movie[:, 3:39, 5:].reshape(60, -1).astype(float)
    design = np.column_stack([np.ones(60), trend])
    left = pixels - design @ np.linalg.lstsq(design, pixels, rcond=None)[0]
    assert close(frames.reshape(60, -1), left * np.sqrt(60 / 58), 1e-5)
    assert close(mean.ravel(), pixels.mean(axis=0), 1e-6)


@pytest.mark.parametrize("footprint", [EIGHT, FOUR])
@pytest.mark.parametrize("average", [np.mean, np.median])
def test_pixels_that_the_camera_averaged_are_found(clean, places, footprint, average):
    assert np.array_equal(averaged(faults.corrected(clean, places, footprint, average)), places)


@pytest.mark.parametrize(
    "process",
    [
        lambda movie: movie,
        lambda movie: ndimage.gaussian_filter(movie, (0, 0.6, 0.6)),
        lambda movie: np.rint(ndimage.uniform_filter(movie, (0, 3, 3))),
        lambda movie: ndimage.median_filter(movie, (1, 3, 3)),
        lambda movie: ndimage.zoom(movie[:, :24, :24], (1, 47 / 24, 47 / 24), order=1),
        lambda movie: ndimage.zoom(movie[:, :, :24], (1, 1, 47 / 24), order=1),
        lambda movie: movie.repeat(2, axis=1),
        lambda movie: np.rint(ndimage.zoom(movie[:, :32, :32], (1, 1, 63 / 32), order=1)),
        lambda movie: ndimage.zoom(movie[:, :32, :32], (1, 1.1, 1.1), order=0),
    ],
)
def test_no_pixel_of_a_wholly_processed_movie_counts_as_averaged(clean, process):
    assert not averaged(process(clean[:64])).any()


def test_chance_makes_no_averaged_pixel_in_a_large_short_movie():
    sheet = np.random.default_rng(0).uniform(0, 128, (20000, 2))
    assert not averaged(
        np.rint(scenes.film(sheet, 0, (128, 128), faults.PSF, frames=22).movie)
    ).any()


def test_a_stand_in_has_the_covariances_of_the_pixel_that_it_replaces(places):
    movie = np.rint(film(0, faults.scattered(0, 2000), background=3000).movie)
    found = surveyed(faults.corrected(movie, places, EIGHT, np.mean))
    assert np.array_equal(~found.valid, places)
    # The roughest pattern shows a pixel's own noise, which a mere interpolation lacks.
    rough = np.outer([1, -2, 1], [1, -2, 1])[None]
    corrected, real = (
        ndimage.convolve(np.asarray(m), rough)[:, places] for m in (found.prepared, prepare(movie))
    )
    assert corrected.var() == pytest.approx(real.var(), rel=0.15)


@pytest.mark.parametrize(
    ("make", "path", "tolerance"),
    [
        (faults.field_stop, 3 * TIME, 0.15),
        (lambda s: faults.with_bead(s, 6000, 3 * TIME), 3 * TIME, 0.03),
        (lambda s: faults.moving(s, 3 * TIME, faults.few(s), on_time=5), 3 * TIME, 0.08),
        (lambda s: faults.moving(s, 9 * TIME, on_fraction=0.002, photons=2000), 9 * TIME, 0.08),
    ],
)
def test_drift_is_found_where_the_mean_image_misleads(make, path, tolerance):
    assert path_error(surveyed(make(1)[0]), faults.along(1, path)) < tolerance


@pytest.mark.parametrize(("size", "frame"), [(2, 111), (12, 173)])
def test_a_jump_is_found_to_the_frame(size, frame):
    path = size * (np.arange(FRAMES) >= frame) + TIME
    found = surveyed(faults.moving(0, path)[0])
    assert np.abs(np.diff(found.drift - faults.along(0, path), axis=0)).max() < 0.1
    assert f"at frame {frame})" in listed(found)
    # Two corners are then out of view in every frame.
    assert found.valid[[0, -1], [-1, 0]].any() == (size == 2)


def test_a_shaking_bead_is_covered_and_does_not_move_the_sample(clean, rng):
    jitter = rng.normal(0, 0.1, (FRAMES, 2))
    found = surveyed(clean + faults.bead(0, 30000, jitter, (12.5, 35.5)))
    assert "1 fiducial kept out of the image (at row 12, column 35)" in listed(found)
    assert found.drift is None
    assert not found.valid[12, 35]
    assert np.var(found.prepared, axis=0).max() < 1.1 * clean.var(axis=0).max()


def test_a_bead_at_the_edge_and_one_whose_focus_wavers_are_covered(clean):
    drifting = film(0, drift=faults.along(0, 3 * TIME))
    assert "1 fiducial" in listed(
        surveyed(drifting.movie + faults.bead(0, 6000, drifting.drift, (1.6, 20)))
    )
    rng = np.random.default_rng(77)
    area = 2.2 * rng.normal(1, 0.06, (FRAMES, 1, 1))
    squares = (faults.ROWS - 20.3) ** 2 + (faults.COLUMNS - 30) ** 2
    assert "1 fiducial" in listed(
        surveyed(clean + rng.poisson(13200 / area * np.exp(-squares / area)))
    )


def steady_filament():
    profile = np.exp(-((faults.ROWS - 20 - 0.2 * faults.COLUMNS) ** 2) / 2.2)
    light = 5000 * profile * (1 + 0.2 * np.sin(faults.COLUMNS))
    return film(0).movie + np.random.default_rng(0).poisson(light, (FRAMES, *FIELD))


def long_lit_dye():
    lit = (TIME < 0.7) | (TIME > 0.85)
    return film(1).movie + faults.bead(1, 1500, np.zeros((FRAMES, 2))) * lit[:, None, None]


LOOKALIKES = {
    "a steady filament is no row of beads": steady_filament,
    "a dye that is lit for long is no bead": long_lit_dye,
    "a dye's dark spells are no blank frames": lambda: (
        film(0, points(FIELD, 1, margin=6), on_fraction=0.8, on_time=10, photons=5000).movie
    ),
    "rounding is no flicker": lambda: (
        film(0, points(FIELD, 3), shot_noise=False, read_noise=0).movie
    ),
    "chance is no flicker": lambda: film(0, faults.scattered(0, 2000), frames=14).movie[
        :, :20, :12
    ],
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_what_only_looks_like_a_fault_is_left_alone(name):
    assert not faults.needless(LOOKALIKES[name]())


def test_spots_that_creep_are_named():
    speeds = np.random.default_rng(77).normal(0, 0.03, (20, 2))
    places = faults.scattered(0, 20) + np.arange(512)[:, None, None] * speeds
    assert "moves" in " ".join(surveyed(faults.spots(0, places, 1.1)).warnings)


def test_dust_that_stays_put_does_not_hold_the_drift_back():
    movie = faults.moving(0, 3 * TIME)[0] + faults.bead(0, 6000, np.zeros((FRAMES, 2)))
    assert path_error(surveyed(movie), faults.along(0, 3 * TIME)) < 0.15


@pytest.mark.parametrize("fill", [0, np.nan])
def test_filled_borders_leave_no_false_fluctuation(clean, fill):
    movie = clean.copy()
    movie[:100, :5] = fill
    movie[200:, :, -3:] = fill
    found = surveyed(movie)
    assert "filled borders of up to 5 pixels" in listed(found)
    variance = np.var(found.prepared, axis=0)
    assert variance[:5].mean() == pytest.approx(clean[:, :5].var(axis=0).mean(), rel=0.1)
    assert close(variance[9:-4, 4:-7], np.var(prepare(clean), axis=0)[9:-4, 4:-7], 1e-3)


def test_nan_inside_a_filled_border_is_still_refused(clean):
    movie = clean.copy()
    movie[:100, :5] = movie[120, 20, 20] = np.nan
    with pytest.raises(InputError, match="frame 120"):
        prepare(movie)


@pytest.mark.parametrize(("shape", "name"), [((48, 1), "row"), ((1, 48), "column")])
def test_stripes_are_removed(clean, rng, shape, name):
    movie = clean + rng.normal(0, 30, (FRAMES, *shape))
    found = surveyed(movie)
    assert f"{name} noise" in listed(found)
    assert np.std(np.asarray(found.prepared) - np.asarray(prepare(clean))) < 5
    assert [type(step) for step in prepare(movie, stripes=False).steps] == [CosmicRays, Bleaching]


@pytest.mark.parametrize("name", faults.SYMPTOMS)
def test_a_fault_that_can_not_be_corrected_is_named(name):
    make, words = faults.SYMPTOMS[name]
    assert words in " ".join(surveyed(make(1)).warnings)


def test_wrapped_counts_are_named_though_they_pass_for_faulty_pixels():
    survey = surveyed(faults.wrapped(2))
    assert "uint16" in " ".join(survey.warnings)


@pytest.mark.parametrize("conditions", [{}, {"flicker": 0.1}, {"drift": (3, 4)}])
def test_slow_blinks_are_not_taken_for_diffusion(conditions):
    assert not surveyed(film(0, on_time=4, **conditions).movie).warnings


def test_a_lamp_that_beats_and_truly_negative_counts_raise_no_warning(clean):
    beating = clean * (1 + 0.1 * (-1) ** np.arange(FRAMES))[:, None, None]
    assert not surveyed(beating).warnings
    assert not surveyed((20 * clean - 30000).astype("int16")).warnings


@pytest.mark.parametrize(
    "process",
    [
        lambda movie: movie / movie.max(axis=(1, 2), keepdims=True),
        lambda movie: np.rint(255 * movie / movie.max(axis=(1, 2), keepdims=True)),
        lambda movie: movie[:, :24, :24].repeat(2, axis=1).repeat(2, axis=2),
        lambda movie: 1 * (faults.single_photons(0, frames=100) > 0).reshape(25, 4, *FIELD).sum(1),
    ],
)
def test_rescaled_and_summed_frames_are_not_called_saturated(clean, process):
    assert "saturated" not in " ".join(surveyed(process(clean[:100])).warnings)


def test_single_photons_are_neither_bad_pixels_nor_cosmic_rays():
    movie = faults.single_photons(0).astype("u1")
    hit = movie.copy()
    hit[40, 5, 5] = 200
    hit[:, 30, 9] = 40 * (np.arange(FRAMES) % 7 < 3)
    found = surveyed(hit)
    assert np.argwhere(~found.valid).tolist() == [[30, 9]]
    changed = found.prepared.corrected(found.region, found.times).frames != hit
    assert np.argwhere(changed & found.valid).tolist() == [[40, 5, 5]]


def test_fast_dim_frames_get_advice_that_ends_the_warning():
    def warnings(movie):
        return doubts(calibrate(surveyed(movie), None, None, (), map), None)

    movie = faults.single_photons(0, repeats=10, frames=150)[:, 8:40, 8:40]
    [advice] = warnings(movie)
    count = int(re.search(r"--sum-frames (\d+)", advice)[1])
    assert 5 <= count <= 20
    assert not warnings(open_movie(movie).summed(count)[:])


@pytest.mark.parametrize("light", [1 + 0 * TIME, np.exp(-TIME), 1 - 0.7 * (TIME > 0.4)])
def test_frames_that_have_faded_count_for_less(clean, light):
    found = surveyed(100 + (clean - 100) * light[:, None, None])
    expected = np.sum(light**2) ** 2 / np.sum(light**4)
    tolerance = 0.05 if np.ptp(light) else 0
    assert calibrate(found, None, None, (), map).frames == pytest.approx(expected, rel=tolerance)


def test_tiles_and_workers_agree_on_every_correction(places, rng):
    movie = faults.with_bead(0, 20000, 3.0 * (TIME > 0.5), shaking=0.1)[0]
    movie = faults.corrected(movie + rng.normal(0, 20, (FRAMES, 48, 1)), places, EIGHT, np.mean)
    movie[:50, :2] = 0
    prepared = prepare(movie)
    assert len(prepared.steps) == 7
    # Drift is interpolated from a limited halo, so it alone is not exact.
    prepared.steps = tuple(step for step in prepared.steps if not isinstance(step, Drift))
    whole = np.asarray(prepared)
    for region in (Region(0, 20, 5, 30), Region(19, 48, 24, 48)):
        sent = pickle.loads(pickle.dumps(prepared.for_sending(region)))
        part = np.concatenate([frames for frames, _ in sent.blocks(region)])
        assert close(part, whole[:, *region.slices()], 1e-4)


@pytest.mark.parametrize("scale", [1e-5, 1e4])
@pytest.mark.parametrize("size", [(10, 8, 8), (24, 13, 48), (70, 30, 12)])
def test_small_movies_of_any_scale_are_left_alone(clean, size, scale):
    assert not faults.needless(scale * clean[: size[0], -size[1] :, : size[2]])
