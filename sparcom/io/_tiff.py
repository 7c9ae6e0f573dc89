"""Work out which movies a TIFF file holds: plain, ImageJ, OME or Micro-Manager."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from tifffile import TiffFile, TiffPageSeries

from sparcom.errors import InputError
from sparcom.io._axes import translate
from sparcom.io._planes import raw_array
from sparcom.io._stack import Contents, Stack, Store, damaged, sizes
from sparcom.io._tiff_metadata import Calibration, calibration, ome_images
from sparcom.io._tiff_pages import Page, open_tiff_file, page_store, scan

_FORMATS = {"imagej": "ImageJ TIFF", "ome": "OME-TIFF", "mmstack": "Micro-Manager TIFF"}
_LABELLED = ("ome", "imagej", "mmstack", "ndtiff", "lsm", "stk", "fluoview", "sis")


@dataclass
class Series:
    """Pages that form one array."""

    format: str
    pages: list[Page | None]
    """One for each plane, None if it is missing. Just the first, if the rest follow it untagged."""
    grid: tuple[int, ...]
    axes: str
    calibration: Calibration
    untagged: bool = False
    notes: tuple[str, ...] = ()

    def whole_pages(self, path: Path) -> list[Page]:
        """Return a page for each plane, or refuse a series with planes missing or unlike."""
        pages, count = [page for page in self.pages if page], math.prod(self.grid)
        if self.untagged:
            first, start = pages[0], pages[0].pixels or 0
            size = math.prod(first.shape) * first.dtype.itemsize
            count_stored = min(count, (path.stat().st_size - start) // size)
            pages = [first._replace(pixels=start + n * size) for n in range(count_stored)]
        if len(pages) != count:
            raise _missing(path, len(pages), count)
        if problem := _unlike(pages):
            raise InputError(f"{path} {problem}. Export the movie again with frames of one kind.")
        return pages

    def stack(self, path: Path) -> Stack:
        """Return the series as a stack."""
        store: Store
        first = self.pages[0]
        if self.untagged and first and first.pixels:
            store = raw_array(path, first.pixels, self.grid + first.shape, first.dtype)
        else:
            store = page_store(self.whole_pages(path), self.grid)
        paths = tuple(dict.fromkeys([path, *(page.path for page in self.pages if page)]))
        return Stack(store, self.axes, self.format, paths, *self.calibration, self.notes)


def open_tiff(path: Path) -> Contents:
    """Return the contents of a TIFF file, and of the other files of its set."""
    found, problem = find_series(path)
    labels = []
    for series in found:
        page = next(page for page in series.pages if page)
        labels.append(f"{series.axes} {sizes(series.grid + page.shape)} {page.dtype.name}")
    return Contents(found[0].format, labels, lambda n: found[n].stack(path), problem=problem)


def find_series(path: Path) -> tuple[list[Series], str]:
    """Return the series in a file, and the reason if they are several only for being unlike."""
    with open_tiff_file(path) as tiff:
        pages = scan(tiff, path)
        if _is_plain(tiff, pages):
            images = [page for page in pages.values() if not page.thumbnail] or [*pages.values()]
            return _by_kind(images, "TIFF", calibration(tiff)), _unlike(images)
        master = _ome_master(tiff, path)
        if master is None:
            return _labelled(tiff, path, pages), ""
        if master.suffix.lower() not in (".tif", ".tiff", ".tf2", ".tf8", ".btf"):
            return _with_companion(path, master), ""
    with open_tiff_file(master) as tiff:
        return _labelled(tiff, master, scan(tiff, master)), ""


def _is_plain(tiff: TiffFile, pages: dict[int, Page]) -> bool:
    """Tell whether the pages are all there is to know, as when each is its own series."""
    if not tiff.is_shaped:
        return not any(getattr(tiff, f"is_{kind}") for kind in _LABELLED)
    shapes = [math.prod(entry["shape"]) for entry in tiff.shaped_metadata or ()]
    return shapes == [math.prod(page.shape) for page in pages.values()] and len(pages) > 1


def _by_kind(pages: list[Page], format: str, scale: Calibration) -> list[Series]:
    groups: dict[str, list[Page]] = {}
    for page in pages:
        groups.setdefault(page.kind, []).append(page)
    return [
        Series(format, [*group], (len(group),), "Q" + translate(group[0].axes, {}), scale)
        for group in groups.values()
    ]


def _labelled(tiff: TiffFile, path: Path, pages: dict[int, Page]) -> list[Series]:
    """Return the series that the file's metadata lays out."""
    scans, images, found = {tiff.filehandle.path: pages}, ome_images(tiff), []
    _check_understood(tiff, path, images, len(pages))
    for number, series in enumerate(tiff.series):
        if series.keyframe.is_reduced and found:
            continue
        ome = images[number] if number < len(images) else None
        found.append(_convert(series, path, scans, calibration(tiff, ome)))

    used = {page for series in found for page in series.pages if page}
    if len(found) > 1 and not any(series.grid for series in found):
        singles = [page for series in found for page in series.pages if page]
        if len(singles) == len(found) and not _unlike(singles):
            found = _by_kind(singles, found[0].format, found[0].calibration)
            found[0].notes = ("Each series is a single image, so they are read as frames.",)
    spare = sum(page not in used and not page.thumbnail for page in pages.values())
    if spare and not any(series.untagged for series in found):
        for series in found:
            series.notes += (f"{spare} pages that the file's metadata leaves out are ignored.",)
    return found


