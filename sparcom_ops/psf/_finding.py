"""Finding the bright objects in a z-stack."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

_OUTLINE = 0.35  # share of an object's height at which it ends; low enough to join a PSF's rings
_CROWDED_OUTLINE = 0.7  # finds an object on the skirt of a brighter one, but no ripple there
_SIGNIFICANCE = 8  # standard deviations, which the brightest noise of a billion voxels stays under
_FAINTEST = 2e-3  # of the brightest object: the floor where there is no noise
_LARGEST = 48  # radius in pixels of the largest object
_PARTS = 5  # a hot pixel must show in each of this many ranges of depth
_NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])
_SURROUND = np.array([(i, j) for i in (-2, 0, 2) for j in (-2, 0, 2) if i or j])


@dataclass(frozen=True)
class Blob:
    """A bright object, as the stack's projection shows it."""

    pixels: NDArray  # (n, 2) indices within its outline
    heights: NDArray  # (n,) above the background
    crowded: bool = False  # whether it stands on the skirt of a brighter object

    @property
    def peak(self) -> float:
        """Its greatest height."""
        return self.heights.max()

    @property
    def centre(self) -> NDArray:
        """Its centroid, as an index."""
        return np.average(self.pixels, axis=0, weights=self.heights - 0.9 * self.heights.min())

    @property
    def radius(self) -> float:
        """Twice the root mean square distance from the centre: well outside its outline."""
        squared = ((self.pixels - self.centre) ** 2).sum(axis=1)
        return 2 * math.sqrt(np.average(squared, weights=self.heights)) + 0.5


