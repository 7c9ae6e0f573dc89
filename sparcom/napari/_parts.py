"""Small widgets that the plugin's pages share."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QGridLayout, QLabel, QScrollArea, QVBoxLayout, QWidget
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
