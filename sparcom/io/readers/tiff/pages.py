"""A TIFF file's pages, each checked and read wherever it lies, and the scale in its metadata.

tifffile makes the best of a damaged file: it logs a line, and then stops early or fills in zeros.
It also takes most pages to be like the first. Here each page is looked at, and damage is an error.
"""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from tifffile import TIFF, TiffFile, TiffPage

from sparcom.io.file_names import TIFF_SUFFIXES
from sparcom.io.lazy import Lazy, Shape, by_file, decoded, raw
from sparcom.io.messages import damaged, reading
from sparcom.io.stack import Scale

# None, LZW, Deflate (two codes), PackBits, LZMA and Zstandard (two): plain streams of bytes.
_STREAMS = {1, 5, 8, 32946, 32773, 34925, 34926, 50000}
_opening = ContextVar("opening", default=False)
logging.getLogger("tifffile").addFilter(lambda _: not _opening.get())
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


class Page(NamedTuple):
    """A page's file, and the offsets of its tags and of its pixels, if those are not encoded."""

    path: Path
    tags: int
    pixels: int | None
    shape: Shape
    axes: str
    dtype: np.dtype

    def planes(self, end: int) -> list["Page"]:
        """Return it, and the planes that follow it without tags, as in ImageJ's above 4 GB."""
        size = math.prod(self.shape) * self.dtype.itemsize
        starts = range(self.pixels, end - size + 1, size) if self.pixels else ()
        return [self._replace(pixels=start) for start in starts] or [self]


