"""Arrays in Python (NumPy, memory maps, Zarr, h5py, Dask), and .npy and Zarr on disk."""

import json
import math
import mmap
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sparcom.errors import InputError
from sparcom.io.lazy import Lazy, mapped, raw_array, sliced
from sparcom.io.messages import damaged, printable
from sparcom.io.stack import Contents, Scale, Stack

_WORDS = {"T": "t time timepoint frame", "Z": "z depth plane slice", "C": "c ch channel"}
_WORDS |= {"P": "p pos position", "Y": "y row height", "X": "x col column width"}
_LETTERS = {word + s: a for a, words in _WORDS.items() for word in words.split() for s in ("", "s")}
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
_NEWEST_OME = (0, 6)
_DEEPEST = 4  # A plate holds rows, wells and fields. The limit also ends a loop of links.


def array_stack(array: Any, names: Iterable = ()) -> Stack:
    """Return the stack of anything that has a shape and can be sliced, or that NumPy takes."""
    if np.ma.is_masked(array):
        raise InputError("The movie has masked pixels. Give them values with its filled() method.")
    owner = array
    while isinstance(owner, np.ndarray) and isinstance(owner.base, np.ndarray):
        owner = owner.base
    # The pages of a copy-on-write map hold its changes, so they have to stay.
    if isinstance(owner, np.memmap) and owner.mode != "c" and isinstance(owner.base, mmap.mmap):
        return labelled(mapped(np.asarray(array), owner.base))
    lazy = all(hasattr(array, key) for key in ("shape", "dtype", "__getitem__"))
    try:
        pixels = sliced(array if lazy and not isinstance(array, np.ndarray) else np.asarray(array))
    except ValueError:
        raise InputError("The frames are of unknown or unequal size. Give one array.") from None
    stack = labelled(pixels, names or _axis_names(array))
    if not pixels.portable:
        return stack
    # A Zarr array on disk may lack chunks. Its own count would try each planned one.
    files = [name for *_, names in os.walk(array.store.root / array.path) for name in names]
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    count = math.prod(-(-n // chunk) for n, chunk in sizes) - sum(f[-1].isdigit() for f in files)
    note = f"{count:,} of the array's chunks are not stored, being blank or lost in a copy."
    return replace(stack, notes=(*stack.notes, note)) if count > 0 else stack


def _axis_names(array: Any) -> Iterable:
    """Return what a library's array calls its axes, if anything."""
    attributes = getattr(array, "attrs", {})
    tags = attributes.get("axistags")
    for names in (
        getattr(getattr(array, "metadata", None), "dimension_names", None),  # Zarr 3
        attributes.get("_ARRAY_DIMENSIONS"),  # Zarr 2, as xarray writes it
        attributes.get("DIMENSION_LABELS"),  # HDF5
        isinstance(tags, str) and [axis["key"] for axis in json.loads(tags)["axes"]],  # ilastik
        getattr(array, "dims", None),  # xarray
    ):
        if isinstance(names, tuple | list | np.ndarray) and len(names) == len(array.shape):
            return names
    return ()


def labelled(array: Lazy, names: Iterable = ()) -> Stack:
    """Return an array with the axes that have these names, and a note on any that are guessed."""
    words = [name.decode() if isinstance(name, bytes) else str(name or "") for name in names]
    unnamed = "TYX" if len(array.shape) == 3 else "Q" * len(array.shape)
    axes = "".join(_LETTERS.get(word.lower(), "Q") for word in words) or unnamed
    for letter in "XY":  # Rows and columns come last among the axes that are left.
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    unknown = printable(", ".join(word for word in words if word and word.lower() not in _LETTERS))
    note = f"The axes called {unknown} are told by their order. If that is wrong, give --axes."
    return Stack(array, axes, notes=(note,) if unknown else ())


def open_npy(path: Path) -> Contents:
    """Return the contents of a .npy file. Nothing in it is unpickled."""
    header = np.load(path, mmap_mode="r")
    fortran = header.flags.fnc
    order = slice(None, None, -1 if fortran else 1)
    array = raw_array(path, header.offset, header.shape[order], header.dtype)
    # A recorder may have made room for the movie, and filled it through a memory map.
    stack = Stack(array, labelled(array).axes[order], paths=(path,), fill=0, column_major=fortran)
    return Contents.of_series("NumPy .npy", stack)


def open_zarr(folder: Path) -> Contents:
    """Return the images in a Zarr folder, each at its full resolution."""
    images = dict(_images(import_module("zarr").open(folder, mode="r"), _DEEPEST))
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
            raise damaged(node.store.root, f"it is OME-Zarr {version}, newer than this reader")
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
