"""Values that can't be used, that have wrapped round, or that a saturated camera has cut off."""

from collections import Counter

import numpy as np

from sparcom.errors import InputError
from sparcom.preparation.block import split_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.prepared import PreparedMovie
from sparcom.regions import strongest

# The data terms square variances, which must neither overflow nor underflow float32.
_LARGEST_VALUE = 1e9
_SMALLEST_CHANGE = 1e-7

_SIDE = 24  # pixels of the place that is read again
# Of the highest values. Scaling each frame to its own peak leaves them alone in their frames.
_LEAST_TOUCHING = 0.2


def refuse_unusable(surveys: list[Survey]) -> list[Survey]:
    """Refuse values that can't be used, and say in which of several channels they are."""
    for number, survey in enumerate(surveys):
        try:
            require_usable(survey)
        except InputError as error:
            if len(surveys) == 1:
                raise
            name = survey.movie.channel_name or f"{number} of those selected"
            raise InputError(f"Channel {name}: {error} Or leave it out with --channel.") from error
    return surveys


def require_usable(survey: Survey) -> Survey:
    """Return the survey as it is, unless values are not finite, too large, or all but constant."""
    name = survey.movie.name
    scan = survey.scan
    finite = np.isfinite(scan.curves).all(axis=1)
    if not finite.all():
        raise InputError(
            f"{name} holds NaN or infinite values, first in frame {finite.argmin()} of those "
            "selected. Replace them, or leave them out with --frames or --roi."
        )
    spread = np.sqrt(scan.variance.mean(dtype=float) / 6)
    if not (np.abs(scan.curves).max() < _LARGEST_VALUE and spread < _LARGEST_VALUE):
        raise InputError(
            f"{name} has values beyond {_LARGEST_VALUE:.0e}, too large for float32 to square "
            "twice. Divide the movie by a constant."
        )
    if scan.spike.max() >= _SMALLEST_CHANGE**2:
        return survey
    first, second = survey.frames(survey.region, survey.times[:2])
    if np.array_equal(first, second):
        raise InputError(
            f"{name} is constant in time. SPARCOM needs emitters that blink: give the raw movie."
        )
    raise InputError(
        f"{name} changes by less than {_SMALLEST_CHANGE:.0e}, too little for float32 to "
        "square twice. Multiply the movie by a constant."
    )


def wrapping(survey: Survey) -> Survey:
    """Warn if the highest values have wrapped round to the bottom of a signed integer's range."""
    movie = survey.movie
    darkest = survey.scan.darkest
    bits = 8 if movie.dtype == np.int8 else 16
    span = 2**bits
    if not -span / 2 <= darkest.min() < -span / 4:
        return survey
    frame = movie[int(darkest.argmin())].astype(float)
    if not np.array_equal(frame, np.rint(frame)):
        return survey
    # Truly negative values lie among other low ones, and wrapped ones among the highest.
    if np.sum(np.diff(frame % span) ** 2) >= 0.9 * np.sum(np.diff(frame) ** 2):
        return survey
    return survey.warned(
        f"Values leap from the top of the int{bits} range to its bottom, so unsigned counts "
        "were stored as signed ones, and the brightest structures are ruined. Save the movie "
        f"as uint{bits}: in NumPy, movie.astype('int{bits}').view('uint{bits}')."
    )


def saturation(survey: Survey) -> Survey:
    """Warn if values pile up at the highest one, side by side in a frame."""
    judged = survey.bead_free & ~survey.replaced & (survey.scan.spike > 0)
    top = survey.scan.brightest.max(initial=-np.inf, where=judged)
    full = judged & (survey.scan.brightest == top)
    if full.sum() < 3:
        return survey

    # Do those pixels take that value far more often than the values just below it?
    [region] = strongest(1.0 * full, _SIDE)
    source = PreparedMovie(survey.movie, survey.preparation)
    count = touching = 0
    below: Counter[float] = Counter()
    for times in split_times(survey.times):
        frames = source.corrected(region, times).frames
        clipped = (frames == top) & full[region.slices()]
        count += clipped.sum()
        touching += np.sum(clipped[:, 1:] & clipped[:, :-1])
        touching += np.sum(clipped[:, :, 1:] & clipped[:, :, :-1])
        values, counts = np.unique(frames[frames < top], return_counts=True)
        below.update(dict(zip(values[-3:], counts[-3:], strict=True)))
    usual = max((below[value] for value in sorted(below)[-3:]), default=0)
    # Rounded, summed and enlarged frames repeat their highest value too, but the next ones no less.
    if touching < _LEAST_TOUCHING * count or count <= 2 * usual:
        return survey
    return survey.warned(
        f"{full.sum()} pixels reach the same highest value, {top:g}, so the camera was "
        "probably saturated and the brightest structures are distorted. Record with less "
        "light or gain."
    )
