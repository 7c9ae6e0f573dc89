"""Say how a source is understood, even where it is not yet one movie."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparcom.io.file_names import Growing
from sparcom.io.frames import ColourError
from sparcom.io.movie import Movie
from sparcom.io.picking import pick_movie, still_needed
from sparcom.io.readers.recognition import open_contents
from sparcom.io.sources import choose, open_movie
from sparcom.io.stack import Stack

_COLOURS = ("Red", "Green", "Blue")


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
