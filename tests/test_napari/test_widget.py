import shlex
import threading
import warnings
import webbrowser
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest
import tifffile

import sparcom
from sparcom._report import charts
from sparcom.io import read_image
from sparcom.napari._form import with_fields
from sparcom.options import OPTIONS


def test_every_option_has_a_control_and_few_are_in_view(widget):
    controls = widget.form.controls
    left_out = {"preview", "report", "overwrite", "uncertainty", "follow", "preparation"}
    assert set(OPTIONS) - set(controls) == left_out
    assert not widget.form.more.isVisible()
    in_view = {n for n, one in controls.items() if not widget.form.more.isAncestorOf(one.native)}
    assert in_view == {"pixel_size", "method"}
    assert widget.form.values() == {}


def test_fields_speak_the_users_language(widget, qtbot):
    controls = widget.form.controls
    assert not any("--" in control.tooltip for control in controls.values() if control.tooltip)
    assert controls["anchor"].choices == (None, "first", "mean", "last")
    qtbot.keyClicks(controls["factor"].native, "4")
    widget.form.enter("fwhm", "250; 300")
    widget.form.enter("z", 0)
    widget.form.enter("drift", False)
    assert widget.form.values() == {"factor": 4, "fwhm": [250, 300], "z": 0, "drift": False}


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Give --no-drift or --sum-frames 4.", "Give “Drift” off or “Sum frames” 4."),
        ("a--roi.tif (--roi) --unheard-of", "a--roi.tif (“Region”) --unheard-of"),
    ],
)
def test_messages_name_fields(text, shown):
    assert with_fields(text) == shown


def test_no_button_moves(viewer, widget, run, movie, qapp):
    panel = widget.panel
    buttons = [widget.run_button, widget.preview_button, panel.save_button, panel.misfit_button]

    def places():
        qapp.processEvents()
        return [button.mapTo(widget, button.rect().topLeft()).y() for button in buttons]

    viewer.add_image(movie)
    before = places()
    seen = []
    widget.task.told.connect(lambda _: seen.append(widget.tabs.y()))
    run(fwhm=5)
    assert places() == before
    widget.task.told.emit("Solving…")  # a quick run can end before it tells of any stage
    assert places() == before
    assert set(seen) == {widget.tabs.y()}
    run(psf="a long name " * 50)
    assert places() == before


def test_the_image_is_that_of_reconstruct(viewer, widget, run, movie):
    viewer.add_image(movie, name="cell")
    run(factor=4, pixel_size=100, whitening=False, lam=0.02)
    options = {"factor": 4, "pixel_size": 100, "whitening": False, "lam": 0.02, "iterations": 20}
    layer = viewer.layers["cell: l1"]
    np.testing.assert_array_equal(layer.data, sparcom.reconstruct(movie, **options).image)
    assert 0 < np.mean(layer.data > layer.contrast_limits[1]) < 0.01
    assert layer.contrast_limits_range[1] == layer.data.max()
    assert [layer.name for layer in widget.movies.choices] == ["cell"]


@pytest.mark.parametrize("library", ["dask.array", "zarr"])
def test_a_lazy_array_is_read_in_parts_and_off_the_main_thread(viewer, widget, run, movie, library):
    reads = []

    class Watched:
        shape = movie.shape
        dtype = movie.dtype
        ndim = 3

        def __getitem__(self, key):
            reads.append((threading.current_thread(), np.arange(len(movie))[key[0]]))
            return movie[key]

    module = pytest.importorskip(library)
    if library == "zarr":
        data = module.array(movie, chunks=(10, 24, 32))
    else:
        data = module.from_array(Watched(), chunks=(10, 24, 32), meta=movie[:0], name=False)
    viewer.add_image(data)
    reads.clear()
    run(frames="50:150")
    expected = sparcom.reconstruct(movie[50:150], iterations=20).image
    np.testing.assert_allclose(viewer.layers[-1].data, expected, atol=1e-4 * expected.max())
    if library != "zarr":
        frames = np.concatenate([f for thread, f in reads if thread is not threading.main_thread()])
        assert set(frames) == set(range(50, 150))


def test_the_pixel_size_follows_the_chosen_layer(viewer, widget, movie):
    def shown():
        return widget.form.values().get("pixel_size")

    first = viewer.add_image(movie, scale=(1, 0.108, 0.108), units=("s", "um", "um"))
    assert shown() == 108
    second = viewer.add_image(movie, scale=(1, 3, 3))
    assert (widget.movies.value, shown()) == (second, None)
    viewer.layers.remove(second)
    assert (widget.movies.value, shown()) == (first, 108)
    first.scale = (1, 0.065, 0.065)
    assert shown() == 65
    first.name = "renamed"
    assert widget.movies.native.currentText() == "renamed"


