"""Where a movie's pixels lie in napari's world, and so where its images belong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError

#: An image's array, and the arguments of ``add_image`` that place it.
Placed = tuple[NDArray, dict[str, Any]]


@dataclass(frozen=True)
class LayerAxis:
    """One axis of a layer: the step between its samples, and the place of the first."""

    scale: float
    translate: float
    unit: Any
    label: str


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
        if letters and len(letters) == len(shape) and "T" in letters.upper():
            time = letters.upper().index("T")
        else:
            time = int(np.argmax(shape[:-2] or [0]))
        warp = _plane_matrix(layer) @ np.linalg.inv(_matrix(axes))
        return cls(shape, axes, time, warp)

    @classmethod
    def of_file(cls, shape: tuple[int, int, int], pixel_size: float | None) -> "LayerGrid":
        """Return the grid of frames × rows × columns, with the field's corner at 0."""
        size = pixel_size or 1
        unit = "nm" if pixel_size else "pixel"
        frames = LayerAxis(1, 0, "pixel", "frame")
        plane = [LayerAxis(size, size / 2, unit, label) for label in "yx"]
        return cls(shape, (frames, *plane), 0, np.eye(3))

    @property
    def pixel_size(self) -> float | None:
        """The side of a pixel in nanometres, if the layer's units are lengths and it is square."""
        if not all(axis.unit.is_compatible_with("nm") for axis in self.axes[-2:]):
            return None
        sides = [(abs(axis.scale) * axis.unit).m_as("nm") for axis in self.axes[-2:]]
        return float(sides[1]) if np.isclose(sides[0], sides[1], rtol=0.01) else None

    @property
    def is_untouched(self) -> bool:
        """Whether the pixels lie where napari puts those of a bare array."""
        return np.allclose(self.warp @ _matrix(self.axes), np.eye(3))

    def placement(self) -> dict[str, Any]:
        """Return the arguments of ``add_image`` for the movie itself."""
        return self._arguments(self.axes)

    def plane(self, origin: tuple[float, float] = (0, 0)) -> dict[str, Any]:
        """Return those for a 2-D layer with the movie's pixels, which begins at `origin`."""
        return self._arguments(self._finer(1, origin))

    def alone(self, image: NDArray, made: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return those for an image of a `Reconstruction` or a `SavedImage`, with its own axes."""
        return self._arguments(self._image_axes(image, made, settings))

    def overlay(self, image: NDArray, made: Any, settings: Mapping[str, Any]) -> Placed:
        """Place such an image in a viewer that shows the movie.

        napari matches the axes of layers from the last one backwards. So a time-lapse takes the
        movie's own axis of frames, and depth gets a new axis in front of all the movie's.
        """
        *own, down, across = self._image_axes(image, made, settings)
        if not own:
            return image, self._arguments((down, across))

        # Along each of the movie's other axes, one sample spans the whole.
        leading = [
            _resampled(axis, step=size, first=(size - 1) / 2)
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
        return image.reshape(*shape, *image.shape[-2:]), self._arguments((*leading, down, across))

    def region(self, shapes: Any) -> str:
        """Return the pixels that a Shapes layer's last shape covers, as the option `roi`."""
        corners = shapes.data[-1][:, -2:]
        world = _plane_matrix(shapes) @ np.vstack([corners.T, np.ones(len(corners))])
        for row, unit, axis in zip(world, shapes.units[-2:], self.axes[-2:], strict=False):
            if unit.is_compatible_with(axis.unit):
                row *= (1 * unit).m_as(axis.unit)
        pixels = np.linalg.solve(self.warp @ _matrix(self.axes), world)[:2]
        starts = np.ceil(pixels.min(axis=1)).clip(0, self.shape[-2:]).astype(int)
        stops = np.ceil(pixels.max(axis=1)).clip(0, self.shape[-2:]).astype(int)
        if (stops <= starts).any():
            raise InputError("The rectangle covers no pixel of the movie. Draw it over the movie.")
        return f"{starts[0]}:{stops[0]},{starts[1]}:{stops[1]}"

    def _finer(self, factor: float, origin: tuple[float, float]) -> tuple[LayerAxis, ...]:
        # The fine grid shares the movie's outer edge, half a pixel before its first centre.
        return tuple(
            _resampled(axis, step=1 / factor, first=(corner + 0.5) / factor - 0.5)
            for axis, corner in zip(self.axes[-2:], origin, strict=True)
        )

    def _image_axes(
        self, image: NDArray, made: Any, settings: Mapping[str, Any]
    ) -> tuple[LayerAxis, ...]:
        """Return an image's axes: [windows,] [depth,] rows and columns."""
        axes = self._finer(settings.get("factor", 1), made.origin)
        if made.depths is not None:
            across = self.axes[-1]
            pixel = abs(across.scale)
            depths = made.depths * pixel / (camera_pixel(made, settings) or 1)
            step = depths[1] - depths[0] if len(depths) > 1 else pixel
            axes = (LayerAxis(step, depths[0], across.unit, "depth"), *axes)
        if image.ndim > len(axes):
            axes = (_windows(self.axes[self.time], settings), *axes)
        return axes

    def _arguments(self, axes: tuple[LayerAxis, ...]) -> dict[str, Any]:
        affine = np.eye(len(axes) + 1)
        affine[-3:, -3:] = self.warp.round(12)
        return {
            "scale": [axis.scale for axis in axes],
            "translate": [axis.translate for axis in axes],
            "units": [axis.unit for axis in axes],
            "axis_labels": [axis.label for axis in axes],
            "affine": affine,
        }


def camera_pixel(made: Any, settings: Mapping[str, Any]) -> float | None:
    """Return the movie's pixel size in nanometres, if the image that was `made` of it has one."""
    return made.pixel_size and made.pixel_size * settings.get("factor", 1)


def _plane_matrix(layer: Any) -> NDArray:
    """Return the 3×3 matrix that takes a layer's (row, column, 1) into the world."""
    leading = (0,) * (layer.ndim - 2)
    corner = np.array(layer.data_to_world((*leading, 0, 0))[-2:])
    down = layer.data_to_world((*leading, 1, 0))[-2:] - corner
    across = layer.data_to_world((*leading, 0, 1))[-2:] - corner
    return np.vstack([np.column_stack([down, across, corner]), (0, 0, 1)])


def _matrix(axes: tuple[LayerAxis, ...]) -> NDArray:
    down, across = axes[-2:]
    return np.array(
        [[down.scale, 0, down.translate], [0, across.scale, across.translate], [0, 0, 1]]
    )


def _resampled(axis: LayerAxis, step: float, first: float) -> LayerAxis:
    """Return the axis whose samples lie at the indices first, first + step, ... of this one."""
    return LayerAxis(axis.scale * step, axis.translate + axis.scale * first, axis.unit, axis.label)


def _windows(frames: LayerAxis, settings: Mapping[str, Any]) -> LayerAxis:
    """Return the axis that has each image of a time-lapse at the middle of its frames."""
    start, _, stride, *_ = f"{settings.get('frames', '')}::".split(":")
    chosen = _resampled(frames, step=int(stride or 1), first=int(start or 0))
    count = settings.get("sum_frames", 1)
    sums = _resampled(chosen, step=count, first=(count - 1) / 2)
    window = settings.get("window", 1)
    return _resampled(sums, step=settings.get("step", window), first=(window - 1) / 2)
