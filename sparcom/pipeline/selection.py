"""Which part of a source is reconstructed."""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from sparcom.errors import InputError
from sparcom.io import Movie, describe, open_movie
from sparcom.options import Options


class Provenance(NamedTuple):
    """Where a movie came from: its files, how a command would name it, and a sample's checksum."""

    paths: tuple[os.PathLike[str], ...]
    arguments: list[str]
    fingerprint: int


@contextmanager
def selected(source: Any, options: Options) -> Iterator[dict[str, Movie]]:
    """Yield the chosen part of each chosen channel, by its name. A lone channel has none."""
    channels = _channels(source, options) if options.several_channels else {"": options.channel}
    with ExitStack() as stack:
        movies = {
            name: select(stack.enter_context(open_source(source, options, channel=number)), options)
            for name, number in channels.items()
        }
        # A recording that was stopped may have ended between two channels.
        shortest = slice(min(map(len, movies.values())))
        yield {name: movie.crop(shortest) for name, movie in movies.items()}


def open_source(source: Any, options: Options, **picks: Any) -> Movie:
    """Open the movie that the options pick, and that `picks` do where those name several."""
    return open_movie(source, **options.picks | picks)


def select(movie: Movie, options: Options) -> Movie:
    """Return the chosen frames and region. A range past the end is an error, never cut short."""
    spans = (options.frames, *(options.roi or (None, None)))
    labels = (("--frames", "frames"), ("--roi", "rows"), ("--roi", "columns"))
    slices = []
    for span, size, (flag, unit) in zip(spans, movie.shape, labels, strict=True):
        start, stop, *step = span or (None, None)
        if span and ((start or 0) >= size or (stop or 0) > size):
            raise InputError(
                f"{flag} asks for {unit} {start or 0}:{stop or ''}, but {movie.name} has {size}. "
                f"Stay within 0:{size}."
            )
        slices.append(slice(start, stop, *step))
    return movie.crop(*slices).summed(options.sum_frames or 1)


def fingerprint(*movies: Movie) -> int:
    """Return a checksum of the shape and of three frames, which tells one movie from another."""
    checksum = 0
    for movie in movies:
        frames = (movie[t].tobytes() for t in (0, len(movie) // 2, len(movie) - 1))
        checksum = zlib.crc32(b"".join([str(movie.shape).encode(), *frames]), checksum)
    return checksum


def arguments(source: Any, movie: Movie) -> list[str]:
    """Return the words that name a movie on the command line."""
    if not movie.paths:
        return ["movie.tif"]  # as which an array can be saved
    return list(map(os.fspath, source)) if isinstance(source, list | tuple) else [movie.name]


def _channels(source: Any, options: Options) -> dict[str, int]:
    description = describe(source, **options.picks)
    names = description.channels
    if not names:  # another choice is still open, which opening the source names
        open_source(source, options).close()
    numbers = options.channel if isinstance(options.channel, tuple) else range(len(names))
    if max(numbers) >= len(names):
        raise InputError(
            f"--channel asks for channel {max(numbers)}, but {description.name} has "
            f"{len(names)}, counted from 0. `sparcom info` shows how a file is read."
        )
    if options.views and len(numbers) < 2:
        raise InputError(
            f"--views needs a channel for each view, but only one of {description.name} is there "
            "to use. Check --channel, and give --axes, such as TCYX, if its labels are wrong."
        )
    return {names[number]: number for number in numbers}
