"""Scenes: (n, 2) arrays of emitters, at (row, column) positions in camera pixels.

A scene with depth has it in a third column.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.validation import grid_shape, non_negative, positive, seeded, whole_number

OVERHANG = 6.0  # how far structures run past the field's edge
_STEP = 0.05  # between the vertices of a curve


def filaments(
    shape: tuple[int, int],
    count: int = 8,
    spacing: float = 0.12,
    width: float = 0.0,
    seed: int = 0,
    *,
    depth: float | None = None,
) -> NDArray:
    """Return curved filaments that cross each other and run past the field's edge.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    count : int, optional
        Number of filaments.
    spacing : float, optional
        Length of filament per emitter.
    width : float, optional
        Emitters are spread uniformly over this width. Lower `spacing` to fill it densely.
    seed : int, optional
        Chooses the curves, which do not depend on `spacing`, `width` or `depth`.
    depth : float, optional
        Each filament then rises and falls smoothly within this distance of focus, and the result
        is (n, 3), as (row, column, depth).

    Examples
    --------
    >>> filaments((32, 32), count=4).shape[1]
    2
    >>> filaments((32, 32), count=4, depth=5.0).shape[1]
    3
    """
    size = np.array(grid_shape(shape))
    strands = []
    paths, labels, slopes = seeded(seed).spawn(3)
    along = arc_lengths(size)
    for index in range(whole_number("count", count)):
        # Steps of the golden angle keep the headings apart, so that filaments cross.
        heading = 2.4 * index + paths.uniform(-0.5, 0.5)
        periods = max(size.mean(), 24) * paths.uniform(0.6, 2.5, (3, 1))
        bends = 0.25 * np.sin(2 * np.pi * (along / periods + paths.random((3, 1)))).sum(axis=0)
        curve = walk(size * paths.uniform(0.15, 0.85, 2), heading + bends)
        strand = label(curve, spacing, width, labels)
        if depth is not None:
            # It slopes to and fro in ±depth, as two waves. Their periods, in pixels, are short
            # enough for a small field to hold the whole range.
            periods = slopes.uniform((60, 35), (120, 60))[:, None]
            turns = spacing * np.arange(len(strand)) / periods + slopes.random((2, 1))
            depths = non_negative("depth", depth) * np.sin(2 * np.pi * turns).mean(axis=0)
            strand = np.c_[strand, depths]
        strands.append(strand)
    return crop(np.vstack(strands), size)


def sheet(shape: tuple[int, int], density: float = 10.0, seed: int = 0) -> NDArray:
    """Return an evenly labelled sheet that runs past the field's edge.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    density : float, optional
        Emitters on each camera pixel, placed independently at random.
    seed : int, optional
        Chooses their places.

    Examples
    --------
    >>> sheet((8, 8), density=2).shape
    (800, 2)
    """
    extent = np.array(grid_shape(shape)) + 2 * OVERHANG
    count = round(positive("density", density) * extent.prod())
    return extent * seeded(seed).random((count, 2)) - OVERHANG


def line_pair(
    shape: tuple[int, int],
    separation: float,
    spacing: float = 0.12,
    angle: float = 0.0,
    seed: int = 0,
) -> NDArray:
    """Return two parallel lines across the field, one on each side of its centre.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    separation : float
        Distance between the lines; 0 gives a single line.
    spacing : float, optional
        Length of line per emitter.
    angle : float, optional
        Degrees from the rows' axis towards the columns': at 0 the lines run from top to bottom.
    seed : int, optional
        Chooses where along the lines the emitters start.

    Examples
    --------
    >>> np.unique(line_pair((16, 16), separation=0.8)[:, 1])
    array([7.6, 8.4])
    """
    size = np.array(grid_shape(shape))
    rng = seeded(seed)
    half = non_negative("separation", separation) / 2
    if not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}.")
    cos, sin = unit(np.radians(angle))
    ends = size / 2 + np.outer(arc_lengths(size)[[0, -1]], (cos, sin))
    sides = (-half, half) if half else (0.0,)
    lines = [label(ends + side * np.array([-sin, cos]), spacing, 0.0, rng) for side in sides]
    return crop(np.vstack(lines), size)


def rings(
    shape: tuple[int, int],
    count: int = 6,
    radius: float = 1.0,
    spacing: float = 0.12,
    seed: int = 0,
) -> NDArray:
    """Return rings inside the field, at least a pixel apart.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    count : int, optional
        Number of rings.
    radius : float, optional
        Their radius.
    spacing : float, optional
        Length of arc per emitter.
    seed : int, optional
        Chooses their places.

    Examples
    --------
    >>> rings((32, 32), count=3, radius=2.0, spacing=np.pi / 10).shape
    (120, 2)
    """
    radius = positive("radius", radius)
    rng = seeded(seed)
    each = max(1, round(2 * np.pi * radius / positive("spacing", spacing)))
    centres = points(shape, count, 2 * radius + 1, margin=radius + 1, seed=seed)
    angles = 2 * np.pi * (np.arange(each) + rng.random((count, 1))) / each
    return (centres[:, None] + radius * unit(angles)).reshape(-1, 2)


def points(
    shape: tuple[int, int],
    count: int = 10,
    separation: float = 4.0,
    margin: float = 2.0,
    seed: int = 0,
) -> NDArray:
    """Return isolated emitters at random places.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    count : int, optional
        Number of emitters.
    separation : float, optional
        Least distance between two of them.
    margin : float, optional
        Least distance from the field's edge.
    seed : int, optional
        Chooses their places.

    Examples
    --------
    >>> points((32, 32), count=5).shape
    (5, 2)
    """
    size = np.array(grid_shape(shape))
    rng = seeded(seed)
    separation = non_negative("separation", separation)
    margin = non_negative("margin", margin)
    chosen = np.empty((whole_number("count", count), 2))
    found = 0
    for _ in range(100 * count if size.min() >= 2 * margin else 0):
        chosen[found] = rng.uniform(margin, size - margin)
        found += bool((np.hypot(*(chosen[:found] - chosen[found]).T) >= separation).all())
        if found == count:
            return chosen
    raise ValueError(
        f"Only {found} of {count} fit in a field of {tuple(shape)}, {separation:g} pixels apart "
        f"and {margin:g} from the edge. Ask for fewer, or use a larger field."
    )


def hollow_features(shape: tuple[int, int], spacing: float = 0.12, seed: int = 0) -> NDArray:
    """Return fine features with cavities, like those in the paper's comparison of methods.

    The features are slim closed outlines on a grid of cells about 10 pixels wide. Their cavities
    widen from 0.6 pixels in the first to 1.6 in the last.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    spacing : float, optional
        Length of outline per emitter.
    seed : int, optional
        Chooses their lengths, bends and directions.

    Examples
    --------
    >>> bool((hollow_features((32, 32)) < 32).all())
    True
    """
    size = np.array(grid_shape(shape))
    rng = seeded(seed)
    cells = np.maximum(size // 10, 1)
    centres = (np.argwhere(np.ones(cells)) + 0.5) * size / cells
    turn = np.linspace(0, 2 * np.pi, 400)
    outlines = []
    for centre, cavity in zip(centres, np.linspace(0.6, 1.6, len(centres)), strict=True):
        along = rng.uniform(0.22, 0.36) * (size / cells).min() * np.cos(turn)
        across = cavity / 2 * np.sin(turn) + rng.uniform(-0.08, 0.08) * along**2
        axes = unit(rng.uniform(0, np.pi) + np.array([0, np.pi / 2]))
        outlines.append(centre + rng.uniform(-0.5, 0.5, 2) + np.c_[along, across] @ axes)
    return np.vstack([label(outline, spacing, 0.0, rng) for outline in outlines])


def thick_filaments(
    shape: tuple[int, int],
    width: float = 0.75,
    gap: float = 0.6,
    spacing: float = 0.03,
    seed: int = 0,
) -> NDArray:
    """Return four thick filaments, like those in the paper's comparison of regularizers.

    Two run side by side from top to bottom, passing the field's centre straight down, one on each
    side. The other two cross them above and below.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns of the field.
    width : float, optional
        Width of a filament, filled uniformly.
    gap : float, optional
        Empty space between the close pair.
    spacing : float, optional
        Length of filament per emitter.
    seed : int, optional
        Chooses the emitters' places within the filaments.

    Examples
    --------
    >>> thick_filaments((32, 32)).shape[1]
    2
    """
    size = np.array(grid_shape(shape))
    rng = seeded(seed)
    half = (non_negative("width", width) + non_negative("gap", gap)) / 2
    phase = 2 * np.pi * arc_lengths(size) / size.max()
    heading = 0.25 * (1 - np.cos(phase))
    middle = walk(size / 2, heading)
    normal = unit(heading + np.pi / 2)
    curves = [
        middle - half * normal,
        middle + half * normal,
        walk(size * (0.2, 0.5), 1.45 + 0.35 * np.sin(phase)),
        walk(size * (0.8, 0.5), 1.8 - 0.3 * np.sin(0.8 * phase + 1)),
    ]
    return crop(np.vstack([label(curve, spacing, width, rng) for curve in curves]), size)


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
