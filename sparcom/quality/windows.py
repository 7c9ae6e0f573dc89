"""A quick check of every window of a time-lapse: its blinking, PSF, movement and misfit.

The misfit sees motion in the covariances, but misses a filament that jumps within 100 frames.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import Calibration, blinks
from sparcom.pipeline.stages import Pipeline
from sparcom.preparation.survey import FEWEST_FRAMES
from sparcom.quality.misfit.causes import MOTION
from sparcom.quality.misfit.check import ModelCheck, Outcome, around
from sparcom.quality.misfit.sampling import quick_sample
from sparcom.regions import Region, strongest
from sparcom.tiling.frames import Moments, TileFrames
from sparcom_ops import estimate_fluctuations

# Camera pixels along the region in which a window's PSF is estimated.
_SIDE = 48
# Frames that are read at each end of a long window: one block of the preparation.
_READ = 128
# A PSF this many times as wide as in the sharper windows is out of focus. In short, dim
# windows, chance reaches 1.17.
_BLURRED = 1.25
# A warning lists at most so many runs of windows.
_LISTED = 6

_DARK = "no blinking"
_BLUR = "out of focus"
_MOVES = "movement"
_MISFIT = "misfit"

# A pixel's change counts beyond this many times the square of its chance error.
_CHANCE = 5
# Gains and losses are paired within a square this many PSFs wide. Bleaching gives only losses.
_REACH = 6
# The median square of a normal deviate.
_MEDIAN_SQUARE = 0.455
# The paired change, summed over that square in units of a PSF's area, that counts as movement.
# Still samples reach 4, and quantum dots 8. In 100 frames, filaments that move by a
# PSF's width give 13 to 40, and bright ones that jump by a third of it over 50.
_MOVING = 12


@dataclass(frozen=True)
class WindowCheck:
    """The quick check of one window of a time-lapse. What could not be measured is NaN.

    Attributes
    ----------
    start : int
        Its first frame, counted in the selected movie.
    fwhm : float
        The width of its own PSF, in nanometres, or in camera pixels if their size is unknown.
    snr : float
        Its blinking's power over the noise's.
    misfit : float
        The share of the blinking's power that the model leaves unexplained.
    movement : float
        How clearly light moves between its early frames and its late ones. It fails from 1.
    fault : str or None
        "no blinking", "out of focus", "movement" or "misfit", if it fails.
    """

    start: int
    fwhm: float = math.nan
    snr: float = math.nan
    misfit: float = math.nan
    movement: float = math.nan
    fault: str | None = None


def check_windows(
    pipeline: Pipeline, check: ModelCheck, first: Outcome, origin: tuple[int, int]
) -> tuple[tuple[WindowCheck, ...], list[str]]:
    """Return each window's measures, and a warning for each kind of fault among them.

    `first` is the thorough test of the first window, and `check` has its model.
    """
    model = check
    windows = []
    worst = None  # of the tests that fail
    moved_most = (-math.inf, (0, 0))
    for start in pipeline.plan.starts:
        pipeline.run.progress("Assessing", 0, 1)
        # Windows share a model, and its columns, for as long as they share a PSF.
        if (engine := pipeline.engine_of(start)).calibration.psf is not model.psf:
            model = ModelCheck(replace(pipeline, engine=engine))
        window, outcome, place = _measure(pipeline, model, start, first if start == 0 else None)
        windows.append(window)
        if outcome and window.fault == _MISFIT:
            worst = _worse(outcome, worst)
        if window.fault == _MOVES:
            moved_most = max(moved_most, (window.movement, place))

    # Mark the windows with a wide PSF. A model with layers would see no misfit in them.
    if widths := [window.fwhm for window in windows if window.fault != _DARK]:
        limit = _BLURRED * np.quantile(widths, 0.25, method="lower")
        windows = [replace(w, fault=_BLUR) if w.fwhm > limit else w for w in windows]

    warnings = list(_focus_warnings(windows, pipeline))
    if worst and (which := _named(windows, _MISFIT)):
        cause = check.cause(worst)
        if cause == MOTION:  # such as vibration, which leaves the mean images alike
            windows = [replace(w, fault=_MOVES) if w.fault == _MISFIT else w for w in windows]
            moved_most = max(moved_most, (0, worst.place))
        else:
            warnings.append(cause.warning(which, around(worst.place, origin)))
    if which := _named(windows, _MOVES):
        # For steady motion the measure grows with the cube of the window's length.
        excess = max(max(moved_most[0], 0) ** (1 / 3), 2)
        shorter = max(int((pipeline.plan.options.window or 0) / excess), FEWEST_FRAMES)
        warnings.append(
            f"Structure moves within {which}, most of all {around(moved_most[1], origin)}, so it "
            f"is smeared or drawn twice. Try a shorter window, such as --window {shorter}."
        )
    return tuple(windows), warnings


def _worse(outcome: Outcome, other: Outcome | None) -> Outcome:
    return other if other and other.severity >= outcome.severity else outcome


def _measure(
    pipeline: Pipeline, check: ModelCheck, start: int, known: Outcome | None
) -> tuple[WindowCheck, Outcome | None, tuple[int, int]]:
    """Return a window's measures, the worse of its test and a `known` one, and where it moves."""
    dark = (WindowCheck(start, fault=_DARK), None, (0, 0))
    times = pipeline.frames_of(start).times
    if len(times) < FEWEST_FRAMES // 2:  # the rest are blank
        return dark
    if len(times) > 2 * _READ:
        times = np.concatenate([times[:_READ], times[-_READ:]])
    early_times, late_times = np.array_split(times, 2)
    early = _field_moments(pipeline, early_times)
    late = _field_moments(pipeline, late_times)
    moments = Moments(*np.mean([early, late], axis=0))
    # The frames of the region that blinks most, with their mean but without trends.
    [region] = strongest(moments.variance, _SIDE)
    blocks = list(pipeline.survey.prepared.during(times).blocks(region))
    frames = np.concatenate([block for block, _ in blocks]) + blocks[0][1]
    found = estimate_fluctuations(frames) if np.ptp(frames, axis=0).any() else None
    if not (found and blinks(found)):
        return dark

    moved = np.zeros_like(moments.mean)
    seen = pipeline.survey.always_seen(times).slices()
    if moved[seen].size:
        periods = [Moments(*(image[seen] for image in period)) for period in (early, late)]
        moved[seen] = movement(periods[0], periods[1], len(times), pipeline.engine.calibration)
    outcome = _worse(check.test(quick_sample(pipeline, times, moments, moved), len(times)), known)
    fault = _MISFIT if outcome.fails else None
    if moved.max() >= 1:
        fault = _MOVES
    fwhm = found.psf.fwhm * (pipeline.plan.pixel_size or 1)
    window = WindowCheck(start, fwhm, found.snr, outcome.misfit.value, float(moved.max()), fault)
    return window, outcome, divmod(int(moved.argmax()), moved.shape[1])


