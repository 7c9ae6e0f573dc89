"""A method's uncertainty goes wherever its image does."""

import numpy as np
import pytest
import tifffile

from sparcom import Estimate, InputError, Method, MovieWarning
from sparcom.io import read_record
from sparcom.methods import METHODS
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close
from tests.quick import reconstruct

QUICK = {"factor": 2, "iterations": 8, "tile": 10, "workers": 1}


def a_tenth(tile):
    result = METHODS["l1"].solver(tile).solve()
    image = np.pad(result.x.reshape(tile.fit.dims), tile.factor)
    return Estimate(image, image / 10, result.history)


TENTH = Method(solver=a_tenth, uncertainty=True, version="seventh")


@pytest.mark.parametrize(
    "options",
    [{}, {"smooth": 0.4}, {"brightness": "intensity"}, {"window": 100, "brightness": "intensity"}],
)
@pytest.mark.parametrize("stream", [False, True])
def test_the_uncertainty_is_stitched_scaled_and_saved_as_the_image_is(
    blinking, tmp_path, options, stream
):
    files = {"output": tmp_path / "a.tif" if stream else None, "uncertainty": tmp_path / "u.tif"}
    result = reconstruct(blinking, method=TENTH, **QUICK, **options, **files)
    plain = reconstruct(blinking, **QUICK, **options)
    assert plain.uncertainty is None
    assert close(result.image, plain.image, 1e-5)
    assert result.uncertainty.shape == plain.image.shape
    assert close(result.uncertainty, plain.image / 10, 1e-5)
    assert np.array_equal(tifffile.imread(tmp_path / "u.tif"), result.uncertainty)
    assert read_record(tmp_path / "u.tif")["used"]["weights"] == "seventh"


def test_what_can_not_be_saved_is_refused_before_any_work(blinking, tmp_path):
    def work(*stage):
        raise AssertionError(stage)

    path = tmp_path / "u.tif"
    with pytest.raises(InputError, match="l1 gives no uncertainty"):
        reconstruct(blinking, uncertainty=path, progress=work)
    with pytest.raises(InputError, match="would both be"):
        reconstruct(blinking, method=TENTH, output=path, uncertainty=path, progress=work)
    with pytest.raises(InputError, match="has no network"):
        reconstruct(blinking, weights=path, progress=work)


@pytest.mark.parametrize("spoil", [np.negative, np.transpose, lambda x: x + np.nan])
def test_a_meaningless_uncertainty_is_refused(blinking, spoil):
    ones = np.ones((48, 56))
    with pytest.raises(InputError, match=r"standard deviation|NaN"):
        reconstruct(blinking, method=lambda tile: Estimate(ones, spoil(ones)), factor=2)


def test_a_method_voices_its_doubts(blinking):
    method = Method(doubts=lambda calibration, frames: [f"{frames} frames are few."])
    with pytest.warns(MovieWarning, match="100 frames are few"):
        reconstruct(blinking, method=method, window=100, **QUICK)


def test_unsolved_places_are_not_certain(monkeypatch):
    def even(tile):
        ones = np.ones(np.multiply(tile.region.shape, tile.factor))
        return Estimate(ones, 3 * ones)

    monkeypatch.setitem(METHODS, "l1", Method(solver=even, uncertainty=True))
    movie = simulate(filaments((16, 16), 3).clip(0, 16), (24, 72), GaussianPSF(1.1), frames=200)
    result = reconstruct(movie.movie, factor=1, tile=24)
    assert not result.image[:, -12:].any()
    assert np.allclose(result.uncertainty, 3)
