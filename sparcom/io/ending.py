"""Find the last frame of a recording that may have been stopped early."""

import math
from dataclasses import replace

import numpy as np

from sparcom.errors import InputError
from sparcom.io.movie import Movie
from sparcom.io.stacks.stack import Layout, Stack, reading

_BLOCK_BYTES = 1 << 24  # The most that is read at once in the search for the last frame.


def whole_frames(stack: Stack, layout: Layout, name: str) -> tuple[Layout, tuple[str, ...]]:
    """Return the layout of the frames that were recorded, and notes on any that were not."""
    extent = stack.extent
    count = stored_frames(stack, layout, name)
    planned = count
    if layout.time is not None:
        planned = max(extent.planned, stack.store.shape[layout.time])
    if layout.time is not None and extent.fill is not None:
        stored = Movie(stack.store, replace(layout, frames=count), name=name, paths=stack.paths)
        end = min(extent.end(layout), count) if extent.end else count
        count = _written_frames(stored, extent.fill, end)
    layout = replace(layout, frames=count)

    notes = []
    if count < planned:
        notes.append(
            f"The recording seems to have been stopped early: it holds {count:,} whole frames of "
            f"the {planned:,} that were planned. Those are read."
        )
    if extent.absent and (absent := extent.absent(layout)):
        notes.append(
            f"{absent:,} of the array's chunks are not stored and read as its fill value. Zarr "
            "leaves out blank chunks, but so may a faulty copy."
        )
    return layout, tuple(notes)


def stored_frames(stack: Stack, layout: Layout, name: str) -> int:
    """Count the frames that the file marks as written, and refuse a movie without any."""
    if stack.extent.stored is None:
        return 1 if layout.time is None else stack.store.shape[layout.time]
    with reading(name):
        count = stack.extent.stored(layout)
    if not count:
        raise InputError(
            f"{name} has all frames of this movie missing, as none was ever written whole. "
            "Choose another, or copy it again with any other files of its set."
        )
    return count


def _written_frames(movie: Movie, fill: float, stop: int) -> int:
    """Count the frames before a blank end. The search runs back from `stop`."""
    most = max(1, _BLOCK_BYTES // (math.prod(movie.shape[1:]) * movie.dtype.itemsize))
    size = 1  # Most movies are whole, which their last frame shows.
    while stop:
        start = max(0, stop - size)
        frames = movie.read(slice(start, stop))
        written = ~np.isnan(frames) if math.isnan(fill) else frames != fill
        if written.any():
            last = int(np.flatnonzero(written.any(axis=(1, 2)))[-1])
            # A camera's offset lifts its pixels off the fill value. Where most of a frame is at
            # that value, as in photon counts or a simulation, blank frames may be true ones.
            return start + last + 1 if written[last].mean() > 0.5 else len(movie)
        stop = start
        size = min(2 * size, most)
    return len(movie)
