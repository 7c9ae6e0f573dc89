"""What the plugin's layers carry with them, and the writer behind napari's own Save."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError

LayerData = tuple[Any, dict[str, Any], str]
Save = Callable[[str], None]

#: The key in a layer's metadata that says which file it shows.
OPENED = "sparcom_source"
#: The key of a `Kept` in a layer's metadata. Such a layer is not offered as a movie.
RESULT = "sparcom_result"


@dataclass(frozen=True, eq=False, repr=False)
class Kept:
    """A layer's pixels as they were made, and how to save them with their calibration.

    The channels of a composite share one `save`. `run` is the `Run` that made the layer, unless it
    was read from a file.
    """

    data: NDArray
    save: Save
    run: Any = None

    def __deepcopy__(self, memo: object) -> Self:
        return self  # napari copies metadata, and a run holds its whole movie


def run_of(layer: Any) -> Any:
    """Return the `Run` that made a layer, if any."""
    kept = None if layer is None else layer.metadata.get(RESULT)
    return kept.run if isinstance(kept, Kept) else None


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Save a result's layer with its calibration and settings. Any channel stands for them all."""
    saves = {_save_of(data, properties) for data, properties, _ in layers}
    if len(saves) > 1:
        raise InputError("A file holds one image. Select one layer, or one composite's channels.")
    if save := saves.pop():
        save(path)
        return [path]
    import npe2

    return npe2.write(path, cast(Any, layers), plugin_name="napari")


def _save_of(data: Any, properties: dict[str, Any]) -> Save | None:
    """Return how to save a layer, unless it is not ours or its pixels have been replaced."""
    kept = properties.get("metadata", {}).get(RESULT)
    if not isinstance(kept, Kept) or not isinstance(data, np.ndarray):
        return None
    return kept.save if np.array_equal(data, kept.data, equal_nan=True) else None
