"""Curves, and emitters along them."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.validation import non_negative, positive

OVERHANG = 6.0  # how far structures run past the field's edge
_STEP = 0.05  # between the vertices of a curve


def unit(angles: NDArray) -> NDArray:
    """Return the unit vectors at these angles from the rows' axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def arc_lengths(size: NDArray) -> NDArray:
    """Return steps along a curve that is long enough to leave the field at both ends."""
    steps = math.ceil(1.5 * (math.hypot(*size) + OVERHANG) / _STEP)
    return _STEP * np.arange(-steps, steps + 1)


def walk(middle: NDArray, headings: NDArray) -> NDArray:
    """Return the curve that takes these headings and has its middle vertex here."""
    curve = _STEP * np.cumsum(unit(headings), axis=0)
    return curve - curve[len(curve) // 2] + middle


def label(curve: NDArray, spacing: float, width: float, rng: np.random.Generator) -> NDArray:
    """Put emitters at even steps along a curve, and uniformly at random across its width."""
    spacing = positive("spacing", spacing)
    width = non_negative("width", width)
    arc = np.r_[0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T))]
    at = np.arange(rng.uniform(0, spacing), arc[-1], spacing)
    centres = np.column_stack([np.interp(at, arc, coordinate) for coordinate in curve.T])
    down, across = np.diff(curve, axis=0)[np.searchsorted(arc, at, "right") - 1].T
    normals = unit(np.arctan2(across, down) + np.pi / 2)
    return centres + width * rng.uniform(-0.5, 0.5, (len(at), 1)) * normals


def crop(emitters: NDArray, size: NDArray) -> NDArray:
    """Drop the emitters that lie far outside the field."""
    positions = emitters[:, :2]
    return emitters[((positions > -OVERHANG) & (positions < size + OVERHANG)).all(axis=1)]
