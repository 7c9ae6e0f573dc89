"""Say how a source is understood, even where it is not yet one movie."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparcom.io.movie import ColourError, Movie
from sparcom.io.picking import check_picks, pick_movie, still_needed
from sparcom.io.readers.recognition import open_contents
from sparcom.io.sources import choose, choosing_flag, offer_to_join, open_movie
from sparcom.io.stacks.stack import Stack
from sparcom.io.stacks.store import pixel_type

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
        return Description(
            movie.name,
            "open movie",
            axes="TYX (time {}, rows {}, columns {})".format(*movie.shape),
            dtype=movie.dtype,
            files=len(movie.paths),
            pixel_size=movie.pixel_size,
            frame_interval=movie.frame_interval,
            notes=movie.notes,
            channels=_distinct((movie.channel_name or "",)),
            positions=1,
        )
    name, contents = open_contents(source, axes)
    prefix = "" if contents.named else "series "
    choices = tuple(f"{prefix}{key}: {label}" for key, label in contents.labels.items())
    stack = choose(contents, name, axes, series, dataset)
    if stack is None:
        problem = contents.problem and f"The file {contents.problem}."
        notes = tuple(filter(None, (problem, offer_to_join(contents, name))))
        return Description(
            name, contents.format, choices, needs=(choosing_flag(contents),), notes=notes
        )

    check_picks(stack, picks, name)
    needs = still_needed(stack, picks)
    notes = stack.notes + stack.scale.notes
    labelled = not any(flag.startswith("--axes") for flag in needs)
    try:
        channels = _channels(stack, name) if labelled else ()
        if channels is _COLOURS and channel is None:
            needs.append("--channel (0 to 2)")
        if not needs:
            notes = pick_movie(stack, picks, name).notes
    finally:
        stack.store.close()
    return Description(
        name,
        contents.format,
        choices if (len(choices) > 1 or contents.named) and not contents.flat else (),
        axes=stack.summary,
        dtype=pixel_type(stack.store.dtype),
        files=len(stack.paths),
        pixel_size=stack.scale.pixel_size,
        frame_interval=stack.scale.frame_interval,
        needs=tuple(needs),
        notes=notes,
        channels=channels,
        positions=stack.length("P") if labelled else 0,
    )


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    """Number the channels that have no name, or that share one."""
    return tuple(
        name if name and names.count(name) == 1 else f"{name or 'Channel'} {number}"
        for number, name in enumerate(names)
    )


def _channels(stack: Stack, name: str) -> tuple[str, ...]:
    """Name what --channel picks from. Red, green and blue count as one if they are equal."""
    samples = stack.length("S")
    if "C" in stack.axes or samples == 1:
        return _distinct(stack.channel_names)
    if samples not in (3, 4):
        return _distinct(("",) * samples)
    try:
        pick_movie(stack, {"z": 0, "position": 0}, name)
    except ColourError:
        return _COLOURS
    return _distinct(("",))
