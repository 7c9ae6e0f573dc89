"""Pixel size, frame interval and channels' names, as the dialects of TIFF record them."""

from typing import Any
from xml.etree import ElementTree

from tifffile import TiffFile

from sparcom.io.stacks.scale import Scale, nanometres, seconds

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
    if summary_of(tiff):
        found.append(_from_micromanager(tiff))
    if tiff.is_lsm:
        found.append(_from_lsm(tiff))
    found.append(_from_tags(tiff))
    sized = next((scale for scale in found if scale.height or scale.width), Scale())
    interval = next(filter(None, (scale.frame_interval for scale in found)), None)
    depth = next(filter(None, (scale.depth_step for scale in found)), None)
    channels = next(filter(any, (scale.channels for scale in found)), ())
    return Scale(sized.height, sized.width, interval, depth, channels)


def _from_ome(pixels: ElementTree.Element) -> Scale:
    height, width, depth = (
        nanometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "µm"))
        for a in "YXZ"
    )
    # Time stamps say what happened; the increment is often just what was asked for.
    stamps = {
        int(plane.get("TheT", 0)): seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) or 0
        for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    }
    interval = None
    if len(stamps) > 1:
        first = min(stamps)
        last = max(stamps)
        interval = seconds((stamps[last] - stamps[first]) / (last - first), "s")
    increment = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    channels = tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel"))
    return Scale(height, width, interval or increment, depth, channels)


def _from_micromanager(tiff: TiffFile) -> Scale:
    summary = summary_of(tiff)
    size = nanometres(summary.get("PixelSize_um"), "um")
    # The step is negative for a stack that was taken downwards.
    depth = nanometres(str(summary.get("z-step_um")).lstrip("-"), "um")
    channels = tuple(summary.get("ChNames") or ())
    return Scale(size, size, seconds(summary.get("Interval_ms"), "ms"), depth, channels)


def _from_lsm(tiff: TiffFile) -> Scale:
    info = tiff.lsm_metadata or {}
    height, width, depth = (nanometres(info.get(f"VoxelSize{axis}"), "m") for axis in "YXZ")
    channels = tuple((info.get("ChannelColors") or {}).get("ColorNames", ()))
    return Scale(height, width, seconds(info.get("TimeIntervall"), "s"), depth, channels)


def _from_tags(tiff: TiffFile) -> Scale:
    tags = tiff.pages.first.tags
    imagej = tiff.imagej_metadata or {}
    unit = imagej.get("unit") or _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit", 2))

    def size(tag: str, unit: object) -> float | None:
        fraction = tags.valueof(tag)
        if not isinstance(fraction, tuple) or not fraction[0]:
            return None
        return nanometres(fraction[1] / fraction[0], unit)

    return Scale(
        height=size("YResolution", imagej.get("yunit", unit)),
        width=size("XResolution", unit),
        frame_interval=seconds(imagej.get("finterval"), imagej.get("tunit", "s")),
        depth_step=nanometres(str(imagej.get("spacing")).lstrip("-"), imagej.get("zunit", unit)),
        channels=_imagej_channels(imagej),
    )


def _imagej_channels(imagej: dict[str, Any]) -> tuple[str, ...]:
    """Return the planes' labels, if they tell the channels apart and nothing else."""
    count = imagej.get("channels", 1)
    labels = imagej.get("Labels")
    if not (isinstance(labels, list) and isinstance(count, int) and count > 1):
        return ()
    repeated = all(label in ("", labels[n % count]) for n, label in enumerate(labels))
    return tuple(labels[:count]) if repeated else ()
