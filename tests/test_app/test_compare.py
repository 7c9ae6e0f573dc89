"""`sparcom.compare` and its command."""

import csv
import re

import numpy as np
import pytest
from PIL import Image
from scipy.stats import spearmanr

import sparcom
from benchmarks import ranking, scenes
from sparcom.comparison.candidates import candidates
from sparcom.comparison.region import busiest_region
from sparcom.io import open_movie
from sparcom.quality import fidelity
from sparcom_ops import estimate_fluctuations

QUICK = {"quality": False, "factor": 4}


def mine(tile):
    return sparcom.methods.METHODS["l1"].solver(tile)


def mirrored(tile):
    return mine(tile).solve().x.reshape(tile.fit.dims)[::-1]


def broken(tile):
    raise RuntimeError("<b>no</b> luck")


@pytest.fixture(scope="module")
def scene():
    return scenes.flat(3, (20, 24), frames=300, on_time=3)


@pytest.fixture(scope="module")
def comparison(scene):
    methods = {
        "mirrored $x^": mirrored,
        "broken": broken,
        "<i>mine": mine,
        "heavy": {"method": "l1", "lam": 0.4},
        "empty": {"lam": 100},
        "misspelt": "l2",
    }
    return sparcom.compare(scene.movie, methods, pixel_size=100, **QUICK)


def test_the_twin_gives_the_true_order(scene, comparison):
    true = {name: fidelity(r.image, scene.truth(4), 4) for name, r in comparison.results.items()}
    assert list(comparison.fidelity)[:2] == sorted(true, key=true.get, reverse=True)[:2]
    assert comparison.best == "<i>mine"
    assert comparison.fidelity["<i>mine"] == pytest.approx(true["<i>mine"], abs=0.05)
    assert comparison.fidelity["mirrored $x^"] < 0.5
    assert comparison.fidelity["empty"] == 0


def test_the_options_repeat_the_image(scene, comparison):
    again = sparcom.reconstruct(scene.movie, quality=False, **comparison.options["heavy"])
    assert np.array_equal(again.image, comparison.results["heavy"].image)
    assert again.pixel_size == 25


def test_a_coarse_image_is_scored_on_the_fine_grid(scene):
    found = sparcom.compare(scene.movie, "l1", factor=[1, 4], iterations=60, quality=False)
    assert found.fidelity["l1, factor 4"] > found.fidelity["l1, factor 1"] + 0.05


def test_a_truth_takes_the_twins_place_and_baselines_compete(scene, tmp_path):
    truth = scene.truth(4)
    names = {"l1": "l1", "=1+1": "sofi", "balanced": "balanced_sofi", "storm": "localize"}
    found = sparcom.compare(scene.movie, names, truth=truth, **QUICK)
    assert (found.twin, found.errors, found.best) == (None, {}, "l1")
    for name, result in found.results.items():
        assert found.fidelity[name] == pytest.approx(fidelity(result.image, truth, 4))
    sofi = found.results["=1+1"].image
    assert fidelity(sofi, sparcom.baselines.sofi(scene.movie, factor=4), 4) > 0.99
    again = sparcom.reconstruct(scene.movie, quality=False, **found.options["=1+1"])
    assert np.array_equal(again.image, sofi)
    for suffix in (".html", ".csv"):
        found.save(tmp_path / f"it{suffix}")
    assert "twin's truth" not in (tmp_path / "it.html").read_text("utf-8")
    assert "\n'=1+1," in (tmp_path / "it.csv").read_text("utf-8")


@pytest.mark.parametrize("shown", [np.s_[:, :], np.s_[16:56, 8:56]])
def test_a_truth_shows_the_field_or_the_region(scene, shown):
    truth = scene.truth(4)
    found = sparcom.compare(scene.movie, "sofi", truth=truth[shown], roi="4:14,2:14", **QUICK)
    expected = fidelity(found.results["sofi"].image, truth[16:56, 8:56], 4)
    assert found.fidelity["sofi"] == pytest.approx(expected)


