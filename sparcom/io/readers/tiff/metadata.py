"""Pixel size, frame interval and channels' names, as the dialects of TIFF record them."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

from sparcom.io.file_names import TIFF_SUFFIXES
from sparcom.io.scale import Scale

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def ome_elements(xml: str | None, query: str = "{*}Image/{*}Pixels[{*}TiffData]") -> list[Element]:
    """Return elements of OME-XML: by default, each image that is stored in TIFF pages."""
    try:
        return fromstring(xml or "").findall(query)
    except ParseError:
        return []


def ome_master(xml: str | None, path: Path) -> Path | None:
    """Return the file that holds the OME-XML, if this one only points to it."""
    pointers = ome_elements(xml, "{*}BinaryOnly") if "BinaryOnly" in (xml or "") else []
    return path.parent / pointers[0].attrib["MetadataFile"] if pointers else None


def companion(master: Path | None) -> str | None:
    """Return the OME-XML of a set that keeps it in a plain file, and not in one of its TIFFs."""
    is_plain = master and master.suffix.lower() not in TIFF_SUFFIXES
    return master.read_text("utf-8") if master and is_plain else None


def read_scale(tiff: Any, *ome: Element) -> Scale:
    """Return each part of the scale from the most specific metadata that has it."""
    header = (tiff.is_micromanager and tiff.micromanager_metadata) or {}
    found = [*map(_from_ome, ome), _from_micromanager(header.get("Summary") or {})]
    found += [_from_lsm(tiff.lsm_metadata or {}), _from_tags(tiff)]
    steps: dict[str, Any] = {}
    for axes in ("XY", "Z", "T"):
        best = max(found, key=lambda one: (any(map(one.step, axes)), one.has_unknown_unit(axes[0])))
        steps |= best.only(axes).steps
    return Scale(steps, next(filter(any, (scale.channels for scale in found)), ()))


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


def _from_micromanager(summary: dict[str, Any]) -> Scale:
    steps = dict.fromkeys("YX", (summary.get("PixelSize_um"), "um"))
    steps |= {"Z": (summary.get("z-step_um"), "um"), "T": (summary.get("Interval_ms"), "ms")}
    return Scale(steps, summary.get("ChNames") or ())


def _from_lsm(info: dict[str, Any]) -> Scale:
    steps = {axis: (info.get(f"VoxelSize{axis}"), "m") for axis in "YXZ"}
    steps["T"] = (info.get("TimeIntervall"), "s")
    return Scale(steps, (info.get("ChannelColors") or {}).get("ColorNames", ()))


def _from_tags(tiff: Any) -> Scale:
    tags = tiff.pages.first.tags
    imagej = tiff.imagej_metadata or {}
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
