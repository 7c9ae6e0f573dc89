"""Small widgets that the plugin's pages share."""

from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QGridLayout, QLabel, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from sparcom.napari._kept import RESULT


def text_label(text: str = "") -> QLabel:
    """Return a label for HTML that wraps, and can be copied."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)  # or a long path would widen the dock
    return label


def folded(title: str, *parts: QWidget) -> QCollapsible:
    """Return a section that shows its parts only once its title is clicked."""
    section = QCollapsible(title)
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.addWidget(column(*parts))
    return section


def column(*parts: QWidget) -> QWidget:
    """Return parts laid out from the top down."""
    widget = QWidget()
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(4, 4, 4, 4)
    for part in parts:
        layout.addWidget(part)
    layout.addStretch()
    return widget


def grid(width: int, *parts: QWidget) -> QWidget:
    """Return parts laid out in rows of this many."""
    widget = QWidget()
    layout = QGridLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    for number, part in enumerate(parts):
        layout.addWidget(part, *divmod(number, width))
    return widget


def scrolling(content: QWidget) -> QScrollArea:
    """Return an area whose size does not depend on that of its content."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def movie_choice(layers: Any) -> ComboBox:
    """Return a list of the image layers that are not results. A new movie becomes the choice."""

    def offered(_: ComboBox) -> list[tuple[str, Image]]:
        images = (one for one in layers if isinstance(one, Image) and RESULT not in one.metadata)
        return [(one.name, one) for one in sorted(images, key=lambda one: one.ndim < 3)]

    def take(event: Any) -> None:
        choice.reset_choices()
        if event.type == "inserted" and event.value in choice.choices and event.value.ndim > 2:
            choice.value = event.value

    choice = ComboBox(label="Movie", choices=offered)
    choice.native.setMinimumWidth(1)  # or a long name would widen the dock
    for event in (layers.events.inserted, layers.events.removed, layers.events.renamed):
        event.connect(take)
    return choice