def test_a_failure_is_a_row(comparison):
    assert comparison.errors["broken"] == "RuntimeError: <b>no</b> luck"
    assert "no method called 'l2'" in comparison.errors["misspelt"]
    assert re.search(r"^broken +failed: RuntimeError", repr(comparison), re.MULTILINE)


def test_the_twin_is_filmed_like_the_movie(scene, comparison):
    real = comparison.results["heavy"].calibration.fluctuations
    twin = estimate_fluctuations(comparison.twin.movie)
    assert len(comparison.twin.movie) == pytest.approx(300, rel=0.05)
    assert twin.psf.fwhm == pytest.approx(real.psf.fwhm, rel=0.04)
    assert twin.correlation == pytest.approx(real.correlation, abs=0.05)
    assert twin.snr == pytest.approx(real.snr, rel=0.25)
    mean = scene.movie.mean(axis=0)
    assert twin.noise(mean).mean() == pytest.approx(real.noise(mean).mean(), rel=0.1)
    assert fidelity(comparison.twin.truth(), scene.truth()) > 0.8


def test_it_is_saved_as_a_page_a_figure_and_a_table(comparison, tmp_path):
    for suffix in (".html", ".png", ".csv"):
        comparison.save(tmp_path / f"it{suffix}")
    page = (tmp_path / "it.html").read_text("utf-8")
    assert "&lt;i&gt;mine" in page
    assert "<b>" not in page
    assert "http" not in re.sub(r'"data:[^"]*"|http-equiv', "", page)
    assert Image.open(tmp_path / "it.png").width > 1000
    with open(tmp_path / "it.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert rows[1][:2] == ["<i>mine", f"{comparison.fidelity['<i>mine']:.3f}"]
    for name, message in (("it.csv", "exists"), ("it.tif", "a page")):
        with pytest.raises(sparcom.InputError, match=message):
            comparison.save(tmp_path / name)


@pytest.mark.parametrize(
    ("methods", "shared", "names"),
    [
        (["l1", "likelihood"], {"lam": [0.1, 1]}, ["l1, lam 0.1", "l1, lam 1", "likelihood"]),
        (None, {"iterations": np.array([5, 9])}, ["l1, iterations 5", "l1, iterations 9"]),
        ({"a": {"drift": (True, False)}, "b": "tv"}, {}, ["a, drift", "a, no drift", "b"]),
        ([{"method": "tv", "lam": 0.5}, mine, "tv", "tv"], {}, ["tv, lam 0.5", "mine", "tv"]),
        (["l1", "learned"], {"weights": "a", "lam": [1, 2]}, ["l1, lam 1", "l1, lam 2", "learned"]),
        (None, {"lam": [0.1, 1]}, ["l1, lam 0.1", "l1, lam 1"]),
        (None, {"smooth": [0, 1]}, ["learned, smooth 0", "learned, smooth 1"]),
        (
            ["sofi", sparcom.baselines.localize, "tv"],
            {"lam": [1]},
            ["sofi", "localize", "tv, lam 1"],
        ),
        ([lambda tile: 1, lambda tile: 2], {}, ["<lambda>", "<lambda> (2)"]),
        ([{"method": ["tv", "dct"]}], {}, ["tv", "dct"]),
        ({"a": {"lam": 0.2}}, {"lam": [0.1, 1], "psf": np.ones((5, 5))}, ["a"]),
    ],
)
def test_sweeps_are_spelt_out(methods, shared, names):
    assert list(candidates(methods, shared)) == names


def test_an_option_passes_by_the_methods_that_have_no_use_for_it_but_not_by_all():
    assert candidates(["l1", "learned"], {"iterations": 9})["learned"] == {"method": "learned"}
    with pytest.raises(sparcom.InputError, match="has a use for --lam"):
        candidates(["likelihood", "learned"], {"lam": [0.01, 0.1]})


def test_the_region_is_where_it_blinks_and_not_where_it_is_bright_or_noisy():
    rng = np.random.default_rng(0)
    movie = rng.normal(150, 7, (80, 100, 200))
    movie[:, 10:40, 10:40] += 5000
    movie[:, rng.integers(0, 60, 9), rng.integers(0, 60, 9)] += rng.normal(0, 900, (80, 9))
    movie[:, 60:90, 150:180] = scenes.flat(0, (30, 30), frames=80).movie
    movie[41] = 0
    top, bottom, left, right = busiest_region(open_movie(movie))
    assert (bottom - top, right - left) == (64, 64)
    assert top <= 62 < 88 <= bottom
    assert left <= 152 < 178 <= right


@pytest.mark.slow
def test_a_large_field_is_compared_on_a_named_region():
    movie = np.random.default_rng(0).normal(150, 7, (60, 16, 200))
    movie[:, :, 150:180] = scenes.flat(0, (16, 30), frames=60).movie
    found = sparcom.compare(movie, "l1", iterations=5, **QUICK)
    assert found.roi in found.notes[0]
    again = sparcom.reconstruct(movie, roi=found.roi, **found.options["l1"])
    assert np.array_equal(again.image, found.results["l1"].image)
    assert again.mean.shape == (16, 64)


def test_progress_counts_up_and_can_cancel(blinking):
    told = []

    def progress(stage, done, total):
        told.append((stage, done, total))
        if told.count(("tv", 2, 3)) == 2:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        sparcom.compare(blinking, ["l1", "tv"], iterations=2, progress=progress, **QUICK)
    assert list(dict.fromkeys(told)) == [("Making the twin", 0, 3), ("l1", 1, 3), ("tv", 2, 3)]


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        ([], {}, "nothing to compare"),
        ("l1", {"lam": []}, "sweep of lam is empty"),
        ("l1", {"lamb": 1}, "Did you mean lam"),
        ({"a": {"lamb": 1}}, {}, "Did you mean lam"),
        ({"a": {"frames": "0:50"}}, {}, "the same for all"),
        ("l1", {"window": 50}, "takes no --window"),
        ("l1", {"volume": True}, "takes no --volume"),
        ("l1", {"channel": "all"}, "one movie at a time"),
        ("l1", {"position": [0, 1]}, "one movie at a time"),
        ("l1", {"roi": "0:99,0:9"}, "Stay within"),
        ("l1", {"method": "tv"}, "methods once"),
        ("l1", {"truth": np.eye(48)}, r"shape \(48, 48\).*\(24, 28\)"),
        ("l1", {"truth": np.ones((24, 28))}, "constant"),
        (broken, QUICK, "Every method failed.*luck"),
    ],
)
def test_mistakes_are_named(blinking, methods, options, message):
    with pytest.raises(sparcom.InputError, match=message):
        sparcom.compare(blinking, methods, **options)


