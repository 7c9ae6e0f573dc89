"""Open the movie that the user's choices single out, or say which flag it takes."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sparcom.errors import InputError
from sparcom.io.messages import listed, printable
from sparcom.io.movie import Movie
from sparcom.io.picking import check_index, pick_movie, relabel
from sparcom.io.readers.recognition import open_contents
from sparcom.io.stacks.joined import joined
from sparcom.io.stacks.stack import Contents, Stack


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
    >>> import numpy as np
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


def choose(
    contents: Contents, name: str, axes: str | None, series: int | None, dataset: str | None
) -> Stack | None:
    """Return the stack that is meant, with its axes labelled, or None if that takes a flag.

    Without a choice, stacks that are alike are joined if each is a frame or `axes` has time.
    """
    key = _chosen_key(contents, name, series, dataset)
    stack = None
    if key is not None:
        stack = contents.open(key, name)
    elif contents.refusal:
        raise InputError(contents.refusal)
    elif contents.flat or "T" in str(axes).upper():
        stack = joined(contents, name)
    if stack is None and contents.flat:
        raise InputError(
            f"{name} holds only single images, such as {_listing(contents)}. They are not one "
            "movie's frames, which would be alike and numbered without gaps. Save those as one "
            "array."
        )
    return stack and relabel(stack, axes, name)


def choosing_flag(contents: Contents) -> str:
    """Return the flag that picks one of the stacks."""
    return "--dataset NAME" if contents.named else f"--series (0 to {len(contents.labels) - 1})"


def ask_for_choice(contents: Contents) -> str:
    """Return the end of a sentence that lists the stacks and names the flag that picks one."""
    held = "holds" if contents.named else "holds the series"
    if contents.problem:
        held = f"{contents.problem}. As series it holds"
    return f"{held} {_listing(contents)}. Choose with {choosing_flag(contents)}."


def offer_to_join(contents: Contents, name: str) -> str:
    """Return the advice to join the stacks, if that would work."""
    if (stack := joined(contents, name)) is None:
        return ""
    axes = "".join(stack.axes[axis] for axis in stack.order).replace("Q", "C", 1).replace("Q", "Z")
    return f"If they are parts of one movie, join them end to end with --axes {axes}."


def _chosen_key(contents: Contents, name: str, series: int | None, dataset: str | None) -> Any:
    if series is not None:
        count = 1 if contents.named else len(contents.labels)
        held = "datasets, which --dataset picks" if contents.named else f"{count} series"
        check_index("--series", series, count, f"{name} holds {held}")
    if dataset is None:
        return contents.obvious if series is None or contents.named else series
    if not contents.named:
        raise InputError(f"--dataset is for HDF5, .mat and Zarr. Leave it out for {name}.")
    key = str(dataset).lstrip("/")
    key = contents.aliases.get(key, key)
    if key not in contents.labels:
        raise InputError(f"{name} has no image called {dataset!r}. It {ask_for_choice(contents)}")
    return key


def _listing(contents: Contents) -> str:
    return listed([printable(f"{key} ({label})") for key, label in contents.labels.items()], 12)


def _identity(path: str | Path) -> str:
    return os.path.normcase(os.path.realpath(os.path.expanduser(path)))
