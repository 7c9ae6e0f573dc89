"""OME-Zarr images and plain Zarr arrays in a folder, through the zarr package."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparcom.io.messages import require
from sparcom.io.readers.arrays import array_stack
from sparcom.io.scale import Scale
from sparcom.io.stack import Contents, Stack

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
_NEWEST_OME = (0, 6)
_DEEPEST = 4  # A plate holds rows, wells and fields. The limit also ends a loop of links.


def open_zarr(folder: Path) -> Contents:
    """Return the images in a Zarr folder, each at its full resolution."""
    images = dict(_images(require("zarr", folder).open(folder, mode="r"), _DEEPEST))
    format = "OME-Zarr" if any(ome for _, ome in images.values()) else "Zarr"
    if list(images) == [""]:
        return Contents.of_series(format, _stack(folder, *images[""]))
    arrays = {key: (array.shape, array.dtype) for key, (array, _) in images.items()}
    return Contents.of_arrays(format, arrays, lambda key: _stack(folder, *images[key]))


def _images(node: Any, depth: int) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Yield each image's name with its array, and its OME metadata if it has any."""
    ome = node.attrs.get("ome", node.attrs)  # From version 0.5 on, it has a key of its own.
    if hasattr(node, "shape"):
        yield node.path, (node, None)
    elif pyramids := ome.get("multiscales"):
        version = str(ome.get("version") or pyramids[0].get("version"))
        if tuple(map(int, re.findall("[0-9]+", version)[:2])) > _NEWEST_OME:
            raise ValueError(f"it is OME-Zarr {version}, which is newer than this reader")
        yield node.path, (node[pyramids[0]["datasets"][0]["path"]], ome)
    elif depth:
        # Zarr's own listing warns of each stray file.
        for child in sorted(filter(Path.is_dir, Path(node.store.root, node.path).iterdir())):
            yield from _images(node[child.name], depth - 1) if child.name in node else ()


def _stack(folder: Path, array: Any, ome: Any) -> Stack:
    axes, steps = _axes(ome["multiscales"][0], array.ndim) if ome else ([], [])
    names = [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    stack = array_stack(array, names)
    along = zip(stack.axes, steps, axes, strict=bool(axes))
    channels = ((ome or {}).get("omero") or {}).get("channels", ())
    # A step of 1 is how the format says that there is no calibration.
    sizes = {letter: (size, axis.get("unit")) for letter, size, axis in along if size != 1}
    scale = Scale(sizes, [channel.get("label") or "" for channel in channels])
    return replace(stack, scale=scale, paths=(folder,), fill=array.fill_value or 0)


def _axes(pyramid: Any, ndim: int) -> tuple[list[dict], Any]:
    """Return each axis's name, type and unit as far as given, and the finest level's steps."""
    transforms = list(pyramid["datasets"][0].get("coordinateTransformations") or ())
    if systems := pyramid.get("coordinateSystems"):  # From version 0.6 on.
        output = transforms[0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system["name"] == name), systems[0])["axes"]
    else:  # Version 0.3 gives only the names, and before it there are always five axes.
        axes = pyramid.get("axes", "tczyx" if ndim == 5 else "")
        transforms += pyramid.get("coordinateTransformations") or ()
    parts = [part for one in transforms for part in one.get("transformations", [one])]
    steps = math.prod((part.get("scale", 1) for part in parts), start=np.ones(ndim))
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes], steps
