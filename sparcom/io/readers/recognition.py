"""Tell what kind of source a path, a list or an array is, and hand it to its reader."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from sparcom.errors import InputError
from sparcom.io.file_names import Matches, doubts_about_list, image_files, is_pattern, matching
from sparcom.io.messages import damaged, reading
from sparcom.io.readers.arrays import open_array, open_npy
from sparcom.io.readers.czi import open_czi
from sparcom.io.readers.frames import open_found, open_frames
from sparcom.io.readers.lif import open_lif
from sparcom.io.readers.mat import open_mat
from sparcom.io.readers.nd2 import open_nd2
from sparcom.io.readers.raw import open_raw, raw_pair, refuse_lone_half
from sparcom.io.readers.tiff.pages import SIGNATURES
from sparcom.io.readers.tiff.series import open_tiff
from sparcom.io.readers.zarr import ZARR_MARKERS, open_zarr
from sparcom.io.stacks.stack import Contents

# The first bytes of each format, and its reader. `_open_file` knows HDF5's.
_READERS = [
    (SIGNATURES, open_tiff),
    ((b"\x93NUMPY",), open_npy),
    ((b"MATLAB 5.0",), open_mat),
    ((b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"), open_nd2),
    ((b"ZISRAWFILE",), open_czi),
    ((b"\x70\0\0\0",), open_lif),
]
_FIJI = "open it in Fiji through Bio-Formats and save it as TIFF"
# Formats without a reader: first bytes, suffixes, what to call the file, and how to convert it.
_FOREIGN = [
    (rb"Andor Technology", (".sif", ".sifx"), "an Andor SIF file", f"in Solis, or {_FIJI}"),
    (rb"DCIMG", (".dcimg",), "a Hamamatsu DCIMG file", f"in HCImage, or {_FIJI}"),
    (None, (".spe",), "a Princeton Instruments SPE file", f"in LightField, or {_FIJI}"),
    (
        rb"RIFF....AVI |....ftyp|\x1a\x45\xdf\xa3",
        (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".mpg", ".wmv"),
        "a video file",
        "from the camera's own data if you can, as lossy compression spoils the blinking. Or "
        'make a folder of frames with "ffmpeg -i VIDEO FOLDER/%06d.png"',
    ),
]


def open_contents(source: Any, axes: str | None = None) -> tuple[str, Contents]:
    """Return what messages call a source, and the stacks in it."""
    join = str(axes).upper().startswith("T")
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        with reading(name):
            return name, _open_path(name, join)
    if isinstance(source, list | tuple):
        if source and all(isinstance(item, str | os.PathLike) for item in source):
            name = f"{source[0]} to {Path(source[-1]).name}"
            paths = [Path(item).expanduser().absolute() for item in source]
            with reading(name):
                if len(paths) == 1:
                    return name, _open_path(os.fsdecode(source[0]), join)
                if isinstance(source, Matches):
                    return name, open_found(paths, name, join, keep_all=join)
                return name, open_frames(paths, name, join, doubts_about_list(paths))
        try:
            source = np.asarray(source)
        except ValueError:
            raise InputError("The list's frames are of unequal size. Crop them to one.") from None
    if hasattr(source, "__array__") and not hasattr(source, "__getitem__"):
        source = np.asarray(source)
    if not all(hasattr(source, attribute) for attribute in ("shape", "dtype", "__getitem__")):
        raise InputError(
            f"A movie can't be read from a {type(source).__name__}. Give a path or an array."
        )
    return "The movie", open_array(source)


def _open_path(name: str, join: bool) -> Contents:
    path = os.path.expanduser(name)
    if is_pattern(path):
        if not (found := matching(path)):
            raise InputError(f"No file matches {name}. Check the path and the pattern.")
    elif name and os.path.lexists(Path(path)):
        found = [Path(path).absolute()]
    else:
        raise InputError(f"{name or 'An empty path'} does not exist. Check the path.")
    if len(found) > 1:
        return open_found(found, name, join)
    return _open_folder(found[0], name, join) if found[0].is_dir() else _open_file(found[0])


def _open_file(path: Path) -> Contents:
    """Return the stacks in one file."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the movie to disk first.")
    if path.name in ZARR_MARKERS:
        return open_zarr(path.parent)
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise damaged(path, "it is empty")
    if pair := raw_pair(path):  # Bare pixels may begin like any format.
        return open_raw(*pair)
    suffix = path.suffix.lower()
    if start.startswith(b"\x89PNG") and suffix == ".png":
        return open_frames([path], str(path), join=False)
    # An HDF5 file may begin with a block of anything, so its name counts too.
    named_hdf5 = suffix in (".h5", ".hdf5") and not start.startswith(b"MATLAB")
    if named_hdf5 or start.startswith((b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3")):
        from sparcom.io.readers.hdf5.datasets import open_hdf5  # h5py is slow to import.

        return open_hdf5(path, matlab=start.startswith(b"MATLAB"))
    for signatures, reader in _READERS:
        if start.startswith(signatures):
            return reader(path)
    refuse_lone_half(path)
    for signature, suffixes, kind, remedy in _FOREIGN:
        if suffix in suffixes or (signature and re.match(signature, start, re.DOTALL)):
            raise InputError(
                f"{path} is {kind}, which sparcom does not read. Export it as TIFF {remedy}."
            )
    raise InputError(
        f"{path} is not an image in a known format. Give a TIFF, .npy, HDF5, .mat, ND2, CZI, LIF, "
        "Picasso .raw or .dax file, an OME-Zarr, or a folder of frames. Fiji can convert most "
        "others to TIFF."
    )


def _open_folder(folder: Path, name: str, join: bool) -> Contents:
    """Return the stacks in a Zarr store, or in a folder of image files."""
    if any((folder / marker).is_file() for marker in ZARR_MARKERS):
        return open_zarr(folder)
    if folder.suffix.lower() == ".zarr" and not image_files(folder.iterdir()):
        raise damaged(name, "its zarr.json or .zgroup file is missing")
    return open_found(list(folder.iterdir()), name, join)
