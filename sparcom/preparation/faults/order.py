"""Frames that are no one series in time: they take turns, or their first axis is not time.

Along time one picture lasts: the first frames and the last show the same fine detail. Along the
rows or the columns, distant parts have none in common. Seldom blinks leave no picture, but the
optics blur them along the rows and the columns, and nothing does along time.

Under blinking, fading and drift, two frames differ the more, the longer the time between them. In a
cycle they grow alike again.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.preparation.block import middle_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.significance import (
    CLEAR,
    CLEAR_OF_MANY,
    blinking_in_cells,
    in_cells,
    z_score,
)

_CUBE = 128  # of the excerpt, along each of the three axes
_SHORTEST = 24  # along a shorter axis, one PSF can reach from part to part
_ORDERS = {1: ("second", "YTX"), 2: ("last", "YXT")}

# The excerpt, in pixels and frames. It shows cycles of up to half its length.
_SIDE = 48
_FRAMES = 512
_RUN = 32  # frames that count as one observation, since neighbours share their blinks
_BAND = 49  # frequencies, among which a line must stand out


def misplaced_time(survey: Survey) -> Survey:
    """Warn if another axis than the first looks like time."""
    frames = survey.excerpt(_CUBE, _CUBE)
    if _lasts(frames, 0):
        return survey
    for axis, (place, order) in _ORDERS.items():
        lasts = frames.shape[axis] >= _SHORTEST and _lasts(frames, axis)
        if lasts or (_blur(frames, 0, 3 - axis) > CLEAR and _blur(frames, axis, 3 - axis) < -2):
            return survey.warned(
                f"The movie's {place} axis looks like time, and its first does not, so the "
                f"image is meaningless. Give --axes {order}."
            )
    return survey


def _lasts(frames: NDArray, axis: int) -> bool:
    """Whether parts that lie half an axis apart clearly share their detail."""
    parts = np.array_split(frames, 8, axis)
    details = np.array([part.mean(axis=axis) for part in parts], float)
    # Differences along both axes remove fading, and whatever a whole line shares.
    details = details[:, 2:] - details[:, :-2]
    details = details[:, :, 2:] - details[:, :, :-2]
    return bool(z_score(blinking_in_cells(*np.split(details, 2))) > CLEAR)


def _blur(frames: NDArray, axis: int, across: int) -> float:
    """Return in standard errors how much smoother than blinks the frames are along an axis.

    Over two steps, a blink's squared change is at most twice that over one, and a PSF's thrice.
    Products of neighbours `across` another axis leave out the noise.
    """
    values = np.moveaxis(frames, (axis, across), (0, 1)).astype(float)
    one = values[1:-1] - values[:-2]
    two = values[2:] - values[:-2]
    terms = two[:, 1:] * two[:, :-1] - 2.3 * one[:, 1:] * one[:, :-1]
    # The terms of one blink have both signs, so they are summed in cubes that hold most of it.
    for side in range(3):
        terms = np.add.reduceat(terms, np.arange(0, terms.shape[side], 8), side)
    return float(z_score(terms))


def cycle(survey: Survey) -> Survey:
    """Warn if a pattern that is unlike the mean image repeats."""
    times = middle_times(survey.times, _FRAMES)
    times = times[times < times[0] + _FRAMES]  # blank frames may lie between
    cells = in_cells(survey.frames(survey.busiest(_SIDE), times))
    period = _period(cells, times - times[0])
    if period is None:
        return survey
    choices = [f"--frames {first}::{period}" for first in range(period)]
    listed = " and ".join(choices) if period <= 4 else f"{choices[0]} to {choices[-1]}"
    runs = "" if period <= 3 else " If each lasts for several frames, save it as its own movie."
    return survey.warned(
        f"The picture changes in a cycle of {period} frames, as when colours or planes are "
        f"recorded in turn, so the image mixes them. Reconstruct each alone: {listed}.{runs}"
    )


def _period(cells: NDArray, times: NDArray) -> int | None:
    """Return a lag at which frames × cells are clearly more alike than at a shorter one."""
    # What looks like the picture itself is the lamp's flicker, and an even change the camera's.
    shared = np.linalg.qr(np.column_stack([np.ones(cells.shape[1]), cells.mean(axis=0)]))[0]
    changes = np.zeros((times[-1] + 1, cells.shape[1]))  # 0 in frames that are left out
    changes[times] = cells - cells @ shared @ shared.T
    present = np.bincount(times)
    pairs = np.correlate(present, present, "full")[len(present) - 1 :]
    lags = np.flatnonzero(pairs[: len(present) // 2 + 1])[1:]
    spectra = fft.rfft(changes, 2 * len(changes), axis=0)
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=1)
    curve = fft.irfft(power)[lags] / pairs[lags]

    rises = curve - np.minimum.accumulate(curve)
    if not rises.any():
        return None
    # Multiples of the period rise as far, so take the top of the first high rise.
    best = int(np.argmax(rises > 0.8 * rises.max()))
    while best + 1 < len(curve) and curve[best + 1] > curve[best]:
        best += 1
    period = int(lags[best])
    unlike = lags[curve[:best].argmin()]

    count = len(changes) - period
    gains = changes[:count] * (changes[period:] - changes[unlike:][:count])
    gains *= (present[period:] * present[unlike:][:count])[:, None]
    gains = np.add.reduceat(gains, np.arange(0, count, _RUN))
    return period if z_score(gains) > CLEAR_OF_MANY and _is_line(power, period) else None


def _is_line(power: NDArray, period: int) -> bool:
    """Whether a spectrum has a sharp line at this period, as blinking never does.

    Where one bright clump or a wide PSF makes many cells blink alike, they agree by chance. But
    the spectrum then scatters as much.
    """
    line = round(2 * (len(power) - 1) / period)
    # The cube root of a sum of squares is nearly normal, however few they are.
    roots = np.cbrt(power)
    relative = roots / (ndimage.median_filter(roots, _BAND, mode="mirror") + 1e-30)
    scatter = 1.48 * np.median(np.abs(relative - 1))
    # Slow blinks make the spectrum steep, so the line is compared with as much on either side.
    reach = min(line - 1, _BAND // 2)
    around = np.median(roots[line - reach : line + reach + 1])
    return bool(roots[line] > around * (1 + CLEAR_OF_MANY * scatter))
