"""Frames that take turns to show different things, such as colours or planes.

Under blinking, fading and drift, two frames differ the more, the longer the time between them. In a
cycle they grow alike again.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.preparation.block import middle_times
from sparcom.preparation.fault import Survey
from sparcom.preparation.prepared import corrected_frames
from sparcom.preparation.significance import CLEAR_OF_MANY, in_cells, z_score

# The excerpt, in pixels and frames. It shows cycles of up to half its length.
_SIDE = 48
_FRAMES = 512
_RUN = 32  # frames that count as one observation, since neighbours share their blinks
_BAND = 49  # frequencies, among which a line must stand out


def cycle(survey: Survey) -> str | None:
    """Warn if a pattern that is unlike the mean image repeats."""
    times = middle_times(survey.times, _FRAMES)
    times = times[times < times[0] + _FRAMES]  # blank frames may lie between
    cells = in_cells(corrected_frames(survey.prepared, survey.busiest(_SIDE), times))
    period = _period(cells, times - times[0])
    if period is None:
        return None
    choices = [f"--frames {first}::{period}" for first in range(period)]
    listed = " and ".join(choices) if period <= 4 else f"{choices[0]} to {choices[-1]}"
    runs = "" if period <= 3 else " If each lasts for several frames, save it as its own movie."
    return (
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
