"""Where a movie's pixels lie in napari's world, and so where its images belong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError

#: An image's array, and the arguments of ``add_image`` that place it.
Placed = tuple[NDArray, dict[str, Any]]


class LayerAxis(NamedTuple):
    """One axis of a layer, in napari's words: the step between its samples, and the first place."""

    scale: float
    translate: float
    units: Any
    axis_labels: str

    def resampled(self, step: float, first: float) -> "LayerAxis":
        """Return the axis whose samples lie at the indices first, first + step, ... of this one."""
        return self._replace(scale=self.scale * step, translate=self.translate + self.scale * first)


@dataclass(frozen=True)
class LayerGrid:
    """The pixels of a movie's layer. As in napari, a pixel's index is the place of its centre.

    Attributes
    ----------
    shape, axes : tuple
        One entry for each axis of the layer. The last two are rows and columns.
    time : int
        Which axis holds the frames.
    warp : ndarray
        The 3×3 matrix of whatever turns or moves the plane after its scale and translation.
    """

    shape: tuple[int, ...]
    axes: tuple[LayerAxis, ...]
    time: int
    warp: NDArray

    @classmethod
    def of(cls, layer: Any, letters: str | None = None) -> "LayerGrid":
        """Return the grid of an image layer, given the option `axes` if the user set it."""
        shape = tuple(map(int, layer.level_shapes[0]))
        axes = tuple(map(LayerAxis, layer.scale, layer.translate, layer.units, layer.axis_labels))
        if letters and len(letters) == len(shape) and "T" in letters.upper()[:-2]:
            time = letters.upper().index("T")
        else:
            time = int(np.argmax(shape[:-2] or [0]))
        unwarped = np.diag([*layer.scale[-2:], 1.0])
        unwarped[:2, 2] = layer.translate[-2:]
        return cls(shape, axes, time, plane_matrix(layer) @ np.linalg.inv(unwarped))

    @classmethod
    def of_file(cls, shape: tuple[int, int, int], pixel_size: float | None) -> "LayerGrid":
        """Return the grid of frames × rows × columns, with the field's corner at 0."""
        size = pixel_size or 1
        unit = "nm" if pixel_size else "pixel"
        frames = LayerAxis(1, 0, "pixel", "frame")
        plane = [LayerAxis(size, size / 2, unit, label) for label in "yx"]
        return cls(shape, (frames, *plane), 0, np.eye(3))

    def placement(self, axes: Sequence[LayerAxis] = ()) -> dict[str, Any]:
        """Return the arguments of ``add_image`` for a layer with these axes, or for the movie."""
        axes = axes or self.axes
        affine = np.eye(len(axes) + 1)
        affine[-3:, -3:] = self.warp.round(12)
        each = {name: [getattr(axis, name) for axis in axes] for name in LayerAxis._fields}
        return each | {"affine": affine}

    def plane(self, origin: tuple[float, float] = (0, 0)) -> dict[str, Any]:
        """Return those for a 2-D layer with the movie's pixels, which begins at `origin`."""
        return self.placement(self._finer(1, origin))

    def overlay(self, image: NDArray, made: Any, settings: Mapping[str, Any]) -> Placed:
        """Place an image of a `Reconstruction` in a viewer that shows the movie.

        napari matches the axes of layers from the last one backwards. So a time-lapse takes the
        movie's own axis of frames, and depth gets a new axis in front of all the movie's.
        """
        *own, down, across = self.image_axes(image, made, settings)
        if not own:
            return image, self.placement((down, across))

        # Along each of the movie's other axes, one sample spans the whole.
        leading = [
            axis.resampled(step=size, first=(size - 1) / 2)
            for axis, size in zip(self.axes[:-2], self.shape, strict=False)
        ]
        shape = [1] * len(leading)
        is_volume = made.depths is not None
        if len(own) > is_volume:
            leading[self.time] = own[0]
            shape[self.time] = len(image)
        if is_volume:
            image = np.moveaxis(image, -3, 0)
            leading.insert(0, own[-1])
            shape.insert(0, len(image))
        return image.reshape(*shape, *image.shape[-2:]), self.placement((*leading, down, across))

    def image_axes(
        self, image: NDArray, made: Any, settings: Mapping[str, Any]
    ) -> tuple[LayerAxis, ...]:
        """Return the axes of a result or a `SavedImage`: [windows,] [depth,] rows and columns."""
        axes = self._finer(settings.get("factor", 1), made.origin)
        if made.depths is not None:
            across = self.axes[-1]
            pixel = abs(across.scale)
            depths = made.depths * pixel / (camera_pixel(made, settings) or 1)
            step = depths[1] - depths[0] if len(depths) > 1 else pixel
            axes = (LayerAxis(step, depths[0], across.units, "depth"), *axes)
        if image.ndim > len(axes):
            axes = (_windows(self.axes[self.time], settings), *axes)
        return axes

    def _finer(self, factor: float, origin: tuple[float, float]) -> tuple[LayerAxis, ...]:
        # The fine grid shares the movie's outer edge, half a pixel before its first centre.
        return tuple(
            axis.resampled(step=1 / factor, first=(corner + 0.5) / factor - 0.5)
            for axis, corner in zip(self.axes[-2:], origin, strict=True)
        )


