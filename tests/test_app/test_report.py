import io
import re
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from jinja2 import UndefinedError
from PIL import Image

import sparcom
from sparcom._report import charts, maps, panels, pictures, preview
from sparcom.quality import ErrorMap, Misfit, RingCorrelation
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.quick import reconstruct

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
CHARTS = ["More frames", "Repeatability", "PSF fit", "The PSF", "Bleaching", "Convergence", "Drift"]


@pytest.fixture(scope="module")
def result():
    """An oblong field, 4 µm wide, that bleached, drifted and has three blank frames."""
    shape = (28, 40)
    scene = simulate(filaments(shape), shape, GaussianPSF(1.1), bleaching=0.6, drift=(1, 2))
    scene.movie[100:103] = 100
    return reconstruct(scene.movie, pixel_size=100, quality=True, workers=1)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="install the dev extra")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        pytest.skip("put chromium on PATH to test the report in a browser")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report, which must fit the screen, log nothing and request nothing."""
    page, path, events = browser.new_page(), tmp_path / "report.html", []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.on("request", lambda request: events.append(request.url))

    def show(result, width=1000):
        result.save(path)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield show
    page.close()
    assert [event for event in events if not event.startswith("data:")] == [path.as_uri()]


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)


def test_the_page_has_every_part_and_says_how_to_read_it(show, result):
    page = show(replace(result, warnings=("Too bright.",), notes=("Read as time.",)))
    assert page.locator("figure:has(.chart) h3").all_inner_texts() == CHARTS
    assert (page.locator("#error .panel").count(), page.locator("#detail .panel").count()) == (3, 4)
    assert page.locator("figure").count() == page.locator("figure figcaption").count() == 12
    assert page.locator("#warnings li").all_inner_texts() == ["Too bright."]
    assert page.text_content("#command") == result.command
    assert page.inner_text("main > :first-child h2") == "Verdict: doubtful"
    figures = page.locator("main > :nth-child(2) .figure").all_inner_texts()
    assert figures == [f"{result.separation:.0f} nm", result.summary()["Frames"].split(":")[0]]
    assert f"{result.resolution:.0f} nm" not in page.inner_text(".headlines")
    assert page.text_content("#methods") == result.methods
    for words in ("not resolution", "both halves share", "Read as time."):
        assert words in page.inner_text("main")


@pytest.mark.slow
def test_the_slider_follows_keys_and_pointer(show, result):
    # Only the left of the mean and the right of the image are lit.
    mean, image = np.zeros_like(result.mean), np.zeros_like(result.image)
    mean[:, :20], image[:, 160:] = 1, 1
    page = show(replace(result, mean=mean, image=image))
    frame = page.locator(".frame")

    def lit():
        shot = pixels(frame.screenshot())
        row = shot[len(shot) // 4, :, 0]
        return [bool(row[int(share * len(row))] > 128) for share in (0.1, 0.4, 0.6, 0.9)]

    assert lit() == [True, True, True, True]
    page.keyboard.press("Tab")
    page.keyboard.press("End")
    assert lit() == [True, True, False, False]
    page.keyboard.press("Home")
    assert lit() == [False, False, True, True]
    box = frame.bounding_box()
    page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 50)
    page.mouse.up()
    assert lit() == [True, False, True, True]
    page.keyboard.press("ArrowRight")
    assert page.get_by_role("slider").input_value() == "26"


@pytest.mark.slow
def test_on_a_phone_the_field_and_the_scale_bar_are_true(show, result):
    page = show(result, width=320)
    frame, bar = (page.locator(part).bounding_box() for part in (".frame", ".bar"))
    assert frame["width"] / frame["height"] == pytest.approx(40 / 28, rel=0.01)
    assert page.inner_text(".scale") == "1 µm"
    assert bar["width"] / frame["width"] == pytest.approx(1 / 4, rel=0.01)


def test_names_stay_text(show, result, tmp_path):
    name = "<img src=x onerror=console.log(1)>&amp;$\\frac$'\"<!--é" + "w" * 80
    texts = ("</li></script><b>bold",)
    source = f"a/{name}\udcff\u202e.tif"
    odd = replace(
        result,
        source=source,
        warnings=texts,
        provenance=result.provenance._replace(paths=(tmp_path,), arguments=[source]),
    )
    page = show(odd, width=320)
    assert page.text_content("#command") == odd.command.replace("\udcff\u202e", r"\xff\u202e")
    assert "<img src=x onerror=console.log(1)>" in odd.command
    assert page.inner_text("#warnings li") == texts[0]
    assert page.inner_text("h1").endswith(r"w\xff\u202e.tif")
    assert page.locator("b, img[src=x]").count() == 0


def empty(result):
    nothing, rings = np.zeros_like(result.mean), np.zeros(0)
    return {
        "image": np.zeros_like(result.image),
        "mean": nothing,
        "error_map": ErrorMap(nothing, nothing, 0.0),
        "history": np.zeros(0),
        "frc": RingCorrelation(rings, rings, 1 / 7, None, "it is too short"),
    }


def field(rows, columns):
    image = np.random.default_rng(0).random((8 * rows, 8 * columns), np.float32)
    misfit = Misfit(0.0, "good", image[::8, ::8] / 50)
    return lambda _: {
        "image": image,
        "uncertainty": image,
        "mean": image[::8, ::8],
        "misfit": misfit,
        "halves": None,
    }


def lapse(result):
    return {"image": np.stack([result.image] * 11), "frame_interval": 0.5}


def unresolved(result):
    return {"frc": replace(result.frc, resolution=None, reason="by chance")}


def misfitting(result):
    misfit = replace(result.misfit, value=0.8, verdict="poor", reason="the sample moves")
    return {"misfit": misfit, "warnings": ("It moves.",)}


def given_psf(result):
    return {"calibration": replace(result.calibration, psf=GaussianPSF(2), estimated=False)}


def bare(_):
    checks = ("frc", "halves", "forecast", "error_map", "misfit", "separation")
    return dict.fromkeys(("pixel_size", "drift", *checks))


def undecided(result):
    return {"misfit": Misfit(0.41, "not measurable", result.misfit.map, "it could not decide", 0.3)}


def two_channels(result):
    poor = replace(result, **misfitting(result))
    return {
        "channels": {"actin": result, "$tubulin": poor},
        "image": np.stack([result.image] * 2),
        "mean": np.stack([result.mean] * 2),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        (bare, ["10 camera pixels", "No drift was found", "error was not measured"]),
        (empty, ["The image is empty", "not measurable: it is too short", "no curve"]),
        (bare, ["Verdict: unchecked", "The model was not tested"]),
        (misfitting, ["Verdict: poor", "It moves.", "and here it does not"]),
        (unresolved, ["The repeatability is not measurable: by chance"]),
        (undecided, ["Verdict: unchecked", "could not decide", "41% ± 30%"]),
        (two_channels, ["Actin is good, $tubulin is poor", "Verdict: good", "Misfit, $tubulin"]),
        (given_psf, ["the given PSF, 471 nm wide"]),
        (lapse, ["The first of 11 windows", "Window 11 of 11, 5 s"]),
        (field(6, 700), ["averaged down", "camera rows 0:6"]),
        (field(700, 6), ["columns 0:6", "100 nm"]),
    ],
)
@pytest.mark.slow
def test_unusual_results(show, result, change, phrases):
    unusual = replace(result, **change(result))
    text = show(unusual, width=360).inner_text("main")
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert "nan" not in text.lower().split()
    assert max(pixels(preview(unusual)).shape) < 2200


@pytest.mark.slow
def test_a_huge_mapped_image_takes_little_memory_and_a_small_page(result, tmp_path, rng):
    side, path = 16384, tmp_path / "huge.npy"
    np.lib.format.open_memmap(path, "w+", np.float32, (side, side))[8000:8064, 4000:4064] = 1
    noise = rng.random((side // 8, side // 8), np.float32)
    image, error = np.load(path, mmap_mode="r"), ErrorMap(noise, noise.T, 0.5)
    misfit = Misfit(0.0, "good", np.full_like(noise, np.nan))
    tracemalloc.start()
    try:
        huge = replace(result, image=image, mean=noise, error_map=error, misfit=misfit)
        huge.save(tmp_path / "huge.html")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        path.unlink()
    assert peak < image.nbytes / 16
    page = (tmp_path / "huge.html").read_text("utf-8")
    assert len(page) < 4e6
    top, left = map(int, re.search(r"rows (\d+):\d+ and columns (\d+):", page).groups())
    assert (top + 24, left + 24) == pytest.approx((1004, 504), abs=2)


def is_blue(colours):
    return colours[..., 2].mean() > colours[..., 0].mean()


def test_doubt_changes_a_structures_colour_and_erases_nothing():
    deviation = np.repeat([[0.05], [3.0]], 40, axis=0) * np.ones(80)
    colours = maps.relative_uncertainty(np.ones((80, 80)), deviation, rows=10).levels
    assert colours.max(axis=2).min() > 0.99
    assert (is_blue(colours[:40]), is_blue(colours[40:])) == (True, False)


def test_the_local_resolution_is_fine_only_where_the_halves_share_detail(result, rng):
    first, second = rng.random((2, 256, 256)) ** 20
    second[:, :128] = first[:, :128]
    halves = result.halves._replace(first=first, second=second)
    colours = maps.local_resolution(result, halves).levels
    assert (is_blue(colours[:, :110]), is_blue(colours[:, 146:])) == (True, False)


def test_the_report_gives_no_advice_that_the_method_refuses(result):
    blank = replace(result, image=np.zeros_like(result.image))
    for lam in (0.1, None):
        advice = sparcom._report.report(replace(blank, lam=lam)).split("The run")[0]
        assert ("--lam" in advice, "iterations" in advice) == (bool(lam), bool(lam))


def test_the_preview_carries_any_verdict_but_good_and_several_windows(result, monkeypatch):
    monkeypatch.setattr(panels, "exported", lambda figure, kind: figure)

    def texts(**changes):
        found = preview(replace(result, **changes)).findobj(matplotlib.text.Text)
        return " ".join(text.get_text() for text in found)

    assert result.summary()["Verdict"].startswith("Good")
    assert "Good" not in texts()
    assert re.search(r"(?s)Poor: .*It moves\.", texts(**misfitting(result)))
    assert re.findall(r"Window (\d+) of 11", texts(**lapse(result))) == ["1", "3", "6", "9", "11"]


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_preview_is_also_a_vector_figure(result, tmp_path, name, start):
    result.save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_preview_of_a_composite_has_each_channel_in_its_colour(result):
    left = np.zeros_like(result.image)
    left[:40, :40] = 1
    images = {"one": left, "other": left[:, ::-1]}
    dark = np.zeros_like(result.mean)
    channels = {name: replace(result, image=image, mean=dark) for name, image in images.items()}
    stacks = {"image": np.stack([*images.values()]), "mean": np.stack([dark, dark])}
    picture = pixels(preview(replace(result, channels=channels, **stacks)))[:250]
    green, magenta = (np.nonzero((picture == c).all(axis=2))[1] for c in 255 * pictures.tints(2))
    assert len(green) == pytest.approx(len(magenta), rel=0.1)
    assert len(green) > 40 * 40
    assert green.max() < magenta.min()


def test_shrinking_averages_and_misses_no_edge(rng):
    image = rng.random((12, 30))
    assert np.allclose(pictures.shrunk(image, 10), image.reshape(4, 3, 10, 3).mean(axis=(1, 3)))
    corner = np.zeros((101, 47))
    corner[-1, -1] = 1
    assert np.flatnonzero(pictures.shrunk(corner, 10)).tolist() == [10 * 5 - 1]


def test_curves_are_drawn_in_the_units_of_their_axes(result):
    curve, _, crossing = charts.ring_correlation(result, result.frc).lines
    assert curve.get_xdata()[-1] == pytest.approx(1000 / 25, rel=0.02)  # Nyquist, per µm
    assert np.interp(crossing.get_xdata(), *curve.get_data()) == pytest.approx(1 / 7)
    lines = charts.drift(result, result.drift).lines
    travel = {line.get_label(): np.diff(line.get_ydata()).sum() for line in lines}
    assert travel == pytest.approx({"x": 200, "y": 100}, abs=25)
    nanometres, section = charts.psf(result).lines[0].get_data()
    assert np.ptp(nanometres[section >= 0.5]) == pytest.approx(259, abs=20)


def test_frames_are_numbered_as_in_the_file(result):
    chosen = replace(result, settings=result.settings | {"frames": "3::2"})
    assert charts.bleaching(chosen).lines[0].get_xdata()[:3].tolist() == [3, 5, 7]


def test_one_bad_patch_shows_in_the_map_of_a_large_field():
    values = np.full((2000, 3000), np.nan, np.float32)
    values[1200:1208, 400:408] = 1
    picture = maps.misfit(values, np.zeros_like(values)).levels
    rows, columns = np.nonzero(picture[..., 0] > picture[..., 2] + 0.2)
    assert len(rows) >= 25
    place = np.divide((rows.mean(), columns.mean()), picture.shape[:2])
    assert place == pytest.approx((1204 / 2000, 404 / 3000), abs=0.01)


def test_the_preview_is_upright_and_ignores_the_users_style(result, tmp_path):
    image = np.zeros_like(result.image)
    image[:40, -40:] = 1
    corner = replace(result, image=image, mean=np.zeros_like(result.mean))
    corner.save(tmp_path / "preview.png")
    with matplotlib.rc_context({"image.origin": "lower", "savefig.dpi": 10}):
        assert corner._repr_png_() == (tmp_path / "preview.png").read_bytes()
    picture = pixels(preview(corner))
    rows, columns = np.nonzero(picture[..., 1] - picture[..., 2] > 50)
    assert len(rows) > 40 * 40
    assert rows.max() < len(picture) / 3
    assert columns.min() > 0.85 * picture.shape[1]


@pytest.mark.parametrize("name", ["report.html", "preview.png"])
def test_an_earlier_file_survives_a_refusal_and_a_failure(result, tmp_path, name):
    path = tmp_path / name
    path.write_text("earlier")
    with pytest.raises(sparcom.InputError, match="already exists"):
        result.save(path)
    with pytest.raises((AttributeError, UndefinedError)):
        replace(result, mean=None).save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_matplotlib_is_imported_late_and_pyplot_never():
    code = (
        "import sys, sparcom.cli; assert 'matplotlib' not in sys.modules\n"
        "import sparcom._report; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
