"""The page on which methods, and the values of an option, are compared."""

from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit, Table
from qtpy.QtWidgets import QCheckBox, QPushButton

from sparcom.errors import InputError
from sparcom.methods.names import BEST, METHOD_NAMES, PAPER
from sparcom.napari._form import alert, label, paragraphs
from sparcom.napari._parts import column, grid, text_label
from sparcom.options import OPTIONS

# The options that are worth a sweep, each with values to start from.
_SWEEPS = {"lam": "0.003 0.01 0.03", "iterations": "4 8 16", "smooth": "0 10 20", "fwhm": "240 300"}
_ABOUT = "Ranks settings by their fidelity on a simulated twin of the movie, whose truth is known."


class SweepPage:
    """What to compare, and the table of `comparison`, on a `page`."""

    def __init__(self) -> None:
        self.comparison: Any = None
        self.methods = {name: QCheckBox(name) for name in METHOD_NAMES}
        for name in (BEST, PAPER):
            self.methods[name].setChecked(True)
        choices = [("nothing", None), *((label(name), name) for name in _SWEEPS)]
        self.option = ComboBox(label="Sweep", choices=choices)
        self.values = LineEdit(label="Values")
        self.option.changed.connect(lambda name: self.values.set_value(_SWEEPS.get(name, "")))
        self.run_button = QPushButton("Compare")
        self.use_button = QPushButton("Use this row", enabled=False)
        self.page_button = QPushButton("Open page", enabled=False)
        self.table = Table(visible=False)
        self.findings = text_label(_ABOUT)
        self._sweep = Container(widgets=[self.option, self.values])
        buttons = grid(3, self.run_button, self.use_button, self.page_button)
        boxes = grid(3, *self.methods.values())
        self.page = column(boxes, self._sweep.native, buttons, self.table.native, self.findings)

    @property
    def chosen(self) -> str:
        """The name in the selected row."""
        return self.table.data[max(self.table.native.currentRow(), 0), 0]

    def options(self) -> dict[str, Any]:
        """Return the lists that `compare` takes."""
        options = {"method": [name for name, box in self.methods.items() if box.isChecked()]}
        if not options["method"]:
            raise InputError("Tick at least one method to compare.")
        if name := self.option.value:
            words = (word.rstrip(",;") for word in self.values.value.split())
            try:
                options[name] = list(map(OPTIONS[name].metadata["type"], words))
            except ValueError:
                raise InputError(f"“Values” must be numbers, as {_SWEEPS[name]}.") from None
        return options

    def present(self, comparison: Any) -> None:
        """Show a comparison's table, with the best row selected."""
        self.comparison = comparison
        header, *rows = comparison.table()
        ranked = [row for row in rows if row[0] not in comparison.errors]
        self.table.value = {"data": ranked, "columns": header, "index": range(1, len(ranked) + 1)}
        self.table.read_only = True
        self.table.native.resizeColumnsToContents()
        # The header and the scroll bar take about a row each.
        self.table.min_height = self.table.native.rowHeight(0) * (len(ranked) + 2)
        self.table.native.selectRow(0)
        self.table.show()
        failures = "".join(alert(f"{name}: {text}") for name, text in comparison.errors.items())
        self.findings.setText(paragraphs(comparison.summary()) + failures)
        self.use_button.setEnabled(True)
        self.page_button.setEnabled(True)
