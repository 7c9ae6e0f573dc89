"""These tests open a real napari window. `.ci/napari` installs what that takes, and runs them."""

import os
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate

HAS_DISPLAY = sys.platform != "linux" or bool(os.environ.get("DISPLAY"))
if not (find_spec("napari") and find_spec("pytestqt") and HAS_DISPLAY):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(scope="session")
def window(tmp_path_factory, qapp):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_CONFIG", str(tmp_path_factory.mktemp("napari") / "settings.yaml"))
        import napari

        viewer = napari.Viewer()
        viewer.window.resize(1200, 800)
        yield viewer
        viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    """The one window, emptied. With `qtbot`, an exception in any Qt slot fails the test."""
    yield window
    window.layers.clear()
    window.dims.ndisplay = 2


@pytest.fixture
def widget(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("sparcom-ops", "Reconstruct")
    yield widget
    widget.task.cancel()
    viewer.window.remove_dock_widget(dock)
    widget.deleteLater()


@pytest.fixture
def run(widget, qtbot):
    """Set options as a user would, click a button, and wait until the work is over."""

    def run(button=None, **options):
        for name, value in ({"method": "l1", "iterations": 20, "quality": False} | options).items():
            widget.form.enter(name, value)
        (button or widget.run_button).click()
        qtbot.waitUntil(widget.task.isHidden, timeout=120_000)

    return run


@pytest.fixture(scope="session")
def movie():
    shape = (24, 32)
    frames = simulate(filaments(shape, count=4), shape, GaussianPSF(1.1), frames=200).movie
    return frames.round().astype(np.uint16)
