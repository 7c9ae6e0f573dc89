"""The closest two lines that a method splits, and the narrowest solid band that it splits too.

Both are found by filming such structures as the real movie was filmed, and solving for them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
from sparcom_ops import PSF, DepthPSF

# Two lines are split if the valley between them is this deep, as a share of the lower one.
_SPLIT = 0.25
# All lengths are in widths of the PSF. These are the gaps between the lines that are tried first,
# and those that are tried if none of them is split.
_LADDERS = ((0.16, 0.25, 0.39, 0.6), (0.85, 1.2, 1.7))
# Lines are this long, and this far from the next pair. Nearer pairs would blur each other.
_LENGTH = 8.0
_ROOM = 3.0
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

#: Gives a strip's emitters: their places along it in spots, and across it in shares of its width.
Pattern = Callable[[], tuple[NDArray, NDArray]]


class Separation(NamedTuple):
    """The gap from which two lines are split, and the width from which a solid `band` is.

    Both are in camera pixels. `reason` says why there is no gap, as a clause in lower case.
    """

    pixels: float | None
    reason: str | None = None
    band: float | None = None


def separation(pipeline: Pipeline, first: Stitched) -> Separation:
    """Return the separation for the PSF, signal, blinking and frames of the `first` image."""
    calibration = pipeline.engine.calibration
    if not blinks(calibration.fluctuations):
        return Separation(None, "the movie shows no blinking")
    if not first.variance.any():
        return Separation(None, "the first window is blank")
    fwhm = calibration.psf.fwhm
    if fwhm > _WIDEST_PSF:
        return Separation(None, f"the PSF is over {_WIDEST_PSF} pixels wide, too wide to simulate")
    level = _typical_level(first)

    def dips(pattern: Pattern, widths: NDArray) -> dict[float, float]:
        pipeline.run.progress("Assessing", 0, 1)
        scene = _Strips(pattern, widths.tolist(), fwhm)
        return scene.dips(_solve(pipeline, scene, level))

    try:
        lines: dict[float, float] = {}
        for ladder in _LADDERS:
            lines |= dips(_two_lines, fwhm * np.array(ladder))
            if bracket := _bracket(lines):
                break
        else:
            return Separation(None, f"even lines {_LADDERS[-1][-1]} PSF widths apart are not split")
        lines |= dips(_two_lines, np.linspace(*bracket, 5)[1:-1])
        gap = _crossing(lines, *(_bracket(lines) or bracket))
        return Separation(gap, band=_first_split(dips(_solid_band, gap * _BANDS)))
    except Unsolved as failure:
        return Separation(None, f"the method fails on a simulated tile ({failure})")


def _two_lines() -> tuple[NDArray, NDArray]:
    along = _places(_SPACING)
    return np.tile(along, 2), np.repeat([-0.5, 0.5], len(along))


def _solid_band() -> tuple[NDArray, NDArray]:
    along = _places(_SPACING / 4)
    # Steps of the golden ratio fill the width evenly along any short stretch.
    return along, np.arange(len(along)) * (math.sqrt(5) - 1) / 2 % 1 - 0.5


def _places(spacing: float) -> NDArray:
    """Return even places along a strip, which runs on past the frame's edges."""
    return np.arange(-_LENGTH / 2 - 1, _LENGTH / 2 + 1, spacing)


