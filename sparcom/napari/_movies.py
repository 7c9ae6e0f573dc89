"""The list of a viewer's layers that can be chosen as the movie."""

from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image

from sparcom.napari._kept import RESULT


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
