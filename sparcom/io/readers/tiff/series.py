"""Work out which movies a TIFF file holds: plain, ImageJ, OME or Micro-Manager."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from sparcom.io.file_names import TIFF_SUFFIXES, next_part
from sparcom.io.messages import damaged, sizes
from sparcom.io.readers.tiff.arrangement import Series, mismatch
from sparcom.io.readers.tiff.metadata import ome_images, read_scale
from sparcom.io.readers.tiff.micromanager import doubts_without_index, read_stack
from sparcom.io.readers.tiff.ndtiff import read_ndtiff
from sparcom.io.readers.tiff.pages import Page, open_tiff_file, scan, scan_file
from sparcom.io.readers.tiff.promises import check_promises, ome_master, planes_that_fit
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, translate

_FORMATS = {"imagej": "ImageJ TIFF", "ome": "OME-TIFF"}
_LABELLED = ("ome", "imagej", "lsm", "stk", "fluoview", "sis", "scanimage")


def open_tiff(path: Path, notes: tuple[str, ...] = ()) -> Contents:
    """Return the contents of a TIFF file, and of the other files of its set."""
    found, problem = find_series(path)
    if following := next_part(path):
        notes += (
            f"The recording seems to go on in {following.name}, which is not read. To join the "
            "parts, give their folder or a pattern, with --axes TYX.",
        )
    return Contents(
        found[0].format,
        {number: series.label for number, series in enumerate(found)},
        lambda number: found[number].stack(path),
        notes=notes,
        problem=problem,
        files=tuple(dict.fromkeys(file for series in found for file in series.files)),
    )


def find_series(path: Path, frame: bool = False) -> tuple[list[Series], str]:
    """Return the series in a file, and the reason if they are several only for being unlike.

    `frame` says that the file is one of many, so it may have been split off a stack.
    """
    try:
        return _find_series(path, frame)
    except MemoryError as error:  # tifffile makes room for whatever length the metadata claims.
        raise damaged(path, "its metadata claims more than memory can hold") from error


def _find_series(path: Path, frame: bool) -> tuple[list[Series], str]:
    with open_tiff_file(path) as tiff:
        if indexed := read_stack(tiff, path) or read_ndtiff(tiff, path):
            return [indexed], ""
        pages = scan(tiff, path)
        if _is_plain(tiff, pages) or (frame and len(pages) == 1 and _is_split_off(tiff)):
            images = [page for page in pages.values() if not page.thumbnail] or [*pages.values()]
            notes = doubts_without_index(tiff, path)
            found = _by_kind(images, "TIFF", read_scale(tiff))
            return [replace(series, notes=notes) for series in found], mismatch(images)
        master = ome_master(tiff, path)
        if master is None:
            return _labelled(tiff, path, pages), ""
    # The metadata is in another TIFF file of the set, or in a companion file of plain XML.
    xml = None if master.suffix.lower() in TIFF_SUFFIXES else master.read_text(encoding="utf-8")
    root = path if xml else master
    with open_tiff_file(root, xml) as tiff:
        return [replace(s, sidecars=(master,)) for s in _labelled(tiff, root, scan(tiff, root))], ""


def _is_split_off(tiff: TiffFile) -> bool:
    """Tell whether a lone page still bears the description of the plain stack that it came from."""
    imagej = tiff.imagej_metadata or {}
    stacked = imagej.get("images", 1) in (imagej.get("slices"), imagej.get("frames"))
    return stacked and not tiff.is_ome and planes_that_fit(tiff) == 1


def _is_plain(tiff: TiffFile, pages: dict[int, Page]) -> bool:
    """Tell whether the pages are all there is to know, as when each is its own series."""
    if not tiff.is_shaped:
        return not any(getattr(tiff, f"is_{kind}") for kind in _LABELLED)
    return len(pages) > 1 and all(page.alone for page in pages.values())


def _by_kind(pages: list[Page], format: str, scale: Scale) -> list[Series]:
    groups: dict[str, list[Page]] = {}
    for page in pages:
        groups.setdefault(page.kind, []).append(page)
    return [
        Series(format, [*group], (len(group),), "Q" + translate(group[0].axes, {}), scale)
        for group in groups.values()
    ]


def _labelled(tiff: TiffFile, path: Path, pages: dict[int, Page]) -> list[Series]:
    """Return the series that the file's metadata lays out."""

    @cache
    def by_offset(file: str) -> dict[int, Page]:
        own = pages if file == tiff.filehandle.path else scan_file(Path(file))
        return own | {page.pixels: page for page in own.values() if page.pixels}

    def checked(page: TiffPage | TiffFrame) -> Page | None:
        # Of a page whose place it has worked out, tifffile may know only where the pixels are.
        return by_offset(page.parent.filehandle.path).get(page.offset or page.dataoffsets[0])

    images = ome_images(tiff.ome_metadata)
    found: list[Series] = []
    check_promises(tiff, path, images, len(pages))
    for number, series in enumerate(tiff.series):
        if series.keyframe.is_reduced and found:
            continue
        ome = images[number] if number < len(images) else None
        found.append(_convert(series, path, pages, checked, read_scale(tiff, ome)))

    used = {page for series in found for page in series.pages if page}
    if len(found) > 1 and not any(series.grid for series in found):
        singles = [page for series in found for page in series.pages if page]
        if len(singles) == len(found) and not mismatch(singles):
            (joined,) = _by_kind(singles, found[0].format, found[0].scale)
            note = "Each series is a single image, so they are read as frames."
            found = [replace(joined, notes=(note,))]
    unlisted = sum(page not in used and not page.thumbnail for page in pages.values())
    if unlisted and not any(series.is_truncated for series in tiff.series):
        note = f"{unlisted} pages that the file's metadata leaves out are ignored."
        return [replace(series, notes=(*series.notes, note)) for series in found]
    return found


def _convert(
    series: TiffPageSeries, path: Path, own: dict[int, Page], checked: Callable, scale: Scale
) -> Series:
    """Match tifffile's series with the file's `own` pages, or those that `checked` finds."""
    kept = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1 or a in "YX"]
    axes = translate("".join(a for a, _ in kept), {"R": "P", "M": "P", "P": "Q", "E": "C"})
    shape = tuple(n for _, n in kept)
    plane = series.keyframe.shape
    grid = shape[: len(shape) - len(plane)]
    if grid + plane != shape:
        raise damaged(path, f"its pages of {sizes(plane)} don't add up to {sizes(shape)}")

    scale = scale.along(axes)
    notes: tuple[str, ...] = ()
    if series.kind == "imagej" and "T" not in axes and "Q" not in axes and "Z" in axes:
        # ImageJ calls the planes of any plain stack slices.
        axes = axes.replace("Z", "T")
        notes = ("ImageJ's slices are read as frames in time.",)

    pages: list[Page | None] = []
    first = own.get(series.keyframe.offset)
    begin = first.pixels if first and series.is_truncated else None
    if first and begin and not any(begin <= tags < begin + series.nbytes for tags in own):
        # Above 4 GB, ImageJ tags only the first plane, and the others follow it.
        size = series.keyframe.nbytes
        starts = range(begin, path.stat().st_size - size + 1, size)[: math.prod(grid)]
        pages += (first._replace(pixels=start) for start in starts)
    elif series.kind in ("imagej", "shaped") and first:
        start = list(own).index(first.directory)
        pages += [*own.values()][start : start + math.prod(grid)]
    else:
        pages += (None if page is None else checked(page) for page in series)
    return Series(_FORMATS.get(series.kind, "TIFF"), pages, grid, axes, scale, notes)
