"""OME-Zarr images and plain Zarr arrays in a folder, through the zarr package."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparcom.errors import InputError
from sparcom.io.readers.arrays import Sliceable
from sparcom.io.stacks.axes import default_axes
from sparcom.io.stacks.coverage import Coverage, Index
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Extent, Stack, damaged, require, sizes

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
"""The files of which a Zarr folder has at least one."""

_LETTERS = {"t": "T", "c": "C", "z": "Z", "y": "Y", "x": "X"}
_TYPES = {"time": "T", "channel": "C"}
_DEEPEST = 4  # A plate holds rows, wells and fields. The limit also ends a loop of links.


def open_zarr(folder: Path) -> Contents:
    """Return the images in a Zarr folder, each at its full resolution."""
    zarr = require("zarr", folder)
    images = dict(_images(zarr.open(folder, mode="r"), "", _DEEPEST))
    if not images:
        raise InputError(f"{folder} holds no image. Give the folder of an OME-Zarr or of an array.")
    format = "OME-Zarr" if any(pyramid for _, pyramid in images.values()) else "Zarr"
    names = list(images)
    if names == [""]:
        return Contents.single(_stack(folder, *images[""]))
    labels = [f"{sizes(array.shape)} {array.dtype}" for array, _ in images.values()]
    return Contents(format, labels, lambda number: _stack(folder, *images[names[number]]), names)


def _images(node: Any, key: str, depth: int) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Yield each image's name with its array, and its entry of ``multiscales`` if it has one."""
    if hasattr(node, "shape"):
        if len(node.shape) > 1:
            yield key, (node, None)
        return
    # From version 0.5 on, OME's attributes have a key of their own.
    ome = node.attrs.get("ome", node.attrs)
    if pyramids := ome.get("multiscales"):
        level = pyramids[0]["datasets"][0]["path"]
        if level not in node:
            raise damaged(node.store.root, f"its array {key}/{level} is missing")
        yield key, (node[level], pyramids[0] | {"omero": ome.get("omero") or {}})
    elif depth:
        folder = Path(node.store.root, node.path)
        # Zarr's own listing warns of each stray file.
        for name in sorted(child.name for child in folder.iterdir() if child.is_dir()):
            if name in node:
                yield from _images(node[name], f"{key}/{name}".lstrip("/"), depth - 1)


def _stack(folder: Path, array: Any, pyramid: Mapping[str, Any] | None) -> Stack:
    axes = default_axes(array.ndim)
    scale = Scale()
    if pyramid is not None:
        # Versions before 0.3 always have five axes, and 0.3 gives only their names.
        described = [
            a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")
        ]
        if len(described) != array.ndim:
            raise damaged(folder, f"it names {len(described)} axes, but has {array.ndim}")
        axes = "".join(
            _TYPES.get(axis.get("type", "")) or _LETTERS.get(axis["name"].lower(), "Q")
            for axis in described
        )
        scale = _scale(pyramid, axes, [axis.get("unit") for axis in described])
        channels = tuple(one.get("label") or "" for one in pyramid["omero"].get("channels", ()))
        scale = replace(scale, channels=channels)
    chunks = array.shards or array.chunks
    grid = [-(-size // chunk) for size, chunk in zip(array.shape, chunks, strict=True)]
    written = set(_stored_chunks(folder / array.path, grid))
    coverage = Coverage(folder, array.shape, chunks, written, sparse=True)
    notes: tuple[str, ...] = ()
    # Frames that are absent altogether get a note or an error of their own.
    if absent := len({place[0] for place in written}) * math.prod(grid[1:]) - len(written):
        notes = (f"{absent} of the array's chunks are not stored and read as its fill value.",)
    fill = float(array.fill_value or 0) if array.dtype.kind in "iuf" else None
    format = "Zarr" if pyramid is None else "OME-Zarr"
    extent = Extent(coverage.frames, fill=fill)
    return Stack(Sliceable(array), axes, format, (folder,), scale, notes, extent)


def _scale(pyramid: Mapping[str, Any], axes: str, units: list[str | None]) -> Scale:
    """Return the scale of the finest level, times the one that all levels share."""
    steps = np.ones(len(axes))
    scaled = False
    for owner in (pyramid["datasets"][0], pyramid):
        for transform in owner.get("coordinateTransformations") or ():
            if transform.get("type") == "scale" and "scale" in transform:
                steps *= transform["scale"]
                scaled = True
    if not scaled:
        return Scale()
    return Scale.of(dict(zip(axes, zip(steps, units, strict=True), strict=True)))


def _stored_chunks(folder: Path, grid: list[int]) -> Iterator[Index]:
    """Yield the place of each chunk's file, which is named like ``c/3/0/0`` or ``3.0.0``."""
    for parent, _, names in os.walk(folder):
        within = Path(parent).relative_to(folder).parts
        for name in names:
            key = ".".join([*within, name]).removeprefix("c.")
            if re.fullmatch(r"[0-9]+(\.[0-9]+)*", key):
                place = tuple(map(int, key.split(".")))
                if len(place) == len(grid) and all(map(int.__lt__, place, grid)):
                    yield place
