"""Tell what kind of source a path, a list or an array is, and hand it to its reader."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparcom.errors import InputError
from sparcom.io.file_names import Growing, Matches, matching, one_sequence
from sparcom.io.messages import reading
from sparcom.io.readers.arrays import ZARR_MARKERS, array_stack, open_npy, open_zarr
from sparcom.io.readers.folder import open_found, open_frames
from sparcom.io.readers.mat import open_mat
from sparcom.io.readers.raw import open_raw, raw_pair
from sparcom.io.readers.tiff.series import open_tiff
from sparcom.io.readers.vendors import open_czi, open_lif, open_nd2
from sparcom.io.stack import Contents

# The first bytes of each format, and its reader.
_READERS = {b"\x93NUMPY": open_npy, b"MATLAB 5.0": open_mat, b"ZISRAWFILE": open_czi}
_READERS |= {b"\xda\xce\xbe\x0a": open_nd2, b"\0\0\0\x0cjP": open_nd2, b"\x70\0\0\0": open_lif}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HDF5 = (b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3")
_AS_GIVEN = "The list is not one sequence in natural order and without gaps. It is read as given."


def open_contents(source: Any, axes: str | None = None) -> tuple[str, Contents]:
    """Return what messages call a source, and the stacks in it."""
    join = str(axes).upper().startswith("T")
    items = source if isinstance(source, list | tuple) else [source]
    if not (items and all(isinstance(item, str | os.PathLike) for item in items)):
        stack_of: Any = array_stack
        if hasattr(source, "is_virtual"):
            from sparcom.io.readers.hdf5 import dataset_stack as stack_of  # h5py is slow to import.
        with reading("The movie"):
            library = type(source).__module__.partition(".")[0]
            return "The movie", Contents.of_series(f"{library} array", stack_of(source))
    name = str(os.fsdecode(items[0])) + (f" to {Path(items[-1]).name}" if items[1:] else "")
    paths = [Path(item).expanduser().absolute() for item in items]
    with reading(name):
        if len(items) == 1:
            return name, _open_path(name, join, isinstance(source, Growing))
        if isinstance(source, Matches):
            return name, open_found(paths, name, join, keep_all=join)
        contents = open_frames(paths, name, join)
    with suppress(InputError):
        if "frames" not in contents.format or one_sequence(paths, name, join=True)[0] == paths:
            return name, contents
    return name, replace(contents, notes=(_AS_GIVEN,))


def _open_path(name: str, join: bool, growing: bool) -> Contents:
    word = os.path.expanduser(name)
    # A word that names something is meant literally, whatever wildcards it has.
    exists = os.path.lexists(word)
    if not (exists or any(sign in word for sign in "*?[")):
        raise InputError(f"{name or 'An empty path'} does not exist. Check the path.")
    found = [Path(word).absolute()] if exists else matching(word)
    if not found:
        raise InputError(f"No file matches {name}. Check the path and the pattern.")
    path = found[0].parent if found[0].name in ZARR_MARKERS else found[0]
    if len(found) == 1 and any((path / marker).is_file() for marker in ZARR_MARKERS):
        return open_zarr(path)
    if len(found) > 1 or path.is_dir():
        return open_found(found if len(found) > 1 else list(path.iterdir()), name, join, growing)
    if pair := raw_pair(path):  # Bare pixels may begin like any format.
        return open_raw(*pair)
    start = b""
    if path.is_file():  # A pipe would wait for ever.
        with path.open("rb") as file:
            start = file.read(16)
    if start.startswith(_TIFF):
        return open_tiff(path, growing)
    for signature, reader in _READERS.items():
        if start.startswith(signature):
            return reader(path)
    # An HDF5 file may begin with a block of anything, so its name counts too.
    if start.startswith(_HDF5) or (start and path.suffix.lower() in (".h5", ".hdf5")):
        from sparcom.io.readers.hdf5 import open_hdf5  # h5py is slow to import.

        return open_hdf5(path, start.startswith(b"MATLAB"), growing)
    if start and path.suffix.lower() == ".png":
        return open_frames([path], name, join)
    raise InputError(
        f"{name} is empty, or not an image in a known format. Give a TIFF, .npy, HDF5, .mat, ND2, "
        "CZI, LIF or Zarr, a .raw beside its .yaml, a .dax beside its .inf, or a folder of frames. "
        "Export others, such as SIF, DCIMG and SPE, as TIFF from the camera's program or Fiji. For "
        'a video, whose compression may spoil the blinking, run "ffmpeg -i VIDEO FOLDER/%06d.png".'
    )
