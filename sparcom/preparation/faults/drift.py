"""Undoing the sample's drift."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from sparcom.preparation.block import Block
from sparcom.preparation.coverage import Coverage
from sparcom.preparation.findings import Survey
from sparcom.preparation.motion.path import jump_frames, measure_motion
from sparcom.preparation.motion.registration import shifted_back

_ALIKE = 0.02  # pixels: shifts that differ by less leave an error of under a nanometre
_NAMED = 4  # jumps in the summary


class Drift:
    """Shifts each frame back, by Fourier interpolation, which leaves the noise white.

    What has drifted out of view is filled in by mirroring.

    Parameters
    ----------
    path : array_like
        The sample's (row, column) displacement in each frame, in pixels.
    steady_light : bool, optional
        Whether to remove from each pixel what follows the path. Light that stays put, such as the
        edge of a field stop, moves once the frames are shifted.

    Examples
    --------
    >>> block = Block(np.eye(4, dtype="float32")[None], times=np.arange(1))
    >>> Drift([(0, 1)])(block)
    >>> int(block.frames[0, 2].argmax())
    1
    """

    def __init__(self, path: ArrayLike, *, steady_light: bool = False) -> None:
        self.path = np.array(path, float).reshape(-1, 2)
        self.steady_light = steady_light
        #: How many pixels around a region the step needs to see.
        self.halo = math.ceil(np.abs(self.path).max()) + 6

    @classmethod
    def examine_together(cls, surveys: list[Survey]) -> list[Survey]:
        """Measure one drift for movies that were recorded at the same time, and undo it in each."""
        path, surveys = measure_motion(surveys)
        # The path is 0 on average, and must be 0 at the anchor.
        first = surveys[0]
        ends = {"first": first.times[0], "last": first.times[-1]}
        if first.anchor in ends:
            path = path - path[ends[first.anchor]]
        return [_undone(survey, path) for survey in surveys] if path.any() else surveys

    def __call__(self, block: Block) -> None:
        """Align a block."""
        shifts = self.path[block.times]
        frames = block.frames
        if self.steady_light and len(frames) >= 16:
            block.trends.extend(_regressors(shifts))
        # Building a shift's matrices takes longer than using them, so like shifts share one.
        changes = np.flatnonzero(np.diff(shifts // _ALIKE, axis=0).any(axis=1)) + 1
        shared = len(changes) < len(frames) / 4
        starts = changes if shared else np.arange(16, len(frames), 16)
        for run, own in zip(np.split(frames, starts), np.split(shifts, starts), strict=True):
            run[:] = shifted_back(run, own.mean(axis=0, keepdims=True) if shared else own)

    def __str__(self) -> str:
        text = f"drift of {math.hypot(*np.ptp(self.path, axis=0)):.2f} pixels corrected"
        frames = jump_frames(self.path)
        sizes = np.hypot(*(self.path[frames] - self.path[frames - 1]).T)
        if not 0 < len(frames) <= _NAMED:
            return text
        jumps = (f"{size:.1f} pixels at frame {k}" for size, k in zip(sizes, frames, strict=True))
        return f"{text} (a jump of {' and one of '.join(jumps)})"


def _undone(survey: Survey, path: NDArray) -> Survey:
    """Return the survey with its frames shifted back, which moves their edges and bad pixels."""
    bounds = survey.coverage.bounds if survey.coverage else np.array(survey.region)
    return survey.with_step(
        Drift(path, steady_light=True),
        drift=path,
        coverage=Coverage(bounds - np.repeat(path, 2, axis=1), survey.scan.noise),
        replaced=_smeared(survey.replaced, path[survey.times]),
    )


def _smeared(bad: NDArray, path: NDArray) -> NDArray:
    """Return the pixels that owe over half of their variance to `bad` ones, after `path`."""
    if not bad.any():
        return bad
    reach = math.ceil(np.abs(path).max())
    rows, columns = np.sinc(np.arange(-reach, reach + 1) - path.T[:, :, None]) ** 2
    shares = rows.T @ columns / len(path)
    return ndimage.correlate(bad.astype(float), shares * (shares > 0.01), mode="constant") > 0.5


def _regressors(shifts: NDArray) -> list[NDArray]:
    """Return the regressors for light that stays put, in a block's shifted frames."""
    # Each one costs a block one frame's worth of data, so a slight move gets none.
    regressors = [axis for axis in shifts.T if np.ptp(axis) > 0.05]
    frames = np.arange(len(shifts))
    for jump in jump_frames(shifts)[:_NAMED]:
        # Either frame next to a jump may have been exposed while the stage moved.
        regressors += [1.0 * (frames >= jump), 1.0 * (frames == jump), 1.0 * (frames == jump - 1)]
    return regressors
