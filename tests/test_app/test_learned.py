"""The method `learned`. Each claim has a control that must come out the other way."""

import hashlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import erf

import sparcom
from benchmarks import learned as cases
from benchmarks import measures, public, scenes
from solvers import LearnedBayes
from solvers.learned.network import SHIPPED
from sparcom import InputError, MovieWarning
from sparcom.io import read_image
from sparcom.methods import METHODS
from sparcom.methods.learned import learned_method
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF
from sparcom_ops.resampling import binned, box_mean, exponential, spread

SHAPE = (32, 32)
PSF = GaussianPSF(1.06)


def learned(movie, **options):
    options = {"pixel_size": 100, "quality": False} | options
    return sparcom.reconstruct(movie, method="learned", **options)


@pytest.fixture(scope="module")
def scene():
    return scenes.flat(0, SHAPE, psf=PSF, frames=200)


@pytest.fixture(scope="module")
def result(scene):
    return learned(scene.movie)


@pytest.mark.parametrize(("grid", "factor"), [(4, 8), (4, 1), (6, 8), (3, 5), (2, 16)])
def test_a_dot_narrower_than_the_grid_is_drawn_where_it_lies(grid, factor):
    centre, sigma = 4.37, 0.8 / grid
    samples = (np.arange(9 * grid) + 0.5) / grid
    profile = -(((samples - centre) / sigma) ** 2) / 2
    image = exponential(np.add.outer(profile, profile).astype("f4"), grid, factor)
    shares = np.diff(erf((np.arange(9 * factor + 1) / factor - centre) / sigma / 2**0.5)) / 2
    expected = 2 * np.pi * (sigma * grid) ** 2 * np.outer(shares, shares)
    assert image == pytest.approx(expected, abs=0.04 * expected.max())
    assert image.sum() == pytest.approx(expected.sum(), rel=1e-3)


def test_binning_and_spreading_match_their_definitions(rng):
    images = rng.random((2, 24, 30), "f4")
    assert binned(images, 3) == pytest.approx(images.reshape(2, 8, 3, 10, 3).mean((2, 4)), rel=1e-5)
    blurred = ndimage.gaussian_filter(images, 1.5, axes=(1, 2))
    assert spread(images, 3, 1.5)[:, 19:-19:3, 19:-19:3] == pytest.approx(
        blurred[:, 6:-6, 6:-6], abs=2e-3
    )
    boxed = ndimage.uniform_filter(images, 3, mode="nearest", axes=(1, 2))
    assert box_mean(images) == pytest.approx(boxed, rel=1e-5)


def test_few_long_blinks_do_not_break_filaments_into_beads(monkeypatch):
    scene = scenes.flat(0, SHAPE, on_fraction=0.005, on_time=8, photons=2000)
    labelled, *_ = np.histogram2d(*scene.emitters.T, 8 * SHAPE[0], [(0, SHAPE[0])] * 2)
    whole = fidelity(learned(scene.movie).image, labelled)
    monkeypatch.setattr("sparcom.tiling.frames._SLOW", 1)
    assert whole > fidelity(learned(scene.movie).image, labelled) + 0.02


@pytest.mark.parametrize("gap", [70, 100])
def test_lines_split_far_more_than_the_band_that_mimics_them(gap):
    lines = measures.line_dip("learned", gap, 1, psf=PSF)
    assert lines >= measures.SPLIT
    band = scenes.band(gap, 1, psf=PSF).movie
    assert measures.dip_across(measures.image(band, "learned"), 1) < 0.6 * lines
    assert measures.dip_across(measures.image(band, "likelihood"), 1) > 0.6 * lines


@pytest.mark.parametrize("gap", [70, 100])
def test_a_band_does_not_split(gap):
    assert measures.band_dip("learned", gap, 1, psf=PSF) < measures.SPLIT


def test_a_short_movie_comes_out_better_than_by_the_likelihood():
    short = scenes.flat(1, SHAPE, psf=PSF, frames=60)
    assert measures.score(short, "learned") > measures.score(short, "likelihood") + 0.03


def test_the_image_has_the_variances_units(scene, result):
    assert result.image.sum() == pytest.approx(scene.truth().sum(), rel=0.15)


def test_the_uncertainty_covers_the_truth_and_not_another_scene(scene, result):
    within_one, within_two = cases.coverage(result, scene.truth())
    assert within_one <= 0.92
    assert within_two >= 0.88
    assert cases.coverage(result, np.roll(scene.truth(), 4, axis=(0, 1)))[1] < 0.6


