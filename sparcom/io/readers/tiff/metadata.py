"""Pixel size, frame interval and channels' names, as the dialects of TIFF record them."""

from typing import Any
from xml.etree import ElementTree

from tifffile import TiffFile

from sparcom.io.stacks.scale import Scale, seconds

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def ome_images(xml: str | None) -> list[ElementTree.Element]:
    """Return the ``Pixels`` element of each OME image that is stored in TIFF pages."""
    try:
        root = ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:
        return []
    return root.findall("{*}Image/{*}Pixels[{*}TiffData]")


def summary_of(tiff: TiffFile) -> dict[str, Any]:
    """Return Micro-Manager's account of the planned recording, which is empty in other files."""
    summary = micromanager_header(tiff).get("Summary")
    return summary if isinstance(summary, dict) else {}


def micromanager_header(tiff: TiffFile) -> dict[str, Any]:
    """Return what Micro-Manager wrote before the first page: its summary, index and version."""
    # The pages of a file that Micro-Manager wrote frame by frame have its tag, but no header.
    return (tiff.is_micromanager and tiff.micromanager_metadata) or {}


def read_scale(tiff: TiffFile, ome: ElementTree.Element | None = None) -> Scale:
    """Return each part of the scale from the most specific metadata that has it."""
    found = [_from_ome(ome)] if ome is not None else []
    found.append(_from_micromanager(summary_of(tiff)))
    found.append(_from_lsm(tiff.lsm_metadata or {}))
    found.append(_from_tags(tiff))
    sized = next((scale for scale in found if scale.height or scale.width), Scale())
    interval = next(filter(None, (scale.frame_interval for scale in found)), None)
    depth = next(filter(None, (scale.depth_step for scale in found)), None)
    channels = next(filter(any, (scale.channels for scale in found)), ())
    unknown = {axis: unit for scale in found[::-1] for axis, unit in scale.unknown_units.items()}
    return Scale(sized.height, sized.width, interval, depth, channels, unknown)


def _from_ome(pixels: ElementTree.Element) -> Scale:
    def quantity(element: ElementTree.Element, key: str, unit: str) -> tuple[Any, Any]:
        return element.get(key), element.get(f"{key}Unit", unit)

    steps = {axis: quantity(pixels, f"PhysicalSize{axis}", "µm") for axis in "YXZ"}
    steps["T"] = quantity(pixels, "TimeIncrement", "s")
    # Time stamps say what happened; the increment is often just what was asked for.
    stamps = {
        int(plane.get("TheT", 0)): seconds(*quantity(plane, "DeltaT", "s")) or 0
        for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    }
    if stamps and (elapsed := stamps[max(stamps)] - stamps[min(stamps)]) > 0:
        steps["T"] = (elapsed / (max(stamps) - min(stamps)), "s")
    return Scale.of(steps, channels=[one.get("Name", "") for one in pixels.iterfind("{*}Channel")])


def _from_micromanager(summary: dict[str, Any]) -> Scale:
    steps = dict.fromkeys("YX", (summary.get("PixelSize_um"), "um"))
    # The step is negative for a stack that was taken downwards.
    steps["Z"] = (str(summary.get("z-step_um")).lstrip("-"), "um")
    steps["T"] = (summary.get("Interval_ms"), "ms")
    return Scale.of(steps, channels=summary.get("ChNames") or ())


def _from_lsm(info: dict[str, Any]) -> Scale:
    steps = {axis: (info.get(f"VoxelSize{axis}"), "m") for axis in "YXZ"}
    steps["T"] = (info.get("TimeIntervall"), "s")
    return Scale.of(steps, channels=(info.get("ChannelColors") or {}).get("ColorNames", ()))


def _from_tags(tiff: TiffFile) -> Scale:
    tags = tiff.pages.first.tags
    imagej = tiff.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2))
    steps = {
        "T": (imagej.get("finterval"), imagej.get("tunit", "s")),
        "Z": (str(imagej.get("spacing")).lstrip("-"), imagej.get("zunit", unit)),
    }
    for axis, own_unit in (("Y", imagej.get("yunit", unit)), ("X", unit)):
        fraction = tags.valueof(f"{axis}Resolution")
        if isinstance(fraction, tuple) and fraction[0]:
            steps[axis] = (fraction[1] / fraction[0], own_unit)
    return Scale.of(steps, channels=_imagej_channels(imagej))


def _imagej_channels(imagej: dict[str, Any]) -> tuple[str, ...]:
    """Return the planes' labels, if they tell the channels apart and nothing else."""
    count = imagej.get("channels", 1)
    labels = imagej.get("Labels")
    if not (isinstance(labels, list) and isinstance(count, int) and count > 1):
        return ()
    repeated = all(label in ("", labels[n % count]) for n, label in enumerate(labels))
    return tuple(labels[:count]) if repeated else ()
