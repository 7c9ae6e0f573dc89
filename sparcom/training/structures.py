"""Random samples: the prior that the network learns.

Lengths are in widths of the PSF. A structure is a list of parts, each an (n, 2) array of emitters
that share a depth and a dye.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

#: The side of the field.
SIDE = 16.0
#: Emitters this far outside the field still shine into it.
OVERHANG = 2.0

Structures = Callable[[Generator], list[NDArray]]

_AREA = (SIDE + 2 * OVERHANG) ** 2
_STEP = 0.02  # between the vertices of a curve
# Few movies can tell a closer pair from a band, so such pairs would only put gaps into bands.
_CLOSEST = 0.24
_STIFF = 22.0  # the length over which a microtubule bends to and fro


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Return a number that is as likely to lie in any one octave as in another."""
    return float(low * (high / low) ** rng.random())


def smooth_field(rng: Generator, places: NDArray, wavelength: float) -> NDArray:
    """Return a random smooth function at these places, with mean 0 and variance 1."""
    waves = rng.normal(0, 2 * np.pi / wavelength, (places.shape[-1], 8))
    return np.sin(places @ waves + rng.uniform(0, 2 * np.pi, 8)).sum(axis=-1) / 2


def filaments(rng: Generator) -> list[NDArray]:
    """Thin or thick filaments, stiff or winding, from a few to a dense web."""
    width = rng.choice([0, 0, rng.uniform(0.05, 0.2), rng.uniform(0.1, 0.4)])
    label = _Label(rng)
    bend = log_uniform(rng, 0.1, 0.9)
    wave = _STIFF
    if rng.random() < 0.35:
        bend = rng.uniform(0.3, 0.9)
        wave = log_uniform(rng, 3, 12)
    count = round(log_uniform(rng, 2, 22))
    return [label(_curve(rng, bend, wave=wave), width) for _ in range(count)]


def bundles(rng: Generator) -> list[NDArray]:
    """Filaments that run together, and part and cross at shallow angles."""
    width = rng.uniform(0, 0.2)
    label = _Label(rng)
    parts = []
    for _ in range(rng.integers(1, 4)):
        spine = _curve(rng, 0.35)
        looseness = log_uniform(rng, 0.2, 1.6)
        for _ in range(rng.integers(2, 7)):
            offsets = looseness * smooth_field(rng, spine, rng.uniform(25, 70))
            parts.append(label(spine + offsets[:, None] * _normals(spine), width))
    return parts


def pairs_and_bands(rng: Generator, bands: float = 0.68, rounded: bool = False) -> list[NDArray]:
    """Two close lines, or a band with the same second moment, which is even or `rounded`.

    The share `bands` is over half, as bundles, loops and crossings all add pairs of their own.
    """
    label = _Label(rng)
    heading = _heading(rng)
    across = np.array([-np.sin(heading), np.cos(heading)])
    pitch = log_uniform(rng, 2, 5)
    side_by_side = rng.random() < 0.75
    parts = []
    for offset in np.arange(rng.uniform(0, pitch), SIDE, pitch) - SIDE / 2:
        spine = _curve(rng, 0.3)
        if side_by_side:
            spine = _curve(rng, 0.06, heading, SIDE / 2 + offset * across)
        gap = log_uniform(rng, 0.17, 0.55)
        if rng.random() < bands or gap < _CLOSEST:
            profile = _rounded if rounded else _even
            parts.append(label(spine, np.sqrt(3) * gap, profile, lines=2))
        else:
            width = rng.choice([0, 0, 0.1])
            sides = [spine + side * gap * _normals(spine) for side in (-0.5, 0.5)]
            parts.append(np.vstack([label(side, width) for side in sides]))
    return parts


def tubules(rng: Generator) -> list[NDArray]:
    """Wide tubules, filled or with only their walls labelled."""
    label = _Label(rng)
    parts = []
    for _ in range(rng.integers(1, 6)):
        spine = _curve(rng, 0.6)
        width = log_uniform(rng, 0.3, 2.2)
        profile = _hollow if width > 1 and rng.random() < 0.5 else _even
        parts.append(label(spine, width, profile, lines=rng.uniform(1, 2 + 4 * width)))
    return parts