def test_noise_ranks_nothing():
    noise = np.random.default_rng(0).poisson(100, (100, 16, 16))
    with pytest.raises(sparcom.InputError, match="no blinking"):
        sparcom.compare(noise, "l1")


@pytest.mark.slow
def test_the_command_prints_the_checks_and_writes_all_three_files(command, blinking_file, tmp_path):
    words = (
        "compare",
        blinking_file,
        "--method",
        "l1",
        "--lam",
        "0.01",
        "--lam",
        "0.5",
        "-o",
        "out/",
    )
    status, printed, _ = command(*words)
    assert status == 0
    assert re.search(r"l1, lam 0.01 +0\.9\d\d +0\.\d\d +from \d+ nm +(no|from \d+ nm) +\d", printed)
    assert re.search(r"To use it +sparcom reconstruct .*--lam 0.01", printed)
    assert len(list((tmp_path / "out").iterdir())) == 3
    status, printed, errors = command(*words)
    assert (status, printed) == (2, "")
    assert "--overwrite" in errors


@pytest.mark.slow
def test_thick_filaments_and_dots_get_different_choices():
    settings = ["reweighted", "tv", {"method": "likelihood", "smooth": 60}]
    choices = set()
    for make in (scenes.thick, scenes.dots):
        twin, true = ranking.ranked(make(2, (20, 20), frames=300), settings)
        choice = max(twin, key=twin.get)
        assert spearmanr(list(twin.values()), [true[name] for name in twin]).statistic >= 0.5
        assert true[choice] > max(true.values()) - 0.03
        choices.add(choice)
    assert len(choices) == 2
