"""Read back an image that `write_image` wrote."""

import json
import math
import os
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile

from sparcom.errors import InputError
from sparcom.io.messages import damaged, reading
from sparcom.io.output.atomic import PathLike
from sparcom.io.output.header import DTYPE, SOFTWARE, Header

_NEWEST_VERSION = 3
_MARK = '{"sparcom_format":'


@dataclass(frozen=True, eq=False)
class SavedImage:
    """An image and the arguments that `write_image` stored with it."""

    image: NDArray
    pixel_size: float | None
    origin: tuple[float, float]
    frame_interval: float | None
    record: dict[str, Any]
    depths: NDArray | None = None
    """Each slice's depth in nanometres, if the image is a volume."""
    channels: tuple[str, ...] | None = None
    """Each channel's name, if the image is a composite."""


def read_record(path: PathLike) -> dict[str, Any]:
    """Return the record that `write_image` stored in a file, without reading its pixels."""
    with reading(path), TiffFile(os.path.expanduser(path)) as tiff:
        return _read_header(tiff, path).record


def read_image(path: PathLike, *, mmap: bool = False) -> SavedImage:
    """Read a file made by `write_image`. With `mmap`, the image is a read-only memory map."""
    with reading(path), TiffFile(os.path.expanduser(path)) as tiff:
        header = _read_header(tiff, path)
        series = tiff.series[0]
        if series.size != math.prod(header.shape) or series.dtype != DTYPE:
            raise InputError(
                f"{path} was changed after sparcom wrote it, so its record no longer describes it. "
                "Read it with tifffile.imread."
            )
        return SavedImage(
            series.asarray(out="memmap" if mmap else None).reshape(header.shape),
            header.pixel_size_nm,
            (header.origin[0], header.origin[1]),
            header.frame_interval_s,
            header.record,
            depths=None if header.depths_nm is None else np.array(header.depths_nm, float),
            channels=None if header.channels is None else tuple(header.channels),
        )


def _read_header(tiff: TiffFile, path: PathLike) -> Header:
    """Return the header within a file's description, to which Fiji may have added."""
    if tiff.ome_metadata:
        text = ElementTree.fromstring(tiff.ome_metadata).findtext("{*}Image/{*}Description", "")
    else:
        text = str((tiff.imagej_metadata or {}).get("Info"))
    if _MARK not in text:
        raise InputError(f"{path} holds no sparcom settings. Give a whole image that it wrote.")
    fields, _ = json.JSONDecoder().raw_decode(text, text.index(_MARK))
    if (version := fields.pop("sparcom_format")) > _NEWEST_VERSION:
        raise InputError(
            f"{path} has settings of format version {version}, and this sparcom reads up to "
            f"version {_NEWEST_VERSION}. Update sparcom."
        )
    header = Header(**fields | {"shape": tuple(fields["shape"]), "record": dict(fields["record"])})
    page = tiff.pages.first
    end = page.dataoffsets[0] + DTYPE.itemsize * math.prod(header.shape)
    # A truncated result must not pass for a finished one. A copy from Fiji may rightly be smaller.
    if header.version != version or (page.software == SOFTWARE and end > tiff.filehandle.size):
        raise damaged(path, "it is not as its settings describe it")
    return header
