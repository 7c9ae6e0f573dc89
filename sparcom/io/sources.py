"""Recognise a source, and open the movie that the user's choices single out."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sparcom.errors import InputError
from sparcom.io.choosing import ask_for_choice, choose, offer_to_join
from sparcom.io.file_names import Matches, doubts_about_list, is_pattern, matching
from sparcom.io.messages import reading
from sparcom.io.movie import Movie
from sparcom.io.picking import pick_movie
from sparcom.io.readers.arrays import open_array
from sparcom.io.readers.frames import open_found, open_frames
from sparcom.io.readers.recognition import open_file, open_folder
from sparcom.io.stacks.stack import Contents


def open_movie(
    source: Any,
    *,
    axes: str | None = None,
    channel: int | None = None,
    z: int | None = None,
    position: int | None = None,
    series: int | None = None,
    dataset: str | None = None,
) -> Movie:
    """Open a movie without reading its frames.

    Parameters
    ----------
    source : path, list of paths, array or Movie
        A TIFF, .npy, HDF5, .mat, ND2, CZI, LIF, Picasso .raw or .dax file; an OME-Zarr folder; a
        folder, pattern or list of frame files; or a NumPy, Zarr, h5py or Dask array.
    axes : str, optional
        Replaces the source's own labels: a letter for each axis, from T (time), Z (depth),
        C (channel), P (position), Y (rows), X (columns) and S (red, green and blue).
    channel, z, position, series : int, optional
        Which one to read, counting from 0, where the source has several.
    dataset : str, optional
        The HDF5 dataset, MATLAB variable or OME-Zarr image to read.

    Raises
    ------
    InputError
        If the source is damaged, is no image, or holds several movies and none is chosen.

    See Also
    --------
    describe : Shows which choices a source needs.

    Examples
    --------
    >>> open_movie(np.zeros((100, 2, 48, 64)), axes="TCYX", channel=1).shape
    (100, 48, 64)
    """
    picks = {"channel": channel, "z": z, "position": position}
    if isinstance(source, Movie):
        if any(choice is not None for choice in (axes, series, dataset, *picks.values())):
            raise InputError(
                f"{source.name} is already open as one movie. Pass axes, channel, z, position, "
                "series and dataset to the call of open_movie that opens its source."
            )
        return source.crop()
    name, contents = open_contents(source, axes)
    stack = choose(contents, name, axes, series, dataset)
    if stack is None:
        raise InputError(
            f"{name} {ask_for_choice(contents)} {offer_to_join(contents, name)}".strip()
        )
    return pick_movie(stack, picks, name)


def distinct_movies(inputs: Iterable[str]) -> dict[str, list[str]]:
    """Map each input that opens a new movie to the later inputs that open the same one.

    Those are other files of its set, the set's folder, and other paths to the same file. An input
    that can't be opened stands alone, and its error is left for `open_movie` to raise.
    """
    movies: dict[str, list[str]] = {}
    owners: dict[str, str] = {}
    for source in dict.fromkeys(inputs):
        files = [_identity(source)]
        if files[0] not in owners:
            with suppress(InputError):
                files += map(_identity, open_contents(source)[1].files)
        # All its files must belong to one movie: a copy of one file shares only the others.
        known = {owners.get(file) for file in files[1:] or files}
        owner = known.pop() if len(known) == 1 else None
        if owner is None:
            movies[source] = []
        else:
            movies[owner].append(source)
        for file in files:
            owners.setdefault(file, owner or source)
    return movies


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


def _identity(path: str | Path) -> str:
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))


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
    return open_folder(found[0], name, join) if found[0].is_dir() else open_file(found[0])
