"""Unsigned counts that were stored as signed ones."""

import numpy as np

from sparcom.preparation.fault import Survey


def wrapping(survey: Survey) -> str | None:
    """Warn if the highest values have wrapped round to the bottom of a signed integer's range."""
    movie = survey.movie
    darkest = survey.scan.darkest
    bits = 8 if movie.dtype == np.int8 else 16
    span = 2**bits
    if not -span / 2 <= darkest.min() < -span / 4:
        return None
    frame = movie[int(darkest.argmin())].astype(float)
    if not np.array_equal(frame, np.rint(frame)):
        return None
    # Truly negative values lie among other low ones, and wrapped ones among the highest.
    if np.sum(np.diff(frame % span) ** 2) >= 0.9 * np.sum(np.diff(frame) ** 2):
        return None
    return (
        f"Values leap from the top of the int{bits} range to its bottom, so unsigned counts "
        "were stored as signed ones, and the brightest structures are ruined. Save the movie "
        f"as uint{bits}: in NumPy, movie.astype('int{bits}').view('uint{bits}')."
    )
