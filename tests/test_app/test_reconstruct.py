import inspect
from dataclasses import fields

import numpy as np
import pytest
import tifffile

import sparcom
from solvers import FISTA
from sparcom import InputError
from sparcom.io import read_image, write_image
from sparcom.methods import METHODS
from sparcom.methods.names import METHOD_NAMES
from sparcom.options import Options
from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close, sensing
from tests.quick import reconstruct


def test_plain_is_the_papers_method(blinking):
    f = CovarianceFit(sensing((24, 28), 4, GaussianPSF.from_fwhm(2.6), "float32"), blinking)
    expected = FISTA(f, NonNegativeL1(0.02 * f.lambda_max), 100, tol=0).solve().x
    result = reconstruct(blinking, plain=True, fwhm=2.6, factor=4, lam=0.02, iterations=100)
    assert close(result.image, expected, 1e-3)
    assert result.steps == ()


@pytest.mark.parametrize("method", ["l1", "likelihood"])
@pytest.mark.parametrize("factor", [1, 3, 8])
def test_an_emitter_has_its_place_and_its_variance(method, factor):
    scene = simulate(np.array([[7.31, 9.87]]), (15, 18), GaussianPSF(1.2), photons=5000, on_time=3)
    result = reconstruct(scene.movie, method=method, factor=factor, bleaching=False)
    x = result.image
    assert (x.dtype, x.shape, result.pixel_size) == ("float32", (15 * factor, 18 * factor), None)
    centre = [(x * (index + 0.5)).sum() / x.sum() / factor for index in np.indices(x.shape)]
    assert np.allclose(centre, [7.31, 9.87], atol=0.06 if factor > 1 else 0.3)
    assert x.sum() == pytest.approx(scene.variances[0], rel=0.1 if factor > 1 else 0.3)
    assert "in pixels" in result.notes[-1]


@pytest.mark.parametrize("method", ["l1", "likelihood"])
@pytest.mark.parametrize("gain", [1000, 0.001])
def test_gain_changes_only_the_scale(blinking, method, gain):
    one, other = (reconstruct(blinking * float(g), method=method).image for g in (1, gain))
    assert close(other.astype(float) / gain**2, one, 0.01)


def test_lam_one_is_the_smallest_that_empties_every_tile(blinking):
    with pytest.warns(UserWarning, match="empty"):
        assert not reconstruct(blinking, lam=1, tile=8).image.any()
    assert reconstruct(blinking, lam=0.98, tile=8).image.any()


def test_every_option_is_a_documented_keyword():
    for option in fields(Options):
        assert option.name in inspect.signature(sparcom.reconstruct).parameters
        assert f"\n{option.name} : " in sparcom.reconstruct.__doc__
    assert set(METHODS) == set(METHOD_NAMES)


def test_a_users_method_may_return_a_solver_a_result_or_an_image(blinking):
    def solver(tile):
        return FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

    expected = reconstruct(blinking).image
    for method in (solver, lambda t: solver(t).solve(), lambda t: solver(t).solve().x.ravel()):
        assert np.array_equal(reconstruct(blinking, method=method).image, expected)


