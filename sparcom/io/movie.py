"""A movie that stays where it is stored until a region of it is asked for."""

import copy as copying
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sparcom.errors import InputError
from sparcom.io.messages import reading
from sparcom.io.stacks.planes import Scratch
from sparcom.io.stacks.store import Box, Layout, Store, pixel_type

_ALL = slice(None)
_BLOCK_BYTES = 1 << 22  # Enough to hide the cost of a call, when a movie is copied.
_MAX_BLOCK_BYTES = 1 << 27  # Beyond this, a chunk is decoded twice rather than held whole.


class ColourError(InputError):
    """The red, green and blue of a movie differ, so it takes a choice of channel."""


class Movie:
    """A lazy (frames, rows, columns) array with its calibration. `open_movie` makes one.

    Attributes
    ----------
    dtype : numpy.dtype
        An integer or floating-point type in native byte order.
    name : str
        What messages call the movie.
    paths : tuple of pathlib.Path
        Every file that it reads. Empty for an array.
    pixel_size : float or None
        In nanometres, if the source has a credible one.
    frame_interval : float or None
        In seconds, if the source has one.
    notes : tuple of str
        What the user should know about how the source was understood.
    channel_name : str or None
        What the source calls this channel, if anything.

    Examples
    --------
    >>> from sparcom.io import open_movie
    >>> movie = open_movie(np.zeros((100, 48, 64), "uint16"))
    >>> view = movie.crop(slice(50), slice(8, 40), slice(16, None))
    >>> view.shape, view.origin
    ((50, 32, 48), (8, 16))
    >>> view.read(slice(10), columns=slice(4)).shape
    (10, 32, 4)
    """

    def __init__(
        self,
        store: Store,
        layout: Layout,
        *,
        name: str,
        paths: tuple[Path, ...] = (),
        pixel_size: float | None = None,
        frame_interval: float | None = None,
        notes: tuple[str, ...] = (),
        channel_name: str | None = None,
    ) -> None:
        self.name = name
        self.paths = paths
        self.notes = notes
        self.channel_name = channel_name
        self.pixel_size = pixel_size
        self.frame_interval = frame_interval
        self._attach(store, layout, corner=(0, 0))

    def _attach(self, store: Store, layout: Layout, corner: tuple[int, int]) -> None:
        self.dtype = pixel_type(store.dtype)
        self._store = store
        self._layout = layout
        self._axes = (layout.time, layout.row, layout.column)
        frames = range(1 if layout.time is None else store.shape[layout.time])[: layout.frames]
        plane = (range(store.shape[layout.row]), range(store.shape[layout.column]))
        self._window: tuple[range, ...] = (frames, *plane)
        self._corner = corner
        self._owns_store = True

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        frames, rows, columns = map(len, self._window)
        return frames, rows, columns

    @property
    def origin(self) -> tuple[int, int]:
        """Row and column of this view's first pixel in the stored frame."""
        return self._corner[0] + self._window[1].start, self._corner[1] + self._window[2].start

    @property
    def cheap_regions(self) -> bool:
        """Whether a small region can be read without decoding whole frames."""
        layout = self._layout
        return layout.time is None or self._store.cheap_regions(
            layout.time, layout.row, layout.column
        )

    @property
    def portable(self) -> bool:
        """Whether it pickles small, for another process that sees the same files."""
        return self._store.portable

    def read(self, frames: slice, rows: slice = _ALL, columns: slice = _ALL) -> NDArray:
        """Return a region as a C-contiguous array. Any number of threads may read at once.

        The result may share memory with an array that the movie was opened from: don't change it.
        """
        return np.ascontiguousarray(self._fetch(frames, rows, columns), self.dtype)

    def crop(self, frames: slice = _ALL, rows: slice = _ALL, columns: slice = _ALL) -> "Movie":
        """Return a lazy view of a region. Closing the view leaves this movie open.

        `frames` may have a positive step, which multiplies the view's `frame_interval`.
        """
        view = copying.copy(self)
        view._window = self._narrowed(frames, rows, columns)
        view._owns_store = False
        if self.frame_interval is not None:
            view.frame_interval = self.frame_interval * int(frames.step or 1)
        return view

    def summed(self, count: int) -> "Movie":
        """Return a lazy view whose frames are the sums of `count` frames in a row.

        Frames that are left over at the end are dropped. The type is wide enough for any sum.

        Examples
        --------
        >>> from sparcom.io import open_movie
        >>> sums = open_movie(np.full((10, 4, 4), 200, "uint8")).summed(3)
        >>> sums.shape, int(sums[0, 0, 0])
        ((3, 4, 4), 600)
        """
        if not isinstance(count, int | np.integer) or not 1 <= count <= len(self):
            raise InputError(
                f"--sum-frames must be a whole number from 1 to the {len(self):,} frames of "
                f"{self.name}, not {count}."
            )
        if count == 1:
            return self.crop()
        movie = self._backed_by(_Sums(self, int(count), self._chunks()))
        if self.frame_interval is not None:
            movie.frame_interval = self.frame_interval * int(count)
        return movie

    def close(self) -> None:
        """Release the files that the movie holds open, if any."""
        if self._owns_store:
            self._store.close()

    def _fetch(self, *region: slice) -> NDArray:
        """Return a region in the memory layout and the type in which the store gives it."""
        window = self._narrowed(*region)
        shape = tuple(map(len, window))
        if 0 in shape:
            return np.empty(shape, self.dtype)
        box = [slice(index, index + 1) for index in self._layout.picks]
        for axis, part in zip(self._axes, window, strict=True):
            if axis is not None:
                box[axis] = slice(part[0], part[-1] + 1, part.step if part.step > 1 else None)
        if self._layout.grey is not None:
            box[self._layout.grey] = slice(0, 3)
        with reading(self.name, on_disk=bool(self.paths)):
            block = self._store.read(tuple(box))
        if self._layout.grey is not None:
            block = self._grey(block, self._layout.grey)
        order = [axis for axis in self._axes if axis is not None]
        return np.moveaxis(block, order, range(len(order))).reshape(shape)

    def _chunks(self) -> tuple[int, ...]:
        """Return the frames, rows and columns that the source fetches as a whole."""
        stored = [1 if axis is None else self._store.chunks[axis] for axis in self._axes]
        return tuple(-(-size // part.step) for size, part in zip(stored, self._window, strict=True))

    def _backed_by(self, store: Store) -> "Movie":
        """Return the same movie, read from a (frames, rows, columns) copy of its pixels."""
        movie = copying.copy(self)
        movie._attach(store, Layout(0, 1, 2, picks=(0, 0, 0)), self.origin)
        return movie

    def _narrowed(self, *parts: slice) -> tuple[range, ...]:
        for axis, part in enumerate(parts):
            step = part.step if isinstance(part, slice) else 0
            forwards = isinstance(step, int | np.integer) and step > 0
            if step not in (None, 1) and not (axis == 0 and forwards):
                raise InputError(
                    f"A region of a movie takes slices with step 1, not {part!r}. "
                    "Only its frames may have a larger step."
                )
        return tuple(whole[part] for whole, part in zip(self._window, parts, strict=True))

    def _grey(self, block: NDArray, axis: int) -> NDArray:
        red, *others = np.split(block, block.shape[axis], axis)
        if not all(np.array_equal(red, other, equal_nan=True) for other in others):
            remedy = "Choose one with --channel (0 to 2), or give --axes if they are not colours."
            if self._layout.has_channels:
                remedy = "Export its channels as grey images, from the program that made it."
            raise ColourError(f"{self.name} is in colour: its red, green and blue differ. {remedy}")
        return red

    def __getitem__(self, key: Any) -> NDArray:
        """Read pixels as NumPy would, given whole numbers and slices. Only frames take a step."""
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) > 3:
            raise IndexError(f"A movie has 3 axes, not {len(parts)}.")
        region = []
        kept = []
        for part, size in zip(parts, self.shape, strict=False):
            single = isinstance(part, int | np.integer)
            region.append(slice(range(size)[part], range(size)[part] + 1) if single else part)
            kept.append(0 if single else _ALL)
        return self.read(*region)[tuple(kept)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        if copy is False:
            raise ValueError("A movie can't be turned into an array without reading it.")
        pixels = self.read(_ALL)
        return np.array(pixels, dtype, copy=True if copy else None)

    def __len__(self) -> int:
        return self.shape[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Movie {self.name}: shape {self.shape}, {self.dtype}>"


def read_into(out: NDArray, movie: Movie, frames: slice, rows: slice, columns: slice) -> None:
    """Put a region into an array of any type, without the copy that `Movie.read` may make."""
    out[...] = movie._fetch(frames, rows, columns)


class _Sums(Store):
    """A movie's frames, added up in groups as they are read."""

    def __init__(self, movie: Movie, count: int, chunks: tuple[int, ...]) -> None:
        self._movie = movie
        self._count = count
        self.shape = (len(movie) // count, *movie.shape[1:])
        self.dtype = _type_of_sums(movie.dtype, count)
        self.chunks = (-(-chunks[0] // count), *chunks[1:])
        self.portable = movie.portable

    def read(self, box: Box) -> NDArray:
        sums, rows, columns = box
        firsts = range(0, len(self._movie), self._count)[sums]
        plane = (rows.stop - rows.start, columns.stop - columns.start)
        out = np.empty((len(firsts), *plane), self.dtype)
        # Several groups are read at once if they adjoin, but never the whole of a long movie.
        group_bytes = self._count * plane[0] * plane[1] * self._movie.dtype.itemsize
        groups = max(1, _BLOCK_BYTES // group_bytes) if firsts.step == self._count else 1
        for index in range(0, len(out), groups):
            target = out[index : index + groups]
            span = slice(firsts[index], firsts[index] + len(target) * self._count)
            frames = self._movie.read(span, rows, columns).reshape(-1, self._count, *plane)
            frames.sum(axis=1, dtype=self.dtype, out=target)
        return out

    def cheap_regions(self, time: int, row: int, column: int) -> bool:
        return self._movie.cheap_regions


def _type_of_sums(dtype: np.dtype, count: int) -> np.dtype:
    """Return the narrowest type that holds the sum of any `count` values of this one."""
    if dtype.kind == "f":
        return np.promote_types(dtype, np.float32)
    limits = np.iinfo(dtype)
    wide = np.min_scalar_type((limits.min or limits.max) * count)
    return wide if wide.kind in "iu" else np.dtype(np.float64)


@contextmanager
def spooled(movie: Movie) -> Iterator[Movie]:
    """Yield the movie in a form whose regions are cheap to read.

    That is the movie itself if it has `cheap_regions`. Otherwise it is a copy with the same
    metadata, decoded once into the temporary folder (``TMPDIR``) and gone when the block ends.

    Examples
    --------
    >>> from sparcom.io import open_movie
    >>> with spooled(open_movie(np.zeros((100, 48, 64)))) as movie:
    ...     movie.cheap_regions
    True
    """
    if movie.cheap_regions or 0 in movie.shape:
        yield movie
        return
    scratch = Scratch(movie.shape, movie.dtype, movie.name)
    with movie._backed_by(scratch) as copy:
        count, height, width = movie.shape
        frames, rows = _block(movie)
        row_bytes = width * movie.dtype.itemsize
        for first in range(0, count, frames):
            for top in range(0, height, rows):
                block = movie.read(slice(first, first + frames), slice(top, top + rows))
                for number, band in enumerate(block, first):
                    scratch.write((number * height + top) * row_bytes, band)
        yield copy


def _block(movie: Movie) -> tuple[int, int]:
    """Return how many frames and rows to copy at a time: whole chunks, as far as memory allows."""
    count, height, width = movie.shape
    chunks = movie._chunks()
    frames = min(chunks[0], count)
    rows = min(chunks[1], height)
    row_bytes = width * movie.dtype.itemsize
    rows = min(height, rows * max(1, _BLOCK_BYTES // (frames * rows * row_bytes)))
    frames *= max(1, _BLOCK_BYTES // (frames * rows * row_bytes))
    return min(frames, max(1, _MAX_BLOCK_BYTES // (rows * row_bytes))), rows
