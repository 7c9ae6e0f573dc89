"""A control for each option, made from the one model of them, and its name in messages."""

import re
from dataclasses import Field
from html import escape
from typing import Any, get_args

from magicgui.widgets import ComboBox, Container, FileEdit, LineEdit, request_values

from sparcom.methods.names import METHOD_NAMES
from sparcom.napari._parts import column, folded
from sparcom.options import OPTICS, OPTIONS

# Any other option is called by its own name.
_LABELS = {
    "weights": "Trained network",
    "lam": "Weight (lam)",
    "smooth": "Smoothing",
    "fwhm": "PSF width",
    "na": "Numerical aperture",
    "psf": "PSF file",
    "psf_pixel_size": "PSF pixel size",
    "psf_step": "PSF step",
    "roi": "Region",
    "z": "Plane",
    "step": "Window step",
    "settings": "Settings from",
    "quality": "Quality checks",
    "follow": "Follow the recording",
    "idle": "Idle seconds",
    "report": "Open report",
}
_FLAG = re.compile(r"(?<![^\s(])--(no-)?([a-z]+(?:-[a-z]+)*)\b")
#: An orange that can be read in napari's dark theme and in its light one.
ALERT = "#d9822b"

# Buttons and layers do the work of all but the last, which is for Python.
_LEFT_OUT = ("preview", "report", "overwrite", "uncertainty", "follow", "preparation")
_IN_VIEW = ("pixel_size", "method")
_OWN = "your own…"
# What an empty field shows, where that is more than "default".
_WHEN_EMPTY = {
    "pixel_size": "unknown",
    "frames": "all; or as 0:500",
    "roi": "all; or as 0:64,32:96",
    "depth_range": "or as -400:400",
    "channel": "or as 1, 0,1 or all",
    "axes": "or as TCYX",
}


def label(name: str) -> str:
    """Return what an option's field is called."""
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def with_fields(text: str) -> str:
    """Return a message as HTML, with the names of fields in place of the command's flags."""

    def field(flag: re.Match[str]) -> str:
        name = flag[2].replace("-", "_")
        if name not in OPTIONS:
            return flag[0]
        return f"“{label(name)}”" + (" off" if flag[1] else "")

    return escape(_FLAG.sub(field, text))


def alert(text: str) -> str:
    """Return a message as a paragraph that catches the eye."""
    return f'<p style="color: {ALERT}">{with_fields(text)}</p>'


def paragraphs(rows: dict[str, str]) -> str:
    """Return texts as paragraphs, each after its label."""
    return "".join(f"<p><b>{escape(key)}:</b> {with_fields(rows[key])}</p>" for key in rows)


class OptionsForm:
    """The `controls`, by name. The container `main` holds those in view, and `more` the rest."""

    def __init__(self) -> None:
        widgets = {name: _control(one) for name, one in OPTIONS.items() if name not in _LEFT_OUT}
        self.controls = {name: getattr(one, "line_edit", one) for name, one in widgets.items()}
        self.controls["method"].changed.connect(self._ask_for_own)
        self.main = Container(widgets=[widgets.pop(name) for name in _IN_VIEW])
        self._groups: dict[str, Container] = {}
        for name, widget in widgets.items():
            title = OPTIONS[name].metadata["group"].partition(" (")[0]
            self._groups.setdefault(title, Container()).append(widget)
        self.more = column(*(folded(title, rows.native) for title, rows in self._groups.items()))
        # magicgui measures the labels before napari gives them a larger font.
        self.main.native.setStyleSheet("QLabel { min-width: 100px }")
        self.more.setStyleSheet("QLabel { min-width: 130px }")

    def values(self) -> dict[str, Any]:
        """Return the options that are set. Checking them is left to `reconstruct`."""
        values = {name: _read(name, control.value) for name, control in self.controls.items()}
        return {name: value for name, value in values.items() if value not in (None, "")}

    def enter(self, name: str, value: Any) -> None:
        """Show an option's value in its control, which None empties."""
        control = self.controls[name]
        if isinstance(control, LineEdit):
            value = f"{value:.6g}" if isinstance(value, float) else "" if value is None else value
        elif value not in control.choices:
            control.set_choice(value)
        control.value = value

    def _ask_for_own(self, method: str | None) -> None:
        if method == _OWN:
            answer = request_values(function=str, title="Your own method, as module:function")
            self.enter("method", (answer and answer["function"].strip()) or None)


def _control(option: Field) -> Any:
    about = option.metadata
    unit = " (nm)" if about["metavar"] in ("NM", "A:B") else ""
    look: Any = {"label": label(option.name) + unit, "tooltip": f"<p>{with_fields(about['help'])}"}
    if about["type"] is bool:
        return ComboBox(choices=[("default", None), ("on", True), ("off", False)], **look)
    if about["metavar"] in ("KIND", "WHEN") or option.name == "method":
        words = get_args(get_args(option.type)[0]) or (*METHOD_NAMES, _OWN)
        return ComboBox(choices=[("default", None), *((word, word) for word in words)], **look)
    control = FileEdit(**look) if about["metavar"] == "FILE" else LineEdit(**look)
    line = getattr(control, "line_edit", control)
    line.native.setPlaceholderText(str(option.default or _WHEN_EMPTY.get(option.name, "default")))
    return control


def _read(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if name in OPTICS and ";" in value:  # one for each channel
        return [_read(name, part) for part in value.split(";")]
    try:
        return OPTIONS[name].metadata["type"](value.strip())
    except ValueError:
        return value.strip()  # which the option refuses in its own words
