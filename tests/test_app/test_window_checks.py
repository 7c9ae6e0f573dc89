"""Every window of a time-lapse is checked, and those that fail are named."""

import re

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import faults, scenes
from sparcom._report import charts
from sparcom_ops import GaussianPSF
from tests.quick import reconstruct

pytestmark = pytest.mark.filterwarnings("ignore::sparcom.MovieWarning")

SHAPE = (24, 24)
FILAMENTS = scenes.crossing(1, SHAPE)


def burst(seed, emitters=FILAMENTS, sigma=1.05, frames=100, **conditions):
    return scenes.film(emitters, seed, SHAPE, GaussianPSF(sigma), frames=frames, **conditions).movie


def lapse(*bursts, **options):
    quick = {"factor": 2, "iterations": 3, "pixel_size": 100, "window": 100, "quality": True}
    return reconstruct(np.concatenate(bursts), **quick | options)


@pytest.fixture(scope="module")
def blurred():
    return lapse(burst(0), burst(1), burst(2, sigma=2.1))


def test_a_window_out_of_focus_is_named(blurred):
    assert [window.fault for window in blurred.windows] == [None, None, "out of focus"]
    # A pixel adds a twelfth to the square of sigma.
    widths = 235.5 * np.sqrt(np.array([1.05, 1.05, 2.1]) ** 2 + 1 / 12)
    assert [window.fwhm for window in blurred.windows] == pytest.approx(widths, rel=0.1)
    [warning] = blurred.warnings
    assert "window 3 of 3" in warning
    assert blurred.summary()["Verdict"].startswith("Doubtful: the checks fail in 1 of 3 windows")


def test_the_report_plots_each_window_and_marks_those_that_fail(blurred):
    focus = charts.windows(blurred, "fwhm", "FWHM")
    assert focus.lines[0].get_ydata().tolist() == [window.fwhm for window in blurred.windows]
    assert [bar.get_center()[0] for bar in focus.patches] == [3]


def test_movement_within_a_window_is_placed_and_a_step_between_windows_is_none():
    def with_line(seed, column):
        line = np.c_[np.arange(0, 24, 0.1), np.full(240, column)]
        return burst(seed, np.vstack([FILAMENTS, line]), frames=50)

    bursts = [with_line(seed, column) for seed, column in enumerate((5, 5, 17, 18.5))]
    result = lapse(*bursts, drift=False)
    assert [window.fault for window in result.windows] == [None, "movement"]
    [warning] = result.warnings
    column = re.search(r"within window 2 of 2.*column (\d+).*--window [2-5]\d\b", warning).group(1)
    assert int(column) == pytest.approx(18, abs=6)


def test_still_quantum_dots_are_not_said_to_move():
    assert [window.fault for window in lapse(faults.quantum_dots(2)).windows] == [None] * 3


@pytest.mark.slow
def test_dark_windows_and_misfits_are_named(rng):
    noisy = burst(2)
    noisy[:, 4::8, 4::8] += rng.normal(0, 300, (100, 3, 3))
    unmended = {"bad_pixels": False, "cosmic_rays": False}
    result = lapse(burst(0), burst(1, photons=0.01), noisy, burst(3), **unmended)
    assert [window.fault for window in result.windows] == [None, "no blinking", "misfit", None]
    assert re.search("window 2 of 4.*window 3 of 4.*--bad-pixels", " ".join(result.warnings))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dark", [np.full((100, *SHAPE), 100.0), burst(0, photons=0.001)])
@pytest.mark.slow
def test_a_dark_first_window_is_named_and_the_others_are_checked(dark, tmp_path):
    result = lapse(dark, burst(1), burst(2), report=tmp_path / "report.html")
    assert [window.fault for window in result.windows] == ["no blinking", None, None]
    [warning] = result.warnings
    assert "window 1 of 3" in warning
    assert result.iterations == 3
    assert not any("changed nothing" in note for note in result.notes)


@pytest.mark.slow
def test_vibration_counts_as_movement(rng):
    result = lapse(burst(0, frames=200, drift=rng.normal(0, 0.8, (200, 2))), drift=False)
    assert [window.fault for window in result.windows] == ["movement"] * 2
    assert max(window.movement for window in result.windows) < 1


@pytest.mark.slow
def test_a_glow_that_bleaches_is_no_movement(rng):
    glow = 600 * rng.random(SHAPE) * np.exp(-np.arange(200) / 120)[:, None, None]
    result = lapse(burst(0, frames=200) + rng.poisson(ndimage.gaussian_filter(glow, (0, 1, 1))))
    assert [window.fault for window in result.windows] == [None] * 2


@pytest.mark.slow
def test_short_dim_windows_that_bleach_are_sound():
    result = lapse(burst(0, frames=180, photons=100, bleaching=0.4), window=30)
    assert [window.fault for window in result.windows] == [None] * 6
    assert result.warnings == ()
