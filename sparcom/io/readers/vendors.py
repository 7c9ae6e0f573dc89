"""Nikon ND2, Zeiss CZI and Leica LIF files, through the packages nd2, pylibCZIrw and liffile."""

import io
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from sparcom.errors import InputError
from sparcom.io.lazy import decoded, laid_out, raw_array, sliced
from sparcom.io.messages import damaged, kind_of
from sparcom.io.stack import Contents, Scale, Stack, translate

_CZI_AXES = "SBVIHRTCZ"  # CZI's own letters, in which S is the scene.
_CZI_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_CZI_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}


class _KeptOpen:
    """Yields planes from a vendor's reader, which is slow to open and is not safe for threads."""

    def __init__(self, opener: Callable, read: Callable) -> None:
        self._arguments = (opener, read)
        self._reader = None
        self._lock = threading.Lock()
        self._cleanup = ExitStack()
        weakref.finalize(self, self._cleanup.close)

    def __call__(self, numbers: list[int]) -> Iterator[np.ndarray]:
        opener, read = self._arguments
        for number in numbers:
            with self._lock:
                self._reader = self._reader or self._cleanup.enter_context(opener())
                plane = read(self._reader, number)
            yield plane

    def close(self) -> None:
        with self._lock:
            self._cleanup.close()
            self._reader = None

    def __reduce__(self) -> tuple:
        return _KeptOpen, self._arguments


def open_nd2(path: Path) -> Contents:
    """Return the contents of an ND2 file."""
    with _open_nd2(path) as file:
        axes = "".join(file.sizes)
        grid = file.shape[: len(axes.rstrip("CYXS"))]
        # Images are numbered in the order of their recording.
        places = list(islice(np.ndindex(grid), file.attributes.sequenceCount))
        steps: dict = {a: (size, "um") for a, size in zip("XYZ", file.voxel_size(), strict=True)}
        if "T" in axes and not file.is_legacy and (last := places[-1][axes.index("T")]):
            stride = math.prod(grid[axes.index("T") + 1 :])
            with suppress(LookupError):
                times = [file.frame_metadata(n).channels[0].time for n in (0, last * stride)]
                steps["T"] = ((times[1].relativeTimeMs - times[0].relativeTimeMs) / last, "ms")
        described = () if file.is_legacy else file.metadata.channels or ()
        scale = Scale(steps, [one.channel.name for one in described]).only(axes + "C")
        reader = _KeptOpen(partial(_open_nd2, path), _read_nd2)
        array = decoded(grid, file.shape[len(grid) :], file.dtype, reader)
    stack = Stack(array, translate(axes, P="P"), scale, (path,), written=(places, (1,) * len(grid)))
    return Contents.of_series("Nikon ND2", stack)


@contextmanager
def _open_nd2(path: Path) -> Iterator[Any]:
    # nd2 would map a plain file, which keeps each frame in memory.
    unmappable: Any = io.BufferedIOBase()
    with path.open("rb") as file:
        unmappable.read, unmappable.seek = file.read, file.seek
        with import_module("nd2").ND2File(unmappable) as reader:
            yield reader


def _read_nd2(reader: Any, number: int) -> np.ndarray:
    if not (plane := reader.read_frame(number)).any():  # No camera records such a frame.
        raise ValueError(f"image {number} is missing")
    return plane


