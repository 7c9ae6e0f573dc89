"""Give a movie's layer the pixel size that the user typed, and keep what lies on it in place."""

from typing import Any

import numpy as np
from napari.layers import Shapes

from sparcom.napari._grid import Grid
from sparcom.napari._kept import run_of
from sparcom.napari._reader import OPENED


def set_pixel_size(viewer: Any, movie: Any, size: float) -> None:
    """Scale a movie, its file's other layers, its results and the shapes drawn in its units."""
    unit = movie.units[-1]
    is_length = unit.is_compatible_with("nm")
    ratio = size / abs(movie.scale[-1]) / ((1 * unit).m_as("nm") if is_length else 1)
    if is_length and np.isclose(ratio, 1, rtol=1e-5):  # the form shows six digits
        return
    # napari puts the first pixel's centre at 0, and saved images have the field's corner there.
    shift = size / 2 if not is_length and Grid.of(movie).is_untouched else 0
    followers = [layer for layer in viewer.layers if _follows(layer, movie)]
    for layer in (*followers, movie):
        matrix = layer.affine.affine_matrix.copy()
        matrix[-3:-1, -1] *= ratio
        layer.affine = matrix
        layer.translate = [*layer.translate[:-2], *(layer.translate[-2:] * ratio + shift)]
        layer.scale = [*layer.scale[:-2], *(layer.scale[-2:] * ratio)]
        if not is_length:
            layer.units = [*layer.units[:-2], "nm", "nm"]
    viewer.reset_view()


def _follows(layer: Any, movie: Any) -> bool:
    if layer == movie or layer.units[-1] != movie.units[-1]:
        return False
    if run := run_of(layer):
        return run.request.layer == movie or _same_file(run.request.layer, movie)
    return isinstance(layer, Shapes) or _same_file(layer, movie)


def _same_file(one: Any, other: Any) -> bool:
    """Tell whether two layers are channels, planes or positions of one stack."""

    def stack(layer: Any) -> Any:
        opened = layer.metadata.get(OPENED)
        return opened and (opened["source"], *map(opened["picks"].get, ("series", "dataset")))

    return bool(stack(one)) and stack(one) == stack(other)
