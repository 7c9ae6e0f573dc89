"""A movie that stays where it is stored until a region of it is asked for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sparcom.errors import InputError
from sparcom.io.lazy import Box, Lazy, spool

_ALL = slice(None)
_BLOCK_BYTES = 1 << 22  # Enough to hide the cost of a call, when a movie is copied.
_MAX_BLOCK_BYTES = 1 << 27  # Beyond this, a chunk is decoded twice rather than held whole.
# Larger chunks would be decoded again for each of many tiles.
_SMALL_CHUNK_FRAMES = 256
_SMALL_CHUNK_PIXELS = 128 * 128


@dataclass(eq=False, repr=False)
class Movie(AbstractContextManager["Movie"]):
    """A lazy (frames, rows, columns) array with its calibration. `open_movie` makes one.

    Attributes
    ----------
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
    origin : (int, int)
        Row and column of this view's first pixel in the stored frame.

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

    _pixels: Lazy
    name: str
    paths: tuple[Path, ...] = ()
    pixel_size: float | None = None
    frame_interval: float | None = None
    notes: tuple[str, ...] = ()
    channel_name: str | None = None
    origin: tuple[int, int] = (0, 0)

    @property
    def dtype(self) -> np.dtype:
        """An integer or floating-point type in native byte order."""
        return self._pixels.dtype

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        frames, rows, columns = self._pixels.shape
        return frames, rows, columns

    @property
    def cheap_regions(self) -> bool:
        """Whether a small region can be read without decoding whole frames."""
        frames, rows, columns = self._pixels.chunks
        small = frames <= _SMALL_CHUNK_FRAMES and rows * columns <= _SMALL_CHUNK_PIXELS
        whole = rows >= self._pixels.shape[1] > 1 and columns >= self._pixels.shape[2] > 1
        return self._pixels.direct and small and not whole

    @property
    def portable(self) -> bool:
        """Whether it pickles small, for another process that sees the same files."""
        return self._pixels.portable

    def read(self, frames: slice, rows: slice = _ALL, columns: slice = _ALL) -> NDArray:
        """Return a region as a C-contiguous array. Any number of threads may read at once.

        The result may share memory with an array that the movie was opened from: don't change it.
        """
        window = self._narrowed(frames, rows, columns)
        if not all(window):
            return np.empty(tuple(map(len, window)), self.dtype)
        return np.ascontiguousarray(_read_window(self._pixels, window), self.dtype)

    def crop(self, frames: slice = _ALL, rows: slice = _ALL, columns: slice = _ALL) -> "Movie":
        """Return a lazy view of a region. Closing the view leaves this movie open.

        `frames` may have a positive step, which multiplies the view's `frame_interval`.
        """
        window = self._narrowed(frames, rows, columns)
        read = partial(_read_window, self._pixels, window)
        view = replace(self._pixels, shape=tuple(map(len, window)), read=read, close=None)
        origin = (self.origin[0] + window[1].start, self.origin[1] + window[2].start)
        interval = self.frame_interval and self.frame_interval * int(frames.step or 1)
        return replace(self, _pixels=view, origin=origin, frame_interval=interval)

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
        shape = (len(self) // int(count), *self.shape[1:])
        chunks = (-(-self._pixels.chunks[0] // count), *self._pixels.chunks[1:])
        dtype = np.promote_types(self.dtype, np.float32)
        if self.dtype.kind != "f":
            limits = np.iinfo(self.dtype)
            wide = np.min_scalar_type((limits.min or limits.max) * int(count))
            dtype = wide if wide.kind in "iu" else np.dtype(np.float64)
        read = partial(_read_sums, self, int(count), dtype)
        sums = Lazy(shape, dtype, read, chunks, self.cheap_regions, self.portable)
        interval = self.frame_interval and self.frame_interval * count
        return replace(self, _pixels=sums, frame_interval=interval)

    def close(self) -> None:
        """Release the files that the movie holds open, if any."""
        if self._pixels.close:
            self._pixels.close()

    def _narrowed(self, *parts: slice) -> tuple[range, ...]:
        for axis, part in enumerate(parts):
            step = part.step if isinstance(part, slice) else 0
            forwards = isinstance(step, int | np.integer) and step > 0
            if step not in (None, 1) and not (axis == 0 and forwards):
                raise InputError(
                    f"A region of a movie takes slices with step 1, not {part!r}. "
                    "Only its frames may have a larger step."
                )
        return tuple(range(size)[part] for size, part in zip(self.shape, parts, strict=True))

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
        return np.array(self.read(_ALL), dtype, copy=copy)

    def __len__(self) -> int:
        return self.shape[0]

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Movie {self.name}: shape {self.shape}, {self.dtype}>"


def _read_window(pixels: Lazy, window: tuple[range, ...], box: Box = (_ALL,) * 3) -> NDArray:
    parts = (whole[part] for whole, part in zip(window, box, strict=True))
    return pixels.read(tuple(slice(part[0], part[-1] + 1, part.step) for part in parts))


def _read_sums(movie: Movie, count: int, dtype: np.dtype, box: Box) -> NDArray:
    sums, rows, columns = box
    firsts = range(0, len(movie), count)[sums]
    out = np.empty((len(firsts), rows.stop - rows.start, columns.stop - columns.start), dtype)
    # Several groups are read at once if they adjoin, but never the whole of a long movie.
    groups = max(1, _BLOCK_BYTES // (count * out[0].nbytes)) if firsts.step == count else 1
    for index in range(0, len(out), groups):
        target = out[index : index + groups]
        span = slice(firsts[index], firsts[index] + len(target) * count)
        frames = movie.read(span, rows, columns)
        frames.reshape(-1, count, *out.shape[1:]).sum(axis=1, dtype=dtype, out=target)
    return out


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
    pixels = spool(_bands(movie), movie.shape, movie.dtype, movie.name)
    with replace(movie, _pixels=pixels) as copy:
        yield copy


def _bands(movie: Movie) -> Iterator[tuple[int, NDArray]]:
    """Yield all bands of rows and their byte offsets, read in whole chunks if memory allows."""
    count, height, width = movie.shape
    row_bytes = width * movie.dtype.itemsize
    frames = min(movie._pixels.chunks[0], count)
    rows = min(movie._pixels.chunks[1], height)
    rows = min(height, rows * max(1, _BLOCK_BYTES // (frames * rows * row_bytes)))
    frames *= max(1, _BLOCK_BYTES // (frames * rows * row_bytes))
    frames = min(frames, max(1, _MAX_BLOCK_BYTES // (rows * row_bytes)))
    for first in range(0, count, frames):
        for top in range(0, height, rows):
            block = movie.read(slice(first, first + frames), slice(top, top + rows))
            for number, band in enumerate(block, first):
                yield (number * height + top) * row_bytes, band
