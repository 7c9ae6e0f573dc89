"""Cross-sections, and whether they show two lines or one."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import map_coordinates

from sparcom._arguments import finite_array, non_negative, positive, whole_number
from sparcom.errors import InputError


def line_profile(
    image: ArrayLike, start: ArrayLike, end: ArrayLike, factor: int = 8, width: float = 0.0
) -> NDArray:
    """Return the image along a line, averaged across it.

    Parameters
    ----------
    image : array_like
        The image on the fine grid.
    start, end : (float, float)
        The line's ends, as (row, column) in camera pixels from the outer corner of the first pixel.
    factor : int, optional
        Fine pixels per camera pixel; 1 for an image on the camera's grid.
    width : float, optional
        Width of the strip to average over, in camera pixels.

    Returns
    -------
    ndarray
        Linearly interpolated values at even steps of at most half a fine pixel, with both ends:
        they lie at ``np.linspace(start, end, len(profile))``.

    Examples
    --------
    >>> line_profile(np.arange(12).reshape(3, 4), (1.5, 0.5), (1.5, 2.5), factor=1)
    array([4. , 4.5, 5. , 5.5, 6. ])
    """
    pixels = finite_array("image", image, 2)
    factor = whole_number("factor", factor)
    breadth = non_negative("width", width) * factor
    first = finite_array("start", start, 1) * factor
    last = finite_array("end", end, 1) * factor
    if first.shape != (2,) or last.shape != (2,) or (first == last).all():
        raise InputError(
            f"start and end must be two different (row, column), not {start!r}, {end!r}."
        )
    length = math.dist(first, last)
    normal = (last - first)[::-1] * (-1, 1) / length
    corners = np.array(
        [tip + side * breadth * normal for tip in (first, last) for side in (-0.5, 0.5)]
    )
    if (corners < -1e-9).any() or (corners - pixels.shape > 1e-9).any():
        rows, columns = np.divide(pixels.shape, factor)
        raise InputError(
            f"The strip leaves the image, which is {rows:g} by {columns:g} camera pixels. "
            "Give start, end and width in camera pixels, and check factor."
        )
    along = np.linspace(first, last, math.ceil(2 * length) + 1)
    strands = max(1, math.ceil(2 * breadth))
    across = breadth * ((np.arange(strands) + 0.5) / strands - 0.5)
    places = along.T[:, :, None] + normal[:, None, None] * across
    return map_coordinates(pixels, places - 0.5, order=1, mode="nearest").mean(axis=1)


def dip(profile: ArrayLike, min_height: float = 0.5) -> float:
    """Return the depth of the valley between two peaks, as a share of the lower one.

    The peaks are the profile's highest and the one that rises most above the valley between them.

    Parameters
    ----------
    profile : array_like
        A cross-section whose background is zero.
    min_height : float, optional
        A second peak counts from this share of the highest, so that a faint ripple beside one line
        does not pass for another.

    Returns
    -------
    float
        0 for one peak or none, up to 1 for two that are fully apart.

    Examples
    --------
    >>> dip([0, 5, 3, 4, 0]), dip([0, 1, 0, 9, 0])
    (0.25, 0.0)
    """
    values = np.maximum(finite_array("profile", profile, 1), 0)
    if positive("min_height", min_height) > 1:
        raise InputError(f"min_height is a share of the highest peak, at most 1, not {min_height}.")
    values = values[np.r_[True, np.diff(values) != 0]]  # a plateau counts once
    peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:]))
    if len(peaks) < 2:
        return 0.0
    top = peaks[values[peaks].argmax()]
    peaks = peaks[values[peaks] >= min_height * values[top]]
    rises = [values[peak] - values[min(peak, top) : max(peak, top) + 1].min() for peak in peaks]
    return float(max(rises) / values[peaks[np.argmax(rises)]])
