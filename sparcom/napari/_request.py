"""What is asked of a layer: the arguments for `reconstruct` or `compare`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sparcom
from sparcom import settings
from sparcom.errors import InputError
from sparcom.napari._kept import OPENED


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
    axes : str or None
        The layer's own axes, if the user gave them.
    path : str or None
        The file that the layer came from, if `source` is an array.
    """

    layer: Any
    name: str
    source: Any
    options: dict[str, Any]
    axes: str | None = None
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
            return cls(layer, layer.name, data, dict(options), letters, layer.source.path)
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
