"""Open the movie or the PSF that the user's choices single out, or describe the source."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.file_names import Growing, sequences, split_numbers
from sparcom.io.movie import Movie
from sparcom.io.picking import ColourError, check_index, pick_movie, relabel, still_needed
from sparcom.io.readers.recognition import open_contents
from sparcom.io.stack import Contents, Stack, end_to_end

_COLOURS = ("Red", "Green", "Blue")
_MAX_VALUES = 1 << 27  # 1 GiB in float64. Anything larger is a movie given by mistake.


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


@dataclass(frozen=True)
class Description:
    """What `describe` found. Fields that depend on a choice not yet made are None."""

    name: str
    format: str
    choices: tuple[str, ...] = ()
    """The series or datasets, if there are several."""
    axes: str | None = None
    """As in ``"TYX (time 100, rows 64, columns 64)"``."""
    dtype: np.dtype | None = None
    files: int = 0
    pixel_size: float | None = None
    frame_interval: float | None = None
    needs: tuple[str, ...] = ()
    """The flags that `open_movie` would still ask for."""
    notes: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    """A distinct name for each of the source's channels, whichever is picked."""
    positions: int = 0
    """How many stage positions the source has."""

    def rows(self) -> list[tuple[str, str]]:
        """Return the description as a table of labels and texts."""
        files = f", {self.files} files" if self.files > 1 else ""
        rows = [("Format", self.format + files), *(("Holds", choice) for choice in self.choices)]
        if self.axes is not None:
            size = self.pixel_size
            interval = self.frame_interval
            rows += [
                ("Axes", self.axes),
                ("Type", str(self.dtype)),
                ("Pixel size", f"{size:.5g} nm" if size else "unknown"),
                ("Frame interval", f"{interval:.5g} s" if interval else "unknown"),
            ]
        if len(self.channels) > 1:
            rows.append(("Channels", ", ".join(f"{n}: {c}" for n, c in enumerate(self.channels))))
        return rows + [("Needs", flag) for flag in self.needs] + [("Note", n) for n in self.notes]


def describe(
    source: Any,
    *,
    axes: str | None = None,
    channel: int | None = None,
    z: int | None = None,
    position: int | None = None,
    series: int | None = None,
    dataset: str | None = None,
) -> Description:
    """Describe a source, given the arguments of `open_movie`.

    A choice that is still open is reported instead of raised. Damage raises `InputError`.

    Examples
    --------
    >>> describe(np.zeros((100, 2, 48, 64)), axes="TCYX").needs
    ('--channel (0 to 1)',)
    """
    picks: Any = {"channel": channel, "z": z, "position": position}
    if isinstance(source, Movie):
        movie = open_movie(source, axes=axes, series=series, dataset=dataset, **picks)
        shown = "TYX (time {}, rows {}, columns {})".format(*movie.shape)
        facts = (shown, movie.dtype, len(movie.paths), movie.pixel_size, movie.frame_interval)
        names = (movie.channel_name or "Channel 0",)
        return Description(movie.name, "open movie", (), *facts, (), movie.notes, names, 1)
    name, contents = open_contents(source, axes)
    prefix = "" if contents.named else "series "
    choices = tuple(f"{prefix}{key}: {label}" for key, label in contents.labels.items())
    if not (stack := choose(contents, name, axes, series, dataset)):
        return Description(name, contents.format, choices, needs=(contents.flag,))

    needs = still_needed(stack, picks, name)
    labelled = not any(flag.startswith("--axes") for flag in needs)
    channels = _channels(stack, name) if labelled else ()
    if channels is _COLOURS and channel is None:
        needs.append("--channel (0 to 2)")
    notes = stack.notes + stack.scale.notes
    if not needs:
        with pick_movie(stack, picks, name, isinstance(source, Growing)) as movie:
            notes = movie.notes
    return Description(
        name,
        contents.format,
        choices if contents.movies or (len(choices) > 1 and not contents.named) else (),
        axes=stack.summary,
        dtype=stack.array.dtype,
        files=len(stack.paths),
        pixel_size=stack.scale.length("X", "Y"),
        frame_interval=stack.scale.step("T"),
        needs=tuple(needs),
        notes=notes,
        channels=channels,
        positions=stack.length("P") if labelled else 0,
    )


def _channels(stack: Stack, name: str) -> tuple[str, ...]:
    """Name what --channel picks from. Red, green and blue count as one if they are equal."""
    names = stack.channel_names
    if "C" not in stack.axes and stack.length("S") in (3, 4):
        try:
            pick_movie(stack, {"z": 0, "position": 0}, name).close()
        except ColourError:
            return _COLOURS
    elif "C" not in stack.axes and stack.length("S") > 1:
        names = ("",) * stack.length("S")
    # Channels that have no name, or that share one, are numbered.
    return tuple(
        own if own and names.count(own) == 1 else f"{own or 'Channel'} {number}"
        for number, own in enumerate(names)
    )


def read_psf(path: str | os.PathLike[str]) -> tuple[NDArray, float | None]:
    """Read a PSF from a TIFF, .npy, HDF5 or .mat file.

    A third axis is depth, whatever the file calls it. Of several arrays, the one named ``psf``
    is read.

    Returns
    -------
    psf : numpy.ndarray
        (rows, columns) or (depth, rows, columns), in float64 and otherwise as stored.
    pixel_size : float or None
        In nanometres, if the file has a credible one.
    """
    name, stack = _open_stack(path)
    shape = stack.array.shape
    depth = [i for i, a in enumerate(stack.axes) if a not in "YXS" and shape[i] > 1]
    if len(depth) > 1 or np.prod(shape, dtype=float) > _MAX_VALUES:
        raise InputError(
            f"{name} has axes {stack.summary}, which is too much for a PSF. "
            "Save one image or one depth stack, cropped around the bead."
        )
    axes = "".join(a if a in "YXS" else "Q" for a in stack.axes)
    # Unlike frames, slices may well be blank at the end.
    stack = relabel(replace(stack, axes=axes, fill=None), None, name)
    with pick_movie(stack, {}, name) as planes:
        psf = np.array(planes, np.float64)
    if len(psf) < stack.length("T"):
        raise InputError(f"{name} has slices missing from slice {len(psf)} on. Save it again.")
    if not np.isfinite(psf).all():
        raise InputError(f"The PSF in {name} has NaN or infinite values. Replace them with 0.")
    return psf if depth else psf[0], stack.scale.length("X", "Y")


def read_psf_step(path: str | os.PathLike[str]) -> float | None:
    """Return the nanometres between the slices that `read_psf` reads, if the file records them.

    A step of exactly 1 µm is a placeholder, and counts as unknown.
    """
    return _open_stack(path)[1].scale.length("Z")


def _open_stack(path: str | os.PathLike[str]) -> tuple[str, Stack]:
    name, contents = open_contents(path)
    named = [key for key in contents.labels if str(key).rpartition("/")[2].lower() == "psf"]
    if len(keys := named or contents.movies or list(contents.labels)) != 1:
        raise InputError(f"{name} holds {len(keys)} images. Save the PSF alone, or name it psf.")
    return name, contents.open(keys[0], name)
