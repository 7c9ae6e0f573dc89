"""Zeiss CZI files, through Zeiss's pylibCZIrw."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.messages import require, sizes, unreadable
from sparcom.io.stacks.coverage import Coverage, places_in
from sparcom.io.stacks.planes import VendorPlanes
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, translate

Rectangle = tuple[int, int, int, int]
"""Left, top, width and height."""

_DIMENSIONS = "SBVIHRTCZ"  # CZI's own letters, in which S is the scene.
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}


class SubBlock(NamedTuple):
    """One stored image, by the format's name for it."""

    coordinates: dict[str, int]
    rectangle: Rectangle
    pixel_type: str


def open_czi(path: Path) -> Contents:
    """Return the contents of a CZI file. Its scenes are positions."""
    blocks: list[SubBlock] = []

    def collect(_: int, info: Any) -> bool:
        area = info.logicalRect
        rectangle = (area.x, area.y, area.w, area.h)
        blocks.append(SubBlock(info.coordinate.to_dict(), rectangle, info.pixelType.name))
        return True

    with _open_file(path) as file:
        file.enumerate_subblocks_subset(collect, only_layer0=True)
        metadata = fromstring(file.raw_metadata)
    if not blocks:
        raise unreadable(path, "it holds no images")

    # Scenes and channels may differ in size or type. Those that agree make up one series.
    groups: dict[str, list[SubBlock]] = {}
    for block in blocks:
        groups.setdefault(f"{sizes(block.rectangle[:1:-1])} {block.pixel_type}", []).append(block)

    def load(number: int) -> Stack:
        own = list(groups.values())[number]
        movies = set(map(_movie, own))
        frames = {(_movie(b), b.coordinates.get("T")) for b in blocks if _movie(b) in movies}
        if len(frames) > len(own):  # A movie of this series goes on in another size.
            raise unreadable(path, "frames are missing or of unequal size")
        times = [block.coordinates.get("T", 0) for block in blocks]
        return _stack(path, own, range(min(times), max(times) + 1), metadata)

    return Contents("Zeiss CZI", dict(enumerate(groups)), load)


def _movie(block: SubBlock) -> tuple[int, ...]:
    """Return what tells a block's movie from the others."""
    return tuple(block.coordinates.get(d, 0) for d in _DIMENSIONS if d != "T")


def _stack(path: Path, blocks: list[SubBlock], times: range, metadata: Element) -> Stack:
    values: dict[str, Sequence[int]] = {
        d: sorted({block.coordinates.get(d, 0) for block in blocks}) for d in _DIMENSIONS
    }
    values["T"] = times
    axes = "".join(d for d, seen in values.items() if len(seen) > 1)
    grid = tuple(len(values[d]) for d in axes)
    placed = {
        tuple(values[d].index(block.coordinates.get(d, 0)) for d in axes): block for block in blocks
    }
    if len(placed) < len(blocks):
        raise InputError(
            f"{path} is a mosaic, whose tiles were not recorded at the same time. "
            "Export one tile in ZEN."
        )
    _, _, width, height = blocks[0].rectangle
    kind = blocks[0].pixel_type
    if kind not in _TYPES:
        raise unreadable(path, f"its pixels are of the type {kind}")
    plane = (height, width, 3) if kind.startswith("Bgr") else (height, width)
    # The first block fills the empty places. They are never read, as the coverage lacks them.
    ordered = [placed.get(place, blocks[0]) for place in places_in(grid, len(blocks), path)]
    read = partial(_read_block, ordered)
    store = VendorPlanes(grid, plane, _TYPES[kind], partial(_open_file, path), read)
    coverage = Coverage.of_planes(path, grid, plane, set(placed))
    promised = metadata.findtext(".//Information/Image/SizeT", "")
    planned = int(promised) if promised.isdecimal() else 0
    labels = translate(axes, {"S": "P"}) + "YXS"[: len(store.plane)]
    distance = ".//Scaling/Items/Distance[@Id='{}']/Value"
    steps = {axis: (metadata.findtext(distance.format(axis)), "m") for axis in "YXZ"}
    described = metadata.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    channels = [one.get("Name", "") for n, one in enumerate(described) if n in values["C"]]
    scale = Scale.of(steps | {"T": (_seconds(metadata), "s")}, labels, channels)
    return Stack(store, labels, (path,), scale, coverage=coverage, planned=planned)


def _read_block(blocks: list[SubBlock], reader: Any, number: int) -> NDArray:
    """Return one block, as RGB. A whole plane would be padded with zeros where the stage moved."""
    coordinates, rectangle, kind = blocks[number]
    return reader.read(rectangle, coordinates, coordinates.get("S"), pixel_type=kind)[..., ::-1]


def _seconds(metadata: Element) -> Any:
    times = ".//Dimensions/T/Positions"
    offsets = np.array(metadata.findtext(f"{times}/List/Offsets", "").split(), float)
    if len(offsets) > 1:
        return np.diff(offsets).mean()
    return metadata.findtext(f"{times}/Interval/Increment")


def _open_file(path: Path) -> AbstractContextManager[Any]:
    return require("pylibCZIrw.czi", path).open_czi(str(path))
