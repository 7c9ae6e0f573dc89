"""What is asked of a layer: the arguments for `reconstruct`, and the layers that come of it."""

import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import sparcom
from sparcom import settings
from sparcom.errors import InputError, MovieWarning
from sparcom.io import check_output
from sparcom.napari._grid import Grid, Placed
from sparcom.napari._looks import image_look, misfit_look
from sparcom.napari._reader import OPENED
from sparcom.options import Options
from sparcom.pipeline import selection

if TYPE_CHECKING:
    from sparcom.result import Reconstruction


@dataclass(frozen=True, eq=False)
class Request:
    """A layer's movie with its options.

    Attributes
    ----------
    name : str
        The layer's name.
    source : path, list of paths or array
        The file, if sparcom's reader opened it, and otherwise the layer's array, unread.
    options : dict
        The keywords for `reconstruct`.
    grid : Grid
        Where the movie lies.
    path : str or None
        The file that the layer came from, if `source` is an array.
    """

    name: str
    source: Any
    options: dict[str, Any]
    grid: Grid
    path: str | None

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
        if opened and opened["array"] == getattr(data, "name", None):
            merged = opened["picks"] | dict(options)
            return cls(layer.name, opened["source"], merged, Grid.of(layer), None)
        return cls(layer.name, data, dict(options), Grid.of(layer, letters), layer.source.path)

    def run(self, progress: Callable[[str, int, int], None]) -> "Reconstruction":
        """Reconstruct without raising warnings, as the widget shows the result's own copy."""
        # `catch_warnings` would change other threads' filters too. This holds for one module.
        warnings.filterwarnings("ignore", category=MovieWarning, module=re.escape(__name__))
        return sparcom.reconstruct(self.source, progress=progress, **self.options)

    def image_layer(self, result: "Reconstruction") -> Placed:
        """Return the result's image, and how to show it over the movie."""
        depths = result.depths
        if depths is not None:
            depths = depths / ((result.pixel_size or 1) * result.factor)
        data, placement = self.grid.place(
            result.image, result.factor, result.origin, result.settings, depths
        )
        return data, placement | image_look(result.image)

    def misfit_layer(self, result: "Reconstruction") -> Placed:
        """Return the map of the misfit, and how to show it over the movie."""
        assert result.misfit is not None
        top, left = np.divide(result.origin, result.factor)
        return result.misfit.map, self.grid.plane(origin=(top, left)) | misfit_look()

    def command(self, result: "Reconstruction") -> str:
        """Return the command line that repeats the run."""
        if self.path and _holds_movie(self.path, result):
            return settings.command([self.path], result.settings)
        return result.command

    def save(self, result: "Reconstruction", path: str) -> None:
        """Save the result over whatever the user agreed to replace, but never over the movie."""
        if self.path and os.path.exists(self.path):
            check_output(path, overwrite=True, inputs=[self.path])
        result.save(path, overwrite=True)


def _holds_movie(path: str, result: "Reconstruction") -> bool:
    """Return whether the command would read this result's movie from the file.

    The layer's array may have been changed since, or its reader may understand the file otherwise.
    """
    options = Options.of(result.settings)
    try:
        with selection.open_source(path, options) as whole:
            movie = selection.select(whole, options)
            return selection.fingerprint(movie) == result.provenance.fingerprint
    except InputError:
        return False
