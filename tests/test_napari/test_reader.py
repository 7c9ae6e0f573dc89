import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile

import sparcom
from sparcom.demo import PIXEL_SIZE, demo_simulation
from sparcom.errors import InputError
from sparcom.io import write_image
from sparcom.napari._reader import find_reader
from tests.test_app import recorders


def write(path, frames, axes="TYX"):
    metadata = {"axes": axes, "unit": "um"}
    tifffile.imwrite(path, frames, imagej=True, resolution=(10, 10), metadata=metadata)
    return path


def test_a_file_opens_lazily_with_its_scale(viewer, widget, movie, tmp_path):
    (layer,) = viewer.open(write(tmp_path / "cell.tif", movie), plugin="sparcom-ops")
    assert hasattr(layer.data, "dask")
    np.testing.assert_array_equal(layer.data, movie)
    assert str(layer.units[-1]) == "nanometer"
    assert widget.form.values()["pixel_size"] == 100


def test_each_channel_is_a_layer_whose_command_names_it(viewer, widget, run, movie, tmp_path, qapp):
    path = write(tmp_path / "two.tif", np.stack([movie[:, ::-1], movie], axis=1), "TCYX")
    layers = viewer.open(path, plugin="sparcom-ops")
    assert [layer.name for layer in layers] == ["two.tif, channel 0", "two.tif, channel 1"]
    run()
    expected = sparcom.reconstruct(movie, iterations=20).image
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    widget.panel.command_button.click()
    assert str(path) in qapp.clipboard().text()
    assert "--channel 1" in qapp.clipboard().text()


def test_a_layer_whose_data_was_replaced_is_not_read_from_its_file(viewer, run, movie, tmp_path):
    (layer,) = viewer.open(write(tmp_path / "cell.tif", movie), plugin="sparcom-ops")
    layer.data = layer.data[:, :20]
    run()
    assert viewer.layers[-1].data.shape == (160, 256)


def test_zarr_and_bare_pixels_open_with_their_pixel_size(viewer, movie, tmp_path):
    for write_movie, size in [(recorders.ome_zarr, 110), (recorders.picasso, 130)]:
        (layer,) = viewer.open(write_movie(tmp_path, movie), plugin="sparcom-ops")
        np.testing.assert_array_equal(layer.data[:5], movie[:5])
        assert layer.scale[-1] == size
    assert find_reader(str(tmp_path / "movie.yaml"))
    assert not find_reader(str(tmp_path / "another.yaml"))


def test_datasets_and_folders_of_frames_open(viewer, movie, tmp_path):
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        file["a/first"] = movie
        file["second"] = movie[:50]
    layers = viewer.open(tmp_path / "cells.h5", plugin="sparcom-ops")
    assert [len(layer.data) for layer in layers] == [200, 50]

    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(movie[:12]):
        tifffile.imwrite(tmp_path / "frames" / f"{number}.tif", frame)
    (layer,) = viewer.open(tmp_path / "frames", plugin="sparcom-ops")
    np.testing.assert_array_equal(layer.data, movie[:12])


@pytest.mark.parametrize(
    ("options", "calibrated"), [({}, False), ({"window": 50, "step": 30, "frames": "10:200"}, True)]
)
def test_a_saved_image_opens_where_the_widget_puts_it(
    viewer, run, movie, tmp_path, options, calibrated
):
    path = tmp_path / "cell.tif"
    (write if calibrated else tifffile.imwrite)(path, movie)
    options = options | {"roi": "2:22,7:30", "factor": 4, "iterations": 20}
    sparcom.reconstruct(path, output=tmp_path / "image.tif", **options)
    viewer.open(path, plugin="sparcom-ops")
    run(**options)
    made = viewer.layers[-1]
    (saved,) = viewer.open(tmp_path / "image.tif", plugin="sparcom-ops")
    np.testing.assert_array_equal(saved.data, made.data)
    np.testing.assert_allclose(saved.extent.world, made.extent.world)
    assert saved.units == made.units


def test_a_saved_volume_opens_as_a_3d_layer_in_nanometres(viewer, tmp_path):
    volume = np.ones((5, 16, 24))
    write_image(tmp_path / "volume.tif", volume, pixel_size=25, depths=np.arange(-100, 101, 50))
    (layer,) = viewer.open(tmp_path / "volume.tif", plugin="sparcom-ops")
    np.testing.assert_allclose(layer.extent.world, [(-100, 12.5, 12.5), (100, 387.5, 587.5)])


def test_the_sample_is_the_demos_movie(viewer, widget):
    (layer,) = viewer.open_sample("sparcom-ops", "demo")
    np.testing.assert_array_equal(layer.data, demo_simulation().movie)
    assert widget.form.values()["pixel_size"] == PIXEL_SIZE


def test_an_unreadable_file_says_why(viewer, movie, tmp_path):
    np.save(tmp_path / "unlabelled.npy", np.stack([movie, movie]))
    with pytest.raises(InputError, match=r"--axes.*sparcom view"):
        viewer.open(tmp_path / "unlabelled.npy", plugin="sparcom-ops")
    (tmp_path / "empty.tif").touch()
    with pytest.raises(InputError, match="empty"):
        viewer.open(tmp_path / "empty.tif", plugin="sparcom-ops")


CLOSING = """
import atexit, sys, threading
import napari
import numpy as np
from qtpy.QtCore import QTimer
from sparcom.napari import view

closed = threading.Event()
tiles = []

def method(tile):
    tiles.append(closed.wait(10))
    return np.zeros(tile.fit.dims, "float32")

def click_and_close(run=napari.run):
    viewer = napari.current_viewer()
    widget = viewer.window.dock_widgets["SPARCOM"]
    widget.form.enter("method", "__main__:method")
    widget.form.enter("tile", "16")
    widget.form.enter("workers", "1")
    widget.run_button.click()
    widget.task.failed.connect(sys.exit)
    timer = QTimer(widget)
    timer.timeout.connect(lambda: "Solving" in widget.message.text() and viewer.close())
    timer.start(100)
    run()
    closed.set()

napari.run = click_and_close
atexit.register(lambda: print(len(tiles)))
view(sys.argv[1], axes="TYX")
"""


def test_closing_the_window_stops_the_run_and_the_program(window, movie, tmp_path):
    path = write(tmp_path / "slices.tif", np.tile(movie, (1, 4, 4)), "ZYX")
    command = [sys.executable, "-c", CLOSING, path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert int(done.stdout) < 48 / 4