def _field_moments(pipeline: Pipeline, times: NDArray) -> Moments:
    """Return the first view's moments over the whole field, which a time-lapse's tiles fill."""
    prepared = pipeline.survey.prepared.during(times)

    def measure(core: Region) -> Moments:
        return TileFrames(prepared, core, [pipeline.engine.calibration]).moments

    moments = np.zeros((3, *pipeline.survey.valid.shape), np.float32)
    cores = [job.cut.core for job in pipeline.jobs]
    for core, part in zip(cores, pipeline.run.local(measure, cores), strict=True):
        moments[:, *core.slices()] = part
    return Moments(*moments)


def _focus_warnings(windows: Sequence[WindowCheck], pipeline: Pipeline) -> Iterator[str]:
    # A whole movie without blinking has a warning of its own.
    if (which := _named(windows, _DARK)) and blinks(pipeline.engine.calibration.fluctuations):
        yield (
            f"No blinking stands above the noise in {which}, so don't trust what shows there. "
            "Leave those frames out with --frames, or give a longer --window."
        )
    if which := _named(windows, _BLUR):
        widths = [window.fwhm for window in windows]
        yield (
            f"The PSF is up to {np.nanmax(widths) / np.nanmin(widths):.1f} times as wide in "
            f"{which} as in the sharpest, so the focus probably drifted, and structure is blurred "
            "or lost there. Hold the focus, or leave those frames out with --frames."
        )


def _named(windows: Sequence[WindowCheck], fault: str) -> str | None:
    """Return the windows that have a fault in words, counted from 1, if there are any."""
    numbers = [number for number, window in enumerate(windows, 1) if window.fault == fault]
    return f"{_listed(numbers)} of {len(windows)}" if numbers else None


def _listed(numbers: Sequence[int]) -> str:
    """Return rising numbers of windows in words.

    Examples
    --------
    >>> _listed([4]), _listed([1, 2, 3, 7])
    ('window 4', 'windows 1 to 3, 7')
    """
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    runs = [f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]
    more = f" and others, {len(numbers)} in all," if len(runs) > _LISTED else ""
    return f"window{'s' * (len(numbers) > 1)} {', '.join(runs[:_LISTED])}{more}"


def movement(early: Moments, late: Moments, frames: int, calibration: Calibration) -> NDArray:
    """Return a map of the light that has left pixels for others nearby. From 1 it is no chance.

    `frames` is the number in both periods together.
    """
    change = late.mean - early.mean
    noise = (early.noise + late.noise) / 2 / calibration.noise_gain
    blinking = np.maximum((early.variance + late.variance) / 2 + change**2 / 4, 0)
    correlation = calibration.fluctuations.correlation
    blink = (1 + correlation) / (1 - correlation)
    squares = change**2 / (4 / frames * (noise + blink * blinking) + 1e-30)

    # Dyes with long dark spells change all the structure by more than the chance error above, by a
    # factor of `restless`. So does a sample that moves as a whole. Dividing by only a power of
    # that factor excuses the dyes, and still finds such a sample if it moves far.
    structure = squares[blinking > noise]
    restless = max(np.median(structure) / _MEDIAN_SQUARE, 1) if structure.size else 1
    excess = np.maximum(squares / restless**0.6 - _CHANCE, 0)
    side = round(_REACH * calibration.psf.fwhm)
    gained = ndimage.uniform_filter(excess * (change > 0), side, mode="constant")
    lost = ndimage.uniform_filter(excess * (change < 0), side, mode="constant")
    return np.minimum(gained, lost).clip(0) * _REACH**2 / _MOVING