def noise_level(stack: NDArray) -> float:
    """Return the standard deviation of the noise where the stack is dark."""
    image = stack[len(stack) // 2].astype(float)
    # A mixed difference of unit gain cancels whatever is smooth.
    ripple = np.abs(np.diff(np.diff(image, axis=0), axis=1)) / 2
    # A median of whole counts is too coarse, so it only sets the outliers aside.
    kept = ripple[ripple <= 3 * np.quantile(ripple, 0.8)]
    return math.sqrt(np.mean(kept**2))


def correct_lone_pixels(stack: NDArray, noise: float) -> None:
    """Replace hot and dead pixels and cosmic rays, in place, from their neighbours."""
    parts = [part.mean(axis=0) for part in np.array_split(stack, _PARTS)]
    steady = noise / math.sqrt(len(stack) // _PARTS)
    # A hot pixel shines at every depth, so it shows best where a bead's own light is least.
    darkest = np.min(parts, axis=0)
    # A PSF may have dark places, but none under the background.
    sunken = np.minimum(np.max(parts, axis=0), np.median(darkest))
    faulty = np.vstack([_spikes(darkest, steady), _spikes(-sunken, steady)])
    for image in stack:
        _interpolate(image, faulty)
        _interpolate(image, _spikes(image, noise))


def _around(image: NDArray, where: NDArray, offsets: NDArray) -> NDArray:
    """Return the values at these offsets from each pixel, mirrored about it at the image's edge."""
    index = where[:, None] + offsets
    index = np.where((index < 0) | (index >= image.shape), where[:, None] - offsets, index)
    return image[index[..., 0], index[..., 1]]


def _spikes(image: NDArray, noise: float) -> NDArray:
    """Return the pixels that stand out from their neighbours more sharply than optics allow."""
    where = np.argwhere(image > ndimage.uniform_filter(image, 3) + 3 * noise)
    # The second brightest neighbour, as the brightest may be faulty too.
    shoulder = np.sort(_around(image, where, _NEIGHBOURS), axis=1)[:, -2]
    drop = np.maximum(shoulder - np.median(_around(image, where, _SURROUND), axis=1), 0)
    light = np.maximum(shoulder - np.median(image[::2, ::2]), 0)
    # Even a PSF 1.4 pixels wide falls only three times as far in its first step as in its second.
    # Rings and shot noise add to a pixel less than the light around it.
    return where[image[tuple(where.T)] - shoulder > 4 * drop + light + 5 * noise]


def _interpolate(image: NDArray, where: NDArray) -> None:
    """Predict pixels from their eight neighbours, with weights that are exact for a cubic."""
    # A median first, so that one faulty pixel does not spoil the next.
    image[tuple(where.T)] = np.median(_around(image, where, _NEIGHBOURS), axis=1)
    weights = np.where(_NEIGHBOURS.all(axis=1), -0.25, 0.5)
    image[tuple(where.T)] = _around(image, where, _NEIGHBOURS) @ weights


def find_blobs(stack: NDArray, noise: float) -> list[Blob]:
    """Return the stack's bright objects, brightest first."""
    projection = np.full(stack.shape[1:], -np.inf, np.float32)
    for image in stack:
        smooth = ndimage.gaussian_filter(image, 1.0)
        np.maximum(projection, smooth - np.median(smooth[::2, ::2]), out=projection)
    projection -= ndimage.grey_opening(projection, 2 * _LARGEST + 1)
    projection -= np.quantile(projection, 0.25)
    # The Gaussian filter leaves 0.28 of the noise, and up to twice that in a corner.
    floor = max(_SIGNIFICANCE * 0.28 * noise, _FAINTEST * projection.max())
    highest = projection == ndimage.maximum_filter(projection, 5)
    peaks = np.argwhere(highest & (projection > floor))

    blobs = []
    claimed = np.zeros(projection.shape, bool)
    for peak in peaks[np.argsort(-projection[tuple(peaks.T)], kind="stable")]:
        corner = np.maximum(peak - _LARGEST, 0)
        box = tuple(map(slice, corner, peak + _LARGEST + 1))
        if claimed[*peak]:
            continue
        for outline in (_OUTLINE, _CROWDED_OUTLINE):
            labels, _ = ndimage.label(projection[box] >= outline * projection[*peak])
            inside = labels == labels[*(peak - corner)]
            if claimed[box][inside].any():
                continue
            blob = Blob(np.argwhere(inside) + corner, projection[box][inside], outline != _OUTLINE)
            # A blob that is centred on a brighter object is one of its rings.
            if not claimed[*np.rint(blob.centre).astype(int)]:
                blobs.append(blob)
            claimed[box] |= inside
            break
    return _with_lobes_joined(blobs, stack)


def _with_lobes_joined(blobs: list[Blob], stack: NDArray) -> list[Blob]:
    """Join the two lobes of a PSF such as a double helix. Each is the other's nearest object."""
    if len(blobs) < 2:
        return blobs
    centres = [blob.centre for blob in blobs]
    nearest = KDTree(centres).query(centres, [2])[1][:, 0]
    joined = dict(enumerate(blobs))
    for index, other in enumerate(nearest):
        mutual = other > index and nearest[other] == index
        if mutual and _are_lobes(blobs[index], blobs[other], stack):
            lobes = (blobs[index], joined.pop(other))
            pixels = np.concatenate([lobe.pixels for lobe in lobes])
            joined[index] = Blob(pixels, np.concatenate([lobe.heights for lobe in lobes]))
    return list(joined.values())


def _are_lobes(brighter: Blob, fainter: Blob, stack: NDArray) -> bool:
    """Whether two objects are close, about as bright, and move against each other with depth."""
    close = math.dist(brighter.centre, fainter.centre) < 4 * brighter.radius
    if not close or fainter.peak <= 0.4 * brighter.peak:
        return False
    one = _travel(brighter, stack)
    two = _travel(fainter, stack)
    # Separate beads all travel alike, to within a small part of their size.
    return one @ two < 0 and math.dist(one, two) > brighter.radius / 4


def _travel(blob: Blob, stack: NDArray) -> NDArray:
    """Return how far the object moves from the stack's lower half to its upper."""
    values = stack[:, blob.pixels[:, 0], blob.pixels[:, 1]]
    weights = (values - values.min(axis=1, keepdims=True)).astype(float) ** 2 + 1e-30
    lower, upper = np.array_split(weights, 2)
    return (upper.sum(axis=0) / upper.sum() - lower.sum(axis=0) / lower.sum()) @ blob.pixels


def usable_blobs(blobs: list[Blob], stack: NDArray) -> list[int]:
    """Return the indices of the objects that are whole and not saturated, or say why none is."""
    if not blobs:
        raise ValueError(
            "The stack shows no bead above its noise. Pass a z-stack of bright beads on a dark "
            "ground, as (slices, rows, columns)."
        )
    last = np.array(stack.shape[1:]) - 1
    whole = [
        i
        for i, blob in enumerate(blobs)
        if not blob.crowded and min(*blob.centre, *(last - blob.centre)) >= blob.radius
    ]
    if not whole:
        raise ValueError(
            "Every bright object in the stack is cut off by its edge, or too large for a bead. "
            "Record or crop the stack with room around a bead."
        )
    top = float(stack.max())
    # A bead is saturated if several of its voxels have the stack's top value. Three show it if that
    # is a converter's limit. Otherwise it takes nine, as a symmetric bead without noise has eight.
    least = 3 if top in (2**bits - 1 for bits in range(10, 17)) else 9
    clear = [i for i in whole if (stack[:, *blobs[i].pixels.T] == top).sum() < least]
    if not clear:
        raise ValueError(
            f"The beads are saturated: their peaks are cut flat at {top:g}. Record the stack "
            "with less light or a shorter exposure."
        )
    return clear
