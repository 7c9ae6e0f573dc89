"""Which part of a source is reconstructed."""

import zlib
from typing import Any

from sparcom.errors import InputError
from sparcom.io import Movie, open_movie
from sparcom.options import PICKS, Options
from sparcom.options.kinds import Span


def open_source(source: Any, options: Options) -> Movie:
    """Open the movie that the options pick."""
    return open_movie(source, **{name: getattr(options, name) for name in PICKS})


def select(movie: Movie, options: Options) -> Movie:
    """Return the chosen frames and region. A range past the end is an error, never cut short."""
    spans = (options.frames, *(options.roi or (None, None)))
    labels = (("--frames", "frames"), ("--roi", "rows"), ("--roi", "columns"))
    return movie.crop(
        *(
            _slice(span, size, movie.name, *label)
            for span, size, label in zip(spans, movie.shape, labels, strict=True)
        )
    )


def _slice(span: Span | None, size: int, name: str, flag: str, unit: str) -> slice:
    start, stop, *step = span or (None, None)
    if span and ((start or 0) >= size or (stop or 0) > size):
        raise InputError(
            f"{flag} asks for {unit} {start or 0}:{stop or ''}, but {name} has {size}. Stay "
            f"within 0:{size}."
        )
    return slice(start, stop, *step)


def fingerprint(movie: Movie) -> int:
    """Return a checksum of the shape and of three frames, which tells one movie from another."""
    frames = (movie[t].tobytes() for t in (0, len(movie) // 2, len(movie) - 1))
    return zlib.crc32(b"".join([str(movie.shape).encode(), *frames]))
