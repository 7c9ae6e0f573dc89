"""The closest two lines that a method splits, and the narrowest solid band that it splits too.

Both are found by filming such structures as the real movie was filmed, and solving for them.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import blinks
from sparcom.pipeline.engine import Engine, Job, Unsolved, recalibrated, trial
from sparcom.pipeline.stages import Pipeline
from sparcom.preparation import PreparedMovie
from sparcom.quality.profile import dip, line_profile
from sparcom.regions import Region
from sparcom.tiling.cuts import Cut
from sparcom.tiling.frames import Views
from sparcom.tiling.stitch import Stitched
from sparcom_ops import DepthPSF

# Two lines are split if the valley between them is this deep, as a share of the lower one.
_SPLIT = 0.25
# All lengths are in widths of the PSF. These are the gaps between the lines that are tried first,
# and those that are tried if none of them is split.
_LADDERS = ((0.16, 0.25, 0.39, 0.6), (0.85, 1.2, 1.7))
# Lines are this long, and this far from the next pair. Nearer pairs would blur each other.
_LENGTH = 8.0
_ROOM = 3.0
# A strip's emitters reach this far from its middle, which is past the frame's edges.
_REACH = _LENGTH / 2 + 1
# The profile is averaged along this much of the lines' middle, which evens out their beads.
_AVERAGED = 6.0
# Emitters this close together are as good as a continuous line.
_SPACING = 0.25
# A band √3 times as wide as two lines' gap has their second moment, so it is the hardest to tell
# from them. These are the bands' widths, over the separation.
_BANDS = math.sqrt(3) * np.array([0.8, 1, 1.25, 1.6, 2])
# Radians from the columns, so that a line meets the camera's pixels at every phase.
_TILT = 0.15
_ALONG = np.array([math.cos(_TILT), math.sin(_TILT)])
_ACROSS = np.array([-math.sin(_TILT), math.cos(_TILT)])
# These bound the cost. Past so many frames, the iterations alone set the sharpness.
_MOST_FRAMES = 2000
_WIDEST_PSF = 12

#: A strip's emitters: their places along it in PSF widths, and across it in shares of its width.
Pattern = tuple[NDArray, NDArray]
_SPARSE = np.arange(-_REACH, _REACH, _SPACING)
_DENSE = np.arange(-_REACH, _REACH, _SPACING / 4)
_TWO_LINES = (np.tile(_SPARSE, 2), np.repeat([-0.5, 0.5], len(_SPARSE)))
# Steps of the golden ratio fill the width evenly along any short stretch.
_SOLID_BAND = (_DENSE, np.arange(len(_DENSE)) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)


def separation(pipeline: Pipeline, first: Stitched) -> dict[str, Any]:
    """Return the separation for the PSF, signal, blinking and frames of the `first` image.

    The gap from which two lines are split, and the width from which a solid band is, have the names
    and the unit of `Reconstruction`. Where there is no gap, a clause in lower case says why.
    """
    calibration = pipeline.engine.calibration
    if not blinks(calibration.fluctuations):
        return _unmeasured("the movie shows no blinking")
    if not first.variance.any():
        return _unmeasured("the first window is blank")
    fwhm = calibration.psf.fwhm
    if fwhm > _WIDEST_PSF:
        return _unmeasured(f"the PSF is over {_WIDEST_PSF} pixels wide, too wide to simulate")
    step = math.ceil(max(first.mean.shape) / 256)  # a sample of the pixels is plenty
    # The mean brightness where the sample blinks sets the noise there.
    level = _typical(first.mean[::step, ::step], first.variance[::step, ::step])
    dips = partial(_dips, pipeline, level)

    try:
        lines: dict[float, float] = {}
        for ladder in _LADDERS:
            lines |= dips(_TWO_LINES, fwhm * np.array(ladder))
            if bracket := _bracket(lines):
                break
        else:
            return _unmeasured(f"even lines {_LADDERS[-1][-1]} PSF widths apart are not split")
        lines |= dips(_TWO_LINES, np.linspace(*bracket, 5)[1:-1])
        gap = _crossing(lines, *(_bracket(lines) or bracket))
        band = _first_split(dips(_SOLID_BAND, gap * _BANDS))
    except Unsolved as failure:
        return _unmeasured(f"the method fails on a simulated tile ({failure})")
    unit = pipeline.plan.pixel_size or 1
    return {"separation": gap * unit, "split_band": band and band * unit}


def _unmeasured(reason: str) -> dict[str, Any]:
    return {"separation_reason": reason}


def _dips(
    pipeline: Pipeline, level: float, pattern: Pattern, widths: NDArray
) -> dict[float, float]:
    """Return the dip across parallel strips of one pattern, by each strip's width in pixels."""
    pipeline.run.progress("Assessing", 0, 1)
    fwhm = pipeline.engine.calibration.psf.fwhm
    lanes = widths + _ROOM * fwhm  # the columns that each strip takes up, with its room
    rows = math.ceil(_LENGTH * fwhm)
    columns = math.ceil(lanes.sum() + _TILT * rows)
    middles = lanes.cumsum() - lanes / 2 + (columns - lanes.sum()) / 2
    centres = np.column_stack([np.full_like(middles, rows / 2), middles])
    along, across = pattern
    strips = [
        centre + np.outer(fwhm * along, _ALONG) + np.outer(width * across, _ACROSS)
        for centre, width in zip(centres, widths, strict=True)
    ]
    image = _solve(pipeline, np.concatenate(strips), (rows, columns), level)

    found = {}
    for centre, width in zip(centres, widths.tolist(), strict=True):
        reach = (width + fwhm) / 2 * _ACROSS
        ends = (centre - reach, centre + reach)
        found[width] = dip(line_profile(image, *ends, pipeline.engine.factor, _AVERAGED * fwhm))
    return found


