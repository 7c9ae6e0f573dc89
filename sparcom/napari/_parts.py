"""Small widgets that the plugin's pages share."""

from typing import cast

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QLabel, QLayout, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible


def text_label(text: str = "") -> QLabel:
    """Return a label for HTML that wraps, and can be copied."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)  # or a long path would widen the dock
    return label


def folded(title: str, *parts: QWidget | QLayout) -> QCollapsible:
    """Return a section that shows its parts only once its title is clicked."""
    section = QCollapsible(title)
    cast(QLayout, section.layout()).setContentsMargins(0, 0, 0, 0)
    content = QWidget()
    fill_column(content, *parts)
    section.addWidget(content)
    return section


def fill_column(widget: QWidget, *parts: QWidget | QLayout) -> QVBoxLayout:
    """Lay parts out in a widget, from the top down."""
    column = QVBoxLayout(widget)
    column.setContentsMargins(4, 4, 4, 4)
    for part in parts:
        if isinstance(part, QLayout):
            column.addLayout(part)
        else:
            column.addWidget(part)
    return column


def scrolling(content: QWidget) -> QScrollArea:
    """Return an area whose size does not depend on that of its content."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
