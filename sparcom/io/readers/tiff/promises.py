"""Hold a TIFF file to what its metadata promises, where tifffile would make do with less."""

import math
from pathlib import Path
from xml.etree import ElementTree

from tifffile import TiffFile

from sparcom.errors import InputError
from sparcom.io.messages import damaged, incomplete, printable
from sparcom.io.readers.tiff.pages import scan_file

# tifffile builds a list of every plane that OME-XML promises, so a file that lacks more than this
# many is refused first. With fewer missing, its whole series stay readable beside a damaged one.
_MOST_ABSENT = 10**6


def check_promises(
    tiff: TiffFile, path: Path, images: list[ElementTree.Element], pages: int
) -> None:
    """Refuse a file whose series are less than declared, given its OME images and page count."""
    first = tiff.pages.first
    _check_ome_size(path, images, pages, first.size)
    try:
        series = tiff.series[0]
    except Exception:
        _check_members(path, images)  # The fault may lie in another file of the set.
        raise
    if series.kind == "shaped":
        return
    if series.kind == "ome" or images or (tiff.is_ome and not tiff.is_imagej):
        _check_ome(tiff, path, images)
    elif tiff.is_imagej:
        promised = (tiff.imagej_metadata or {}).get("images", 1)
        if series.kind != "imagej" or series.size < promised * first.imagelength * first.imagewidth:
            found = min(promised, planes_that_fit(tiff)) if pages == 1 else pages
            raise missing_images(path, found, promised)
    elif tiff.is_shaped:
        raise damaged(path, "its description does not match its pages")


def planes_that_fit(tiff: TiffFile) -> int:
    """Return how many planes a file of one page can hold, one after the other."""
    first = tiff.pages.first
    return (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes if first.is_final else 1


def ome_master(tiff: TiffFile, path: Path) -> Path | None:
    """Return the file that holds the metadata, if this one has only pixels."""
    if "BinaryOnly" not in (tiff.ome_metadata or ""):
        return None
    pointer = ElementTree.fromstring(tiff.ome_metadata or "").find("{*}BinaryOnly")
    if pointer is None:
        return None
    master = path.parent / pointer.attrib["MetadataFile"]
    if not master.is_file():
        raise missing_file(path, master.name)
    return master


def missing_images(path: Path, found: int, promised: int) -> InputError:
    """Return the error for a file with fewer images than it declares."""
    return InputError(
        f"{path} is truncated or has frames missing: its metadata promises {promised:,} images, "
        f"but it has {found:,}. Copy it again with any other files of its set. If the recording "
        "was stopped early, save the frames that exist as a new stack."
    )


def missing_file(path: Path, name: str) -> InputError:
    """Return the error for a set that lacks one of its files."""
    return incomplete(f"{path} is part of a set of files, of which {printable(name)} is missing")


def _check_ome_size(path: Path, images: list[ElementTree.Element], pages: int, size: int) -> None:
    """Refuse a promise of far more pages than there are, given how many pixels a page has."""
    promised = 0
    for image in images:
        planes = math.prod(int(image.get(f"Size{axis}", 1)) for axis in "ZCT")
        pixels = planes * int(image.get("SizeY", 1)) * int(image.get("SizeX", 1))
        counts = [
            int(data.get("PlaneCount", data.get("NumPlanes", 1)))
            for data in image.iterfind("{*}TiffData")
        ]
        promised += max(planes, pixels // size, *counts)
    if promised > pages + _MOST_ABSENT:
        found = max(pages, _check_members(path, images))
        if promised > found + _MOST_ABSENT:
            raise missing_images(path, found, promised)


def _check_ome(tiff: TiffFile, path: Path, images: list[ElementTree.Element]) -> None:
    understood = tiff.series[0].kind == "ome" and len(tiff.series) >= len(images)
    if understood and all(page is not None for series in tiff.series for page in series):
        return
    _check_members(path, images)
    if not understood:
        raise damaged(path, "its OME metadata does not match its pages")


def _check_members(path: Path, images: list[ElementTree.Element]) -> int:
    """Refuse a set with a missing or damaged file, and count the pages of one without."""
    pages = 0
    names = {uuid.get("FileName") for image in images for uuid in image.iterfind(".//{*}UUID")}
    for member in sorted(path.parent / name for name in names if name):
        if not member.is_file():
            raise missing_file(path, member.name)
        pages += len(scan_file(member))
    return pages