def open_czi(path: Path) -> Contents:
    """Return the contents of a CZI file. Scenes are positions, or series if they differ in kind."""
    series: dict[tuple, dict] = {}

    def collect(_: int, info: Any) -> bool:
        area = info.logicalRect
        blocks = series.setdefault((area.h, area.w, info.pixelType.name), {})
        coordinates = info.coordinate.to_dict()
        place = tuple(coordinates.get(axis, 0) for axis in _CZI_AXES)
        if place in blocks:
            raise InputError(f"{path} is a mosaic. Export one tile in ZEN.")
        blocks[place] = ((area.x, area.y, area.w, area.h), coordinates, coordinates.get("S"))
        return True

    opener = partial(import_module("pylibCZIrw.czi").open_czi, str(path))
    with opener() as file:
        file.enumerate_subblocks_subset(collect, only_layer0=True)
        metadata = fromstring(file.raw_metadata)
    times = [place[_CZI_AXES.index("T")] for blocks in series.values() for place in blocks]
    span = range(min(times), max(times) + 1)
    stacks = [_czi_stack(path, opener, *one, span, metadata) for one in series.items()]
    return Contents.of_series("Zeiss CZI", *stacks)


def _czi_stack(path: Path, opener: Any, kind: tuple, blocks: dict, times: range, xml: Any) -> Stack:
    values: list = [sorted(set(column)) for column in zip(*blocks, strict=True)]
    values[_CZI_AXES.index("T")] = times
    kept = [axis for axis, seen in enumerate(values) if len(seen) > 1]
    placed = {tuple(values[n].index(place[n]) for n in kept): blocks[place] for place in blocks}
    grid, ordered, written = laid_out(placed, path)
    height, width, pixel_type = kind
    plane = (height, width, 3) if pixel_type.startswith("Bgr") else (height, width)
    reader = _KeptOpen(opener, partial(_read_czi, ordered, pixel_type))
    array = decoded(grid, plane, _CZI_TYPES[pixel_type], reader)
    axes = translate("".join(_CZI_AXES[n] for n in kept), S="P") + "YXS"[: len(plane)]

    steps: dict = {a: (xml.findtext(f".//Distance[@Id='{a}']/Value"), "m") for a in axes}
    stamps = np.array(xml.findtext(".//T/Positions/List/Offsets", "").split(), float)
    increment = xml.findtext(".//T/Positions/Interval/Increment")
    steps["T"] = (np.diff(stamps).mean() if len(stamps) > 1 else increment, "s")
    described = xml.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    channels = values[_CZI_AXES.index("C")]
    names = [one.get("Name", "") for n, one in enumerate(described) if n in channels]
    planned = max(len(times), int(xml.findtext(".//Information/Image/SizeT") or 0))
    return Stack(array, axes, Scale(steps, names), (path,), written=written, planned=planned)


def _read_czi(blocks: list[tuple], pixel_type: str, reader: Any, number: int) -> np.ndarray:
    """Return one block, as RGB. A whole plane would be padded with zeros where the stage moved."""
    return reader.read(*blocks[number], pixel_type=pixel_type)[..., ::-1]


def open_lif(path: Path) -> Contents:
    """Return the images of a LIF file as series. Mosaic tiles are positions."""
    liffile = import_module("liffile")

    def load(number: int) -> Stack:
        with liffile.LifFile(path) as file:
            image = file.images[number]
            block = image.memory_block
            if image.is_flim or block.size < image.nbytes:
                raise damaged(path, f"{image.name} holds photon times, or lacks frames")
            if block.size == image.nbytes and "S" not in image.dims:
                array = raw_array(path, block.offset, image.shape, image.dtype)
            else:  # Colour images have their own order of samples, and padded rows.
                array = sliced(image.asarray())
        axes = translate("".join(dim if len(dim) == 1 else "Q" for dim in image.dims), M="P")
        places = {axis: at for axis, at in image.coords.items() if axis in "TZYX" and len(at) > 1}
        steps = {a: (abs(at[1] - at[0]), "s" if a == "T" else "m") for a, at in places.items()}
        names = [
            channel.findtext("ChannelProperty[Key='DyeName']/Value") or channel.get("LUTName", "")
            for channel in image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
        ]
        return Stack(array, axes, Scale(steps, names), (path,))

    with liffile.LifFile(path) as file:
        labels = [f"{image.name}, {kind_of(image.shape, image.dtype)}" for image in file.images]
    return Contents("Leica LIF", dict(enumerate(labels)), load)
