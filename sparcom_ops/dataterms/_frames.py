"""Reading a movie block by block: once for its covariance, and again for its cumulants."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom_ops.validation import real_frames

_BLOCK_VALUES = 2**19  # a few megabytes, which stay in the processor's cache

#: The frames that are kept of a stream. They bound the memory and the time of the cumulants.
KEPT = 320


class GivenCovariance(NamedTuple):
    """A covariance, in the place of the movie that would give it."""

    covariance: ArrayLike

    def matrix(self, size: int) -> NDArray:
        """Return it as an array, if it is a finite matrix of this size."""
        matrix = np.asarray(self.covariance)
        needed = (size, size)
        if matrix.shape != needed:
            raise ValueError(f"The covariance has shape {matrix.shape}, but A needs {needed}.")
        if not np.isfinite(matrix).all():
            raise ValueError("The covariance holds NaN or infinite values.")
        return matrix


def sliceable(movie: Any) -> Any | None:
    """Return the movie as something that can be sliced in time, or None for a stream."""
    if isinstance(movie, list | tuple):
        return np.concatenate(movie) if movie and np.ndim(movie[0]) == 3 else np.asarray(movie)
    if hasattr(movie, "__array__") and not hasattr(movie, "__getitem__"):
        return np.asarray(movie)
    return movie if hasattr(movie, "shape") else None


def frame_blocks(movie: Any, shape: tuple[int, ...]) -> Iterator[NDArray]:
    """Yield checked blocks of frames from an array, or from a stream of frames or blocks."""
    array = sliceable(movie)
    if array is None:
        stream = (np.asarray(block) for block in movie)
        blocks = (block[None] if block.shape == shape else block for block in stream)
    else:
        _check_shape(tuple(array.shape), shape)
        step = max(8, _BLOCK_VALUES // int(np.prod(shape)))
        blocks = (np.asarray(array[t : t + step]) for t in range(0, array.shape[0], step))
    for block in blocks:
        _check_shape(block.shape, shape)
        if len(real_frames(block)):
            yield block.reshape(len(block), *shape)


def paired_blocks(movie: Any, other: Any, shape: tuple[int, ...]) -> Iterator[NDArray]:
    """Yield blocks of frames × 2 × `shape` from two movies, however each is split into blocks."""
    shapes = [tuple(m.shape) for m in (movie, other) if hasattr(m, "shape")]
    if len(set(shapes)) > 1:
        raise ValueError(f"The movie has shape {shapes[0]}, but other has {shapes[1]}. Crop them.")
    partners = chain.from_iterable(frame_blocks(other, shape))
    unequal = "The movie and other differ in length. Give the same frames of both."
    for block in frame_blocks(movie, shape):
        frames = list(islice(partners, len(block)))
        if len(frames) < len(block):
            raise ValueError(unequal)
        yield np.stack([block, frames], axis=1)
    if next(partners, None) is not None:
        raise ValueError(unequal)


def _check_shape(found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    flat_operator = len(shape) == 1 and len(found) == 3 and found[1] * found[2] == shape[0]
    if found[1:] != shape and not flat_operator:
        remedy = "Build the operator from movie.shape[1:]."
        if len(shape) == 3:
            remedy = "Join the views' movies with numpy.stack(movies, axis=1)."
        raise ValueError(
            f"The movie has shape {found}, but the operator needs (frames, "
            f"{', '.join(map(str, shape))}). {remedy}"
        )


def mean_product(
    blocks: Iterator[NDArray],
    product: Callable[[NDArray, NDArray], NDArray],
    lags: tuple[int, ...],
    dtype: np.dtype,
) -> NDArray:
    """Return the mean of a bilinear product of lagged frames.

    `product` sums over two stacks of frames. The movie's mean is removed in the same single pass:
    frames are taken relative to the first block's mean, which keeps them small, and the sums are
    corrected at the end.
    """
    longest = max(lags)
    count = 0
    sums: dict[int, Any] = dict.fromkeys(lags, 0.0)
    varies = False
    for block in blocks:
        if count == 0:
            first = block[0].copy()
            reference = block.mean(axis=0, dtype=float).astype(np.result_type(block, dtype))
            total = np.zeros(first.shape)
            head = tail = np.empty((0, *first.shape), dtype)
        varies = varies or bool((block != first).any())
        block = (block - reference).astype(dtype, copy=False)
        joined = np.concatenate([tail, block]) if len(tail) else block
        for lag in sums:
            later = joined[max(len(tail), lag) :]
            if len(later):
                earlier = joined[len(joined) - lag - len(later) : -lag] if lag else later
                sums[lag] += product(earlier, later).astype(float, copy=False)
        total += block.sum(axis=0)
        head = np.concatenate([head, block[: longest - len(head)]])
        tail = joined[max(0, len(joined) - longest) :]
        count += len(block)

    if count < longest + 2:
        raise ValueError(
            f"A covariance at lag {longest} needs at least {longest + 2} frames, not {count}."
        )
    mean = total / count
    for lag in sums:
        pairs = count - lag
        early = (total - tail[longest - lag :].sum(axis=0, dtype=float)) / pairs
        late = (total - head[:lag].sum(axis=0, dtype=float)) / pairs - mean
        of_means = product(np.array([early, mean], dtype), np.array([mean, late], dtype))
        sums[lag] = sums[lag] / pairs - of_means
    return np.mean([sums[lag] for lag in lags], axis=0) * varies


class KeptFrames:
    """Holds on to an array, or to the start of a stream. `count` is of all frames read."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.count = 0
        self._kept: Any = None

    def read(self, movie: Any) -> Iterator[NDArray]:
        """Yield all of a movie, in blocks."""
        array = sliceable(movie)
        self._kept = getattr(movie, "undifferenced", None) or ([] if array is None else array)
        for block in frame_blocks(movie if array is None else array, self.shape):
            if isinstance(self._kept, list):
                self._kept.extend(block[: KEPT - len(self._kept)].copy())
            self.count += len(block)
            yield block

    def again(self) -> Any:
        """Return those frames as an array, or those that the stream offers in their place."""
        if callable(self._kept):
            return np.array(list(islice(chain.from_iterable(self._kept()), KEPT)))
        return np.array(self._kept) if isinstance(self._kept, list) else self._kept

    def centred(self, kept: Any, dtype: np.dtype) -> Iterator[NDArray]:
        """Yield blocks of the `kept` frames, flat and less their mean."""
        total = sum(block.sum(axis=0, dtype=float) for block in frame_blocks(kept, self.shape))
        for block in frame_blocks(kept, self.shape):
            centred = block - np.asarray(total / kept.shape[0], np.result_type(block, dtype))
            yield centred.astype(dtype, copy=False).reshape(len(block), -1)
