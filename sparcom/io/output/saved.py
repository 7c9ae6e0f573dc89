"""The JSON that a saved image carries, and reading the image back by it."""

import json
import math
import os
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile

from sparcom.errors import InputError
from sparcom.io.messages import damaged, reading
from sparcom.io.output.atomic import PathLike

DTYPE = np.dtype("<f4")
"""The type of every saved pixel."""
SOFTWARE = "sparcom"
"""The TIFF tag by which a result is told from a movie in the same folder."""

_STEP_TOLERANCE = 1e-3  # Of a step. It lets depths pass that were computed in single precision.
_NEWEST_VERSION = 3
_MARK = '{"sparcom_format":'


@dataclass(frozen=True)
class Header:
    """The arguments of `write_image` under their keys in the JSON. They agree with each other."""

    shape: tuple[int, ...]
    pixel_size_nm: float | None
    origin: tuple[float, float]
    frame_interval_s: float | None
    depths_nm: list[float] | None = None
    channels: list[str] | None = None
    record: dict[str, Any] = field(kw_only=True)

    def __post_init__(self) -> None:
        if len(self.shape) != len(self.axes) or min(self.shape) < 1:
            raise InputError(
                f"An image is ([windows,] [depths,] [channels,] rows, columns), not {self.shape}. "
                "A volume needs its depths, and a composite its channels."
            )
        steps = {"pixel_size": self.pixel_size_nm, "frame_interval": self.frame_interval_s}
        for name, step in steps.items():
            if step is not None and not 0 < step < math.inf:
                raise InputError(f"{name} must be a positive number or None, not {step}.")
        for name, axis, values in ("depths", "Z", self.depths_nm), ("channels", "C", self.channels):
            if values is not None and np.shape(values) != (self.shape[self.axes.index(axis)],):
                raise InputError(f"The {name} {values} do not fit {self.axes} {self.shape}.")
        rises = np.diff(self.depths_nm or [0])
        if not np.all((rises > 0) & np.isclose(rises, rises[:1], _STEP_TOLERANCE, atol=0)):
            raise InputError(f"depths must rise in even steps, which {self.depths_nm} do not.")
        if not all(isinstance(name, str) and name.isprintable() for name in self.channels or ()):
            raise InputError(f"channels must be printable names, which {self.channels} are not.")

    @property
    def axes(self) -> str:
        """A letter for each axis, from TZCYX."""
        axes = "Z" * (self.depths_nm is not None) + "C" * (self.channels is not None) + "YX"
        return "T" + axes if len(self.shape) > len(axes) else axes

    def to_json(self) -> str:
        """Return the text that the file stores."""
        # The lowest version that describes the image, so that older releases read all they can.
        version = 3 if self.channels else 2 if self.depths_nm else 1
        fields = {"sparcom_format": version, **vars(self)}
        absent = {key for key in ("depths_nm", "channels") if fields[key] is None}
        return json.dumps({key: fields[key] for key in fields if key not in absent}, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"A record holds only what JSON can, not a {type(value).__name__}.")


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
    if page.software == SOFTWARE and end > tiff.filehandle.size:
        raise damaged(path, "it is not as its settings describe it")
    return header
