"""What runs when no method is named."""

from dataclasses import replace

import numpy as np
import pytest

import sparcom
from sparcom import InputError, MovieWarning
from sparcom.io import read_record
from sparcom.methods import METHODS
from sparcom.methods.catalogue import choices
from sparcom.options import Options
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate

QUICK = {"factor": 2, "quality": False}


def filmed(fwhm, **more):
    psf = GaussianPSF.from_fwhm(fwhm)
    return simulate(filaments((20, 20), 3), (20, 20), psf, frames=100, **more).movie


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, ["learned", "likelihood"]),
        ({"drift": False, "window": 50, "volume": False}, ["learned", "likelihood"]),
        ({"lam": 0}, ["l1"]),
        ({"iterations": 5}, ["l1"]),
        ({"plain": True}, ["l1"]),
        ({"plain": True, "views": True}, ["l1"]),
        ({"iterations": 5, "volume": True}, ["likelihood"]),
        ({"uncertainty": "u.tif"}, ["learned"]),
        ({"uncertainty": "u.tif", "volume": True}, ["learned"]),
        ({"weights": "own.onnx"}, ["learned"]),
    ],
)
def test_the_options_choose_the_method(options, names):
    assert choices(Options.of(options)) == names


@pytest.mark.parametrize("ability", ["volume", "views"])
def test_a_declared_ability_makes_a_method_a_choice(ability, monkeypatch):
    for able, names in ((False, ["likelihood"]), (True, ["likelihood", "learned"])):
        monkeypatch.setitem(METHODS, "learned", replace(METHODS["learned"], **{ability: able}))
        assert choices(Options.of({ability: True})) == names


def test_options_that_no_method_takes_together_are_refused(blinking):
    with pytest.raises(InputError, match="No method takes --lam and --uncertainty"):
        sparcom.reconstruct(blinking, lam=0.1, uncertainty="u.tif")


def test_the_summary_and_the_stored_settings_name_the_method(tmp_path):
    movie = filmed(2.6)
    result = sparcom.reconstruct(movie, output=tmp_path / "a.tif", **QUICK)
    assert result.summary()["Method"].startswith("learned")
    assert read_record(tmp_path / "a.tif")["options"]["method"] == "learned"
    assert np.array_equal(result.image, sparcom.reconstruct(movie, method="learned", **QUICK).image)
    assert result.method_reason is None


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_a_psf_outside_the_training_gets_the_likelihood_unless_the_network_is_named():
    movie = filmed(1.4)
    result = sparcom.reconstruct(movie, fwhm=1.4, **QUICK)
    assert result.settings["method"] == "likelihood"
    assert "trained for" in result.summary()["Method"]
    assert any("not learned, as the PSF is 1.4 pixels wide" in note for note in result.notes)
    assert not any("trained" in warning for warning in result.warnings)
    with pytest.warns(MovieWarning, match="trained for"):
        named = sparcom.reconstruct(movie, method="learned", fwhm=1.4, **QUICK)
    assert named.settings["method"] == "learned"


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_all_channels_get_a_method_that_suits_each():
    movie = np.stack([filmed(2.6), filmed(1.4, seed=1)], axis=1)
    result = sparcom.reconstruct(movie, axes="TCYX", channel="all", fwhm=[2.6, 1.4], **QUICK)
    assert {part.settings["method"] for part in (result, *result.channels.values())} == {
        "likelihood"
    }


def test_tiles_keep_the_parts_of_l1(blinking):
    [tile] = sparcom.tiles(blinking, factor=2)
    assert type(tile.fit).__name__ == "CovarianceFit"


def test_the_checks_are_on_and_name_a_shaking_stage(rng):
    shaking = filmed(2.6, drift=0.5 * rng.normal(size=(100, 2)), photons=2000)
    with pytest.warns(MovieWarning):
        result = sparcom.reconstruct(shaking, factor=2, iterations=20)
    assert result.misfit.verdict in ("doubtful", "poor")
    assert sparcom.reconstruct(shaking, iterations=20, **QUICK).misfit is None