def _bracket(dips: dict[float, float]) -> tuple[float, float] | None:
    """Return the widest distance that is not split and the next one, unless there is none."""
    merged = max((distance for distance in dips if dips[distance] < _SPLIT), default=0.0)
    wider = [distance for distance in dips if distance > merged]
    return (merged, min(wider)) if wider else None


def _first_split(dips: dict[float, float]) -> float | None:
    """Return the least width that is split. Wider bands may be whole again."""
    split = min((width for width in dips if dips[width] >= _SPLIT), default=None)
    narrower = [width for width in dips if split and width < split]
    return _crossing(dips, max(narrower), split) if split and narrower else split


def _crossing(dips: dict[float, float], merged: float, split: float) -> float:
    """Return the width between these two at which the dip reaches the limit."""
    return float(np.interp(_SPLIT, [dips.get(merged, 0), dips[split]], [merged, split]))


def _solve(pipeline: Pipeline, emitters: NDArray, shape: tuple[int, int], level: float) -> NDArray:
    """Return the image that the run's own engine makes of a scene, smoothed as the run's is."""
    # The scene lies nowhere in the field, so it has the usual PSF.
    engine = recalibrated(pipeline.engine, variation=None)
    region = Region.whole(shape)
    movies = tuple(map(PreparedMovie, _film(emitters, shape, engine, level)))
    prepared = Views(movies) if len(movies) > 1 else movies[0]
    job = Job(prepared, Cut(region, region, region), np.ones(shape, bool))
    return ndimage.gaussian_filter(trial(engine, job).share, pipeline.plan.blur * engine.factor)


def _film(emitters: NDArray, shape: tuple, engine: Engine, level: float) -> Iterator[NDArray]:
    """Yield each view's movie of emitters that blink as the real ones do, at a mean of `level`."""
    found = engine.calibration.fluctuations
    psfs = [view.psf for view in engine.calibrations]
    # The emitters lie midway between the views' foci.
    foci = [psf.focus for psf in psfs if isinstance(psf, DepthPSF)]
    psfs = [psf.at(float(np.mean(foci))) if isinstance(psf, DepthPSF) else psf for psf in psfs]
    down, right = emitters.T[:, :, None, None]
    rows, columns = np.indices(shape, sparse=True)
    # In each view, the frame of each emitter.
    images = [np.asarray(psf(rows + 0.5 - down, columns + 0.5 - right), np.float32) for psf in psfs]
    rng = np.random.default_rng(0)
    frames = min(round(engine.calibration.frames), _MOST_FRAMES)
    # Gaussian blinking will do, as the covariance's chance errors hardly depend on its law.
    brightness = rng.standard_normal((frames, len(emitters)), np.float32)
    fresh = math.sqrt(1 - found.correlation**2)
    for t in range(1, frames):
        brightness[t] = found.correlation * brightness[t - 1] + fresh * brightness[t]

    # Give typical structure the movie's signal-to-noise ratio. That ratio is measured at low
    # frequencies, where a variance counts as many times as the PSF covers pixels: 1 / `power`.
    variance = ndimage.gaussian_filter(np.sum(images[0] ** 2, axis=0), 1)
    offsets = np.arange(-4 * _WIDEST_PSF, 4 * _WIDEST_PSF + 1)
    power = np.sum(psfs[0](offsets[:, None], offsets) ** 2)
    noises = [float(view.fluctuations.noise(np.array(level))) for view in engine.calibrations]
    brightness *= math.sqrt(found.snr * noises[0] * power / _typical(variance, variance))
    for own, gain, noise in zip(images, engine.gains, noises, strict=True):
        movie = np.tensordot(gain * brightness, own, 1)
        movie += math.sqrt(noise) * rng.standard_normal(movie.shape, np.float32)
        yield movie + np.float32(level)


def _typical(values: NDArray, variance: NDArray) -> float:
    """Return the median of `values` over the structure, weighted as the calibration does."""
    weights = np.sqrt(variance.clip(0), dtype=float) + 1e-30
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
