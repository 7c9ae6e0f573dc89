"""Drift is what the whole field agrees on, in every tile, channel and view."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import faults, scenes
from benchmarks.faults import FIELD, STEPS, TIME, along, film, surveyed
from sparcom import InputError
from sparcom.io import open_movie
from sparcom.preparation.survey import survey_together
from sparcom.quality import fidelity
from sparcom_ops.simulation import filaments, rings
from tests.quick import reconstruct


def together(*movies, **options):
    return survey_together([open_movie(movie) for movie in movies], STEPS, map, **options)


def error(found, path):
    measured = 0 if found.drift is None else found.drift
    return np.abs(measured - (path - path.mean(axis=0))).max()


@pytest.fixture(scope="module")
def drifting():
    return film(0, drift=along(0, 3 * TIME)).movie


@pytest.mark.parametrize("drift", [0, 2])
@pytest.mark.parametrize("own", [5 * TIME, 4.0 * (TIME > 0.5)])
def test_a_bright_part_that_moves_is_outvoted(drift, own):
    path = along(1, drift * TIME)
    found = surveyed(film(1, drift=path).movie + faults.organelle(1, path + along(2, own)))
    assert error(found, path) < 0.1
    assert "disagree about the drift" in " ".join(found.notes)


@pytest.mark.parametrize(("seed", "still", "moving"), [(0, 5, 3), (1, 4, 4)])
def test_many_bright_filaments_that_move_are_no_drift(seed, still, moving):
    dark = {"background": 0, "offset": 0, "read_noise": 0}
    bright = filaments(FIELD, moving, seed=seed + 50)
    movie = film(seed, filaments(FIELD, still, seed=seed)).movie
    movie += film(seed + 9, bright, drift=along(seed + 1, 3 * TIME), photons=800, **dark).movie
    assert surveyed(movie).drift is None


@pytest.mark.parametrize("emitters", [rings(FIELD, seed=0), filaments(FIELD, 1, seed=0)])
def test_an_empty_background_does_not_outvote_a_little_structure(emitters):
    path = along(0, 2 * TIME)
    found = surveyed(film(0, emitters, drift=path).movie)
    assert error(found, path) < 0.1
    assert not found.notes


def test_a_stage_that_settles_fast_is_followed():
    path = along(0, 12 * np.exp(-6 * TIME))
    measured = surveyed(film(0, drift=path).movie).drift
    assert np.std(measured - path, axis=0).max() < 0.15


def test_a_jump_among_a_few_dyes_is_found():
    dyes = faults.few(12)
    found = surveyed(faults.moving(3, 5.0 * (TIME > 0.55), dyes, on_time=8, on_fraction=0.1)[0])
    assert np.hypot(*(found.drift[-1] - found.drift[0])) == pytest.approx(5, abs=0.2)


def test_beads_that_shake_together_correct_vibration(rng):
    scene = film(0, drift=rng.normal(0, 0.2, (len(TIME), 2)))
    places = [(10, 12), (36, 30), (12, 38)]
    beads = sum(faults.bead(k, 8000, scene.drift, place) for k, place in enumerate(places))
    assert error(surveyed(scene.movie + beads), scene.drift) < 0.05


def test_a_field_that_moves_as_one_gets_no_note(drifting):
    assert not surveyed(drifting).notes


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 2])
def test_the_rest_of_a_large_field_outvotes_its_busiest_region(drift):
    time = np.linspace(0, 1, 160)
    path = along(0, drift * time)
    parts = [
        scenes.thick(k, (32, 128), frames=160, drift=path + (k == 1) * along(1, 3 * time))
        for k in range(4)
    ]
    found = surveyed(np.concatenate([(1 + 3 * (k == 1)) * p.movie for k, p in enumerate(parts)], 2))
    assert error(found, path) < 0.15
    assert "disagree about the drift" in " ".join(found.notes)


@pytest.mark.slow
def test_drift_is_undone_alike_in_every_tile():
    scene = film(0, drift=along(0, 5 * TIME))
    options = {"factor": 4, "iterations": 40}
    whole, tiled = (reconstruct(scene.movie, tile=side, **options).image for side in (48, 20))
    blurred = reconstruct(scene.movie, tile=20, drift=False, **options).image
    truth = scene.truth(4)
    assert fidelity(tiled, truth, 4) > fidelity(whole, truth, 4) - 0.01 > 0.85
    assert fidelity(blurred, truth, 4) < 0.6


def test_anchors_join_movies_that_were_recorded_in_sequence(drifting):
    first = surveyed(drifting[:150], anchor="last").drift
    second = surveyed(drifting[150:], anchor="first").drift
    path = along(0, 3 * TIME)
    assert np.abs(np.vstack([first, second]) - (path - path[150])).max() < 0.1


@pytest.mark.parametrize("order", [1, -1])
def test_a_channel_that_shows_no_drift_takes_that_of_another(drifting, rng, order):
    faint = rng.poisson(100, drifting.shape)
    assert surveyed(faint).drift is None
    first, second = together(*(faint, drifting)[::order])
    assert np.array_equal(first.drift, second.drift)
    assert error(first, along(0, 3 * TIME)) < 0.1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda light: ndimage.gaussian_filter(light, (0, 1, 1)), ""),
        (lambda light: np.roll(light, (2, -1), (1, 2)), "2.0 rows and -1.0 columns off"),
        (lambda light: (light + np.roll(light, 1, 2)) / 2, "0.5 columns off"),
        (lambda light: ndimage.rotate(light, 4, (1, 2), False, order=1), "rotated"),
        (lambda light: light[:, ::-1], "not registered"),
        (lambda light: light[::-1], "share no blinks"),
    ],
)
def test_views_that_are_not_registered_are_named(change, words, rng):
    light = film(0, frames=120, shot_noise=False, read_noise=0).movie
    first, _ = together(rng.poisson(light), rng.poisson(change(light)), views=True)
    assert len(first.warnings) == bool(words)
    assert words in " ".join(first.warnings)


def test_a_constant_channel_is_named(drifting):
    with pytest.raises(InputError, match=r"Channel 1 .* constant in time"):
        together(drifting[:20], np.ones_like(drifting[:20]))


def test_views_lose_the_frames_that_either_lacks():
    movie = film(0, frames=100).movie
    dark = movie.copy()
    dark[:10] = 0
    for found in together(movie, dark, views=True):
        assert np.array_equal(found.prepared.times, np.arange(10, 100))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 12))]
)
def test_still_quantum_dots_keep_still(seed):
    found = surveyed(faults.quantum_dots(seed))
    assert found.drift is None
    assert not found.warnings
    assert found.valid.all()


def test_a_loose_bead_among_dyes_is_no_quantum_dot():
    assert "1 fiducial" in surveyed(faults.with_bead(0, 3000, shaking=0.3)[0]).steps[-1]
