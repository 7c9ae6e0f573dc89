"""The method `filaments`, on scenes whose structure is known."""

import numpy as np
import pytest

import sparcom
from benchmarks import scenes
from benchmarks.quality import image, line_dip
from benchmarks.structures import unevenness
from sparcom.quality import fidelity
from sparcom_ops.simulation import simulate
from tests.quick import reconstruct

SHAPE = (24, 24)


def test_lines_45_nm_apart_are_split_and_one_line_is_not():
    assert line_dip("filaments", 45, seed=1) >= 0.25
    assert line_dip("filaments", 0, seed=1) <= 0.05


@pytest.mark.parametrize("make", [scenes.flat, scenes.deep])
@pytest.mark.slow
def test_filaments_are_as_true_as_under_the_likelihood_and_as_bright(make):
    scene = make(0, SHAPE)
    plain, drawn = (image(scene.movie, method) for method in ("likelihood", "filaments"))
    assert fidelity(drawn, scene.truth()) > fidelity(plain, scene.truth()) - 0.005
    assert drawn.sum() == pytest.approx(scene.truth().sum(), rel=0.2)


def test_a_sheet_stays_smooth_by_the_dictionary_alone():
    movie = scenes.sheet(0, SHAPE).movie
    plain, drawn = (image(movie, method, restraint=False) for method in ("likelihood", "filaments"))
    assert unevenness(drawn) < unevenness(plain) / 2


def test_a_lone_emitter_is_not_drawn_as_a_dash():
    movie = simulate([(8.2, 7.6)], (16, 16), scenes.AIRY, photons=1000).movie
    drawn = image(movie, "filaments", defocus=False)
    rows, columns = (np.indices(drawn.shape) + 0.5) / 8
    assert drawn[np.hypot(rows - 8.2, columns - 7.6) < 0.35].sum() > 0.8 * drawn.sum()


@pytest.mark.parametrize(
    ("options", "message"), [({"lam": 0.1}, "no weight"), ({"volume": True}, "method likelihood")]
)
def test_a_weight_and_a_volume_are_refused(blinking, options, message):
    with pytest.raises(sparcom.InputError, match=message):
        reconstruct(blinking, method="filaments", **options)
