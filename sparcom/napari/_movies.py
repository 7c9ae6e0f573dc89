"""The list of a viewer's layers that can be chosen as the movie."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox
from superqt.utils import signals_blocked

from sparcom.napari._kept import RESULT


class MovieChoice(QComboBox):
    """The image layers that are not results. A movie that is opened becomes the choice."""

    #: Another layer is chosen, or the chosen one has a new scale or new units.
    changed = Signal()

    def __init__(self, layers: Any) -> None:
        super().__init__()
        self._layers = layers
        self._offered: list[Image] = []
        self.layer: Image | None = None
        # Otherwise a long name would widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.currentIndexChanged.connect(self._choose)
        layers.events.connect(self._notice)  # The list passes on the events of its layers too.
        self._refill()

    def _notice(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "renamed"):
            self._refill()
        elif event.type in ("scale", "units") and self.layer in event.sources:
            self.changed.emit()

    def _refill(self) -> None:
        before = self._offered
        self._offered = [
            layer
            for layer in self._layers
            if isinstance(layer, Image) and RESULT not in layer.metadata
        ]
        movies = [layer for layer in self._offered if layer.ndim > 2]
        new = [layer for layer in movies if layer not in before]
        # napari hands a plugin a new proxy for a layer each time, so `is` would never hold.
        kept = [layer for layer in self._offered if layer == self.layer]
        wanted = new or kept or movies or self._offered

        with signals_blocked(self):
            self.clear()
            self.addItems([layer.name for layer in self._offered])
            self.setCurrentIndex(self._offered.index(wanted[-1]) if wanted else -1)
        self._choose(self.currentIndex())

    def _choose(self, index: int) -> None:
        layer = self._offered[index] if index >= 0 else None
        if layer != self.layer:
            self.layer = layer
            self.changed.emit()
