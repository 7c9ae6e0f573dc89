"""What holds no measurement: frames without light, and borders that a registration filled."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.coverage import Coverage
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults.values import UnusableValues
from sparcom.preparation.significance import CLEAR, step_scatter, t_score
from sparcom.regions import Region

_GAPS = 32  # gaps in brightness; each costs a pass over the cells
_FLAT = 0.4  # of a faint normal frame's variance over its pixels, of which noise alone has less

_TRIED = 6  # frames that must look filled before all are read
_BLENDED = 2  # lines: cubic interpolation mixes the filling into as many


class BlankFrames(Fault):
    """Stands for the `count` frames that are taken out of the survey's times."""

    switch = "blank_frames"

    def __init__(self, count: int) -> None:
        self.count = count

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Leave out the blank frames. What is left must still change."""
        blank = _blank_frames(survey)
        if not len(blank):
            return survey
        rest = survey.with_step(cls(len(blank)), times=np.delete(survey.times, blank))
        return UnusableValues.examine(rest.scanned_again())

    def __call__(self, block: Block) -> None:
        """Do nothing, as no block holds a blank frame."""

    def __str__(self) -> str:
        return f"{self.count} blank frames left out"


def _blank_frames(survey: Survey) -> NDArray:
    """Return a minority that is set apart by a gap in brightness, darker in most cells, and flat.

    A frame in which the few emitters happen to be off is darker in few cells. One that only has
    less background is not flat.
    """
    scan = survey.scan
    level = scan.curves.mean(axis=1)
    order = np.argsort(level, kind="stable")
    gaps = np.diff(level[order])[: (len(level) - 1) // 2]
    counts = np.flatnonzero(gaps > 3 * step_scatter(level)) + 1
    for count in counts[::-1][:_GAPS]:
        dark = order[:count]
        normal = np.sort(order[count:])
        drop = np.quantile(scan.curves[normal], 0.1, axis=0) - scan.curves[dark].max(axis=0)
        # Without noise, the far tail of one PSF would darken every cell.
        darker = drop > np.maximum(step_scatter(scan.curves[normal]), 0.001 * drop.max())
        if darker.mean() < 0.5 or _still_blink(scan.power, dark, normal):
            continue
        faint = order[count + len(normal) // 10]
        if _contrast(survey, dark[-1]) <= _FLAT * _contrast(survey, faint):
            return dark
    return np.array([], int)


def _contrast(survey: Survey, time: int) -> float:
    return float(survey.prepared.corrected(survey.region, np.array([time])).frames.var(dtype=float))


def _still_blink(power: NDArray, dark: NDArray, normal: NDArray) -> bool:
    """Whether the dark frames keep a hundredth of the blinking, as when the light was dimmed."""
    # A frame's power also takes in the two frames before it.
    own = power[dark[np.isin(dark - 1, dark) & np.isin(dark - 2, dark)]]
    blinking = len(own) >= 8 and t_score(own) > CLEAR
    return bool(blinking and own.mean() > np.median(power[normal]) / 100)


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
