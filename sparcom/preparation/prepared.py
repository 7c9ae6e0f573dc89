"""A movie seen through its steps of preparation."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.linalg import blas

from sparcom.io import Movie, open_movie
from sparcom.preparation.block import Block, Step, split_times
from sparcom.preparation.coverage import Coverage
from sparcom.regions import Region


class PreparedMovie:
    """A movie's fluctuations, worked out a block at a time. ``numpy.asarray`` gives them all.

    Parameters
    ----------
    movie : array_like, path or Movie
        The raw frames.
    steps : sequence of callable
        Each changes a :class:`Block` in place. One that looks at neighbouring pixels has an
        attribute `halo` that says how far.
    times : array_like, optional
        The numbers of the frames to use, in rising order. By default all.
    coverage : optional
        What each frame has measured of the field. `prepare` sets it where some frames miss a part.

    Examples
    --------
    >>> from sparcom.preparation import CosmicRays
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> np.asarray(PreparedMovie(movie, [CosmicRays()])).shape
    (50, 8, 8)
    """

    def __init__(
        self,
        movie: Any,
        steps: Sequence[Step] = (),
        times: ArrayLike | None = None,
        *,
        coverage: Coverage | None = None,
    ) -> None:
        self._movie = movie if isinstance(movie, Movie) else open_movie(movie)
        self.steps = tuple(steps)
        self.times = np.arange(len(self._movie)) if times is None else np.asarray(times)
        self._field = Region.whole(self._movie.shape)
        self._held = self._field  # the part of it that `_movie` holds
        self._coverage = coverage
        #: The number of raw frames, whether they are used or not.
        self.length = len(self._movie)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        return (len(self.times), *self._field.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.asarray(np.concatenate([frames for frames, _ in self.blocks(self._field)]), dtype)

    def during(self, times: NDArray) -> "PreparedMovie":
        """Return the same preparation of other frames.

        Parameters
        ----------
        times : numpy.ndarray
            Numbers of raw frames, in rising order.
        """
        other = copy.copy(self)
        other.times = times
        return other

    def for_sending(self, region: Region) -> "PreparedMovie":
        """Return a copy that holds a region's pixels itself, for a worker that can't read them.

        Parameters
        ----------
        region : Region
            The only part of the field that the copy can prepare.
        """
        seen = self._with_halo(region)
        other = copy.copy(self)
        other._movie = open_movie(self._movie.read(slice(self.times[-1] + 1), *seen.slices()))
        other._held = seen
        # A step may read another channel.
        other.steps = tuple(
            step.for_sending(seen, self.times) if hasattr(step, "for_sending") else step
            for step in self.steps
        )
        return other

    def corrected(self, region: Region, times: NDArray) -> Block:
        """Return frames of a region after every step, with their trends still in them.

        Parameters
        ----------
        region : Region
            The rows and columns to return. The steps see their halos around it.
        times : numpy.ndarray
            Numbers of raw frames, in rising order, and few enough to hold in memory.

        Returns
        -------
        Block
            Its frames are a new float32 array.
        """
        block = self._through_steps(region, times)
        block.frames = np.ascontiguousarray(block.frames)
        return block

    def blocks(self, region: Region) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield a region's fluctuations in blocks of up to 128 frames.

        Parameters
        ----------
        region : Region
            The rows and columns to return.

        Yields
        ------
        fluctuations : numpy.ndarray
            Frames × rows × columns, as a new float32 array. Where the steps name trends, those and
            the block's mean are removed. Otherwise the first block's mean is.
        mean : numpy.ndarray
            The block's mean image.
        """
        shares = self._coverage.shares(region, self.times) if self._coverage else None
        first_mean = None
        for times in split_times(self.times):
            block = self._through_steps(region, times)
            basis = _orthonormal(len(times), block.trends)
            # Make up for the share of the variance that goes with the trends.
            removed = basis.shape[1] if block.trends else 0
            gain = math.sqrt(len(times) / max(len(times) - removed, 1))
            frames, mean = _detrended(block.frames, basis, gain)
            if not block.trends:
                first_mean = mean if first_mean is None else first_mean
                frames += mean - first_mean
            if self._coverage and shares is not None and shares.min() < 1:
                self._coverage.restrict(frames, region, times, basis, shares)
            yield frames, mean

    def _with_halo(self, region: Region) -> Region:
        return region.grown(sum(getattr(step, "halo", 0) for step in self.steps), self._field)

    def _through_steps(self, region: Region, times: NDArray) -> Block:
        """Read frames of a region with its halo, run the steps, and return a view without it."""
        seen = self._with_halo(region)
        frames = np.empty((len(times), *seen.shape), np.float32)
        gaps = (np.flatnonzero(np.diff(times) != 1) + 1).tolist()
        for start, stop in itertools.pairwise([0, *gaps, len(times)]):
            run = slice(times[start], times[stop - 1] + 1)
            frames[start:stop] = self._movie.read(run, *seen.slices(self._held))
        block = Block(frames, times, (seen.top, seen.left))
        for step in self.steps:
            _apply(step, block)
        inner = frames[:, *region.slices(seen)]
        return Block(inner, times, (region.top, region.left), block.trends)


def _apply(step: Step, block: Block) -> None:
    """Run a step, and leave the frames in the block's own array: contiguous, and float32."""
    own = block.frames
    returned = step(block)
    if isinstance(returned, np.ndarray) and returned is not block.frames:
        raise TypeError("A step returned an array, which would be lost. Assign it to block.frames.")
    if np.shape(block.frames) != own.shape:
        raise ValueError("A step changed the shape of block.frames, which must stay as it is.")
    if block.frames is not own:
        own[...] = block.frames
        block.frames = own


def _orthonormal(count: int, trends: list[NDArray]) -> NDArray:
    """Return a basis of a constant and the trends, as columns. The constant comes first."""
    constant = np.full((count, 1), count**-0.5)
    regressors = np.array(trends, float).reshape(len(trends), count).T
    regressors /= np.linalg.norm(regressors, axis=0) + np.finfo(float).tiny
    basis, strengths, _ = np.linalg.svd(regressors - regressors.mean(axis=0), full_matrices=False)
    return np.ascontiguousarray(np.hstack([constant, basis[:, strengths > 1e-8]]), np.float32)


def _detrended(frames: NDArray, basis: NDArray, gain: float) -> tuple[NDArray, NDArray]:
    """Return `gain` times the frames less their projection on `basis`, and their mean."""
    # Less the first frame the values are small, so float32 sums lose nothing of them.
    flat = (frames - frames[0]).reshape(len(frames), -1)
    amounts = basis.T @ flat
    left = blas.sgemm(-gain, amounts.T, basis.T, gain, flat.T, overwrite_c=True).T
    return left.reshape(frames.shape), frames[0] + basis[0, 0] * amounts[0].reshape(frames[0].shape)
