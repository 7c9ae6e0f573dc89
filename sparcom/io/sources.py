"""Open the movie that the user's choices single out, or say which flag it takes."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sparcom.errors import InputError
from sparcom.io.file_names import Growing, sequences, split_numbers
from sparcom.io.movie import Movie
from sparcom.io.picking import check_index, pick_movie, relabel
from sparcom.io.readers.recognition import open_contents
from sparcom.io.stack import Contents, Stack, end_to_end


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
        folder, pattern or list of frame files; or a NumPy, Zarr, h5py or Dask array. `Growing`
        marks a recording that is still being written.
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
    if not (stack := choose(contents, name, axes, series, dataset)):
        order = "YXT" if contents.format.startswith("MATLAB") else "TYX"
        join = f"If they are alike, and numbered parts of one movie, --axes {order} joins them."
        advice = " ".join(contents.notes) or join
        raise InputError(f"{name} holds {contents.listing}. Choose with {contents.flag}. {advice}")
    return pick_movie(stack, picks, name, isinstance(source, Growing))


def distinct_movies(inputs: Iterable[str]) -> dict[str, list[str]]:
    """Map each input that opens a new movie to the later inputs that open the same one.

    Those are other files of its set, the set's folder, and other paths to the same file. An input
    that can't be opened stands alone, and its error is left for `open_movie` to raise.
    """
    movies: dict[str, list[str]] = {}
    firsts: dict[frozenset[str], str] = {}
    for source in dict.fromkeys(inputs):
        files: Iterable = ()
        with suppress(InputError):
            files = open_contents(source)[1].files
        first = firsts.setdefault(frozenset(map(os.path.realpath, files or [source])), source)
        movies.setdefault(first, []).extend({source} - {first})
    return movies


def choose(
    contents: Contents, name: str, axes: str | None, series: int | None, dataset: str | None
) -> Stack | None:
    """Return the stack that is meant, with its axes labelled, or None if that takes a flag.

    Without a choice, stacks that are alike are joined if each is a frame or `axes` has time.
    """
    keys = contents.movies or list(contents.labels)
    held = "datasets, which --dataset picks" if contents.named else f"{len(keys)} series"
    check_index("--series", series, 1 if contents.named else len(keys), f"{name} holds {held}")
    if dataset is not None and not contents.named:
        raise InputError(f"--dataset is for HDF5, .mat and Zarr. Leave it out for {name}.")
    key = series if not contents.named else dataset and str(dataset).lstrip("/")
    if key is not None or len(keys) == 1:
        return relabel(contents.open(keys[0] if key is None else key, name), axes, name)
    flat = contents.movies == []
    numbered = sequences(map(str, contents.labels), split_numbers)
    if (flat or "T" in str(axes).upper()) and len(numbered) == 1:
        steps = np.diff([split_numbers(key)[1] for key in numbered[0]], axis=0)
        stacks = [contents.open(key, name) for key in (numbered[0] if contents.named else keys)]
        if (steps == steps[0]).all() and (stack := end_to_end(stacks)):
            note = f"The file's {len(stacks):,} numbered arrays are joined end to end."
            return relabel(replace(stack, notes=(*stack.notes, note)), axes, name)
    if flat:
        raise InputError(
            f"{name} holds no movie, but {contents.listing or 'no image'}. Save it as one array of "
            "real numbers, or as frames that are alike and numbered without gaps."
        )
    return None
