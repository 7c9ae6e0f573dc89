"""Borders that an earlier registration has filled with zeros or NaN."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.coverage import Coverage
from sparcom.preparation.fault import Fault, Survey
from sparcom.tiling.regions import Region

_TRIED = 6  # frames that must look filled before all are read
_BLENDED = 2  # lines: cubic interpolation mixes the filling into as many


class FilledBorders(Fault):
    """Mirrors each frame past the top, bottom, left and right of what it has measured."""

    switch = "bad_pixels"

    def __init__(self, bounds: NDArray, shape: tuple[int, int]) -> None:
        self.bounds = bounds
        self.width = int(np.abs(bounds - Region.whole(shape)).max())
        #: How many pixels around a region the step needs to see.
        self.halo = 2 * self.width

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Mirror the frames over their filling, if they have any, and scan them again."""
        bounds = _bounds(survey)
        if bounds is None:
            return survey
        survey = survey.with_step(cls(bounds, survey.region.shape)).scanned_again()
        return replace(survey, coverage=Coverage(bounds, survey.scan.noise))

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        local = self.bounds[block.times] - np.repeat(block.corner, 2)
        _, height, width = block.frames.shape
        for frame, (top, bottom, left, right) in zip(block.frames, local.clip(0), strict=True):
            inner = frame[top:bottom, left:right]
            if inner.shape != frame.shape:
                margins = ((top, max(height - bottom, 0)), (left, max(width - right, 0)))
                frame[:] = np.pad(inner, margins, "symmetric")

    def __str__(self) -> str:
        return f"filled borders of up to {self.width} pixel{'s' * (self.width != 1)} left out"


def _bounds(survey: Survey) -> NDArray | None:
    """Return the top, bottom, left and right of what each frame has measured, if any is filled."""
    field = survey.region
    blanks = survey.scan.blanks
    area = field.bottom * field.right
    affected = np.flatnonzero((blanks >= min(field.shape) / 2) & (blanks < area))
    if not len(affected):
        return None

    def read(time: int) -> NDArray:
        return survey.prepared.corrected(field, np.array([time])).frames[0]

    order = affected[np.argsort(blanks[affected])]
    tried = order[np.linspace(0, len(order) - 1, _TRIED).astype(int)]
    # A mask that never moves does no harm, so it is not worth any good pixels.
    tolerance = 0.1 if np.ptp(blanks) == 0 else 0.5
    if not all(_looks_filled(read(time), tolerance) for time in tried):
        return None

    def measure(time: int) -> Region:
        frame = read(time)
        inner = _inner(_filling(frame))
        return _without_blends(frame, inner) if min(inner.shape) > 2 * _BLENDED + 2 else field

    return np.array(list(survey.mapper(measure, survey.times)))


def _filling(frame: NDArray) -> NDArray:
    """Return the zeros and NaN that reach the left or the right edge along their row."""
    blank = (frame == 0) | np.isnan(frame)
    from_left = np.logical_and.accumulate(blank, axis=1)
    from_right = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1]
    return from_left | from_right


def _looks_filled(frame: NDArray, tolerance: float) -> bool:
    """Whether the blank pixels make a straight border, unlike the dark parts of a sample."""
    filling = _filling(frame)
    inner = frame[_inner(filling).slices()]
    if inner.size < frame.size / 4 or inner.size == frame.size:
        return False
    lost = frame.size - inner.size - filling.sum()
    # A rotation leaves wedges, and so more than the filling outside the rectangle.
    if lost > tolerance * frame.size:
        return False
    if np.isnan(frame).any():
        return True
    # Without noise or background, the light falls off smoothly to its zeros.
    lowest, low, middle = np.quantile(np.abs(inner), [0.01, 0.1, 0.5])
    return bool((lowest if lost else low) > 0.1 * middle)


def _inner(filling: NDArray) -> Region:
    """Return a large rectangle without filling, by cutting off the fullest side again and again."""
    bounds = list(Region.whole(filling.shape))
    while (part := filling[Region(*bounds).slices()]).size:
        shares = [side.mean() for side in (part[0], part[-1], part[:, 0], part[:, -1])]
        if not max(shares):
            break
        side = int(np.argmax(shares))
        bounds[side] += -1 if side % 2 else 1
    return Region(*bounds)


def _without_blends(frame: NDArray, inner: Region) -> Region:
    """Cut off the outermost lines where interpolation has mixed them with the filling."""
    part = frame[inner.slices()]
    bounds = list(inner)
    for side, lines in enumerate((part, part[::-1], part.T, part.T[::-1])):
        steps = np.diff(lines[: _BLENDED + 1], axis=0)
        low, middle, high = np.sort(steps)[:, np.arange(1, 4) * steps.shape[1] // 4].T
        # The median's standard error is about the interquartile range over the root of the count.
        blended = np.abs(middle) > 5 * (high - low) / np.sqrt(steps.shape[1])
        count = np.flatnonzero(blended).max(initial=-1) + 1
        bounds[side] += -count if side % 2 else count
    return Region(*bounds)