@dataclass(frozen=True)
class _Strips:
    """Parallel strips of one pattern side by side, each this many pixels wide."""

    pattern: Pattern
    widths: Sequence[float]
    fwhm: float

    @property
    def lanes(self) -> NDArray:
        """The columns that each strip takes up, with its room."""
        return np.add(self.widths, _ROOM * self.fwhm)

    @property
    def shape(self) -> tuple[int, int]:
        rows = math.ceil(_LENGTH * self.fwhm)
        return rows, math.ceil(self.lanes.sum() + _TILT * rows)

    @property
    def centres(self) -> NDArray:
        columns = self.lanes.cumsum() - self.lanes / 2 + (self.shape[1] - self.lanes.sum()) / 2
        return np.stack([np.full_like(columns, self.shape[0] / 2), columns], axis=1)

    def spots(self, psf: PSF) -> NDArray:
        """Return the frame of each emitter."""
        along, across = self.pattern()
        strips = [
            centre + np.outer(self.fwhm * along, _ALONG) + np.outer(width * across, _ACROSS)
            for centre, width in zip(self.centres, self.widths, strict=True)
        ]
        down, right = np.concatenate(strips).T[:, :, None, None]
        rows = np.arange(self.shape[0]) + 0.5
        columns = np.arange(self.shape[1]) + 0.5
        return np.asarray(psf(rows[:, None] - down, columns - right), np.float32)

    def dips(self, image: NDArray) -> dict[float, float]:
        """Return the dip across each strip in its image, by the strip's width."""
        factor = len(image) // self.shape[0]
        found = {}
        for centre, width in zip(self.centres, self.widths, strict=True):
            reach = (width + self.fwhm) / 2 * _ACROSS
            ends = (centre - reach, centre + reach)
            found[width] = dip(line_profile(image, *ends, factor, width=_AVERAGED * self.fwhm))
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


def _solve(pipeline: Pipeline, scene: _Strips, level: float) -> NDArray:
    """Return the image that the run's own engine makes of a scene, smoothed as the run's is."""
    # The scene lies nowhere in the field, so it has the usual PSF.
    engine = recalibrated(pipeline.engine, variation=None)
    region = Region.whole(scene.shape)
    movies = tuple(map(PreparedMovie, _film(scene, engine, level)))
    prepared = Views(movies) if len(movies) > 1 else movies[0]
    job = Job(prepared, Cut(region, region, region), np.ones(scene.shape, bool))
    return ndimage.gaussian_filter(trial(engine, job).share, pipeline.plan.blur * engine.factor)


def _film(scene: _Strips, engine: Engine, level: float) -> Iterator[NDArray]:
    """Yield each view's movie of emitters that blink as the real ones do, at a mean of `level`."""
    found = engine.calibration.fluctuations
    psfs = _in_one_plane([view.psf for view in engine.calibrations])
    spots = [scene.spots(psf) for psf in psfs]
    rng = np.random.default_rng(0)
    frames = min(round(engine.calibration.frames), _MOST_FRAMES)
    # Gaussian blinking will do, as the covariance's chance errors hardly depend on its law.
    brightness = rng.standard_normal((frames, len(spots[0])), np.float32)
    fresh = math.sqrt(1 - found.correlation**2)
    for t in range(1, frames):
        brightness[t] = found.correlation * brightness[t - 1] + fresh * brightness[t]

    # Give typical structure the movie's signal-to-noise ratio. That ratio is measured at low
    # frequencies, where a variance counts as many times as the PSF covers pixels: 1 / `power`.
    variance = ndimage.gaussian_filter(np.sum(spots[0] ** 2, axis=0), 1)
    offsets = np.arange(-4 * _WIDEST_PSF, 4 * _WIDEST_PSF + 1)
    power = np.sum(psfs[0](offsets[:, None], offsets) ** 2)
    noises = [float(view.fluctuations.noise(np.array(level))) for view in engine.calibrations]
    brightness *= math.sqrt(found.snr * noises[0] * power / _typical(variance, variance))
    for own, gain, noise in zip(spots, engine.gains, noises, strict=True):
        movie = np.tensordot(gain * brightness, own, 1)
        movie += math.sqrt(noise) * rng.standard_normal(movie.shape, np.float32)
        yield movie + np.float32(level)


def _in_one_plane(psfs: list[PSF]) -> list[PSF]:
    """Return each view's spot of an emitter that lies midway between their foci."""
    foci = [psf.focus for psf in psfs if isinstance(psf, DepthPSF)]
    return [psf.at(float(np.mean(foci))) if isinstance(psf, DepthPSF) else psf for psf in psfs]


def _typical_level(first: Stitched) -> float:
    """Return the mean brightness where the sample blinks, which sets the noise there."""
    step = math.ceil(max(first.mean.shape) / 256)  # a sample of the pixels is plenty
    return _typical(first.mean[::step, ::step], first.variance[::step, ::step])


def _typical(values: NDArray, variance: NDArray) -> float:
    """Return the median of `values` over the structure, weighted as the calibration does."""
    weights = np.sqrt(variance.clip(0), dtype=float) + 1e-30
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
