"""How the PSF's width changes from one window of a time-lapse to the next."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom._workers.threads import Mapper
from sparcom.calibration import blinks
from sparcom.preparation.survey import FEWEST_FRAMES, Survey
from sparcom.regions import strongest
from sparcom_ops import estimate_fluctuations

# The camera pixels and the frames that each half of a window gives. They measure a width to 1%.
_SIDE = 48
_FRAMES = 128
# In the width's logarithm. Half a step costs no fidelity, and equal PSFs share their operators.
_STEP = 0.04
# Past 1.5 times the movie's PSF, the tiles' margins are too narrow.
_MOST = math.log(1.5)


def window_scales(survey: Survey, starts: range, window: int, mapper: Mapper) -> dict[int, float]:
    """Return each window's PSF over the whole movie's, by its first frame, where they differ.

    The halves of a window differ by chance, and windows by chance and by the focus. Each window's
    estimate is shrunk by the share that chance has, so that short, dim ones keep the movie's PSF.
    """
    [region] = strongest(survey.signal, _SIDE)
    times = survey.prepared.times

    def log_width(half: NDArray) -> float:
        if len(half) < FEWEST_FRAMES // 2:
            return math.nan
        blocks = survey.prepared.during(half[:_FRAMES]).blocks(region)
        frames = np.concatenate([fluctuations for fluctuations, _ in blocks])
        found = estimate_fluctuations(frames) if np.ptp(frames, axis=0).any() else None
        return math.log(found.psf.fwhm) if found and blinks(found) else math.nan

    windows = (times[(times >= start) & (times < start + window)] for start in starts)
    halves = [half for own in windows for half in np.array_split(own, 2)]
    widths = np.reshape(list(mapper(log_width, halves)), (-1, 2))
    measured = np.isfinite(widths).all(axis=1)
    if measured.sum() < 2:
        return {}
    early, late = widths[measured].T
    # The movie's PSF is not the mean of the windows', as sharp frames outweigh blurred ones in it.
    spread = np.concatenate([part[: _FRAMES // 16] for part in np.array_split(times, 16)])
    changes = (early + late) / 2 - np.nan_to_num(log_width(spread), nan=widths[measured].mean())
    chance = (early - late) ** 2 / 4
    real = changes.var(ddof=1) - chance.mean()
    if real <= 0:
        return {}
    changes *= real / (real + np.maximum(chance, chance.mean()))
    scales = np.exp(_STEP * np.round(changes.clip(-_MOST, _MOST) / _STEP))
    pairs = zip(np.compress(measured, starts).tolist(), scales.tolist(), strict=True)
    return {start: scale for start, scale in pairs if scale != 1}
