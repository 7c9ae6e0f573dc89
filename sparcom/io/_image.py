"""Write the result as an ImageJ TIFF or OME-TIFF that says how it was made, and read it back."""

import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io._atomic import PathLike, atomic_write
from sparcom.io._stack import damaged
from sparcom.io._tiff_pages import open_tiff_file, scan

FORMAT_VERSION = 1
_MARK = '{"sparcom_format":'
_DTYPE = np.dtype("<f4")
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_BYTES = 1024  # A generous bound on the tags and the OME-XML of one page.
_WRITE_BYTES = 1 << 22


@dataclass(frozen=True, eq=False)
class SavedImage:
    """An image and the arguments that `write_image` stored with it."""

    image: NDArray
    pixel_size: float | None
    origin: tuple[float, float]
    frame_interval: float | None
    record: dict[str, Any]


def check_image_name(path: PathLike) -> None:
    """Raise `InputError` unless the name is that of an ImageJ TIFF or an OME-TIFF."""
    if not os.fspath(path).lower().endswith((".tif", ".tiff")):
        raise InputError(
            f"The output {path} must end in .tif or .tiff for an ImageJ TIFF, "
            "or in .ome.tif or .ome.tiff for an OME-TIFF."
        )


def write_image(
    path: PathLike,
    planes: NDArray | Iterable[NDArray],
    *,
    shape: tuple[int, ...] | None = None,
    pixel_size: float | None = None,
    origin: tuple[float, float] = (0, 0),
    frame_interval: float | None = None,
    record: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an uncompressed float32 TIFF, whole or not at all.

    Parameters
    ----------
    path : path
        A name that ends in ``.ome.tif`` or ``.ome.tiff`` gives OME-TIFF; ``.tif`` or ``.tiff``
        gives ImageJ TIFF. Either is a BigTIFF if it has to be.
    planes : array or iterable of 2-D arrays
        The image. Each plane is let go before the next is asked for.
    shape : tuple of int, optional
        (rows, columns) or (windows, rows, columns). An array has its own.
    pixel_size : float, optional
        Of this image, in nanometres.
    origin : (float, float), optional
        Row and column of the top-left corner in the whole field, in this image's pixels.
    frame_interval : float, optional
        Seconds between planes.
    record : dict, optional
        Anything that JSON can hold, for `read_record`.
    overwrite : bool, optional
        Whether an existing file may be replaced.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "image.tif")
    ...     write_image(path, np.ones((4, 6)), pixel_size=12.5, record={"factor": 8})
    ...     read_record(path), read_image(path).pixel_size
    ({'factor': 8}, 12.5)
    """
    check_image_name(path)
    shape = tuple(map(int, np.shape(planes) if shape is None else shape))  # type: ignore[arg-type]
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"An image is (rows, columns) or (windows, rows, columns), not {shape}.")
    for label, value in (("pixel_size", pixel_size), ("frame_interval", frame_interval)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{label} must be a positive number or None, not {value}.")
    header = {
        "sparcom_format": FORMAT_VERSION,
        "shape": shape,
        "pixel_size_nm": pixel_size,
        "origin": origin,
        "frame_interval_s": frame_interval,
        "record": dict(record or {}),
    }
    text = json.dumps(header, default=_plain)
    is_ome = os.fspath(path).lower().endswith((".ome.tif", ".ome.tiff"))
    options = (_ome_options if is_ome else _imagej_options)(json.loads(text), text)
    size = math.prod(shape) * _DTYPE.itemsize + math.prod(shape[:-2]) * _PAGE_BYTES + 6 * len(text)
    if isinstance(planes, np.ndarray) and planes.ndim == 2:
        planes = [planes]

    with atomic_write(path, overwrite=overwrite) as temporary:
        # tifffile lays out the file. Given the planes too, it would hold on to two at a time.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*nonconformant BigTIFF ImageJ")
            place = tifffile.imwrite(
                temporary,
                dtype=_DTYPE,
                byteorder="<",
                bigtiff=size > _CLASSIC_TIFF_BYTES,
                photometric="minisblack",
                software="sparcom",
                returnoffset=True,
                **options,
            )
        with temporary.open("r+b") as file:
            file.seek(place[0])  # type: ignore[index]
            _write_planes(file, planes, shape)


def read_record(path: PathLike) -> dict[str, Any]:
    """Return the record that `write_image` stored in a file, without reading its pixels."""
    return _read_header(Path(path).expanduser())[0]["record"]


def read_image(path: PathLike, *, mmap: bool = False) -> SavedImage:
    """Read a file made by `write_image`. With `mmap`, the image is a read-only memory map."""
    path = Path(path).expanduser()
    header, offset = _read_header(path)
    shape = tuple(header["shape"])
    with open_tiff_file(path) as tiff:
        series = tiff.series[0]
        if series.size != math.prod(shape) or series.dtype != _DTYPE or series.dataoffset is None:
            raise InputError(
                f"{path} was changed after sparcom wrote it, so its record no longer describes it. "
                "Read it with tifffile.imread."
            )
        dtype = _DTYPE.newbyteorder(tiff.byteorder)
        if mmap:
            image: NDArray = np.memmap(path, dtype, "r", offset, shape)
        else:
            image = series.asarray().reshape(shape)
    row, column = header["origin"]
    return SavedImage(
        image, header["pixel_size_nm"], (row, column), header["frame_interval_s"], header["record"]
    )


def _imagej_options(header: dict[str, Any], text: str) -> dict[str, Any]:
    shape = (*header["shape"], 1)  # Without a sample axis, a lone column would be taken for one.
    metadata = {"axes": "TYXS"[-len(shape) :], "Info": text}
    options = {"imagej": True, "shape": shape, "metadata": metadata}
    if any(header["origin"]):
        # ImageJ stores the pixel at which coordinates are zero.
        metadata["yorigin"], metadata["xorigin"] = (0 - value for value in header["origin"])
    if header["frame_interval_s"]:
        metadata["finterval"] = header["frame_interval_s"]
    if size := header["pixel_size_nm"]:
        metadata["unit"], options["resolution"] = "um", (1000 / size, 1000 / size)
    return options


def _ome_options(header: dict[str, Any], text: str) -> dict[str, Any]:
    size, count = header["pixel_size_nm"], math.prod(header["shape"][:-2])
    scale, unit = (size / 1000, "µm") if size else (1, "pixel")
    metadata: dict[str, Any] = {"axes": "TYX"[-len(header["shape"]) :], "Description": text}
    options = {"ome": True, "shape": header["shape"], "metadata": metadata}
    metadata["Plane"] = {}
    for axis, corner in zip("YX", header["origin"], strict=True):
        metadata["Plane"][f"Position{axis}"] = [corner * scale] * count
        metadata["Plane"][f"Position{axis}Unit"] = [unit] * count
        if size:
            metadata[f"PhysicalSize{axis}"] = scale
    if header["frame_interval_s"]:
        metadata["TimeIncrement"] = header["frame_interval_s"]
    if size:
        options |= {"resolution": (1e7 / size, 1e7 / size), "resolutionunit": "CENTIMETER"}
    return options


def _write_planes(file: BinaryIO, planes: Iterable[NDArray], shape: tuple[int, ...]) -> None:
    count, written = math.prod(shape[:-2]), 0
    rows = max(1, _WRITE_BYTES // (shape[-1] * _DTYPE.itemsize))
    for plane in planes:
        if np.shape(plane) != shape[-2:] or written == count:
            raise InputError(f"Plane {written} of shape {np.shape(plane)} does not fit {shape}.")
        for top in range(0, shape[-2], rows):
            file.write(np.ascontiguousarray(plane[top : top + rows], _DTYPE).data)
        written += 1
        del plane
    if written < count:
        raise InputError(f"An image of shape {shape} takes {count} planes, not {written}.")


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"A record holds only what JSON can, not a {type(value).__name__}.")


def _read_header(path: Path) -> tuple[dict[str, Any], int]:
    """Return what `write_image` embedded, and the offset of the first pixel."""
    with open_tiff_file(path) as tiff:
        scan(tiff, path)  # A truncated result must not pass for a finished one.
        offset = tiff.pages.first.dataoffsets[0]
        if tiff.ome_metadata:
            text = ElementTree.fromstring(tiff.ome_metadata).findtext("{*}Image/{*}Description")
        else:
            text = (tiff.imagej_metadata or {}).get("Info")
    if not isinstance(text, str) or _MARK not in text:
        raise InputError(f"{path} holds no sparcom settings. Give an image that sparcom wrote.")
    try:
        header, _ = json.JSONDecoder().raw_decode(text, text.index(_MARK))
    except (ValueError, RecursionError) as error:
        raise damaged(path, "its settings are not valid JSON") from error
    version = header["sparcom_format"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has settings of format version {version}, and this sparcom reads version "
            f"{FORMAT_VERSION}. Update sparcom."
        )
    match header:
        case {
            "sparcom_format": 1,
            "shape": [int(), int()] | [int(), int(), int()],
            "pixel_size_nm": int() | float() | None,
            "origin": [int() | float(), int() | float()],
            "frame_interval_s": int() | float() | None,
            "record": dict(),
        }:
            return header, offset
    raise damaged(path, "its settings are incomplete")
