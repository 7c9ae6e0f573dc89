"""The dock widget, which joins the controls to the viewer."""

import tempfile
import uuid
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, cast

import napari
from magicgui.widgets import CheckBox
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton, QTabWidget, QVBoxLayout, QWidget
from superqt import ensure_main_thread

from sparcom.errors import InputError
from sparcom.napari._form import OptionsForm, alert
from sparcom.napari._grid import LayerGrid, covered, pixel_size
from sparcom.napari._kept import OPENED, RESULT, run_of
from sparcom.napari._layers import add_layers, add_run, remove_layers, set_pixel_size
from sparcom.napari._panel import ResultPanel
from sparcom.napari._parts import grid, movie_choice, scrolling, text_label
from sparcom.napari._run import Request, Run
from sparcom.napari._sweep import SweepPage
from sparcom.napari._task import TaskBar
from sparcom.options import Options

_FILE_TYPES = "Image (*.tif *.tiff);;Picture (*.png);;Report (*.html)"
_WIDTH = 340  # pixels: room for a label and its control
_MESSAGE_LINES = 3  # A longer message scrolls, so that it moves nothing.


class ReconstructionWidget(QWidget):
    """Reconstruct an image layer, or a rectangle of it, and lay the result over it."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._region: Shapes | None = None
        self._provisional: list[Image] = []
        self._previewing = False
        self._news = ""  # of a recording that is followed
        self._compared: dict[str, list[Image]] = {}
        self._reports = tempfile.TemporaryDirectory(prefix="sparcom-")  # it goes with the widget

        self.movies = movie_choice(napari_viewer.layers)
        self.all_channels = CheckBox(text="All channels, as a composite")
        self.form = OptionsForm()
        self.run_button = QPushButton("Reconstruct")
        self.preview_button = QPushButton("Preview a rectangle")
        self.follow_button = QPushButton("Follow the recording")
        self.task = TaskBar()
        self.message = text_label()
        self.panel = ResultPanel()
        self.sweep = SweepPage()
        self.tabs = QTabWidget()
        self._lay_out()
        self._connect()
        self._take_movie()
        self._follow_selection()

    def _lay_out(self) -> None:
        self.form.main.insert(0, self.movies)
        self.form.main.insert(1, self.all_channels)
        self.run_button.setStyleSheet("font-weight: bold; padding: 8px")
        status = scrolling(self.message)
        status.setFixedHeight((_MESSAGE_LINES * 4 + 1) * self.fontMetrics().lineSpacing() // 4)
        self.tabs.addTab(scrolling(self.panel.page), "Result")
        self.tabs.addTab(scrolling(self.form.more), "Options")
        self.tabs.addTab(scrolling(self.sweep.page), "Compare")
        layout = QVBoxLayout(self)
        buttons = (self.run_button, grid(2, self.preview_button, self.follow_button))
        for part in (self.form.main.native, *buttons, self.task, status):
            layout.addWidget(part)
        layout.addWidget(self.tabs, 1)
        self.setMinimumWidth(_WIDTH)

    def _connect(self) -> None:
        self.movies.changed.connect(self._take_movie)
        self.form.controls["pixel_size"].native.editingFinished.connect(self._give_pixel_size)
        self.run_button.clicked.connect(lambda: self._start(region=None))
        self.preview_button.clicked.connect(self._preview_clicked)
        self.follow_button.clicked.connect(lambda: self._start(region=None, follow=True))
        self.task.busy.connect(self._set_busy)
        self.task.told.connect(lambda stage: self._tell(self._news + stage))
        self.task.failed.connect(self._complain)
        self.panel.save_button.clicked.connect(self._save)
        self.panel.report_button.clicked.connect(lambda: self._browse(self._shown().save))
        self.panel.command_button.clicked.connect(self._copy_command)
        self.panel.misfit_button.clicked.connect(self._add_misfit)
        self.sweep.run_button.clicked.connect(self._compare)
        self.sweep.use_button.clicked.connect(self._use_compared)
        self.sweep.page_button.clicked.connect(lambda: self._browse(self.sweep.comparison.save))
        self.sweep.table.native.itemSelectionChanged.connect(self._show_compared)
        self._viewer.layers.events.connect(self._notice_scale)  # it passes on its layers' events
        self._viewer.layers.selection.events.active.connect(self._follow_selection)
        self._viewer.layers.events.removed.connect(self._follow_selection)

    # The movie

    def _take_movie(self) -> None:
        """Show the layer's own pixel size, so that one movie's is never applied to the next."""
        layer = self.movies.value
        self.form.enter("pixel_size", None if layer is None else pixel_size(layer))
        opened = None if layer is None else layer.metadata.get(OPENED)
        self.all_channels.visible = opened is not None and "channel" in opened["picks"]

    def _notice_scale(self, event: Any) -> None:
        if event.type in ("scale", "units") and self.movies.value in event.sources:
            self._take_movie()

    def _give_pixel_size(self) -> None:
        with suppress(InputError):  # A run says what is wrong with it.
            size = Options.of({"pixel_size": self.form.values().get("pixel_size")}).pixel_size
            if size and self.movies.value is not None:
                set_pixel_size(self._viewer, self.movies.value, size)

    # Reconstructing

    def _start(self, region: Shapes | None, follow: bool = False) -> None:
        # A preview saves the time of the checks.
        options: dict[str, Any] = {"quality": region is None}
        if self.all_channels.value and self.all_channels.visible:
            options["channel"] = "all"
        with self._complaining():
            request = Request.of(self.movies.value, options | self.form.values())
            if region is not None:
                request.options["roi"] = covered(request.layer, region)
            self._previewing = region is not None
            work = partial(request.follow, partial(self._show_so_far, request))
            self.task.start(work if follow else request.reconstruct, partial(self._show, request))

    @ensure_main_thread
    def _show_so_far(self, request: Request, line: str, result: Any) -> None:
        if result is not None:
            remove_layers(self._viewer, self._provisional)
            title = f"{len(result.brightness):,} frames so far"
            self._provisional = add_run(self._viewer, Run(request, result, title), extras=False)
        self._news = f"{line} "

    def _show(self, request: Request, results: Any) -> None:
        remove_layers(self._viewer, self._provisional)
        images = []
        for result in results if isinstance(results, list) else [results]:
            title = "preview" if self._previewing else result.settings["method"]
            if isinstance(results, list):
                title += f", position {result.settings['position']}"
            run = Run(request, result, title)
            images += add_run(self._viewer, run, extras=not self._previewing)
        self._provisional = images if self._previewing else []
        layers = self._viewer.layers
        if self._previewing and self._region in layers:
            # The rectangle stays on top and in hand, ready to be drawn again.
            layers.move(layers.index(self._region), len(layers))
            layers.selection.active = self._region
        elif not self._previewing:
            self.tabs.setCurrentIndex(0)
        self._tell(f"Added “{run.name}”.")

    def _preview_clicked(self) -> None:
        with self._complaining():
            self._follow_rectangle(Request.of(self.movies.value, {}).layer)

    def _follow_rectangle(self, movie: Image) -> None:
        """Preview the selected Shapes layer's last shape, or a new layer's, whenever it changes."""
        self._viewer.dims.ndisplay = 2  # napari draws shapes only there
        movie.visible = True
        layers = self._viewer.layers
        if self._region is not None:
            self._region.events.data.disconnect(self._region_changed)
        if isinstance(layers.selection.active, Shapes):
            self._region = layers.selection.active
        elif self._region not in layers:
            pixels = LayerGrid.of(movie)
            self._region = self._viewer.add_shapes(
                name="Rectangle to preview",
                ndim=2,
                face_color="transparent",
                edge_color="cyan",
                edge_width=max(pixels.shape[-2:]) / 200,
                **pixels.plane(),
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
        free = self._previewing or self.task.isHidden()
        if free and event.action in ("added", "changed") and event.source.nshapes:
            self._start(event.source)

    # Comparing

    def _compare(self) -> None:
        with self._complaining():
            request = Request.of(self.movies.value, self.form.values() | self.sweep.options())
            self._previewing = False
            self.task.start(request.compare, partial(self._show_comparison, request))

    def _show_comparison(self, request: Request, comparison: Any) -> None:
        for layers in self._compared.values():
            remove_layers(self._viewer, layers)
        self._compared = {
            name: add_run(self._viewer, Run(request, comparison.results[name], name), extras=False)
            for name in reversed(comparison.fidelity)
        }
        self.sweep.present(comparison)
        self._tell(f"The best is {comparison.best}. Click a row to see its image.")

    def _show_compared(self) -> None:
        for name, (layer,) in self._compared.items():
            layer.visible = name == self.sweep.chosen
            if layer.visible and layer in self._viewer.layers:
                self._viewer.layers.selection.active = layer

    def _use_compared(self) -> None:
        entries = self.sweep.comparison.options
        chosen = entries[self.sweep.chosen]
        # What only other rows set is emptied: a method without a weight refuses one.
        for name in {name for options in entries.values() for name in options}:
            if name == "method" or any(o.get(name) != chosen.get(name) for o in entries.values()):
                self.form.enter(name, chosen.get(name))
        self._tell(f"The controls are set to {self.sweep.chosen}.")

    # The selected result

    def _follow_selection(self) -> None:
        """Show the selected result's run. Without one, the last run stays while it has a layer."""
        layers = self._viewer.layers
        active = layers.selection.active
        run = run_of(active)
        is_result = active is not None and RESULT in active.metadata
        if not is_result and self.panel.run in map(run_of, layers):
            run = self.panel.run
        if run is not self.panel.run:
            self.panel.present(run)

    def _shown(self) -> Run:
        assert self.panel.run is not None  # the panel's buttons are disabled until then
        return self.panel.run

    def _save(self) -> None:
        run = self._shown()
        path, _ = QFileDialog.getSaveFileName(self, f"Save {run.name}", "image.tif", _FILE_TYPES)
        if path:
            self._write(partial(run.save, path), lambda: self._tell(f"Saved {run.name} as {path}."))

    def _browse(self, save: Callable[[str], None]) -> None:
        path = Path(self._reports.name, f"report-{uuid.uuid4().hex[:8]}.html")

        def browse() -> None:
            if webbrowser.open(path.as_uri()):
                self._tell("The page is in your browser.")
            else:
                self._complain(f"No browser could be started. The page is {path}.")

        self._write(partial(save, str(path)), browse)

    def _write(self, write: Callable[[], None], then: Callable[[], None]) -> None:
        self._previewing = False
        self.task.start(lambda _: write(), lambda _: then(), writes=True)

    def _copy_command(self) -> None:
        command = self._shown().command()
        cast(Any, QApplication.clipboard()).setText(command)
        self._tell(f"Copied: {command}")

    def _add_misfit(self) -> None:
        add_layers(self._viewer, self._shown().misfit_layers(), replace=True)

    # The status

    def _set_busy(self, busy: bool) -> None:
        self._news = ""
        buttons = (self.run_button, self.preview_button, self.follow_button)
        for widget in (*buttons, self.panel.page, self.sweep.page):
            widget.setEnabled(not busy)

    def _tell(self, text: str) -> None:
        self.message.setText(escape(text))

    def _complain(self, text: str) -> None:
        self.message.setText(alert(text))

    @contextmanager
    def _complaining(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._complain(str(error))
