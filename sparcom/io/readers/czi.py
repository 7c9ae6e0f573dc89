"""Zeiss CZI files, through Zeiss's pylibCZIrw."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.readers.vendors import VendorPlanes, require
from sparcom.io.stacks.axes import translate
from sparcom.io.stacks.coverage import Coverage, places_in
from sparcom.io.stacks.scale import Scale, nanometres, seconds
from sparcom.io.stacks.stack import Contents, Extent, Stack, damaged, sizes

Rectangle = tuple[int, int, int, int]
"""Left, top, width and height."""

_DIMENSIONS = "BVIHRTCZ"
_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_COLOUR_TYPES = {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}


class Block(NamedTuple):
    """One stored image."""

    coordinates: dict[str, int]
    rectangle: Rectangle
    pixel_type: str


class CziPlanes(VendorPlanes):
    """One block for each plane. Whole planes would be padded with zeros where the stage moved."""

    def __init__(self, path: Path, grid: tuple[int, ...], blocks: list[Block]) -> None:
        _, _, width, height = blocks[0].rectangle
        kind = blocks[0].pixel_type
        plane = (height, width, 3) if kind in _COLOUR_TYPES else (height, width)
        super().__init__(path, grid, plane, (_TYPES | _COLOUR_TYPES)[kind])
        self._blocks = blocks

    def open_reader(self) -> AbstractContextManager[Any]:
        """Open the file with pylibCZIrw."""
        return _open_file(self.path)

    def read_plane(self, reader: Any, number: int) -> NDArray:
        """Return one block, with its colours in the order of red, green and blue."""
        coordinates, rectangle, kind = self._blocks[number]
        pixels = reader.read(rectangle, coordinates, coordinates.get("S"), pixel_type=kind)
        return pixels[..., ::-1]


def open_czi(path: Path) -> Contents:
    """Return the contents of a CZI file. Its scenes are positions."""
    blocks: list[Block] = []

    def collect(_: int, info: Any) -> bool:
        r = info.logicalRect
        blocks.append(Block(info.coordinate.to_dict(), (r.x, r.y, r.w, r.h), info.pixelType.name))
        return True

    with _open_file(path) as file:
        file.enumerate_subblocks_subset(collect, only_layer0=True)
        metadata = ElementTree.fromstring(file.raw_metadata)
    if not blocks:
        raise damaged(path, "it holds no images")

    # Scenes and channels may differ in size or type. Those that agree make up one series.
    groups: dict[str, list[Block]] = {}
    for block in blocks:
        groups.setdefault(f"{sizes(block.rectangle[:1:-1])} {block.pixel_type}", []).append(block)
    series = list(groups.values())
    return Contents("Zeiss CZI", [*groups], lambda n: _series(path, series[n], blocks, metadata))


def _series(
    path: Path, own: list[Block], blocks: list[Block], metadata: ElementTree.Element
) -> Stack:
    """Return some of the file's blocks as a stack, unless its frames go on in another size."""
    movies = {_movie(block) for block in own}
    frames = {(_movie(b), b.coordinates.get("T")) for b in blocks if _movie(b) in movies}
    if len(frames) > len(own):
        raise damaged(path, "frames are missing or of unequal size")
    times = [block.coordinates.get("T", 0) for block in blocks]
    return _stack(path, own, range(min(times), max(times) + 1), metadata)


def _movie(block: Block) -> tuple[int, ...]:
    """Return what tells a block's movie from the others."""
    return tuple(block.coordinates.get(d, 0) for d in "S" + _DIMENSIONS if d != "T")


def _stack(path: Path, blocks: list[Block], times: range, metadata: ElementTree.Element) -> Stack:
    values: dict[str, Sequence[int]] = {
        d: sorted({block.coordinates.get(d, 0) for block in blocks}) for d in "S" + _DIMENSIONS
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
    # The coverage keeps every movie off the places that the first block stands in for.
    ordered = [placed.get(place, blocks[0]) for place in places_in(grid, len(blocks), path)]
    store = CziPlanes(path, grid, ordered)
    coverage = Coverage.of_planes(path, grid, store.plane, set(placed))
    planned = metadata.findtext(".//Information/Image/SizeT", "")
    extent = Extent(coverage.frames, int(planned) if planned.isdecimal() else 0)
    labels = translate(axes, {"S": "P"}) + "YXS"[: len(store.plane)]
    height, width, depth = (
        nanometres(metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
        for axis in "YXZ"
    )
    described = metadata.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    channels = tuple(one.get("Name", "") for n, one in enumerate(described) if n in values["C"])
    scale = Scale(height, width, _interval(metadata), depth if "Z" in axes else None, channels)
    return Stack(store, labels, "Zeiss CZI", (path,), scale, extent=extent)


def _interval(metadata: ElementTree.Element) -> float | None:
    times = ".//Dimensions/T/Positions"
    offsets = np.array(metadata.findtext(f"{times}/List/Offsets", "").split(), float)
    if len(offsets) > 1:
        return seconds(np.diff(offsets).mean(), "s")
    return seconds(metadata.findtext(f"{times}/Interval/Increment"), "s")


def _open_file(path: Path) -> AbstractContextManager[Any]:
    return require("pylibCZIrw.czi", path).open_czi(str(path))
