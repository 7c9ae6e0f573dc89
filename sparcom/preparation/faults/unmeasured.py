"""What holds no measurement: frames without light, and borders that a registration filled."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sparcom.preparation.block import Block
from sparcom.preparation.coverage import Coverage
from sparcom.preparation.faults.values import require_usable
from sparcom.preparation.findings import Correction, Survey
from sparcom.preparation.significance import CLEAR, step_scatter, t_score
from sparcom.regions import Region

_GAPS = 32  # gaps in brightness; each costs a pass over the cells
_FLAT = 0.4  # of a faint normal frame's variance over its pixels, of which noise alone has less

_TRIED = 6  # frames that must look filled before all are read
_BLENDED = 2  # lines: cubic interpolation mixes the filling into as many


def drop_blank_frames(survey: Survey) -> Survey:
    """Leave out a minority, set apart by a gap in brightness, darker in most cells, and flat.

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
        faint = _frame(survey, order[count + len(normal) // 10])
        if _frame(survey, dark[-1]).var(dtype=float) <= _FLAT * faint.var(dtype=float):
            step = Correction(f"{count} blank frames left out")  # idle, as no block holds one
            rest = survey.with_step(step, times=np.delete(survey.times, dark))
            return require_usable(rest.scanned_again())  # what is left must still change
    return survey


def _frame(survey: Survey, time: int) -> NDArray:
    return survey.prepared.corrected(survey.region, np.array([time])).frames[0]


def _still_blink(power: NDArray, dark: NDArray, normal: NDArray) -> bool:
    """Whether the dark frames keep a hundredth of the blinking, as when the light was dimmed."""
    # A frame's power also takes in the two frames before it.
    own = power[dark[np.isin(dark - 1, dark) & np.isin(dark - 2, dark)]]
    blinking = len(own) >= 8 and t_score(own) > CLEAR
    return bool(blinking and own.mean() > np.median(power[normal]) / 100)


def mirror_filled_borders(survey: Survey) -> Survey:
    """Mirror the frames over their filling, if they have any, and scan them again."""
    field = survey.region
    blanks = survey.scan.blanks
    area = field.bottom * field.right
    affected = np.flatnonzero((blanks >= min(field.shape) / 2) & (blanks < area))
    if not len(affected):
        return survey
    order = affected[np.argsort(blanks[affected])]
    tried = order[np.linspace(0, len(order) - 1, _TRIED).astype(int)]
    # A mask that never moves does no harm, so it is not worth any good pixels.
    tolerance = 0.1 if np.ptp(blanks) == 0 else 0.5
    if not all(_looks_filled(_frame(survey, time), tolerance) for time in tried):
        return survey

    def measure(time: int) -> Region:
        frame = _frame(survey, time)
        inner = _inner(_filling(frame))
        return _without_blends(frame, inner) if min(inner.shape) > 2 * _BLENDED + 2 else field

    # The top, bottom, left and right of what each frame has measured.
    bounds = np.array(list(survey.mapper(measure, survey.times)))
    width = int(np.abs(bounds - field).max())
    words = f"filled borders of up to {width} pixel{'s' * (width != 1)} left out"
    step = Correction(words, partial(_mirror, bounds), halo=2 * width)
    survey = survey.with_step(step).scanned_again()
    return replace(survey, coverage=Coverage(bounds, survey.scan.noise))


def _mirror(bounds: NDArray, block: Block) -> None:
    """Mirror each frame past the top, bottom, left and right of what it has measured."""
    local = bounds[block.times] - np.repeat(block.corner, 2)
    _, height, width = block.frames.shape
    for frame, (top, bottom, left, right) in zip(block.frames, local.clip(0), strict=True):
        inner = frame[top:bottom, left:right]
        if inner.shape != frame.shape:
            margins = ((top, max(height - bottom, 0)), (left, max(width - right, 0)))
            frame[:] = np.pad(inner, margins, "symmetric")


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
