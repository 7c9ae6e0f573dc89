"""Images as they are shown: small enough for a screen, as levels from 0 to 1, and in colour."""

import io
import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from numpy.typing import NDArray
from PIL import Image

from sparcom.io.output.writer import planes_of

#: The most pixels along a side of a picture.
LARGEST_SIDE = 1024
#: The colour map of images.
COLOURS = "inferno"
#: The share of the structure that saturates, so that a few bright emitters don't darken the rest.
SATURATED = 0.01
#: The power that lifts faint pixels. Variance goes with the square of the brightness.
GAMMA = 0.7

# The colours of depth span all but this share of the light on each side. Most samples fill only a
# few of the planes, and would otherwise come out in one hue.
_BEYOND = 0.02
# Green and magenta add up to white, and the colour-blind can tell them apart.
_TINTS = ((0, 1, 0), (1, 0, 1), (0, 0.7, 1), (1, 0.6, 0), (1, 0.2, 0.2), (0.7, 0.7, 0.7))


def _at_full_brightness(colours: NDArray) -> NDArray:
    largest = colours.max(axis=-1, keepdims=True)
    return (colours / np.where(largest > 0, largest, 1)).clip(0, 1)


#: From blue through green to red. Turbo's own ends are dark, and would pass for faint structure.
HUES = ListedColormap(_at_full_brightness(colormaps["turbo"](np.linspace(0.12, 0.88, 256))[:, :3]))

#: The depths, in nanometres, that get the first colour and the last.
DepthScale = tuple[float, float]


def _depth_scale(volumes: Sequence[NDArray], depths: NDArray) -> DepthScale:
    """Return the scale that spans the planes which hold the light."""
    light = np.sum([[np.nansum(plane) for plane in volume] for volume in volumes], axis=0)
    if not 0 < light.sum() < math.inf:
        return depths[0], depths[-1]
    first, last = np.searchsorted(np.cumsum(light) / light.sum(), (_BEYOND, 1 - _BEYOND))
    # Over fewer than five planes, the depth's chance error would look like structure.
    more = max(0, math.ceil((4 - (last - first)) / 2))
    return tuple(np.take(depths, (first - more, last + more), mode="clip").tolist())


def depth_labels(scale: DepthScale) -> list[str]:
    """Return the two ends as text."""
    return [f"{round(depth):+d} nm".replace("-", "−").replace("+0", "0") for depth in scale]


def tints(count: int) -> NDArray:
    """Return the (red, green, blue) of each of so many channels."""
    return np.resize(_TINTS, (count, 3))


def overlay(levels: Sequence[NDArray] | NDArray) -> NDArray:
    """Return pictures of one field added up, each in its own colour."""
    return np.tensordot(levels, tints(len(levels)), (0, 0)).clip(0, 1)


def sharp_pictures(
    images: Sequence[NDArray], depths: NDArray | None, side: int = LARGEST_SIDE
) -> tuple[NDArray, DepthScale | None]:
    """Return images as levels on one scale, or volumes from above, in colours by depth.

    Structures that lie over each other mix their colours, and so claim no depth between them.
    """
    if depths is None:
        return lifted(np.array([shrunk(image, side) for image in images])), None
    scale = _depth_scale(images, depths)
    colours = HUES(scaled(depths, *scale))[:, :3]
    projections = []
    hues = []
    for volume in images:
        projection = mixture = np.zeros(())
        for plane, colour in zip(volume, colours, strict=True):
            small = shrunk(plane, side)
            projection = projection + small
            mixture = mixture + small[..., None] * colour
        projections.append(projection)
        hues.append(_at_full_brightness(mixture))
    return lifted(np.array(projections))[..., None] * hues, scale


def overview(image: NDArray, side: int = LARGEST_SIDE) -> NDArray:
    """Return an image that is `shrunk`, or a volume that is shrunk and added up plane by plane."""
    return sum((shrunk(plane, side) for plane in planes_of(image)), np.zeros(()))


def shrunk(image: NDArray, side: int = LARGEST_SIDE) -> NDArray:
    """Return the same field in at most `side` pixels a side, reading one strip at a time.

    Pixels are averaged, never skipped, so that thin structures survive.
    """
    step = math.ceil(max(image.shape) / side)
    edges = (np.linspace(0, count, math.ceil(count / step) + 1) for count in image.shape)
    rows, columns = (along.round().astype(int) for along in edges)
    strips = (
        image[top:bottom].mean(axis=0, dtype=float) for top, bottom in itertools.pairwise(rows)
    )
    small = np.array([np.add.reduceat(strip, columns[:-1]) for strip in strips]) / np.diff(columns)
    return np.nan_to_num(small, copy=False, posinf=0, neginf=0)


def scaled(values: NDArray, low: float, high: float) -> NDArray:
    """Return levels that run from 0 at `low` to 1 at `high`."""
    return ((values - low) / ((high - low) or 1)).clip(0, 1)


def mean_levels(mean: NDArray, side: int = LARGEST_SIDE) -> NDArray:
    """Return a camera image on a linear scale that leaves out its offset and its outliers."""
    small = shrunk(mean, side)
    return scaled(small, *np.quantile(small, (0.005, 0.998)))


def sharp_levels(image: NDArray) -> NDArray:
    """Return a super-resolved image, on a scale that a few bright emitters don't darken."""
    return lifted(shrunk(image))


def lifted(values: NDArray) -> NDArray:
    """Return levels from 0 upwards, with the brightest saturated and the faint ones lifted."""
    # A thousandth of the peak is black on any screen, and the empty ground must not set the scale.
    seen = values[values > 1e-3 * max(values.max(), 0)]
    return scaled(values, 0, np.quantile(seen, 1 - SATURATED) if seen.size else 1) ** GAMMA


def as_png(levels: NDArray, colours: str = COLOURS) -> bytes:
    """Return levels as a PNG of one byte a pixel, or rows × columns × 3 of them as colours."""
    picture = Image.fromarray((255 * levels).round().astype(np.uint8))
    if levels.ndim == 2:
        palette = HUES if colours == "hues" else colormaps[colours]
        picture.putpalette(palette(np.arange(256), bytes=True)[:, :3].tobytes())
    file = io.BytesIO()
    picture.save(file, "PNG")
    return file.getvalue()


def ramp_png(colours: str) -> bytes:
    """Return a picture of a colour map, one pixel high."""
    return as_png(np.linspace(0, 1, 256)[None], colours)


def scale_bar(columns: int, pixel_size: float | None) -> tuple[float, str]:
    """Return a round length, as a share of a field's width in camera pixels and as text.

    Examples
    --------
    >>> scale_bar(50, 100), scale_bar(10, None)
    ((0.2, '1 µm'), (0.2, '2 camera pixels'))
    """
    width = columns * (pixel_size or 1)
    decade = 10.0 ** math.floor(math.log10(width / 4))
    length = max(n * decade for n in (1, 2, 5) if n == 1 or n * decade <= width / 4)
    if not pixel_size:
        return length / width, f"{length:g} camera pixel{'s' * (length != 1)}"
    return length / width, f"{length / 1000:g} µm" if length >= 1000 else f"{length:g} nm"
