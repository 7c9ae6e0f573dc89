"""Write the result as an ImageJ TIFF or OME-TIFF that says how it was made."""

import math
import os
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike, NDArray

from sparcom.errors import InputError
from sparcom.io.output.atomic import PathLike, atomic_write
from sparcom.io.output.saved import DTYPE, SOFTWARE, Header

CHANNEL_COLOURS = {
    "green": (0, 1, 0),
    "magenta": (1, 0, 1),
    "cyan": (0, 1, 1),
    "yellow": (1, 1, 0),
    "red": (1, 0, 0),
    "blue": (0, 0, 1),
}
"""A composite's colours, in order. The colour-blind can tell the first two apart."""

_CLASSIC_TIFF_BYTES = 2**32 - 2**25  # Offsets have 32 bits; the margin is tifffile's.
_PAGE_BYTES = 1024  # A generous bound on the tags and the OME-XML of one page.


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
    depths: ArrayLike | None = None,
    channels: Iterable[str] | None = None,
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
        The image, in the order of `shape`. Each plane is let go before the next is asked for.
    shape : tuple of int, optional
        ([windows,] [depths,] [channels,] rows, columns). An array has its own.
    pixel_size : float, optional
        Of this image, in nanometres.
    origin : (float, float), optional
        Row and column of the top-left corner in the whole field, in this image's pixels.
    frame_interval : float, optional
        Seconds between windows.
    depths : array_like, optional
        Each slice's depth in nanometres, rising in even steps. Makes the image a volume.
    channels : list of str, optional
        Each channel's name. Makes the image a composite.
    record : dict, optional
        Anything that JSON can hold, for `read_record`.
    overwrite : bool, optional
        Whether an existing file may be replaced.

    See Also
    --------
    read_image, read_record

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> from sparcom.io import read_image, read_record
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "image.tif")
    ...     write_image(path, np.ones((4, 6)), pixel_size=12.5, record={"factor": 8})
    ...     read_record(path), read_image(path).pixel_size
    ({'factor': 8}, 12.5)
    """
    check_image_name(path)
    shape = tuple(map(int, np.shape(planes) if shape is None else shape))  # type: ignore[arg-type]
    header = Header(
        shape,
        None if pixel_size is None else float(pixel_size),
        tuple(np.asarray(origin).tolist()),
        None if frame_interval is None else float(frame_interval),
        None if depths is None else np.asarray(depths, float).tolist(),
        None if channels is None else list(channels),
        record=dict(record or {}),
    )
    text = header.to_json()
    is_ome = os.fspath(path).lower().endswith((".ome.tif", ".ome.tiff"))
    options = _ome_options(header, text) if is_ome else _imagej_options(header, text)
    # XML writes a quotation mark as six characters.
    size = math.prod(shape) * DTYPE.itemsize + math.prod(shape[:-2]) * _PAGE_BYTES + 6 * len(text)
    if isinstance(planes, np.ndarray) and planes.ndim > 1:
        if planes.ndim > 3 and planes.shape != shape:
            raise InputError(f"An array of shape {planes.shape} does not fit {shape}.")
        planes = planes_of(planes)

    ranges = np.zeros((len(header.channels or [""]), 2))
    with atomic_write(path, overwrite=overwrite) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nonconformant BigTIFF ImageJ")
        tifffile.imwrite(
            temporary,
            _rows(planes, shape, ranges),
            dtype=DTYPE,
            byteorder="<",
            bigtiff=size > _CLASSIC_TIFF_BYTES,
            photometric="minisblack",
            software=SOFTWARE,
            **options,
        )
        if not is_ome:
            _set_display(temporary, options["metadata"], ranges)


def planes_of(image: NDArray) -> Iterator[NDArray]:
    """Return an image's 2-D planes in order, without copying any."""
    return map(image.__getitem__, np.ndindex(image.shape[:-2]))


