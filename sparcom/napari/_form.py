"""A control for each option, made from the one table of them."""

from dataclasses import Field, fields
from typing import Any

from qtpy.QtCore import QRegularExpression
from qtpy.QtGui import QRegularExpressionValidator
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QInputDialog,
    QLineEdit,
    QStyle,
    QWidget,
)

from sparcom.methods.names import BEST, METHOD_NAMES
from sparcom.napari._parts import fill_column, folded
from sparcom.napari._words import label, with_fields
from sparcom.options import SPOTS, Options

# Buttons and layers do the work of the first four, and the last is for Python.
_LEFT_OUT = ("preview", "report", "overwrite", "uncertainty", "preparation")
_IN_VIEW = ("pixel_size", "method")
_DEFAULT = "default"
_AS_STORED = "as in the settings"
_OWN = "your own…"
_SWITCH = {"on": True, "off": False}
# What an empty field stands for, unless that is the option's default value or "automatic".
_WHEN_EMPTY = {
    "pixel_size": "unknown",
    "weights": "the shipped one",
    "frames": "all; or as 0:500",
    "roi": "all; or as 0:64,32:96",
    "depth_range": "or as -400:400",
    "channel": "or as 1, 0,1 or all",
    "axes": "or as TCYX",
    "window": "no time-lapse",
    "step": "the window",
    **dict.fromkeys(["sum_frames", "depth_scale"], "1"),
    **dict.fromkeys(["smooth", "wavelength", "na", "psf", "scheduler", "settings"], "none"),
    **dict.fromkeys(["z", "position", "series", "dataset"], "the layer's"),
}


class OptionsForm:
    """The controls. The layout `main` holds those in view, and the widget `more` the rest.

    Attributes
    ----------
    controls : dict
        The control of each option, by the option's name.
    """

    def __init__(self) -> None:
        self._options = {o.name: o for o in fields(Options) if o.name not in _LEFT_OUT}
        self.controls = {name: _control(option) for name, option in self._options.items()}
        self.controls["settings"].textChanged.connect(self._yield_method)

        self.main = QFormLayout()
        for name in _IN_VIEW:
            self.main.addRow(_caption(self._options[name]), self.controls[name])
        groups: dict[str, QFormLayout] = {}
        for name, option in self._options.items():
            if name not in _IN_VIEW:
                title = option.metadata["group"].partition(" (")[0]
                rows = groups.setdefault(title, QFormLayout())
                rows.addRow(_caption(option), self.controls[name])
        self.more = QWidget()
        fill_column(
            self.more, *(folded(title, rows) for title, rows in groups.items())
        ).addStretch()

    def values(self) -> dict[str, Any]:
        """Return the options that are set. Checking them is left to `reconstruct`."""
        values = {name: _value(self._options[name], one) for name, one in self.controls.items()}
        return {name: value for name, value in values.items() if value is not None}

    def enter(self, name: str, value: Any) -> None:
        """Show an option's value in its control, which None empties."""
        if isinstance(value, bool):
            value = "on" if value else "off"
        control = self.controls[name]
        if isinstance(control, QComboBox):
            control.setCurrentText(value or _DEFAULT)
        elif isinstance(value, float):
            control.setText(f"{value:.6g}")
        else:
            control.setText("" if value is None else str(value))

    def _yield_method(self, settings: str) -> None:
        """Leave the method open while stored settings are named, as it would override theirs."""
        self.enter("method", _AS_STORED if settings else BEST)


class _MethodChoice(QComboBox):
    """The named methods with the best first, and any of the user's own."""

    def __init__(self) -> None:
        super().__init__()
        self.addItems([*dict.fromkeys([BEST, *METHOD_NAMES]), _OWN])
        self.textActivated.connect(self._ask_for_own)

    def setCurrentText(self, text: str | None) -> None:
        if self.findText(text) < 0:
            self.insertItem(self.count() - 1, text)
        super().setCurrentText(text)

    def _ask_for_own(self, chosen: str) -> None:
        if chosen == _OWN:
            name, agreed = QInputDialog.getText(self, "Your own method", "As module:function")
            self.setCurrentText(name.strip() if agreed and name.strip() else BEST)


def _caption(option: Field) -> str:
    is_length = option.metadata["metavar"] == "NM" or option.name == "depth_range"
    return label(option.name) + (" (nm)" if is_length else "")


def _control(option: Field) -> Any:
    control: Any
    kind = option.metadata["kind"]
    if option.name == "method":
        control = _MethodChoice()
    elif kind.choices or kind.typed is bool:
        control = QComboBox()
        control.addItems([_DEFAULT, *(kind.choices or _SWITCH)])
    else:
        control = QLineEdit()
        control.setPlaceholderText(str(option.default or _WHEN_EMPTY.get(option.name, "automatic")))
        if kind.limits:
            # A comma is let through and then refused, as dropping it would turn 1,5 into 15.
            digits = QRegularExpression("[-+0-9.,;eE ]*")
            control.setValidator(QRegularExpressionValidator(digits, control))
        if option.metadata["metavar"] == "FILE":
            _add_browsing(control)
    control.setToolTip(f"<p>{with_fields(option.metadata['help'])}</p>")
    return control


def _add_browsing(control: Any) -> None:
    def browse() -> None:
        if paths := QFileDialog.getOpenFileNames(control)[0]:
            control.setText("; ".join(paths))

    icon = control.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
    control.addAction(icon, QLineEdit.ActionPosition.TrailingPosition).triggered.connect(browse)


def _value(option: Field, control: QComboBox | QLineEdit) -> Any:
    typed = option.metadata["kind"].typed
    if isinstance(control, QComboBox):
        text = control.currentText()
        return None if text in (_DEFAULT, _AS_STORED) else _SWITCH.get(text, text)
    text = control.text().strip()
    try:
        if option.name in SPOTS and ";" in text:  # one for each channel
            return [typed(part.strip()) for part in text.split(";")]
        return typed(text) if text else None
    except ValueError:
        return text  # which the option refuses in its own words
