"""Pixel size and frame interval, as the dialects of TIFF record them."""

from xml.etree import ElementTree

from tifffile import TiffFile

from sparcom.io._calibration import nanometres, seconds

Calibration = tuple[tuple[float | None, float | None], float | None]
"""Pixel height and width in nanometres, and frame interval in seconds."""

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def ome_images(tiff: TiffFile) -> list[ElementTree.Element]:
    """Return the ``Pixels`` element of each OME image that is stored in TIFF pages."""
    if not tiff.ome_metadata:
        return []
    try:
        root = ElementTree.fromstring(tiff.ome_metadata)
    except ElementTree.ParseError:
        return []
    return root.findall("{*}Image/{*}Pixels[{*}TiffData]")


def calibration(tiff: TiffFile, ome: ElementTree.Element | None = None) -> Calibration:
    """Return the calibration from the most specific metadata that has one."""
    found = [_from_ome(ome)] if ome is not None else []
    if tiff.is_micromanager:
        found.append(_from_micromanager(tiff))
    found.append(_from_tags(tiff))
    size = next((size for size, _ in found if any(size)), (None, None))
    return size, next((interval for _, interval in found if interval), None)


def _from_ome(pixels: ElementTree.Element) -> Calibration:
    height, width = (
        nanometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
        for a in "YX"
    )
    # Time stamps say what happened; the increment is often just what was asked for.
    stamps = {
        int(plane.get("TheT", 0)): seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) or 0
        for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    }
    interval = None
    if len(stamps) > 1:
        first, last = min(stamps), max(stamps)
        interval = seconds((stamps[last] - stamps[first]) / (last - first), "s")
    increment = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return (height, width), interval or increment


def _from_micromanager(tiff: TiffFile) -> Calibration:
    summary = (tiff.micromanager_metadata or {}).get("Summary", {})
    size = nanometres(summary.get("PixelSize_um"), "um")
    return (size, size), seconds(summary.get("Interval_ms"), "ms")


def _from_tags(tiff: TiffFile) -> Calibration:
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2))

    def size(tag: str, unit: object) -> float | None:
        fraction = tags.valueof(tag)
        if not isinstance(fraction, tuple) or not fraction[0]:
            return None
        return nanometres(fraction[1] / fraction[0], unit)

    sizes = size("YResolution", imagej.get("yunit", unit)), size("XResolution", unit)
    return sizes, seconds(imagej.get("finterval"), imagej.get("tunit", "s"))