def _imagej_options(header: Header, text: str) -> dict[str, Any]:
    # Without a sample axis, a lone column would be taken for one.
    metadata: dict[str, Any] = {"axes": header.axes + "S", "Info": text}
    options = {"imagej": True, "shape": (*header.shape, 1), "metadata": metadata}
    if any(header.origin):
        # ImageJ stores the pixel at which coordinates are zero. Unlike -x, 0 - x is never -0.
        metadata["yorigin"] = 0 - header.origin[0]
        metadata["xorigin"] = 0 - header.origin[1]
    if header.frame_interval_s:
        metadata["finterval"] = header.frame_interval_s
    if size := header.pixel_size_nm:
        metadata["unit"] = "um"
        options["resolution"] = (1000 / size, 1000 / size)
    if header.depths_nm is not None:
        # ImageJ takes a lone slice to be one unit deep.
        step = np.diff(header.depths_nm).mean() if header.depths_nm[1:] else 1000
        metadata["spacing"] = step / 1000
        metadata["zorigin"] = 0 - header.depths_nm[0] / step
        if not size:
            metadata["unit"] = "pixel"  # Without a unit, ImageJ ignores the spacing too.
            metadata["zunit"] = "um"
    if header.channels is not None:
        count = len(header.channels)
        metadata["mode"] = "composite"
        metadata["Ranges"] = [0, 1] * count  # room for those that `_set_display` writes
        metadata["Labels"] = header.channels * (math.prod(header.shape[:-2]) // count)
        colours = np.resize(list(CHANNEL_COLOURS.values()), (count, 3))
        metadata["LUTs"] = [np.outer(rgb, range(256)).astype("u1") for rgb in colours]
    return options


def _ome_options(header: Header, text: str) -> dict[str, Any]:
    size = header.pixel_size_nm
    count = math.prod(header.shape[:-2])
    planes: dict[str, list[Any]] = {}
    metadata: dict[str, Any] = {
        "axes": header.axes,
        "Description": text,
        "Plane": planes,
        "UUID": uuid.uuid4().urn,  # tifffile's own would hold the machine's network address.
    }
    options = {"ome": True, "shape": header.shape, "metadata": metadata}
    for axis, corner in zip("YX", header.origin, strict=True):
        planes[f"Position{axis}"] = [corner * (size / 1000) if size else corner] * count
        planes[f"Position{axis}Unit"] = ["µm" if size else "pixel"] * count
    if size:
        metadata["PhysicalSizeY"] = metadata["PhysicalSizeX"] = size / 1000
        options |= {"resolution": (1e7 / size, 1e7 / size), "resolutionunit": "CENTIMETER"}
    if header.frame_interval_s:
        metadata["TimeIncrement"] = header.frame_interval_s
    if header.depths_nm is not None:
        window = np.repeat(header.depths_nm, len(header.channels or [""])) / 1000
        planes["PositionZ"] = np.resize(window, count).tolist()
        planes["PositionZUnit"] = ["µm"] * count
        if header.depths_nm[1:]:
            metadata["PhysicalSizeZ"] = np.diff(header.depths_nm).mean() / 1000
    if header.channels is not None:
        colours = np.resize(list(CHANNEL_COLOURS.values()), (len(header.channels), 3))
        # OME packs red, green, blue and opacity into a signed integer.
        packed = [int.from_bytes([*(255 * rgb), 255], signed=True) for rgb in colours]
        metadata["Channel"] = {"Name": header.channels, "Color": packed}
    return options


def _rows(planes: Iterable[NDArray], shape: tuple[int, ...], ranges: NDArray) -> Iterator[bytes]:
    """Yield the planes row by row, and widen each channel's row of `ranges` to their values.

    Given whole planes, tifffile would hold on to the first.
    """
    count = math.prod(shape[:-2])
    written = 0
    for plane in planes:
        if np.shape(plane) != shape[-2:] or written == count:
            raise InputError(f"Plane {written} of shape {np.shape(plane)} does not fit {shape}.")
        ends = ranges[written % len(ranges)]
        ends[:] = np.nanmin(plane, initial=ends[0]), np.nanmax(plane, initial=ends[1])
        yield from map(np.ndarray.tobytes, np.asarray(plane, DTYPE))
        written += 1
        del plane
    if written < count:
        raise InputError(f"An image of shape {shape} takes {count} planes, not {written}.")


def _set_display(path: Path, metadata: dict[str, Any], ranges: NDArray) -> None:
    """Add each channel's display range. ImageJ would show all planes on the first one's scale."""
    with tifffile.TiffFile(path, mode="r+") as tiff:
        page = tiff.pages.first
        low, high = ranges[0]
        page.tags["ImageDescription"].overwrite(f"{page.description}\nmin={low:g}\nmax={high:g}\n")
        if "Ranges" in metadata:
            binary, _ = tifffile.imagej_metadata_tag(metadata | {"Ranges": ranges.ravel()}, "<")
            page.tags["IJMetadata"].overwrite(binary[3])
