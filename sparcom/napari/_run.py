"""A finished run: its layers, its files and its command."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sparcom import settings
from sparcom.errors import InputError
from sparcom.io import check_output, write_image
from sparcom.napari._grid import LayerGrid, Placed, camera_pixel
from sparcom.napari._kept import RESULT, Kept, Save
from sparcom.napari._looks import MISFIT_LOOK, channel_look, image_look, movie_look
from sparcom.napari._request import Request
from sparcom.options import Options
from sparcom.pipeline import selection

if TYPE_CHECKING:
    from sparcom.result import Reconstruction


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

    @property
    def camera_pixel(self) -> float | None:
        """The movie's pixel size in nanometres, if the run knew it."""
        return camera_pixel(self.result, self.result.settings)

    def image_layers(self) -> Iterator[Placed]:
        """Yield the image."""
        for suffix, result, colour in self._channels():
            look = image_look(result.image) | colour | {"name": self.name + suffix}
            yield self._fine(result.image, look, self.save)

    def uncertainty_layers(self) -> Iterator[Placed]:
        """Yield the standard deviation, hidden. It has the image's scale, to be read against it."""
        for suffix, result, colour in self._channels():
            if result.uncertainty is not None:
                name = f"{self.name}{suffix}, uncertainty"
                look = image_look(result.image) | colour | {"name": name, "visible": False}
                yield self._fine(result.uncertainty, look, self._save_uncertainty)

    def mean_layers(self) -> Iterator[Placed]:
        """Yield the diffraction-limited image."""
        save = partial(self._save_coarse, self.result.mean, list(self.result.channels) or None)
        for suffix, result, colour in self._channels():
            name = f"{self.request.name}: diffraction-limited{suffix}"
            yield self._coarse(result.mean, movie_look(result.mean) | colour | {"name": name}, save)

    def misfit_layers(self) -> Iterator[Placed]:
        """Yield the map of the misfit, if it was measured."""
        for suffix, result, _ in self._channels():
            if (misfit := result.misfit) is not None and not np.isnan(misfit.value):
                look = MISFIT_LOOK | {"name": f"{self.request.name}: misfit{suffix}"}
                yield self._coarse(misfit.map, look, partial(self._save_coarse, misfit.map, None))

    def save(self, path: str) -> None:
        """Save the image, its picture or its report, by the path's ending."""
        self.result.save(self._checked(path), overwrite=True)

    def command(self) -> str:
        """Return the command line that repeats the run."""
        if self.request.path and _holds_movie(self.request.path, self.result):
            return settings.command([self.request.path], self.result.settings)
        return self.result.command

    def _channels(self) -> Iterator[tuple[str, "Reconstruction", dict[str, Any]]]:
        """Yield the end of each channel's name, its own result and its colour."""
        if not self.result.channels:
            yield "", self.result, {}
        for number, (name, result) in enumerate(self.result.channels.items()):
            yield f", {name}", result, channel_look(number)

    def _fine(self, image: NDArray, look: dict[str, Any], save: Save) -> Placed:
        """Return a layer on the image's grid."""
        grid = LayerGrid.of(self.request.layer, self.request.axes)
        data, placement = grid.overlay(image, self.result, self.result.settings)
        return data, placement | look | {"metadata": {RESULT: Kept(data, save, self)}}

    def _coarse(self, image: NDArray, look: dict[str, Any], save: Save) -> Placed:
        """Return a layer on the camera's grid."""
        placement = LayerGrid.of(self.request.layer).plane(self._corner())
        return image, placement | look | {"metadata": {RESULT: Kept(image, save, self)}}

    def _corner(self) -> tuple[float, float]:
        top, left = self.result.origin
        return top / self.result.factor, left / self.result.factor

    def _save_uncertainty(self, path: str) -> None:
        self.result.save_uncertainty(self._checked(path), overwrite=True)

    def _save_coarse(self, image: NDArray, channels: list[str] | None, path: str) -> None:
        calibration: Any = {"pixel_size": self.camera_pixel, "origin": self._corner()}
        write_image(self._checked(path), image, channels=channels, overwrite=True, **calibration)

    def _checked(self, path: str) -> str:
        """Return the path, unless it is the movie's. The user has agreed to replace any other."""
        movie = [self.request.path] if self.request.path else self.result.provenance.paths
        check_output(path, overwrite=True, inputs=movie)
        return path


def _holds_movie(path: str, result: "Reconstruction") -> bool:
    """Return whether the command would read this result's movie from the file.

    The layer's array may have been changed since, or its reader may understand the file otherwise.
    """
    try:
        with selection.selected(path, Options.of(result.settings)) as movies:
            return selection.fingerprint(*movies.values()) == result.provenance.fingerprint
    except InputError:
        return False
