"""Quick versions of benchmarks/samples.py: depth, haze, sheets and replaced pixels."""

import warnings

import numpy as np
import pytest

from benchmarks import samples, scenes
from benchmarks.quality import image, score
from sparcom_ops.simulation import simulate
from tests.quick import reconstruct

SMALL = (36, 36)


@pytest.mark.slow
def test_layers_recover_filaments_out_of_focus():
    scene = scenes.deep(1, SMALL)
    assert score(scene, "likelihood") >= max(0.90, score(scene, "likelihood", defocus=False) + 0.04)


@pytest.mark.slow
def test_given_optics_make_the_layers():
    assert score(scenes.deep(1, SMALL), "likelihood", wavelength=660, na=1.4) >= 0.90


@pytest.mark.slow
def test_layers_cost_a_flat_sample_nothing():
    scene = scenes.flat(1, SMALL)
    assert score(scene, "likelihood") >= score(scene, "likelihood", defocus=False) - 0.004


@pytest.mark.slow
def test_haze_stays_out_of_the_image():
    hazy = scenes.haze(1, SMALL)
    assert image(hazy.movie, "likelihood").sum() == pytest.approx(hazy.truth().sum(), rel=0.1)
    assert score(hazy, "likelihood") > 0.94


@pytest.mark.parametrize("factor", [8, 11])
def test_a_bright_emitter_draws_no_rays(factor):
    movie = simulate([(10.3, 9.6)], (20, 20), scenes.AIRY, photons=30000).movie
    found = image(movie, "likelihood", factor=factor)
    far = np.hypot(*(np.indices(found.shape).T / factor - (10.3, 9.6)).T) > 3
    assert found[far].max() < 1e-5 * found.max()


def test_a_very_short_movie_keeps_its_lines():
    scene = scenes.flat(1, SMALL, frames=15)
    assert score(scene, "likelihood") > score(scene, "likelihood", restraint=False) - 0.01


def test_a_sheet_gets_no_mesh():
    assert samples.mesh(frames=100) < 0.5 * samples.mesh(frames=100, restraint=False)


@pytest.mark.parametrize("fault", ["corrected_pixels", "bad_pixels"])
@pytest.mark.slow
def test_replaced_pixels_leave_no_hole(fault):
    assert 0.8 <= samples.brightness_at(fault, "likelihood") <= 1.25


@pytest.mark.parametrize(("seed", "side", "frames"), [(0, 28, 500), (1, 20, 300)])
def test_a_small_crowded_field_is_not_taken_for_a_moving_one(seed, side, frames):
    movie = scenes.astigmatic(seed, (side, side), frames=frames).movie
    with warnings.catch_warnings(action="ignore"):
        result = reconstruct(movie, iterations=1, factor=2)
    assert not [text for text in result.warnings if "Light moves" in text]
