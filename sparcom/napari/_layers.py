"""Change the viewer's layers: add those of a run, and give them the pixel size that is typed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from sparcom.napari._grid import Placed, camera_pixel, plane_matrix
from sparcom.napari._kept import OPENED, run_of
from sparcom.napari._run import Run


def add_run(viewer: Any, run: Run, *, extras: bool) -> list[Image]:
    """Add the image and return its layers. The extras are the mean below and the uncertainty."""
    if size := camera_pixel(run.result, run.result.settings):
        set_pixel_size(viewer, run.request.layer, size)
    if extras:
        add_layers(viewer, run.mean_layers(), replace=True)
    images = add_layers(viewer, run.image_layers())
    for layer in images:
        # Let the contrast's slider reach the values that saturate at first.
        layer.contrast_limits_range = (0, max(float(layer.data.max()), layer.contrast_limits[1]))
    if extras:
        add_layers(viewer, run.uncertainty_layers())
    if run.result.depths is not None:
        _turn_to_depth(viewer, images[0])
        if extras:
            # Switch to the 3-D view without the movies: it would load them, and draw time as depth.
            for layer in viewer.layers:
                if isinstance(layer, Image) and layer not in images:
                    layer.visible = False
            viewer.dims.ndisplay = 3
    viewer.layers.selection.active = images[0]
    return images


def add_layers(viewer: Any, layers: Iterable[Placed], replace: bool = False) -> list[Image]:
    """Add layers on top, perhaps in place of an earlier run's that have the same names."""
    added = []
    for data, properties in layers:
        name = properties["name"]
        if replace and name in viewer.layers and run_of(viewer.layers[name]):
            viewer.layers.remove(name)
        added.append(viewer.add_image(data, **properties))
    return added


def remove_layers(viewer: Any, layers: Iterable[Image]) -> None:
    """Remove those of the layers that the user has left in the viewer."""
    for layer in layers:
        if layer in viewer.layers:
            viewer.layers.remove(layer)


def _turn_to_depth(viewer: Any, volume: Image) -> None:
    """Go to the middle of a volume, and make depth the third axis of napari's 3-D view."""
    dims = viewer.dims
    depth = dims.ndim - volume.ndim
    others = [axis for axis in range(dims.ndim - 2) if axis != depth]
    dims.order = (*others, depth, dims.ndim - 2, dims.ndim - 1)
    dims.set_point(depth, volume.translate[0] + volume.scale[0] * (len(volume.data) // 2))


def set_pixel_size(viewer: Any, movie: Any, size: float) -> None:
    """Scale a movie, its file's other layers, its results and the shapes drawn in its units."""
    unit = movie.units[-1]
    is_length = unit.is_compatible_with("nm")
    ratio = size / abs(movie.scale[-1]) / ((1 * unit).m_as("nm") if is_length else 1)
    if is_length and np.isclose(ratio, 1, rtol=1e-5):  # the form shows six digits
        return
    # napari puts a bare array's first centre at 0, and saved images have the field's corner there.
    shift = size / 2 if not is_length and np.allclose(plane_matrix(movie), np.eye(3)) else 0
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
    run = run_of(layer)
    return isinstance(layer, Shapes) or _stack(run.request.layer if run else layer) == _stack(movie)


def _stack(layer: Any) -> Any:
    """Return what the channels, planes or positions of one stack share, or else the layer."""
    opened = layer.metadata.get(OPENED)
    return (opened["source"], *map(opened["picks"].get, ("series", "dataset"))) if opened else layer