def pixel_size(layer: Any) -> float | None:
    """Return the side of a pixel in nanometres, if the units are lengths and it is square."""
    if not all(unit.is_compatible_with("nm") for unit in layer.units[-2:]):
        return None
    height, width = ((abs(layer.scale[axis]) * layer.units[axis]).m_as("nm") for axis in (-2, -1))
    return float(width) if np.isclose(height, width, rtol=0.01) else None


def covered(movie: Any, shapes: Any) -> str:
    """Return the movie's pixels that a Shapes layer's last shape covers, as the option `roi`."""
    corners = shapes.data[-1][:, -2:]
    world = plane_matrix(shapes) @ np.vstack([corners.T, np.ones(len(corners))])
    for row, unit, own in zip(world, shapes.units[-2:], movie.units[-2:], strict=False):
        if unit.is_compatible_with(own):
            row *= (1 * unit).m_as(own)
    pixels = np.linalg.solve(plane_matrix(movie), world)[:2]
    ends = np.ceil([pixels.min(axis=1), pixels.max(axis=1)])
    starts, stops = ends.clip(0, movie.level_shapes[0][-2:]).astype(int)
    if (stops <= starts).any():
        raise InputError("The rectangle covers no pixel of the movie. Draw it over the movie.")
    return f"{starts[0]}:{stops[0]},{starts[1]}:{stops[1]}"


def camera_pixel(made: Any, settings: Mapping[str, Any]) -> float | None:
    """Return the movie's pixel size in nanometres, if the image that was `made` of it has one."""
    return made.pixel_size and made.pixel_size * settings.get("factor", 1)


def plane_matrix(layer: Any) -> NDArray:
    """Return the 3×3 matrix that takes a layer's (row, column, 1) into the world."""
    leading = (0,) * (layer.ndim - 2)
    corner = np.array(layer.data_to_world((*leading, 0, 0))[-2:])
    down = layer.data_to_world((*leading, 1, 0))[-2:] - corner
    across = layer.data_to_world((*leading, 0, 1))[-2:] - corner
    return np.vstack([np.column_stack([down, across, corner]), (0, 0, 1)])


def _windows(frames: LayerAxis, settings: Mapping[str, Any]) -> LayerAxis:
    """Return the axis that has each image of a time-lapse at the middle of its frames."""
    start, _, stride, *_ = f"{settings.get('frames', '')}::".split(":")
    chosen = frames.resampled(step=int(stride or 1), first=int(start or 0))
    count = settings.get("sum_frames", 1)
    sums = chosen.resampled(step=count, first=(count - 1) / 2)
    window = settings.get("window", 1)
    return sums.resampled(step=settings.get("step", window), first=(window - 1) / 2)