def test_a_result_changes_neither_the_choice_nor_the_typed_size(viewer, widget, run, movie):
    viewer.add_image(movie, name="first")
    viewer.add_image(movie, name="second")
    widget.movies.native.setCurrentText("first")
    run(pixel_size=107)
    assert viewer.layers[-1].name == "first: l1"
    assert widget.movies.native.currentText() == "first"
    assert widget.form.values()["pixel_size"] == 107


def test_progress_shows_and_cancel_stops_the_tiles(
    viewer, widget, run, movie, qtbot, tmp_path, monkeypatch
):
    (tmp_path / "held.py").write_text(
        "import threading\n"
        "import numpy as np\n"
        "gate = threading.Semaphore(2)\n"
        "threads = []\n"
        "def method(tile):\n"
        "    threads.append(threading.current_thread())\n"
        "    assert gate.acquire(timeout=60)\n"
        "    return np.zeros(tile.fit.dims, 'float32')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    import held

    viewer.add_image(np.tile(movie, (1, 4, 4)))
    widget.form.enter("method", "held:method")
    widget.form.enter("tile", "16")
    widget.form.enter("workers", "1")
    widget.run_button.click()
    qtbot.waitUntil(lambda: len(held.threads) == 3, timeout=120_000)
    qtbot.waitUntil(lambda: widget.task.bar.maximum() > 1 and "Solving" in widget.message.text())
    assert threading.main_thread() not in held.threads
    assert not widget.run_button.isEnabled()

    widget.task.cancel_button.click()
    assert widget.message.text() == "Cancelled."
    held.gate.release(1000)
    run(roi="0:24,0:32", tile="")  # it waits for the cancelled run
    assert len(held.threads) < 48 / 4
    assert [layer.data.shape for layer in viewer.layers[1:]] == [(24, 32), (192, 256)]


def test_a_drawn_rectangle_is_previewed_each_time(viewer, widget, run, movie, qtbot):
    viewer.add_image(movie, name="cell", scale=(1, 100, 100), translate=(0, 700, -300), units="nm")
    run(widget.preview_button)
    shapes = viewer.layers.selection.active
    assert shapes.mode == "add_rectangle"

    shapes.add_rectangles([[2.2, 3.4], [19.9, 25.1]])
    qtbot.waitUntil(widget.task.isHidden, timeout=120_000)
    expected = sparcom.reconstruct(movie, roi="3:20,4:26", iterations=20).image
    np.testing.assert_array_equal(viewer.layers["cell: preview"].data, expected)

    shapes.add_rectangles([[-9, 9.5], [40, 60]])
    qtbot.waitUntil(widget.task.isHidden, timeout=120_000)
    assert [layer.name for layer in viewer.layers] == ["cell", "cell: preview", shapes.name]
    assert viewer.layers["cell: preview"].data.shape == (24 * 8, 22 * 8)
    assert viewer.layers.selection.active is shapes

    shapes.add_rectangles([[30, 0], [40, 10]])
    assert "covers no pixel" in widget.message.text()


def test_the_users_own_rectangle_counts_in_its_own_units(viewer, widget, run, movie):
    viewer.add_image(movie, name="cell", scale=(1, 100, 100), units="nm")
    viewer.add_shapes([[0.25, 0.45], [1.95, 2.45]], shape_type="rectangle", units="um")
    run(widget.preview_button)
    assert viewer.layers["cell: preview"].data.shape == (17 * 8, 20 * 8)


def test_warnings_show_in_the_widget_and_nowhere_else(viewer, widget, run, movie):
    with pytest.warns(sparcom.MovieWarning):
        expected = sparcom.reconstruct(movie, fwhm=5, iterations=20, quality=False).warnings
    viewer.add_image(movie)
    with warnings.catch_warnings(record=True, action="always") as raised:
        run(fwhm=5)
    assert all(with_fields(text) in widget.panel.findings.text() for text in expected)
    assert not [one for one in raised if one.category is sparcom.MovieWarning]


def test_a_first_run_shows_the_verdict_and_can_add_the_misfit(viewer, widget, run, movie):
    layer = viewer.add_image(movie, name="cell", scale=(1, 100, 100), units=("s", "nm", "nm"))
    options = {"method": "likelihood", "roi": "2:24,5:32", "factor": 4}
    run(**options, iterations="", quality=None)
    expected = sparcom.reconstruct(movie, **options, pixel_size=100, quality=True)
    assert expected.separation
    for row in ("Verdict", "Separation"):
        assert with_fields(expected.summary()[row]) in widget.panel.findings.text()
    assert widget.panel.findings.isVisible()
    np.testing.assert_array_equal(viewer.layers["cell: diffraction-limited"].data, expected.mean)
    assert not widget.panel.plot.pixmap().isNull()
    result = widget.panel.run.result
    curve = charts.ring_correlation(result, result.frc).lines[0]
    np.testing.assert_allclose(curve.get_xdata(), 1000 * expected.frc.frequencies)
    np.testing.assert_allclose(curve.get_ydata(), expected.frc.correlation)

    widget.panel.misfit_button.click()
    misfit = viewer.layers["cell: misfit"]
    np.testing.assert_array_equal(misfit.data, expected.misfit.map)
    for row, column in [(0, 0), (21, 26)]:
        assert (
            misfit.data_to_world((row, column)) == layer.data_to_world((0, row + 2, column + 5))[1:]
        )

    run(quality=False)
    assert not widget.panel.misfit_button.isEnabled()


def test_stored_settings_bring_their_own_method(viewer, widget, movie, tmp_path, qtbot):
    earlier = sparcom.reconstruct(movie, output=tmp_path / "image.tif", iterations=7, factor=2)
    viewer.add_image(movie)
    widget.form.enter("settings", str(tmp_path / "image.tif"))
    widget.form.enter("quality", False)
    widget.run_button.click()
    qtbot.waitUntil(widget.task.isHidden, timeout=120_000)
    np.testing.assert_array_equal(viewer.layers[-1].data, earlier.image)


def test_the_buttons_save_report_and_copy(viewer, widget, run, movie, tmp_path, monkeypatch, qapp):
    from qtpy.QtWidgets import QFileDialog

    source = tmp_path / "my movie.tif"
    tifffile.imwrite(source, movie)
    viewer.open(source, plugin="napari")
    run(pixel_size=100, factor=4)

    def save_as(path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        run(widget.panel.save_button)

    save_as(tmp_path / "image.tif")
    saved = read_image(tmp_path / "image.tif")
    np.testing.assert_array_equal(saved.image, viewer.layers[-1].data)
    assert saved.pixel_size == 25
    save_as(tmp_path / "image.jpg")
    assert "must end in" in widget.message.text()
    save_as(source)
    np.testing.assert_array_equal(tifffile.imread(source), movie)
    assert "Saved" not in widget.message.text()

    opened = []
    monkeypatch.setattr(webbrowser, "open", lambda url: opened.append(url) or True)
    run(widget.panel.report_button)
    with open(url2pathname(urlparse(opened[0]).path), encoding="utf-8") as page:
        assert "<html" in page.read()

    widget.panel.command_button.click()
    words = shlex.split(qapp.clipboard().text())
    assert words[:3] == ["sparcom", "reconstruct", str(source)]
    assert words[words.index("--factor") + 1] == "4"

    viewer.layers[0].data = movie[::-1]
    run()
    widget.panel.command_button.click()
    assert shlex.split(qapp.clipboard().text())[2] == "movie.tif"


BAD_INPUT = [
    (None, {}, "There is no movie"),
    (np.zeros((40, 40)), {}, "single image"),
    (np.zeros((50, 40, 40, 3), np.uint8), {}, "in colour"),
    (np.zeros((50, 2, 20, 20)), {}, "“Axes”"),
    (np.zeros((3, 20, 20)), {}, "frames"),
    (np.zeros((50, 20, 20)), {"factor": 99}, "“Factor” must be"),
    (np.zeros((50, 20, 20)), {"axes": "YXT"}, "must end in YX"),
    (np.zeros((50, 20, 20)), {"pixel_size": "1,5"}, "“Pixel size” must be"),
    (np.zeros((50, 20, 20)), {"method": "<b>"}, "no method called &#x27;&lt;b&gt;"),
    (np.zeros((50, 20, 20)), {"psf": "absent.tif"}, "absent.tif"),
]


def test_bad_input_is_a_message(viewer, widget, run):
    """One widget takes all cases, as it must stay usable after each."""
    for data, options, message in BAD_INPUT:
        if data is not None:
            viewer.add_image(data)
            widget.movies.value = viewer.layers[-1]
        count = len(viewer.layers)
        run(**{"axes": "", "psf": "", "factor": "", "pixel_size": ""} | options)
        assert message in widget.message.text()
        assert "failed with" not in widget.message.text()
        assert widget.message.isVisible()
        assert widget.run_button.isEnabled()
        assert len(viewer.layers) == count


def test_a_method_that_raises_is_a_message(viewer, widget, run, movie):
    viewer.add_image(movie)
    run(method="math:sqrt")
    assert "TypeError" in widget.message.text()
