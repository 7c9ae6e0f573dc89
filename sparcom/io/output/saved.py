"""Read back an image that `write_image` wrote."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile

from sparcom.errors import InputError
from sparcom.io.output.atomic import PathLike
from sparcom.io.output.header import DTYPE, Header
from sparcom.io.readers.tiff.pages import open_tiff_file, scan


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
    path = Path(path).expanduser()
    with open_tiff_file(path) as tiff:
        return _read_header(tiff, path).record


def read_image(path: PathLike, *, mmap: bool = False) -> SavedImage:
    """Read a file made by `write_image`. With `mmap`, the image is a read-only memory map."""
    path = Path(path).expanduser()
    with open_tiff_file(path) as tiff:
        header = _read_header(tiff, path)
        series = tiff.series[0]
        offset = series.dataoffset
        if series.size != math.prod(header.shape) or series.dtype != DTYPE or offset is None:
            raise InputError(
                f"{path} was changed after sparcom wrote it, so its record no longer describes it. "
                "Read it with tifffile.imread."
            )
        if mmap:
            dtype = DTYPE.newbyteorder(tiff.byteorder)
            image: NDArray = np.memmap(path, dtype, "r", offset, header.shape)
        else:
            image = series.asarray().reshape(header.shape)
    return SavedImage(
        image,
        header.pixel_size,
        header.origin,
        header.frame_interval,
        header.record,
        depths=None if header.depths is None else np.array(header.depths, float),
        channels=None if header.channels is None else tuple(header.channels),
    )


def _read_header(tiff: TiffFile, path: Path) -> Header:
    scan(tiff, path)  # A truncated result must not pass for a finished one.
    if tiff.ome_metadata:
        text = ElementTree.fromstring(tiff.ome_metadata).findtext("{*}Image/{*}Description")
    else:
        text = (tiff.imagej_metadata or {}).get("Info")
    return Header.from_text(text, path)
