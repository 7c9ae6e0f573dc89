"""The page on which methods, and the values of an option, are compared."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from sparcom.errors import InputError
from sparcom.methods.names import BEST, DEFAULT, METHOD_NAMES
from sparcom.napari._parts import fill_column, text_label
from sparcom.napari._words import alert, label, paragraphs

# The options that are worth a sweep, each with its type and with values to start from.
_SWEEPS = {
    "lam": (float, "0.003 0.01 0.03"),
    "iterations": (int, "4 8 16"),
    "smooth": (float, "0 10 20"),
    "fwhm": (float, "240 270 300"),
}
_ABOUT = "Ranks settings by their fidelity on a simulated twin of the movie, whose truth is known."


class SweepPage(QWidget):
    """What to compare, and the table of `comparison`."""

    def __init__(self) -> None:
        super().__init__()
        self.comparison: Any = None
        self.methods = {name: QCheckBox(name) for name in dict.fromkeys([BEST, *METHOD_NAMES])}
        self.option = QComboBox()
        self.values = QLineEdit()
        self.run_button = QPushButton("Compare")
        self.use_button = QPushButton("Use this row")
        self.page_button = QPushButton("Open page")
        self.table = QTreeWidget()
        self.findings = text_label(_ABOUT)

        boxes = QGridLayout()
        for number, (name, box) in enumerate(self.methods.items()):
            box.setChecked(name in (BEST, DEFAULT))
            boxes.addWidget(box, *divmod(number, 3))
        self.option.addItem("nothing", None)
        for name in _SWEEPS:
            self.option.addItem(label(name), name)
        self.option.currentIndexChanged.connect(self._suggest_values)
        self._suggest_values()
        rows = QFormLayout()
        rows.addRow("Sweep", self.option)
        rows.addRow("Values", self.values)
        buttons = QHBoxLayout()
        for button in (self.run_button, self.use_button, self.page_button):
            buttons.addWidget(button)
        self.table.setRootIsDecorated(False)
        fill_column(self, boxes, rows, buttons, self.table, self.findings).addStretch()
        self.table.hide()
        self.use_button.setEnabled(False)
        self.page_button.setEnabled(False)

    @property
    def chosen(self) -> str | None:
        """The name in the selected row."""
        item = self.table.currentItem()
        return None if item is None else item.text(0)

    def options(self) -> dict[str, Any]:
        """Return the lists that `compare` takes."""
        options = {"method": [name for name, box in self.methods.items() if box.isChecked()]}
        if not options["method"]:
            raise InputError("Tick at least one method to compare.")
        if name := self.option.currentData():
            typed, example = _SWEEPS[name]
            words = (word.rstrip(",;") for word in self.values.text().split())
            try:
                options[name] = list(map(typed, words))
            except ValueError:
                raise InputError(f"“Values” must be numbers with spaces, as {example}.") from None
        return options

    def present(self, comparison: Any) -> None:
        """Show a comparison's table, with the best row selected."""
        self.comparison = comparison
        header, *rows = comparison.table()
        self.table.clear()
        self.table.setHeaderLabels(header)
        for row in rows:
            item = QTreeWidgetItem(self.table, row)
            if row[0] in comparison.errors:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
        for column in range(len(header)):
            self.table.resizeColumnToContents(column)
        # The header and the scroll bar take about a row each, and a bit.
        self.table.setFixedHeight(self.table.sizeHintForRow(0) * (len(rows) + 3))
        self.table.setCurrentItem(self.table.topLevelItem(0))
        self.table.show()
        failures = "".join(alert(f"{name}: {text}") for name, text in comparison.errors.items())
        self.findings.setText(paragraphs(comparison.summary()) + failures)
        self.use_button.setEnabled(True)
        self.page_button.setEnabled(True)

    def _suggest_values(self) -> None:
        name = self.option.currentData()
        self.values.setEnabled(name is not None)
        self.values.setText(_SWEEPS[name][1] if name else "")
