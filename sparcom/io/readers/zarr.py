"""OME-Zarr images and plain Zarr arrays in a folder, through the zarr package."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.messages import damaged, printable, require, sizes
from sparcom.io.readers.arrays import Sliceable, axes_of
from sparcom.io.stacks.coverage import Coverage, Index, chunk_grid
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, named_axes, rank

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
"""The files of which a Zarr folder has at least one."""

_NEWEST_OME = (0, 6)
_DEEPEST = 4  # A plate holds rows, wells and fields. The limit also ends a loop of links.


def open_zarr(folder: Path) -> Contents:
    """Return the images in a Zarr folder, each at its full resolution."""
    zarr = require("zarr", folder)
    images = dict(_images(zarr.open(folder, mode="r"), "", _DEEPEST))
    if not images:
        raise InputError(f"{folder} holds no image. Give the folder of an OME-Zarr or of an array.")
    format = "OME-Zarr" if any(ome for _, ome in images.values()) else "Zarr"
    if list(images) == [""]:
        return Contents.single(format, _stack(folder, *images[""]))
    labels = {key: f"{sizes(array.shape)} {array.dtype}" for key, (array, _) in images.items()}
    flat = all(rank(array.shape) < 3 for array, _ in images.values())
    return Contents(format, labels, lambda key: _stack(folder, *images[key]), flat=flat)


def _images(node: Any, key: str, depth: int) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Yield each image's name with its array, and its OME metadata if it has any."""
    if hasattr(node, "shape"):
        if len(node.shape) > 1:
            yield key, (node, None)
        return
    # From version 0.5 on, OME's attributes have a key of their own.
    ome = node.attrs.get("ome", node.attrs)
    if pyramids := ome.get("multiscales"):
        _check_version(node, str(ome.get("version") or pyramids[0].get("version")))
        level = pyramids[0]["datasets"][0]["path"]
        if level not in node:
            raise damaged(node.store.root, f"its array {key}/{level} is missing")
        yield key, (node[level], ome)
    elif depth:
        folder = Path(node.store.root, node.path)
        # Zarr's own listing warns of each stray file.
        for name in sorted(child.name for child in folder.iterdir() if child.is_dir()):
            if name in node:
                yield from _images(node[name], f"{key}/{name}".lstrip("/"), depth - 1)


def _check_version(node: Any, version: str) -> None:
    if tuple(map(int, re.findall("[0-9]+", version)[:2])) > _NEWEST_OME:
        raise InputError(
            f"{node.store.root} is OME-Zarr {printable(version)}, which is newer than this reader. "
            "Update sparcom, or give the folder of the finest array in it, with --pixel-size."
        )


def _stack(folder: Path, array: Any, ome: Mapping[str, Any] | None) -> Stack:
    chunks = array.shards or array.chunks
    written = set(_stored_chunks(folder / array.path, chunk_grid(array.shape, chunks)))
    coverage = Coverage(folder, array.shape, chunks, written, omits_blank=True)
    fill = 0 if array.fill_value is None else array.fill_value
    axes, notes, scale = _described(folder, array, ome) if ome else (*axes_of(array), Scale())
    return Stack(Sliceable(array), axes, (folder,), scale, notes, coverage, fill=fill)


def _described(
    folder: Path, array: Any, ome: Mapping[str, Any]
) -> tuple[str, tuple[str, ...], Scale]:
    """Return an OME image's axes, a note on any that are guessed, and its scale."""
    axes, notes = axes_of(array)
    pyramid = ome["multiscales"][0]
    # Before version 0.3 the axes are not listed, and there are always five.
    described = _described_axes(pyramid) or [{"name": a} for a in "tczyx" if array.ndim == 5]
    if described:
        if len(described) != array.ndim:
            raise damaged(folder, f"it names {len(described)} axes, but has {array.ndim}")
        axes, notes = named_axes(
            axis["type"] if axis.get("type") in ("time", "channel") else axis["name"]
            for axis in described
        )
    # A step of 1 is how the format says that there is no calibration.
    along = zip(axes, _step_sizes(pyramid, array.ndim), described, strict=False)
    steps = {letter: (size, axis.get("unit")) for letter, size, axis in along if size != 1}
    channels = (ome.get("omero") or {}).get("channels", ())
    scale = Scale.of(steps, axes, [channel.get("label") or "" for channel in channels])
    return axes, notes, scale


def _described_axes(pyramid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each axis's name, and its type and unit if they are given."""
    if systems := pyramid.get("coordinateSystems"):  # From version 0.6 on.
        output = pyramid["datasets"][0]["coordinateTransformations"][0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        return next((system for system in systems if system["name"] == name), systems[0])["axes"]
    # Version 0.3 gives only the names.
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", ())]


def _step_sizes(pyramid: Mapping[str, Any], ndim: int) -> NDArray:
    """Return the scale of the finest level, times the one that all levels share."""
    transforms = list(pyramid["datasets"][0].get("coordinateTransformations") or ())
    # From version 0.6 on, the shared ones lead to other coordinates than those of the axes.
    if "coordinateSystems" not in pyramid:
        transforms += pyramid.get("coordinateTransformations") or ()
    steps = np.ones(ndim)
    for transform in transforms:
        for part in transform.get("transformations", [transform]):
            steps *= part.get("scale", 1)
    return steps


def _stored_chunks(folder: Path, grid: Index) -> Iterator[Index]:
    """Yield the place of each chunk's file, which is named like ``c/3/0/0`` or ``3.0.0``."""
    for parent, _, names in os.walk(folder):
        within = Path(parent).relative_to(folder).parts
        for name in names:
            key = ".".join([*within, name]).removeprefix("c.")
            if re.fullmatch(r"[0-9]+(\.[0-9]+)*", key):
                place = tuple(map(int, key.split(".")))
                if len(place) == len(grid) and all(map(int.__lt__, place, grid)):
                    yield place
