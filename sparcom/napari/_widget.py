"""The dock widget, which joins the controls to the viewer."""

import tempfile
import uuid
import webbrowser
from collections.abc import Callable
from functools import cache, partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton, QScrollArea, QVBoxLayout, QWidget

from sparcom.errors import InputError
from sparcom.napari._form import OptionsForm
from sparcom.napari._grid import Grid
from sparcom.napari._movies import MovieChoice
from sparcom.napari._panel import ResultPanel, alert, text_label
from sparcom.napari._request import Request
from sparcom.napari._runner import Progress, Runner

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_FILE_TYPES = "Image (*.tif *.tiff);;Picture (*.png);;Report (*.html)"
_WIDTH = 300  # pixels: room for a label and its control


class ReconstructionWidget(QScrollArea):
    """Reconstruct an image layer, or a rectangle of it, and lay the result over it."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._shown: tuple[Request, Reconstruction] | None = None
        self._region: Shapes | None = None
        self._preview: Image | None = None
        self._previewing = False

        self.movies = MovieChoice(napari_viewer.layers)
        self.form = OptionsForm()
        self.run_button = QPushButton("Reconstruct")
        self.preview_button = QPushButton("Preview a rectangle")
        self.runner = Runner()
        self.message = text_label()
        self.panel = ResultPanel()
        self._lay_out()

        self.movies.changed.connect(self._take_pixel_size)
        self.run_button.clicked.connect(lambda: self._start(region=None))
        self.preview_button.clicked.connect(self._follow_rectangle)
        self.runner.busy.connect(self._set_busy)
        self.runner.told.connect(self._tell)
        self.runner.failed.connect(self._complain)
        self.panel.save_button.clicked.connect(self._save)
        self.panel.report_button.clicked.connect(self._open_report)
        self.panel.command_button.clicked.connect(self._copy_command)
        self.panel.misfit_button.clicked.connect(self._add_misfit)
        self._take_pixel_size()

    def _lay_out(self) -> None:
        self.form.main.insertRow(0, "Movie", self.movies)
        self.run_button.setStyleSheet("font-weight: bold; padding: 8px")
        self.preview_button.setStyleSheet("background: none; text-decoration: underline")
        content = QWidget()
        column = QVBoxLayout(content)
        column.addLayout(self.form.main)
        column.addWidget(self.run_button)
        column.addWidget(self.preview_button)
        column.addWidget(self.runner)
        column.addWidget(self.message)
        column.addWidget(self.panel)
        column.addWidget(self.form.more)
        column.addStretch()
        self.message.hide()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setMinimumWidth(_WIDTH)

    def _take_pixel_size(self) -> None:
        """Show the layer's own pixel size, so that one movie's is never applied to the next."""
        layer = self.movies.layer
        size = None if layer is None else Grid.of(layer).pixel_size
        self.form.controls["pixel_size"].setText(f"{size:.6g}" if size else "")

    def _start(self, region: Shapes | None) -> None:
        # The command measures the quality unless told not to. A preview saves that time.
        options = {"quality": region is None} | self.form.values()
        try:
            request = Request.of(self.movies.layer, options)
            if region is not None:
                request.options["roi"] = request.grid.region(region)
        except InputError as error:
            self._complain(str(error))
            return
        self._previewing = region is not None
        self.runner.start(request.run, partial(self._show, request), stoppable=True)

    def _show(self, request: Request, result: "Reconstruction") -> None:
        layers = self._viewer.layers
        if self._preview in layers:
            layers.remove(self._preview)
        data, properties = request.image_layer(result)
        kind = "preview" if self._previewing else result.settings["method"]
        layer = self._viewer.add_image(data, name=f"{request.name}: {kind}", **properties)
        # Let the contrast's slider reach the values that saturate at first.
        layer.contrast_limits_range = (0, max(float(data.max()), layer.contrast_limits[1]))
        self._preview = layer if self._previewing else None
        if self._previewing and self._region in layers:
            # The rectangle stays on top and in hand, ready to be drawn again.
            layers.move(layers.index(self._region), len(layers))
            layers.selection.active = self._region
        if result.depths is not None:
            _turn_to_depth(self._viewer, layer)
            if not self._previewing:
                _show_in_3d(self._viewer, layer)
        self._shown = (request, result)
        self.panel.present(result)
        self._tell("")

    def _follow_rectangle(self) -> None:
        """Preview the selected Shapes layer's last shape, or a new layer's, whenever it changes."""
        movie: Any = self.movies.layer
        try:
            grid = Request.of(movie, {}).grid
        except InputError as error:
            self._complain(str(error))
            return
        self._viewer.dims.ndisplay = 2  # napari draws shapes only there
        movie.visible = True
        layers = self._viewer.layers
        if self._region is not None:
            self._region.events.data.disconnect(self._region_changed)
        if isinstance(layers.selection.active, Shapes):
            self._region = layers.selection.active
        elif self._region not in layers:
            self._region = self._viewer.add_shapes(
                name="Rectangle to preview",
                ndim=2,
                face_color="transparent",
                edge_color="cyan",
                edge_width=max(grid.shape[-2:]) / 200,
                **grid.plane(),
            )
        region: Any = self._region
        region.events.data.connect(self._region_changed)
        layers.selection.active = region
        region.mode = "add_rectangle"
        if region.nshapes:
            self._start(region)
        else:
            self._tell("Drag a rectangle over the movie.")

    def _region_changed(self, event: Any) -> None:
        # A new rectangle replaces a running preview, but does not interrupt other work.
        free = self._previewing or self.runner.isHidden()
        if free and event.action in ("added", "changed") and event.source.nshapes:
            self._start(event.source)

    def _save(self) -> None:
        request, result = self._last()
        path, _ = QFileDialog.getSaveFileName(self, "Save the image", "image.tif", _FILE_TYPES)
        if path:
            self._write(partial(request.save, result, path), lambda: self._tell(f"Saved {path}."))

    def _open_report(self) -> None:
        _, result = self._last()
        path = Path(_report_folder().name, f"report-{uuid.uuid4().hex[:8]}.html")

        def browse() -> None:
            if webbrowser.open(path.as_uri()):
                self._tell("The report is in your browser.")
            else:
                self._complain(f"No browser could be started. The report is {path}.")

        self._write(partial(result.save, path), browse)

    def _write(self, write: Callable[[], None], then: Callable[[], None]) -> None:
        def work(progress: Progress) -> None:
            progress("Writing", 0, 1)
            write()

        self._previewing = False
        self.runner.start(work, lambda _: then(), stoppable=False)

    def _copy_command(self) -> None:
        request, result = self._last()
        command = request.command(result)
        QApplication.clipboard().setText(command)
        self._tell(f"Copied: {command}")

    def _add_misfit(self) -> None:
        request, result = self._last()
        data, properties = request.misfit_layer(result)
        self._viewer.add_image(data, name=f"{request.name}: misfit", **properties)

    def _last(self) -> tuple[Request, "Reconstruction"]:
        assert self._shown is not None  # the panel's buttons are hidden until then
        return self._shown

    def _set_busy(self, busy: bool) -> None:
        for widget in (self.run_button, self.preview_button, self.panel):
            widget.setEnabled(not busy)

    def _tell(self, text: str) -> None:
        self.message.setText(escape(text))
        self.message.setVisible(bool(text))

    def _complain(self, text: str) -> None:
        self.message.setText(alert(text))
        self.message.show()


def _turn_to_depth(viewer: napari.Viewer, volume: Image) -> None:
    """Go to the middle of a volume, and make depth the third axis of napari's 3-D view."""
    dims = viewer.dims
    depth = dims.ndim - volume.ndim
    others = [axis for axis in range(dims.ndim - 2) if axis != depth]
    dims.order = (*others, depth, dims.ndim - 2, dims.ndim - 1)
    dims.set_point(depth, volume.translate[0] + volume.scale[0] * (len(volume.data) // 2))


def _show_in_3d(viewer: napari.Viewer, volume: Image) -> None:
    """Switch to the 3-D view, without the movies: it would load them, and draw time as depth."""
    for layer in viewer.layers:
        if isinstance(layer, Image) and layer.ndim > 2 and layer != volume:
            layer.visible = False
    viewer.dims.ndisplay = 3


@cache
def _report_folder() -> tempfile.TemporaryDirectory:
    """Return the folder for the reports, which lasts until Python exits."""
    return tempfile.TemporaryDirectory(prefix="sparcom-")
