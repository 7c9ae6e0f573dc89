"""Work out which movies a TIFF file holds, and hold it to what its metadata declares."""

import math
from itertools import takewhile
from pathlib import Path
from typing import Any

from sparcom.io.messages import damaged, kind_of
from sparcom.io.readers.tiff.micromanager import open_indexed
from sparcom.io.readers.tiff.pages import Page, Tiff, ome_elements, open_tiff_file, page_array
from sparcom.io.stack import Contents, Stack, translate

_FORMATS = {"imagej": "ImageJ TIFF", "ome": "OME-TIFF"}
_LABELLED = {"shaped", "ome", "imagej", "lsm", "stk", "fluoview", "sis", "scanimage"}
_MOST_PLANES = 10**7  # tifffile makes room for every plane that OME-XML declares.


def open_tiff(path: Path, growing: bool = False, xml: str | None = None) -> Contents:
    """Return the contents of a TIFF file, and of the other files of its set."""
    with open_tiff_file(path, xml) as tiff:
        if indexed := open_indexed(tiff, growing):
            return indexed
        if not xml and (master := tiff.master()):
            xml = tiff.companion()
            return open_tiff(path if xml else master, growing, xml)
        file = tiff.file
        pages: list[Page] = []
        thumbnails: list[Page] = []
        alone = file.is_shaped  # Is each page an array of its own? tifffile is slow on those.
        for page in tiff.scan(closed=not growing):
            (thumbnails if page.is_reduced else pages).append(tiff.locate(page))
            alone = alone and page.description.startswith(f'{{"shape": {list(page.shape)}')
        pages = pages or thumbnails
        images = ome_elements(file.ome_metadata)
        if (alone and len(pages) > 1) or not any(getattr(file, f"is_{k}") for k in _LABELLED):
            untagged = growing and len(pages) == 1
            return _plain(tiff, pages[0].planes(file.filehandle.size) if untagged else pages)
        if not _is_as_declared(file, images, growing):
            raise damaged(path, "it has fewer images than its metadata declares")
        found = [one for one in file.series if not one.keyframe.is_reduced] or file.series
        if len(found) == len(pages) > 1 and all(one.size == one.keyframe.size for one in found):
            return _plain(tiff, pages, *images[:1])
        stacks = [_stack(tiff, s, pages, images[n : n + 1], growing) for n, s in enumerate(found)]
        return Contents.of_series(_FORMATS.get(found[0].kind, "TIFF"), *stacks)


def _plain(tiff: Tiff, pages: list[Page], *image: Any) -> Contents:
    """Return the pages as frames, with a series for each size and type."""
    kinds: dict[str, list[Page]] = {}
    for page in pages:
        kinds.setdefault(kind_of(page.shape, page.dtype), []).append(page)
    scale = tiff.scale(*image)
    stacks = [
        Stack(page_array(own, (len(own),)), "Q" + translate(own[0].axes), scale, (tiff.path,))
        for own in kinds.values()
    ]
    return Contents.of_series("TIFF", *stacks)


def _is_as_declared(file: Any, images: list, growing: bool) -> bool:
    """Tell whether tifffile follows the metadata, or would make do with the pages alone."""
    first = file.pages.first
    for image in images:
        pixels = math.prod(int(image.get(f"Size{axis}", 1)) for axis in "TZCYX")
        counts = (int(data.get("PlaneCount", 1)) for data in image.iterfind("{*}TiffData"))
        if max(pixels // first.size, *counts) > _MOST_PLANES:
            return False
    imagej = file.imagej_metadata or {}
    series = file.series[0]
    is_stack = imagej.get("images") in (imagej.get("frames", 1), imagej.get("slices", 1))
    if series.kind == "shaped" or (growing and is_stack and not images):
        return True
    if images or (file.is_ome and not imagej):
        return series.kind == "ome" and len(file.series) >= len(images)
    if imagej:
        declared = imagej.get("images", 1) * first.imagelength * first.imagewidth
        return series.kind == "imagej" and series.size >= declared
    return not file.is_shaped


def _stack(tiff: Tiff, series: Any, pages: list[Page], image: list, growing: bool) -> Stack:
    """Match one of tifffile's series with the pages of the file, or with those of its set."""
    alone = len(tiff.file.series) == 1
    kept = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1 or a in "YX"]
    axes = translate("".join(a for a, _ in kept), R="P", M="P", E="C")
    grid = tuple(n for _, n in kept)[: -series.keyframe.ndim]
    scale = tiff.scale(*image).only(axes + "TC")
    notes = []
    if series.kind == "imagej" and "T" not in axes and "Q" not in axes and "Z" in axes:
        axes = axes.replace("Z", "T")  # ImageJ calls the planes of any plain stack slices.
        notes.append("ImageJ's slices are read as frames in time.")

    if series.kind in ("imagej", "shaped", "generic") or series.is_truncated:
        planes = pages[[page.tags for page in pages].index(series.keyframe.offset) :]
        if series.is_truncated or len(pages) == 1:
            planes = planes[0].planes(planes[1].tags if planes[1:] else tiff.file.filehandle.size)
    else:
        planes = list(map(tiff.locate, takewhile(lambda page: page is not None, series)))
    lead = int(bool(grid) and axes[0] in "TQ")
    if growing and "T" not in axes[lead:] and (alone or series.kind == "ome"):
        # Until it closes the file, a writer may declare its first frame alone, or all to come.
        grid = (len(planes) // math.prod(grid[lead:]), *grid[lead:])
        axes = "T" + axes[lead:]
    count = math.prod(grid)
    if not 0 < count <= len(planes):
        raise damaged(tiff.path, f"it has {len(planes):,} of the {count:,} images that it declares")
    if alone and len(pages) > count and not growing:
        notes.append(f"{len(pages) - count} pages that the file's metadata leaves out are ignored.")
    master = tiff.master() or tiff.path
    paths = tuple(dict.fromkeys([*(page.path for page in planes[:count]), master]))
    return Stack(page_array(planes[:count], grid), axes, scale, paths, tuple(notes))