def loops(rng: Generator) -> list[NDArray]:
    """Rings and dented outlines."""
    label = _Label(rng)
    usual = log_uniform(rng, 0.2, 2.5)
    width = rng.choice([0, rng.uniform(0.05, 0.4)])
    dents = rng.choice([0, 0.15])
    parts = []
    for _ in range(round(rng.uniform(3, 14) / usual**0.8)):
        radius = usual * rng.lognormal(0, 0.2)
        angles = np.linspace(0, 2 * np.pi, 200)
        circle = np.c_[np.cos(angles), np.sin(angles)]
        radii = radius * np.exp(dents * smooth_field(rng, circle, 6))
        parts.append(label(rng.uniform(0, SIDE, 2) + radii[:, None] * circle, width))
    return parts


def clusters(rng: Generator) -> list[NDArray]:
    """Blobs with soft edges and discs with sharp ones, round or stretched."""
    usual = log_uniform(rng, 0.03, 1.2)
    count = round(log_uniform(rng, 8, 250) / max(1, 8 * usual))
    discs = rng.random() < 0.35
    density = log_uniform(rng, 20, 150)
    parts = []
    for _ in range(count):
        size = usual * rng.lognormal(0, 0.3)
        places = rng.normal(size=(3 + rng.poisson(density * (size + 6 * size**2)), 2))
        if discs:
            radii = 2 * np.sqrt(rng.random((len(places), 1)))
            places *= radii / np.linalg.norm(places, axis=1, keepdims=True)
        stretch = np.eye(2) + rng.choice([0, 0.3]) * rng.normal(size=(2, 2))
        parts.append(rng.uniform(0, SIDE, 2) + size * places @ stretch)
    return parts


def rows_of_clusters(rng: Generator) -> list[NDArray]:
    """Small clusters or single molecules along curves, evenly spaced or not."""
    spacing = log_uniform(rng, 0.45, 1.6)
    jitter = rng.choice([0.02, 0.1, 0.4])
    size = log_uniform(rng, 0.02, 0.13)
    dyes = log_uniform(rng, 1, 30)
    bend = log_uniform(rng, 0.1, 0.9)
    parts = []
    for _ in range(round(log_uniform(rng, 3, 12))):
        curve = _curve(rng, bend)
        along = (spacing * rng.lognormal(0, jitter, len(curve))).cumsum() / _STEP
        centres = curve[along[along < len(curve)].astype(int)]
        counts = rng.poisson(dyes, len(centres)) if jitter > 0.05 else round(dyes)
        places = centres.repeat(counts, axis=0)
        parts.append(places + rng.normal(0, size, places.shape))
    return parts


def molecules(rng: Generator, fewest: float = 0.1) -> list[NDArray]:
    """Scattered molecules, from a few to a crowd, at times in pairs or denser in some places."""
    places = _anywhere(rng, round(log_uniform(rng, fewest, 25) * _AREA))
    if rng.random() < 0.3:
        level = smooth_field(rng, places, log_uniform(rng, 6, 30))
        places = places[rng.random(len(places)) < (1 + np.tanh(level + 0.3)) / 2]
    paired = places[rng.random(len(places)) < rng.choice([0, 0, 0, 0.4])]
    places = np.vstack([places, paired + rng.normal(0, 0.3, paired.shape)])
    return np.array_split(places, 8)


def sheets(rng: Generator) -> list[NDArray]:
    """A labelled area: even, cloudy, or with edges and holes that are sharp or soft."""
    places = _anywhere(rng, round(log_uniform(rng, 8, 90) * _AREA))
    level = smooth_field(rng, places, log_uniform(rng, 8, 40)) + rng.uniform(-0.8, 0.8)
    steepness = rng.choice([0, 1, 2, 5, 100, 100])
    return [places[rng.random(len(places)) < (1 + np.tanh(steepness * level / 2)) / 2]]