def test_a_users_method_can_build_its_own_data_term(blinking):
    def rebuilt(tile):
        fit = CovarianceFit(tile.fit.Op, tile.frames())
        return FISTA(fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

    options = {"whitening": False, "noise_subtraction": False}
    assert close(
        reconstruct(blinking, method=rebuilt, **options).image,
        reconstruct(blinking, **options).image,
        1e-5,
    )


def test_selection_equals_slicing_and_is_recorded(blinking, blinking_file, tmp_path):
    result = reconstruct(
        blinking_file, output=tmp_path / "a.ome.tif", frames="20:180", roi="2:22,5:"
    )
    assert np.array_equal(result.image, reconstruct(blinking[20:180, 2:22, 5:]).image)
    saved = read_image(tmp_path / "a.ome.tif")
    assert np.array_equal(saved.image, result.image)
    assert (saved.pixel_size, saved.origin) == (12.5, (16, 40))
    assert reconstruct(blinking_file, pixel_size=80, iterations=1).pixel_size == 10


def test_smoothing_is_a_gaussian_in_nanometres(blinking):
    from scipy.ndimage import gaussian_filter

    sharp, smooth = (reconstruct(blinking, pixel_size=100, smooth=nm).image for nm in (None, 25))
    assert close(smooth, gaussian_filter(sharp, 2), 1e-6)


def test_a_psf_may_be_a_file_at_its_own_pixel_size(blinking, tmp_path):
    offsets = (np.arange(41) - 19.7) / 4
    tifffile.imwrite(tmp_path / "bead.tif", 5 + 1e4 * GaussianPSF(1.06)(offsets[:, None], offsets))
    result = reconstruct(blinking, pixel_size=100, psf=tmp_path / "bead.tif", psf_pixel_size=25)
    assert result.calibration.psf.fwhm == pytest.approx(GaussianPSF(1.1).fwhm, rel=0.02)
    assert sparcom.quality.fidelity(result.image, reconstruct(blinking).image) > 0.99


def test_stored_settings_repeat_a_run_and_yield_to_given_ones(blinking, tmp_path):
    path = tmp_path / "first.tif"
    first = reconstruct(blinking, output=path, factor=3, fwhm=2.5, roi=np.s_[2:20, :], drift=False)
    again = reconstruct(blinking, settings=path)
    assert np.array_equal(again.image, first.image)
    assert again.command == first.command
    changed = reconstruct(blinking, settings=path, factor=2, pixel_size=100, wavelength=680, na=1.4)
    assert changed.image.shape == (36, 56)


def test_version_one_settings_keep_opening(blinking, tmp_path):
    options = {
        "method": "l1",
        "factor": 2,
        "plain": False,
        "frames": "10:",
        "roi": "0:20,:",
        "drift": False,
    }
    write_image(tmp_path / "old.tif", np.ones((2, 2)), shape=(2, 2), record={"options": options})
    assert reconstruct(blinking, settings=tmp_path / "old.tif").settings == options


def test_stored_settings_never_import_code_or_choose_outputs(blinking, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "marker.py").write_text("open('imported', 'w').close()")
    for options, message in [
        ({"method": "marker:run"}, "never run code"),
        ({"report": "a.html"}, "not know"),
    ]:
        write_image(
            "old.tif", np.ones((2, 2)), shape=(2, 2), record={"options": options}, overwrite=True
        )
        with pytest.raises(InputError, match=message):
            reconstruct(blinking, settings="old.tif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["marker.py", "old.tif"]


@pytest.mark.parametrize("method", ["l1", "likelihood"])
def test_time_lapse_keeps_its_brightness_and_interval(method, tmp_path):
    scene = simulate(filaments((24, 24), 4), (24, 24), GaussianPSF(1.1), frames=620, bleaching=0.3)
    tifffile.imwrite(
        tmp_path / "m.tif", scene.movie, imagej=True, metadata={"axes": "TYX", "finterval": 0.02}
    )
    options = {"method": method, "window": 200, "step": 100, "factor": 4}
    result = reconstruct(tmp_path / "m.tif", output=tmp_path / "out.tif", **options)
    assert result.image.shape == (5, 96, 96)
    assert np.array_equal(result.image, reconstruct(scene.movie, **options).image)
    assert read_image(tmp_path / "out.tif").frame_interval == pytest.approx(2.0)
    totals = result.image.sum(axis=(1, 2))
    assert totals / totals[0] == pytest.approx(0.3 ** (np.arange(5) * 100 / 620), rel=0.1)


def test_each_window_has_its_own_psf_only_where_the_psf_changes():
    emitters = filaments((28, 30), 5)
    sharp, again, soft = (
        simulate(emitters, (28, 30), GaussianPSF(sigma), frames=100, seed=seed)
        for seed, sigma in enumerate((1.06, 1.06, 1.35))
    )
    movie = np.concatenate([sharp.movie, again.movie, soft.movie])
    [windows] = sparcom.tiles(movie, window=100, factor=1)
    widths = [GaussianPSF(sigma).fwhm for sigma in (1.06, 1.06, 1.35)]
    assert [tile.psf.fwhm for tile in windows] == pytest.approx(widths, rel=0.05)
    assert len({tile.fit.dims for tile in windows}) == 1

    own = reconstruct(movie, window=100, factor=4)
    shared = reconstruct(movie, window=100, factor=4, psf=own.calibration.psf)
    scores = [sparcom.quality.fidelity(r.image[2], soft.truth(4), 4) for r in (own, shared)]
    assert scores[0] > scores[1] + 0.02
    assert "each window is solved with its own" in own.notes[-1]
    [steady] = sparcom.tiles(movie[:200], window=25, factor=1)
    assert len({tile.psf.fwhm for tile in steady}) == 1


def test_time_lapse_shows_what_changes():
    halves = [
        simulate(np.array([[8.0, x]]), (16, 24), GaussianPSF(1.1), frames=150).movie
        for x in (6, 18)
    ]
    first, second = reconstruct(np.concatenate(halves), window=150, factor=2).image
    assert first[:, :24].sum() > 20 * first[:, 24:].sum()
    assert second[:, 24:].sum() > 20 * second[:, :24].sum()


def test_quality_is_measured_or_says_why_not(blinking):
    good = reconstruct(blinking, pixel_size=100, quality=True)
    assert 25 < good.resolution < 150
    assert good.error_map.relative < 0.2
    with pytest.warns(sparcom.MovieWarning):
        wrong = reconstruct(blinking, pixel_size=100, quality=True, fwhm=500)
    assert wrong.error_map.relative > 2 * good.error_map.relative
    assert "too short" in reconstruct(blinking[:15], quality=True).summary()["Repeatability"]


def with_nan(movie):
    movie = movie.astype(float)
    movie[150, 3, 3] = np.nan
    return movie


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m[:5], {}, "5 frames"),
        (lambda m: m[0], {}, "1 frame to use"),
        (lambda m: m[:, :3], {}, "3×28 pixels"),
        (lambda m: m * 0 + 7, {}, "constant"),
        (lambda m: m[[0] * 20], {}, "constant"),
        (with_nan, {}, "NaN.*frame 150"),
        (lambda m: m * 1e12, {}, "Divide"),
        (lambda m: m * 1e-14, {}, "Multiply"),
        (None, {"method": "magic"}, "Choose from l1"),
        (None, {"method": "no_such_module:f"}, "can't be imported"),
        (None, {"method": "math:nothing"}, "no function"),
        (None, {"method": lambda tile: None}, "returned NoneType"),
        (None, {"method": lambda tile: np.ones((3, 3))}, r"shape \(3, 3\)"),
        (None, {"method": lambda tile: np.full(tile.fit.dims, np.nan)}, "NaN"),
        (None, {"method": "likelihood", "lam": 0.1}, "no weight"),
        (None, {"factor": 0}, "from 1 to 32"),
        (None, {"factor": 2.5}, "whole number"),
        (None, {"lam": float("nan")}, "--lam"),
        (None, {"pixel_size": 0.1}, "nm"),
        (None, {"pixelsize": 100}, "Did you mean pixel_size"),
        (None, {"fwhm": 280}, "--pixel-size"),
        (None, {"fwhm": 0.28, "pixel_size": 100}, "nanometres"),
        (None, {"wavelength": 600}, "needs --na"),
        (None, {"wavelength": 600, "na": 1.4}, "--pixel-size"),
        (None, {"wavelength": 600, "na": 1.4, "fwhm": 2}, "only one"),
        (None, {"psf": np.ones((9, 9))}, "can't be used"),
        (None, {"frames": "0:201"}, "has 200"),
        (None, {"frames": "9:3"}, "START:STOP"),
        (None, {"roi": "0,0,10,10"}, "TOP:BOTTOM"),
        (None, {"roi": "30:,:"}, "rows 30:"),
        (None, {"window": 300}, "longer"),
        (None, {"step": 3}, "needs --window"),
        (None, {"drift": "no"}, "True or False"),
        (None, {"report": "report.txt"}, "end in .html"),
        (None, {"scheduler": 3}, "address"),
        (lambda m: np.broadcast_to(m[:, :1, :1], (200, 9000, 9000)), {}, "Lower --factor"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(blinking, change, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        reconstruct(
            change(blinking) if change else blinking, output=tmp_path / "out.tif", **options
        )
    assert not list(tmp_path.iterdir())


def test_outputs_are_checked_before_the_work(blinking_file, tmp_path):
    def never(*_):
        pytest.fail("the work started")

    (tmp_path / "old.tif").write_text("kept")
    cases = [
        ({"output": tmp_path / "old.tif"}, "--overwrite"),
        ({"output": blinking_file, "overwrite": True}, "input"),
        ({"output": tmp_path / "none" / "a.tif"}, "folder"),
        ({"output": tmp_path / "a.tif", "report": tmp_path / "none" / "a.html"}, "folder"),
    ]
    for options, message in cases:
        with pytest.raises(InputError, match=message):
            reconstruct(blinking_file, progress=never, **options)
    assert (tmp_path / "old.tif").read_text() == "kept"