def test_fewer_frames_are_less_sure(scene, result):
    assert learned(scene.movie[:40]).uncertainty.sum() > 1.3 * result.uncertainty.sum()


def test_the_cameras_units_do_not_matter(scene, result):
    scaled = learned(scene.movie / 1024)
    assert measures.distance(scaled.image * 1024**2, result.image) < 0.01
    assert measures.distance(scaled.uncertainty * 1024**2, result.uncertainty) < 0.01


@pytest.mark.parametrize("factor", [2, 16])
def test_any_factor_samples_the_same_image(scene, result, factor):
    other = learned(scene.movie, factor=factor)
    assert other.uncertainty.shape == other.image.shape == (32 * factor,) * 2
    coarse = binned(other.image, factor // 2) * (factor // 2) ** 2
    assert measures.distance(coarse, 16 * binned(result.image, 4)) < 0.02


def test_dots_stay_dots_and_a_line_stays_whole():
    def valleys(spacing):
        emitters = np.c_[np.arange(4, 28, spacing), np.full(round(24 / spacing), 15.8)]
        image = learned(scenes.film(emitters, 0, SHAPE, PSF).movie).image
        along = image[48:208, 116:136].sum(axis=1).reshape(-1, 16).mean(axis=0)
        return along.min() / along.max()

    assert valleys(2.0) < 0.1
    assert valleys(0.125) > 0.8


def test_scattered_molecules_stay_dots_and_filaments_stay_threads(result):
    scattered = scenes.molecules(5, cases.FIELD, density=0.5)
    drawn = cases.learned(scattered.movie)
    assert fidelity(drawn.image, scattered.truth()) > 0.78 > measures.score(scattered, "likelihood")
    assert measures.threads(drawn.image) < 0.07
    assert 0.88 <= cases.coverage(drawn, scattered.truth())[1] <= 0.99
    assert measures.threads(result.image) > 0.9


def test_a_row_of_clusters_keeps_its_gaps_and_a_filament_gets_none():
    row, centres = scenes.cluster_rows(5, SHAPE)
    assert measures.cluster_dip(cases.learned(row.movie).image, centres) > 0.5
    solid, _ = scenes.cluster_rows(5, SHAPE, spacing=0.4)
    assert abs(measures.cluster_dip(cases.learned(solid.movie).image, centres)) < 0.15


def test_a_dim_filament_goes_on_through_a_bright_one():
    crossing = scenes.dim_crossing(5, SHAPE)
    assert 0.7 < measures.light_beside_crossing(cases.learned(crossing.movie).image, crossing) < 1.4


def test_no_edge_is_favoured(rng):
    with pytest.warns(MovieWarning, match="blink"):
        images = [cases.learned(rng.poisson(50, (200, 29, 33)), fwhm=250).image for _ in range(3)]
    sides = cases.edges(np.mean(images, axis=0))
    assert 0.6 < sides.min() <= sides.max() < 2


def test_the_manuals_loop_gives_the_same_image(scene, result):
    method = METHODS["learned"]
    image = np.zeros_like(result.image)
    for tile in sparcom.tiles(scene.movie, method="learned"):
        solver = method.solver(tile)
        assert isinstance(solver, LearnedBayes)
        tile.add_to(image, method.image(tile, solver.solve().x))
    assert measures.distance(image, result.image) < 1e-5


def test_a_dashed_line_keeps_its_gaps():
    rows = np.arange(0, 32, 0.1)
    emitters = np.c_[rows, np.full_like(rows, 15.8)][rows % 4 < 2.5]
    image = learned(scenes.film(emitters, 0, SHAPE, PSF).movie).image
    along = image.sum(axis=1).reshape(-1, 32)[1:-1]
    assert along[:, 24:28].max() < 0.15 * along[:, 4:16].mean()


def test_pure_noise_gives_nothing(rng, result):
    with pytest.warns(MovieWarning, match="blink"):
        nothing = learned(rng.poisson(50, (200, *SHAPE)) + 100)
    assert nothing.image.max() < 0.005 * result.image.max()
    assert (nothing.image < 2 * nothing.uncertainty).mean() > 0.99


@pytest.fixture(scope="module")
def sheet():
    movie = scenes.sheet(0, (48, 48), psf=PSF, frames=150).movie
    return movie, measures.image(movie, "learned")


# The periods are those of the network's grids, and of the likelihood's blocks.
@pytest.mark.parametrize("period", [4, 8, 16, 32])
def test_an_even_sheet_shows_no_chequer(sheet, period):
    inside = sheet[1][32:-32, 32:-32].reshape(320 // period, period, -1, period)
    assert inside.mean(axis=(0, 2)).std() < 0.0015 * period * inside.mean()


def test_an_even_sheet_shows_no_seams(sheet):
    movie, whole = sheet
    joint = np.s_[32:-32, 176:208]
    assert measures.distance(measures.image(movie, "learned", tile=24)[joint], whole[joint]) < 0.05


def test_an_even_sheet_is_a_third_as_uneven_as_under_l1(sheet):
    movie, whole = sheet
    assert measures.unevenness(whole) < measures.unevenness(measures.image(movie, "l1")) / 3


def test_a_time_lapse_has_an_uncertainty_for_each_window(scene):
    windows = learned(scene.movie, window=100, brightness="intensity", fwhm=250)
    assert windows.image.shape == windows.uncertainty.shape == (2, 256, 256)
    assert fidelity(*windows.image) > 0.9


@pytest.mark.parametrize(
    ("fwhm", "frames", "words"),
    [(1.4, 40, "trained for 1.7 to 5"), (6, 40, "--method likelihood"), (2.5, 15, "20 or more")],
)
def test_it_says_when_a_movie_is_outside_its_training(fwhm, frames, words):
    movie = scenes.flat(0, (24, 24), psf=GaussianPSF.from_fwhm(fwhm), frames=frames).movie
    with pytest.warns(MovieWarning) as caught:
        learned(movie, fwhm=100 * fwhm)
    assert any(words in str(warning.message) for warning in caught)


def test_a_usual_movie_gets_no_warning(result):
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"iterations": 20}, "Leave out --iterations"),
        ({"lam": 0.1}, "Leave out --lam"),
        ({"volume": True}, "z-stack"),
        ({"weights": "absent.onnx"}, "can't be read"),
        ({"weights": __file__}, "not a network"),
    ],
)
def test_what_it_cannot_do_is_refused(scene, options, words):
    with pytest.raises(InputError, match=words):
        learned(scene.movie, **options)


