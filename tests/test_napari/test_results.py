"""Each result stays with its layers: for saving, for channels, and in a comparison."""

import threading

import numpy as np
import pytest
import tifffile
from numba.core import event
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QFileDialog

import sparcom
from sparcom.errors import InputError
from sparcom.io import read_image
from sparcom.napari._kept import write_layers

SEEN = threading.Event()


def unsure(tile):
    image = np.ones(tile.fit.dims, "float32")
    return sparcom.Estimate(image, uncertainty=image / 4)


def test_save_writes_the_selected_result(viewer, widget, run, movie, tmp_path, monkeypatch):
    viewer.add_image(movie, name="cell")
    run()
    viewer.add_shapes([[2, 3], [20, 25]], shape_type="rectangle")
    run(widget.preview_button)
    for name in ("cell: l1", "cell: preview"):
        viewer.layers.selection.active = viewer.layers[name]
        assert name in widget.panel.findings.text()
        path = tmp_path / f"{name[6:]}.tif"
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, p=path: (str(p), ""))
        run(widget.panel.save_button)
        assert_array_equal(read_image(path).image, viewer.layers[name].data)
    viewer.layers.clear()
    assert not widget.panel.save_button.isEnabled()


def test_naparis_own_save_keeps_the_calibration(viewer, run, movie, tmp_path, monkeypatch):
    monkeypatch.setattr(sparcom, "unsure", unsure, raising=False)
    viewer.add_image(movie, name="cell")
    run(pixel_size=100, factor=4, method="sparcom:unsure")
    mean, image, uncertainty = viewer.layers[1:]
    assert (uncertainty.name, uncertainty.visible) == (f"{image.name}, uncertainty", False)
    np.testing.assert_allclose(uncertainty.data, image.data / 4, rtol=1e-5)

    path = str(tmp_path / "saved.tif")
    for layer, size in [(mean, 100), (uncertainty, 25), (image, 25)]:
        layer.save(path, plugin="sparcom-ops")
        assert_array_equal(read_image(path).image, layer.data)
        assert read_image(path).pixel_size == size
    (reopened,) = viewer.open(path, plugin="sparcom-ops")
    reopened.save(str(tmp_path / "again.ome.tif"))
    assert read_image(tmp_path / "again.ome.tif").record == read_image(path).record

    image.data = image.data[:9] + 1
    for layer in (image, viewer.layers["cell"]):
        layer.save(str(tmp_path / "other.tif"), plugin="sparcom-ops")
        assert_array_equal(tifffile.imread(tmp_path / "other.tif"), layer.data)


def test_all_channels_make_a_composite(viewer, widget, run, movie, tmp_path):
    path = tmp_path / "two.ome.tif"
    metadata = {"axes": "TCYX", "Channel": {"Name": ["GFP", "RFP"]}}
    tifffile.imwrite(path, np.stack([movie[:, ::-1], movie], axis=1), metadata=metadata)
    assert not widget.all_channels.visible
    movies = viewer.open(path, plugin="sparcom-ops")
    assert [layer.name for layer in movies] == ["two.ome.tif, GFP", "two.ome.tif, RFP"]
    widget.all_channels.native.click()
    run(pixel_size=100)
    assert [layer.scale[-1] for layer in movies] == [100, 100]
    made = [viewer.layers[f"two.ome.tif: l1, {name}"] for name in ("GFP", "RFP")]
    expected = sparcom.reconstruct(path, channel="all", iterations=20, pixel_size=100).image
    assert_array_equal([layer.data for layer in made], expected)

    viewer.layers.selection = made
    viewer.layers.save(str(tmp_path / "both.tif"), selected=True, plugin="sparcom-ops")
    saved = viewer.open(tmp_path / "both.tif", plugin="sparcom-ops")
    assert [layer.name for layer in saved] == ["both.tif, GFP", "both.tif, RFP"]
    for one, other, colour in zip(made, saved, ("green", "magenta"), strict=True):
        assert_array_equal(one.data, other.data)
        np.testing.assert_allclose(one.extent.world, other.extent.world)
        assert one.colormap.name == other.colormap.name == colour
    with pytest.raises(InputError, match="one image"):
        write_layers(str(tmp_path / "a.tif"), [one.as_layer_data_tuple() for one in made + saved])


def test_a_sweep_ranks_shows_and_hands_over_its_settings(viewer, widget, run, movie):
    viewer.add_image(movie, name="cell")
    sweep = widget.sweep
    for name, box in sweep.methods.items():
        box.setChecked(name == "l1")
    sweep.option.native.setCurrentText("Weight (lam)")
    sweep.values.native.setText("0,5")
    run(sweep.run_button)
    assert "must be numbers" in widget.message.text()

    sweep.values.native.setText("0.5, 0.01")
    run(sweep.run_button, factor=4)
    for row, lam in [(0, 0.01), (1, 0.5)]:
        sweep.table.native.selectRow(row)
        (shown,) = [layer for layer in viewer.layers[1:] if layer.visible]
        expected = sparcom.reconstruct(movie, lam=lam, iterations=20, factor=4).image
        np.testing.assert_allclose(shown.data, expected, atol=1e-4 * expected.max())
        assert widget.panel.run.result.lam == lam
        sweep.use_button.click()
        assert widget.form.values()["lam"] == lam


def test_a_recording_is_followed(viewer, widget, run, movie, tmp_path, qtbot):
    path = tmp_path / "run.tif"

    def record(frames):
        for frame in frames:
            tifffile.imwrite(path, frame, append=True, metadata=None)

    record(movie[:71])
    whole = path.read_bytes()
    path.write_bytes(whole[:-500])
    viewer.open(path, plugin="sparcom-ops")
    for name, value in {"method": "l1", "iterations": 5, "quality": False, "idle": 1000}.items():
        widget.form.enter(name, value)
    widget.form.enter("frames", ":100")
    widget.follow_button.click()
    qtbot.waitUntil(lambda: widget.message.text().startswith("70 frames: "), timeout=120_000)
    assert viewer.layers[-1].name == "run.tif, unfinished: 70 frames so far"

    path.write_bytes(whole)
    record(movie[71:100])
    qtbot.waitUntil(widget.task.isHidden, timeout=120_000)
    expected = sparcom.reconstruct(movie[:100], method="l1", iterations=5, quality=False).image
    assert_array_equal(viewer.layers[-1].data, expected)
    assert not any("so far" in layer.name for layer in viewer.layers)


def compiles(tile):
    """Compile a loop, and stay in the compiler until the test has seen that."""
    with event.trigger_event("numba:compile"):
        assert SEEN.wait(60)
    return np.zeros(tile.fit.dims, "float32")


def test_the_status_says_that_compiling_happens_once(viewer, widget, run, movie, monkeypatch):
    monkeypatch.setattr(sparcom, "compiles", compiles, raising=False)
    viewer.add_image(movie)
    widget.task.told.connect(lambda text: "happens once" in text and SEEN.set())
    run(method="sparcom:compiles")
    assert widget.message.text().startswith("Added")
