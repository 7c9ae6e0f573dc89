"""What is asked of a layer, and the finished run: its layers, its files and its command."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import sparcom
from sparcom import settings
from sparcom.errors import InputError
from sparcom.io import check_output, write_image
from sparcom.napari._grid import LayerGrid, Placed, camera_pixel
from sparcom.napari._kept import (
    MISFIT_LOOK,
    OPENED,
    RESULT,
    Kept,
    Save,
    channel_look,
    image_look,
    movie_look,
)
from sparcom.options import Options
from sparcom.pipeline import selection

if TYPE_CHECKING:
    from sparcom.result import Reconstruction


@dataclass(frozen=True, eq=False)
class Request:
    """A layer's movie with its options.

    Attributes
    ----------
    layer : napari.layers.Image
        The movie's layer.
    name : str
        What the movie is called.
    source : path, list of paths or array
        The file, if sparcom's reader opened it, and otherwise the layer's array, unread.
    options : dict
        The keywords for `reconstruct`.
    path : str or None
        The file that the layer came from, if `source` is an array.
    """

    layer: Any
    name: str
    source: Any
    options: dict[str, Any]
    path: str | None = None

    @classmethod
    def of(cls, layer: Any, options: Mapping[str, Any]) -> "Request":
        """Return the request for an image layer, or say why there can be none."""
        if layer is None:
            raise InputError("There is no movie. Open one, or try File > Open Sample > SPARCOM.")
        if layer.rgb:
            raise InputError(f"{layer.name} is in colour. Right-click it, and choose Split RGB.")
        if layer.ndim < 3:
            raise InputError(f"{layer.name} is a single image. Choose a layer with many frames.")
        letters = options.get("axes")
        if letters and not letters.upper().endswith("YX"):
            raise InputError(
                f"--axes must end in YX, unlike {letters}: napari shows a layer's last two axes as "
                "rows and columns. Transpose the layer's array first."
            )
        data = layer.data[0] if layer.multiscale else layer.data
        opened = layer.metadata.get(OPENED)
        if not opened or opened["array"] != getattr(data, "name", None):
            return cls(layer, layer.name, data, dict(options), layer.source.path)
        own = opened["picks"] | ({"channel": None} if options.get("views") else {})
        merged = own | dict(options)
        # The layer's name tells its own channel or position, and so would mislabel another.
        same = all(merged[name] == value for name, value in opened["picks"].items())
        return cls(layer, layer.name if same else opened["name"], opened["source"], merged)

    def reconstruct(self, progress: Callable[[str, int, int], None]) -> Any:
        """Return the result, or a list with one for each position."""
        return sparcom.reconstruct(self.source, progress=progress, **self.options)

    def follow(self, show: Callable, progress: Callable[[str, int, int], None]) -> Any:
        """Give `show` each result while the file grows, and return the last."""
        from sparcom.follow import follow  # slow to import

        options = settings.resolve(self.options | {"follow": True})
        return follow(self.path or self.source, options, None, progress, show)

    def compare(self, progress: Callable[[str, int, int], None]) -> Any:
        """Return the comparison of the options that are lists."""
        return sparcom.compare(self.source, progress=progress, **self.options)


@dataclass(frozen=True, eq=False)
class Run:
    """A result, with the request that led to it. Each kind of layer comes once for each channel."""

    request: Request
    result: "Reconstruction"
    title: str

    @property
    def name(self) -> str:
        """What the image's layer is called."""
        return f"{self.request.name}: {self.title}"

    def image_layers(self) -> Iterator[Placed]:
        """Yield the image."""
        for suffix, result, colour in self._channels():
            look = image_look(result.image) | colour | {"name": self.name + suffix}
            yield self._fine(result.image, look, self.save)

    def uncertainty_layers(self) -> Iterator[Placed]:
        """Yield the standard deviation, hidden. It has the image's scale, to be read against it."""
        save = partial(self.save, write=self.result.save_uncertainty)
        for suffix, result, colour in self._channels():
            if result.uncertainty is not None:
                name = f"{self.name}{suffix}, uncertainty"
                look = image_look(result.image) | colour | {"name": name, "visible": False}
                yield self._fine(result.uncertainty, look, save)

    def mean_layers(self) -> Iterator[Placed]:
        """Yield the diffraction-limited image."""
        save = self._coarse_save(self.result.mean, list(self.result.channels) or None)
        for suffix, result, colour in self._channels():
            name = f"{self.request.name}: diffraction-limited{suffix}"
            yield self._coarse(result.mean, movie_look(result.mean) | colour | {"name": name}, save)

    def misfit_layers(self) -> Iterator[Placed]:
        """Yield the map of the misfit, if it was measured."""
        for suffix, result, _ in self._channels():
            if (misfit := result.misfit) is not None and not np.isnan(misfit.value):
                look = MISFIT_LOOK | {"name": f"{self.request.name}: misfit{suffix}"}
                yield self._coarse(misfit.map, look, self._coarse_save(misfit.map, None))

    def save(self, path: str, write: Callable | None = None) -> None:
        """Save the image, its picture or its report, by the path's ending, or else call `write`."""
        # The user has agreed to replace any file, but it must not be the movie's.
        movie = [self.request.path] if self.request.path else self.result.provenance.paths
        check_output(path, overwrite=True, inputs=movie)
        (write or self.result.save)(path, overwrite=True)

    def command(self) -> str:
        """Return the command line that repeats the run.

        It names the layer's file only if it would read this result's movie from there. The layer's
        array may have been changed since, or its reader may understand the file otherwise.
        """
        stored = self.result.settings
        if path := self.request.path:
            with suppress(InputError), selection.selected(path, Options.of(stored)) as movies:
                if selection.fingerprint(*movies.values()) == self.result.provenance.fingerprint:
                    return settings.command([path], stored)
        return self.result.command

    def _channels(self) -> Iterator[tuple[str, "Reconstruction", dict[str, Any]]]:
        """Yield the end of each channel's name, its own result and its colour."""
        if not self.result.channels:
            yield "", self.result, {}
        for number, (name, result) in enumerate(self.result.channels.items()):
            yield f", {name}", result, channel_look(number)

    def _fine(self, image: NDArray, look: dict[str, Any], save: Save) -> Placed:
        """Return a layer on the image's grid."""
        grid = LayerGrid.of(self.request.layer, self.request.options.get("axes"))
        data, placement = grid.overlay(image, self.result, self.result.settings)
        return data, placement | look | {"metadata": {RESULT: Kept(data, save, self)}}

    def _coarse(self, image: NDArray, look: dict[str, Any], save: Save) -> Placed:
        """Return a layer on the camera's grid."""
        placement = LayerGrid.of(self.request.layer).plane(self._corner())
        return image, placement | look | {"metadata": {RESULT: Kept(image, save, self)}}

    def _corner(self) -> tuple[float, float]:
        top, left = self.result.origin
        return top / self.result.factor, left / self.result.factor

    def _coarse_save(self, image: NDArray, channels: list[str] | None) -> Save:
        size = camera_pixel(self.result, self.result.settings)
        calibration: Any = {"pixel_size": size, "origin": self._corner(), "channels": channels}
        return partial(self.save, write=partial(write_image, planes=image, **calibration))
