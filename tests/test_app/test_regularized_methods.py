import numpy as np
import pytest

from benchmarks import regularizers as measure
from benchmarks import scenes
from benchmarks.regularizers import EMITTERS, PAPER_WIDTH, SMOOTH, image
from sparcom.quality import fidelity
from sparcom_ops.simulation import points, simulate, thick_filaments

METHODS = ("reweighted", *SMOOTH)


@pytest.fixture(scope="module")
def scene():
    return scenes.thick(0, (16, 16))


@pytest.fixture(scope="module")
def field():
    return scenes.thick(0, (48, 48)).movie[:150]


def test_the_width_of_an_ideal_image_is_read_correctly():
    emitters = thick_filaments((32, 32), spacing=0.001)
    ideal, _ = np.histogramdd(emitters, (256, 256), [(0, 32)] * 2)
    assert measure.pair_width(ideal) == pytest.approx(PAPER_WIDTH, rel=0.06)


def test_tv_and_wavelets_follow_the_true_width_better_than_l1():
    errors = {method: abs(width - PAPER_WIDTH) for method, width in measure.widths(32).items()}
    assert max(errors["tv"], errors["wavelet"]) < errors["l1"]


def test_wide_filaments_reach_their_fidelity():
    found = measure.fidelities(32)
    assert min(found[method] for method in SMOOTH) > max(0.9, found["l1"])


@pytest.mark.parametrize("case", EMITTERS)
def test_reweighting_is_sparser_and_finds_more_emitters(case):
    (plain, plain_lit), (found, lit) = measure.detections(case, 32).values()
    assert found > plain
    assert lit < plain_lit / 2


@pytest.mark.parametrize("method", METHODS)
def test_gain_changes_only_the_scale(method, scene):
    assert measure.gain_error(method, scene.movie, factor=4) < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_tiles_leave_no_seams(method, field):
    overall, ripple = measure.seams(method, field, factor=3)
    assert overall < (0.01 if method in ("tv", "wavelet") else 0.1)
    assert ripple < 0.01


@pytest.mark.parametrize("factor", [1, 3, 12])
@pytest.mark.parametrize("method", SMOOTH)
def test_the_defaults_hold_at_any_factor(method, factor, scene):
    found = image(scene.movie, method, factor=factor)
    assert found.dtype == "float32"
    assert found.min() >= 0
    assert fidelity(found, scene.truth(factor), factor) > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_empty_tiles_stay_dark_whatever_the_workers(method):
    movie = simulate(points((16, 16), 6), (16, 48), scenes.AIRY, frames=100).movie
    one, two = (image(movie, method, factor=4, tile=16, workers=n) for n in (1, 2))
    assert np.array_equal(one, two)
    assert one[:, 128:].max() < 0.02 * one.max()


@pytest.mark.parametrize("method", SMOOTH)
def test_more_weight_gives_a_smoother_image(method, scene):
    images = (image(scene.movie, method, factor=4, lam=lam) for lam in (0, 0.003, 0.03))
    # First differences would stop falling once each filament has a single peak.
    roughness = [np.abs(np.diff(x, 2)).sum() / x.sum() for x in images]
    assert roughness[0] > roughness[1] > roughness[2]