def test_an_image_records_the_weights(result, tmp_path):
    result.save(tmp_path / "image.tif")
    recorded = read_image(tmp_path / "image.tif").record["used"]["weights"]
    assert recorded == hashlib.sha256(SHIPPED.read_bytes()).hexdigest()[:12]
    assert SHIPPED.stat().st_size < 3e6


def test_given_weights_travel_to_a_worker_without_their_file(scene, result, tmp_path):
    file = tmp_path / "mine.onnx"
    file.write_bytes(SHIPPED.read_bytes())
    sent = pickle.dumps(learned_method(file))
    file.unlink()
    image = sparcom.reconstruct(scene.movie, method=pickle.loads(sent), quality=False).image
    assert np.array_equal(image, result.image)
    assert METHODS["learned"].version == pickle.loads(sent).version


@pytest.mark.slow
def test_the_runtime_loads_late_and_with_telemetry_off(tmp_path):
    program = """
import os, sys
import numpy as np
from sparcom.methods import METHODS
from solvers.learned.network import Network
assert "onnxruntime" not in sys.modules
told = []
def note(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        told.append(os.environ.get("ORT_DISABLE_TELEMETRY"))
        assert told[-1] == "1"
sys.addaudithook(note)
Network()(np.zeros((16, 8, 8), "f4"))
assert told
"""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_"))}
    subprocess.run([sys.executable, "-c", program], env=kept | {"HOME": tmp_path}, check=True)
    assert list(tmp_path.rglob("*icrosoft*")) == []  # where it would keep a device's identifier


@pytest.mark.slow
@pytest.mark.parametrize("kind", cases.UNSEEN)
def test_kinds_that_it_never_saw_come_out_no_worse(kind):
    unseen = scenes.film(cases.UNSEEN[kind](0), 0, cases.FIELD, PSF)
    assert measures.score(unseen, "learned") > measures.score(unseen, "likelihood") - 0.01


@pytest.mark.slow
def test_the_public_movies_reach_their_targets(data):
    for (movie, truth), least in zip(public.cases(data).values(), cases.PUBLIC, strict=True):
        assert fidelity(learned(movie).image, truth) >= least
    real = np.asarray(sparcom.io.open_movie(data / "real/tubulins-page-per-series.tif"))
    assert cases.agreement(real, "learned") >= 0.84
