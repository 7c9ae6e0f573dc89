"""Tell a source's format from its first bytes or its name, and hand it to its reader."""

import re
from pathlib import Path

from sparcom.errors import InputError
from sparcom.io.file_names import image_files
from sparcom.io.messages import damaged
from sparcom.io.readers.arrays import open_npy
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

# The first bytes of each format, and its reader. `open_file` knows HDF5's.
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


def open_file(path: Path) -> Contents:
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


def open_folder(folder: Path, name: str, join: bool) -> Contents:
    """Return the stacks in a Zarr store, or in a folder of image files."""
    if any((folder / marker).is_file() for marker in ZARR_MARKERS):
        return open_zarr(folder)
    if folder.suffix.lower() == ".zarr" and not image_files(folder.iterdir()):
        raise damaged(name, "its zarr.json or .zgroup file is missing")
    return open_found(list(folder.iterdir()), name, join)