def _convert(
    series: TiffPageSeries, path: Path, scans: dict[str, dict[int, Page]], scale: Calibration
) -> Series:
    """Match tifffile's series with the pages that were really found."""
    kept = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1 or a in "YX"]
    axes = translate("".join(a for a, _ in kept), {"R": "P", "M": "P", "P": "Q", "E": "C"})
    shape, plane = tuple(n for _, n in kept), series.keyframe.shape
    grid = shape[: len(shape) - len(plane)]
    if grid + plane != shape:
        raise damaged(path, f"its pages of {sizes(plane)} don't add up to {sizes(shape)}")

    notes: tuple[str, ...] = ()
    if series.kind == "imagej" and "T" not in axes and "Q" not in axes and "Z" in axes:
        # ImageJ calls the planes of any plain stack slices.
        axes, notes = axes.replace("Z", "T"), ("ImageJ's slices are read as frames in time.",)

    pages: list[Page | None] = []
    own = next(iter(scans.values()))
    first = own.get(series.keyframe.offset)
    untagged = bool(first and first.pixels and series.is_truncated and len(series) == 1)
    if untagged:
        pages = [first]
    elif series.kind in ("imagej", "shaped") and first:
        start = list(own).index(first.directory)
        pages = [*own.values()][start : start + math.prod(grid)]
    else:
        for page in series:
            if page is None:
                pages.append(None)
                continue
            file = page.parent.filehandle.path
            if file not in scans:
                with open_tiff_file(Path(file)) as other:
                    scans[file] = scan(other, Path(file))
            pages.append(scans[file].get(page.offset))
    return Series(_FORMATS.get(series.kind, "TIFF"), pages, grid, axes, scale, untagged, notes)


def _check_understood(
    tiff: TiffFile, path: Path, images: list[ElementTree.Element], count: int
) -> None:
    """Refuse a file for which tifffile fell back on fewer planes than the metadata promises."""
    kind, shape = tiff.series[0].kind, tiff.series[0].shape
    planes = math.prod(shape) // tiff.series[0].keyframe.size
    if kind == "mmstack":
        summary = (tiff.micromanager_metadata or {})["Summary"]
        frames = shape[tiff.series[0].axes.index("T")] if "T" in tiff.series[0].axes else 1
        if frames < int(summary["Frames"]):
            raise _missing(path, frames, int(summary["Frames"]))
    elif kind == "ome" or (tiff.is_ome and not tiff.is_imagej and kind != "shaped"):
        named = {uuid.get("FileName") for image in images for uuid in image.iterfind(".//{*}UUID")}
        absent = sorted(name for name in named if name and not (path.parent / name).exists())
        holes = kind != "ome" or any(page is None for series in tiff.series for page in series)
        if absent and (holes or len(tiff.series) < len(images)):
            raise InputError(
                f"{path} is part of a set of files, of which {absent[0]} is missing. "
                "Put all of them in one folder, under their original names."
            )
        if kind != "ome" or len(tiff.series) < len(images):
            raise damaged(path, "its OME metadata does not match its pages")
    elif tiff.is_imagej and kind != "shaped":
        promised = (tiff.imagej_metadata or {}).get("images", 1)
        if kind != "imagej" or planes * tiff.pages.first.samplesperpixel < promised:
            first = tiff.pages.first
            fitting = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
            raise _missing(path, fitting if count == 1 and fitting < promised else count, promised)
    elif tiff.is_shaped and kind != "shaped":
        raise damaged(path, "its description does not match its pages")


def _ome_master(tiff: TiffFile, path: Path) -> Path | None:
    """Return the file that holds the metadata, if this one has only pixels."""
    if tiff.is_mmstack or "BinaryOnly" not in (tiff.ome_metadata or ""):
        return None
    pointer = ElementTree.fromstring(tiff.ome_metadata or "").find("{*}BinaryOnly")
    if pointer is None:
        return None
    master = path.parent / pointer.attrib["MetadataFile"]
    if not master.is_file():
        raise InputError(
            f"{path} is part of a set of files whose metadata is in {master.name}, which is "
            "missing. Put all of them in one folder, under their original names."
        )
    return master


def _with_companion(path: Path, companion: Path) -> list[Series]:
    with open_tiff_file(path, companion.read_text(encoding="utf-8")) as tiff:
        return _labelled(tiff, path, scan(tiff, path))


def _unlike(pages: Iterable[Page]) -> str:
    """Return how the pages differ, or nothing if they are all alike."""
    first, *rest = pages
    for number, page in enumerate(rest, 1):
        if page.shape != first.shape or page.dtype.str[1:] != first.dtype.str[1:]:
            return (
                f"has frames of unequal size or type: page {number} is {page.kind} "
                f"where page 0 is {first.kind}"
            )
    return ""


def _missing(path: Path, found: int, promised: int) -> InputError:
    return InputError(
        f"{path} is truncated or has frames missing: its metadata promises {promised} images, "
        f"and {found} are there. Copy it again with any other files of its set. If the recording "
        "was stopped early, save the frames that exist as a new stack."
    )
