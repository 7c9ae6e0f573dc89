"""What a run found, and the buttons that take it further."""

from html import escape

from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QLabel, QPushButton

from sparcom.napari._form import alert, paragraphs
from sparcom.napari._parts import column, folded, grid, text_label
from sparcom.napari._run import Run

_HEADLINES = ("Verdict", "Separation", "Frames")
_PLOT_WIDTH = 290  # pixels, to fit the dock
_ABOUT_FRC = (
    "How well the images from two halves of the movie agree. That is repeatability, and no "
    "measure of what the image resolves."
)


class ResultPanel:
    """The verdict, the separation and the warnings of `run` on a `page`, the rest folded away."""

    def __init__(self) -> None:
        self.run: Run | None = None
        self.save_button = QPushButton("Save image…")
        self.report_button = QPushButton("Open report")
        self.command_button = QPushButton("Copy command")
        self.misfit_button = QPushButton("Add misfit map")
        self.findings = text_label()
        self.details = text_label()
        self.plot = QLabel()

        self.frc = folded("FRC plot", self.plot, text_label(_ABOUT_FRC))
        self._more = folded("Details", self.details)
        # The buttons come first, so that no text can move them.
        buttons = (self.save_button, self.report_button, self.command_button, self.misfit_button)
        self.page = column(grid(2, *buttons), self.findings, self.frc, self._more)
        self.present(None)

    def present(self, run: Run | None) -> None:
        """Show this run in place of the last one."""
        self.run = run
        for button in (self.save_button, self.report_button, self.command_button):
            button.setEnabled(run is not None)
        self.misfit_button.setEnabled(run is not None and any(run.misfit_layers()))
        self._more.setVisible(run is not None)
        self.frc.setVisible(run is not None and run.result.halves is not None)
        if run is None:
            self.findings.setText("Select a result's layer to see its verdict here.")
            return

        result = run.result
        rows = dict(result.summary())
        headlines = {key: rows.pop(key) for key in list(rows) if key.startswith(_HEADLINES)}
        warnings = "".join(alert(f"Warning: {text}") for text in result.warnings)
        notes = "".join(paragraphs({"Note": text}) for text in result.notes)
        title = f"<p><i>{escape(run.name)}</i></p>"
        self.findings.setText(title + paragraphs(headlines) + warnings)
        self.details.setText(paragraphs(rows) + notes)
        if result.frc and result.halves:
            from sparcom._report import charts  # Matplotlib is slow to import

            picture = QPixmap()
            picture.loadFromData(charts.as_png(charts.ring_correlation(result, result.frc)))
            picture.setDevicePixelRatio(picture.width() / _PLOT_WIDTH)
            self.plot.setPixmap(picture)
