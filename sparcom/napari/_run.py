"""A finished run: its layers, its files and its command."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sparcom import settings
from sparcom.errors import InputError
from sparcom.io import check_output, write_image
from sparcom.napari._grid import Grid, Placed
from sparcom.napari._kept import RESULT, Kept
from sparcom.napari._looks import MISFIT_LOOK, channel_look, image_look, movie_look
from sparcom.napari._request import Request
from sparcom.options import Options
from sparcom.pipeline import selection

if TYPE_CHECKING:
    from sparcom.quality.findings import Findings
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
        return self.result.pixel_size and self.result.pixel_size * self.result.factor

    def image_layers(self) -> Iterator[Placed]:
        """Yield the image."""
        for suffix, result, colour in self._channels():
            look = image_look(result.image) | colour
            yield self._layer(self.name + suffix, self._placed(result.image), look, self.save)

    def uncertainty_layers(self) -> Iterator[Placed]:
        """Yield the standard deviation, hidden. It has the image's scale, to be read against it."""
        save = partial(self._write, self.result.save_uncertainty)
        for suffix, result, colour in self._channels():
            if result.uncertainty is not None:
                look = image_look(result.image) | colour | {"visible": False}
                name = f"{self.name}{suffix}, uncertainty"
                yield self._layer(name, self._placed(result.uncertainty), look, save)

    def mean_layers(self) -> Iterator[Placed]:
        """Yield the diffraction-limited image."""
        channels = list(self.result.channels) or None
        save = partial(self._write, partial(self._write_coarse, self.result.mean, channels))
        for suffix, result, colour in self._channels():
            name = f"{self.request.name}: diffraction-limited{suffix}"
            yield self._layer(
                name, self._coarse(result.mean), movie_look(result.mean) | colour, save
            )

    def misfit_layers(self) -> Iterator[Placed]:
        """Yield the map of the misfit, if it was measured."""
        for suffix, result, _ in self._channels():
            if result.misfit is not None and not np.isnan(result.misfit.value):
                save = partial(self._write, partial(self._write_coarse, result.misfit.map, None))
                name = f"{self.request.name}: misfit{suffix}"
                yield self._layer(name, self._coarse(result.misfit.map), MISFIT_LOOK, save)

    def save(self, path: str) -> None:
        """Save the image, its picture or its report, by the path's ending."""
        self._write(self.result.save, path)

    def command(self) -> str:
        """Return the command line that repeats the run."""
        if self.request.path and _holds_movie(self.request.path, self.result):
            return settings.command([self.request.path], self.result.settings)
        return self.result.command

    def _channels(self) -> Iterator[tuple[str, "Findings", dict[str, Any]]]:
        """Yield the end of each channel's name, its own result and its colour."""
        if not self.result.channels:
            yield "", self.result, {}
        for number, (name, result) in enumerate(self.result.channels.items()):
            yield f", {name}", result, channel_look(number)

    def _layer(
        self, name: str, placed: Placed, look: dict[str, Any], save: Callable[[str], None]
    ) -> Placed:
        data, placement = placed
        return data, placement | look | {"name": name, "metadata": {RESULT: Kept(data, save, self)}}

    def _grid(self) -> Grid:
        return Grid.of(self.request.layer, self.request.axes)

    def _placed(self, image: NDArray) -> Placed:
        result = self.result
        depths = None if result.depths is None else result.depths / (self.camera_pixel or 1)
        return self._grid().place(image, result.factor, result.origin, result.settings, depths)

    def _corner(self) -> tuple[float, float]:
        top, left = self.result.origin
        return top / self.result.factor, left / self.result.factor

    def _coarse(self, image: NDArray) -> Placed:
        return image, self._grid().plane(origin=self._corner())

    def _write_coarse(
        self, image: NDArray, channels: list[str] | None, path: str, overwrite: bool
    ) -> None:
        calibration: Any = {"pixel_size": self.camera_pixel, "origin": self._corner()}
        write_image(path, image, channels=channels, overwrite=overwrite, **calibration)

    def _write(self, write: Callable[..., None], path: str) -> None:
        """Write over whatever the user agreed to replace, but never over the movie."""
        movie = [self.request.path] if self.request.path else self.result.provenance.paths
        check_output(path, overwrite=True, inputs=movie)
        write(path, overwrite=True)


def _holds_movie(path: str, result: "Reconstruction") -> bool:
    """Return whether the command would read this result's movie from the file.

    The layer's array may have been changed since, or its reader may understand the file otherwise.
    """
    try:
        with selection.selected(path, Options.of(result.settings)) as movies:
            return selection.fingerprint(*movies.values()) == result.provenance.fingerprint
    except InputError:
        return False