# How often each kind is drawn. Molecules and clusters are about as common as thin lines, so that
# the network prefers neither.
_KINDS = {
    filaments: 0.25,
    bundles: 0.06,
    pairs_and_bands: 0.13,
    tubules: 0.05,
    loops: 0.06,
    molecules: 0.23,
    clusters: 0.09,
    rows_of_clusters: 0.08,
    sheets: 0.05,
}


def assorted(rng: Generator) -> list[NDArray]:
    """Return one kind of structure, or now and then two or three, and at times stray dyes."""
    kinds = list(_KINDS)
    count = rng.choice([1, 2, 3], p=[0.8, 0.17, 0.03])
    chosen = rng.choice(len(kinds), count, p=list(_KINDS.values()))
    parts = [part for index in chosen for part in kinds[index](rng)]
    if rng.random() < 0.2:
        parts.append(_anywhere(rng, round(log_uniform(rng, 0.03, 1.5) * _AREA)))
    return parts


def _even(across: NDArray) -> NDArray:
    return across


def _hollow(across: NDArray) -> NDArray:
    """Move places that are even from -½ to ½ onto the wall of a tube, as seen from above."""
    return np.sin(np.pi * across) / 2


def _rounded(across: NDArray) -> NDArray:
    """Gather such places towards the middle, as in a filled tube, and keep their variance."""
    return 0.42 * np.arcsin(2 * across)


class _Label:
    """Puts emitters along curves: evenly or at random, and in some samples patchily."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._spacing = 1 / log_uniform(rng, 9, 70)
        self._even = rng.random() < 0.6
        self._patchiness = rng.choice([0, 1, 50], p=[0.78, 0.11, 0.11])
        self._patch = log_uniform(rng, 0.15, 0.8)

    def __call__(
        self, curve: NDArray, width: float, profile: Callable = _even, lines: float = 1
    ) -> NDArray:
        """Return as many emitters as this many thin lines would have, spread over a width."""
        rng = self._rng
        spacing = self._spacing / lines
        arc = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
        at = np.arange(rng.uniform(0, spacing), arc[-1], spacing)
        if self._patchiness and len(at) > 1:
            level = ndimage.gaussian_filter(rng.normal(size=len(at)), self._patch / spacing)
            odds = self._patchiness * (level / level.std() + 0.3)
            at = at[rng.random(len(at)) < (1 + np.tanh(odds)) / 2]
        # Steps of the golden ratio fill the width evenly along any short stretch.
        across = np.arange(len(at))[:, None] * 0.618034 % 1 - 0.5
        if not self._even:
            at = at + rng.normal(0, 3 * spacing, len(at))
            across = rng.uniform(-0.5, 0.5, (len(at), 1))
        table = np.c_[curve, _normals(curve)]
        found = np.array([np.interp(at, arc, column) for column in table.T]).T
        return found[:, :2] + width * profile(across) * found[:, 2:]


def _curve(
    rng: Generator,
    bend: float,
    heading: float | None = None,
    middle: NDArray | None = None,
    wave: float = _STIFF,
) -> NDArray:
    """Return a curve whose heading strays by about `bend` radians. One in five ends in sight."""
    reach = 1.5 * SIDE if rng.random() < 0.8 else rng.uniform(1, 8)
    along = np.arange(-reach, reach, _STEP)[:, None]
    strays = bend * rng.choice([0, 1], p=[0.15, 0.85]) * smooth_field(rng, along, wave)
    headings = strays + (_heading(rng) if heading is None else heading)
    curve = _STEP * np.c_[np.cos(headings), np.sin(headings)].cumsum(axis=0)
    return curve - curve[len(curve) // 2] + (rng.uniform(0, SIDE, 2) if middle is None else middle)


def _heading(rng: Generator) -> float:
    """Return any direction, or now and then that of the camera's columns, the hardest one."""
    return rng.uniform(0, np.pi) * (rng.random() < 0.85)


def _normals(curve: NDArray) -> NDArray:
    down, across = np.gradient(curve, axis=0).T
    return np.c_[-across, down] / np.hypot(down, across)[:, None]


def _anywhere(rng: Generator, count: int) -> NDArray:
    return rng.uniform(-OVERHANG, SIDE + OVERHANG, (count, 2))
