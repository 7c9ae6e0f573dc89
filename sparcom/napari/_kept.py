"""What the plugin's layers carry with them, how they first look, and how napari saves them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.output.writer import CHANNEL_COLOURS

LayerData = tuple[Any, dict[str, Any], str]
Save = Callable[[str], None]

#: The key in a layer's metadata that says which file it shows.
OPENED = "sparcom_source"
#: The key of a `Kept` in a layer's metadata. Such a layer is not offered as a movie.
RESULT = "sparcom_result"

#: Contrast is judged from about this many values, so that a large image on disk is not all read.
_SAMPLE = 2**22

#: A tint that lets the image show through, and is clear where the model fits.
MISFIT_LOOK = {
    "contrast_limits": (0, 0.5),  # fixed, or a good fit's chance errors would fill the scale
    "colormap": "cyan",  # which the image's colours lack
    "blending": "additive",
    "opacity": 0.5,
}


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


def movie_look(frame: NDArray) -> dict[str, Any]:
    """Return a grey scale that leaves out the camera's offset, and a few hot pixels."""
    values = frame[np.isfinite(frame)].astype(float)
    low, high = np.quantile(values, (0.001, 0.999)) if values.size else (0, 1)
    return {"contrast_limits": (float(low), float(high if high > low else low + 1)), "rgb": False}


def image_look(image: NDArray) -> dict[str, Any]:
    """Return the report's scale: 1% of the bright pixels saturate, and faint ones are lifted."""
    step = math.ceil(math.sqrt(image.size / _SAMPLE))
    values = np.asarray(image[..., ::step, ::step])
    bright = values[values > 1e-3 * values.max()]
    return {
        "contrast_limits": (0, float(np.quantile(bright, 0.99)) if bright.size else 1),
        "gamma": 0.7,
        "colormap": "inferno",
        "rgb": False,
    }


def channel_look(number: int) -> dict[str, Any]:
    """Return the colour that a saved composite gives a channel. The first hides what is below."""
    colours = list(CHANNEL_COLOURS)
    blending = "additive" if number else "translucent_no_depth"
    return {"colormap": colours[number % len(colours)], "blending": blending}