class Tiff(NamedTuple):
    """A file that tifffile has open, and the path that led to it."""

    file: Any
    path: Path

    def scan(self, closed: bool = True) -> Iterator[TiffPage]:
        """Yield the pages, each checked. A file that was never `closed` ends before a bad one."""
        file = self.file.filehandle
        form = self.file.tiff
        seen: set[int] = set()
        offset = self.file.pages.first.offset
        try:
            while offset:
                file.seek(offset)
                (tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
                table = file.read(tags * form.tagsize + form.offsetsize)
                codes = np.frombuffer(table, form.byteorder + "u2")[:: form.tagsize // 2][:tags]
                file.seek(offset)
                page = TiffPage(self.file, len(seen)) if seen else self.file.pages.first
                # Without its description, tag 270, a file's channels would pass for frames.
                undescribed = closed and 270 not in page.tags and 270 in codes
                if offset in seen or undescribed or not _is_whole(page):
                    raise ValueError
                yield page
                seen.add(offset)
                (offset,) = struct.unpack(form.offsetformat, table[tags * form.tagsize :])
        except (ValueError, LookupError, struct.error) as error:
            if closed or not seen:
                raise damaged(self.path, f"it breaks off at page {len(seen)}") from error

    def locate(self, page: Any) -> Page:
        """Return where one of tifffile's pages or frames is, in this file or another of its set."""
        path = self.path if page.parent is self.file else Path(page.parent.filehandle.path)
        key = page.keyframe
        dtype = key.dtype.newbyteorder(page.parent.byteorder)
        pixels = page.dataoffsets[0] if key.is_final else None
        return Page(path, page.offset, pixels, key.shape, key.axes, dtype)

    def master(self) -> Path | None:
        """Return the file that holds the OME-XML, if this one only points to it."""
        xml = self.file.pages.first.description
        pointers = ome_elements(xml, "{*}BinaryOnly") if "BinaryOnly" in xml else []
        return self.path.parent / pointers[0].attrib["MetadataFile"] if pointers else None

    def companion(self) -> str | None:
        """Return the OME-XML of a set that keeps it in a plain file, not in one of its TIFFs."""
        master = self.master()
        is_plain = master and master.suffix.lower() not in TIFF_SUFFIXES
        return master.read_text("utf-8") if master and is_plain else None

    def scale(self, *ome: Element) -> Scale:
        """Return each part of the scale from the most specific metadata that has it."""
        found = [*map(_from_ome, ome), *_from_recorders(self.file), _from_tags(self.file)]
        steps: dict[str, Any] = {}
        for axes in ("XY", "Z", "T"):
            best = max(found, key=lambda scale: any(map(scale.step, axes)))
            steps |= best.only(axes).steps
        return Scale(steps, next(filter(any, (scale.channels for scale in found)), ()))


@contextmanager
def open_tiff_file(path: Path, xml: str | None = None) -> Iterator[Tiff]:
    """Open a TIFF file, with errors that name it in place of tifffile's log lines."""
    token = _opening.set(True)
    try:
        # tifffile would find Micro-Manager's sets by name, and make room for every planned frame.
        with reading(path), TiffFile(path, omexml=xml, is_mmstack=False, is_ndtiff=False) as file:
            yield Tiff(file, path)
    finally:
        _opening.reset(token)


def page_array(pages: list[Page], grid: Shape) -> Lazy:
    """Return pages as an array with these leading axes."""
    first = pages[0]
    for page in pages:
        if (page.shape, page.dtype.str[1:]) != (first.shape, first.dtype.str[1:]):
            raise damaged(page.path, "frames are of unequal size or type")
    paths = [page.path for page in pages]
    paths = paths[:1] if len(set(paths)) == 1 else paths
    offsets: Any = [page.pixels for page in pages if page.pixels and page.dtype == first.dtype]
    if len(offsets) < len(pages):
        decode = partial(_decode, paths, [page.tags for page in pages])
        return decoded(grid, first.shape, first.dtype, decode)
    if len(steps := np.unique(np.diff(offsets))) == 1 and steps[0] > 0:  # A range pickles small.
        offsets = range(offsets[0], offsets[-1] + 1, steps[0])
    return raw(grid, first.shape, first.dtype, paths, offsets)


def _is_whole(page: TiffPage) -> bool:
    offsets, counts = page.dataoffsets, page.databytecounts
    if page.dtype is None or not (page.size and all(offsets) and all(counts)):
        return False
    room = page.parent.filehandle.size
    if page.is_contiguous:
        return page.nbytes <= min(sum(counts), room - offsets[0])
    ends = [offset + count for offset, count in zip(offsets, counts, strict=False)]
    return len(ends) >= math.prod(page.chunked) and max(ends) <= room


def _decode(paths: list[Path], tags: list[int], numbers: list[int]) -> Iterator[np.ndarray]:
    """Yield compressed, tiled or bit-packed pages."""
    for path, offsets in by_file(paths, tags, numbers):
        with open_tiff_file(path) as tiff:
            for offset in offsets:
                tiff.file.filehandle.seek(offset)
                page = TiffPage(tiff.file, 0)
                pixels = page.asarray(maxworkers=1)
                # The check is slow, so it is skipped if no pixel has the value of padding.
                if (page.predictor != 1 or (pixels == page.nodata).any()) and _is_padded(page):
                    raise damaged(path, "a strip or tile of its pixels is cut short")
                yield pixels


def _is_padded(page: Any) -> bool:
    """Tell whether a strip or tile is short, which newer releases of tifffile fill up silently."""
    if page.compression not in _STREAMS or page.fillorder != 1:
        return False
    segments = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
    size = sum(len(TIFF.DECOMPRESSORS[page.compression](data)) for data, _ in segments)
    # Tiles are filled up to their full size, though some programs crop them at the image's edge.
    values = math.prod(page.chunks + page.chunked) if page.is_tiled else page.size
    return size != page.nbytes and 8 * size < values * np.min(page.bitspersample)


def ome_elements(xml: str | None, query: str = "{*}Image/{*}Pixels[{*}TiffData]") -> list[Element]:
    """Return elements of OME-XML: by default, each image that is stored in TIFF pages."""
    try:
        return fromstring(xml or "").findall(query)
    except ParseError:
        return []


def _from_ome(pixels: Element) -> Scale:
    def quantity(element: Element, key: str, unit: str) -> tuple[Any, Any]:
        return element.get(key), element.get(f"{key}Unit", unit)

    steps = {axis: quantity(pixels, f"PhysicalSize{axis}", "µm") for axis in "YXZ"}
    steps["T"] = quantity(pixels, "TimeIncrement", "s")
    # Time stamps say what happened; the increment is often just what was asked for.
    planes = pixels.iterfind("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    if stamps := {int(plane.get("TheT", 0)): quantity(plane, "DeltaT", "s") for plane in planes}:
        first, last = (Scale({"T": stamps[end(stamps)]}).step("T") or 0 for end in (min, max))
        if last > first:
            steps["T"] = ((last - first) / (max(stamps) - min(stamps)), "s")
    return Scale(steps, [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")])


def _from_recorders(file: Any) -> Iterator[Scale]:
    """Yield the scale in Micro-Manager's summary or in an LSM's metadata, if the file has one."""
    if file.is_micromanager and (summary := (file.micromanager_metadata or {}).get("Summary")):
        steps = dict.fromkeys("YX", (summary.get("PixelSize_um"), "um"))
        steps |= {"Z": (summary.get("z-step_um"), "um"), "T": (summary.get("Interval_ms"), "ms")}
        yield Scale(steps, summary.get("ChNames") or ())
    if info := file.lsm_metadata:
        steps = {axis: (info.get(f"VoxelSize{axis}"), "m") for axis in "YXZ"}
        steps["T"] = (info.get("TimeIntervall"), "s")
        yield Scale(steps, (info.get("ChannelColors") or {}).get("ColorNames", ()))


def _from_tags(file: Any) -> Scale:
    tags = file.pages.first.tags
    imagej = file.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2))
    steps = {"T": (imagej.get("finterval"), imagej.get("tunit", "s"))}
    steps["Z"] = (imagej.get("spacing"), imagej.get("zunit", unit))
    for axis, own_unit in (("Y", imagej.get("yunit", unit)), ("X", unit)):
        if isinstance(fraction := tags.valueof(f"{axis}Resolution"), tuple) and fraction[0]:
            steps[axis] = (fraction[1] / fraction[0], own_unit)
    # The planes' labels are the channels' names if they tell those apart, and nothing else.
    count = imagej.get("channels", 1)
    labels = imagej.get("Labels", []) if count > 1 else []
    repeated = all(label in ("", labels[n % count]) for n, label in enumerate(labels))
    return Scale(steps, labels[:count] if repeated and isinstance(labels, list) else ())
