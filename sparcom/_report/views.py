"""A result's images as pictures, whether it is flat, a volume, a composite or a time-lapse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.pictures import LARGEST_SIDE, DepthScale
from sparcom.regions import Region

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

#: Camera pixels along an enlarged part: at factor 8, each image pixel then fills two on the screen.
DETAIL_SIDE = 48


def is_time_lapse(result: Reconstruction) -> bool:
    """Whether the image's first axis is time."""
    return result.image.ndim > 2 + (result.depths is not None) + bool(result.channels)


def first_window(result: Reconstruction, array: NDArray, region: Region | None = None) -> NDArray:
    """Return the image or its uncertainty, in a region and of a time-lapse only the first."""
    first = array[0] if is_time_lapse(result) else array
    return first if region is None else first[..., *region.slices(factor=result.factor)]


def mean(result: Reconstruction, region: Region | None = None) -> NDArray:
    """Return the diffraction-limited picture."""
    means = result.mean if region is None else result.mean[..., *region.slices()]
    if result.channels:
        return pictures.overlay([pictures.mean_levels(channel) for channel in means])
    return pictures.mean_levels(means)


def sharp(
    result: Reconstruction, images: Sequence[NDArray], side: int = LARGEST_SIDE
) -> tuple[NDArray, DepthScale | None]:
    """Return pictures of some of a result's images on one scale, or on one for each channel."""
    if not result.channels:
        return pictures.sharp_pictures(images, result.depths, side)
    small = [[pictures.overview(c, side) for c in np.moveaxis(image, -3, 0)] for image in images]
    return pictures.overlay([pictures.lifted(own) for own in np.swapaxes(small, 0, 1)]), None


def windows(
    result: Reconstruction, count: int, side: int
) -> tuple[dict[str, NDArray], DepthScale | None]:
    """Return pictures of a few windows, spread over the time-lapse, by their titles."""
    chosen = np.unique(np.linspace(0, len(result.image) - 1, count).round().astype(int))
    levels, scale = sharp(result, [result.image[index] for index in chosen], side)

    def title(index: int) -> str:
        time = f", {index * result.frame_interval:.4g} s" if result.frame_interval else ""
        fault = not result.channels and result.windows and result.windows[index].fault
        return f"Window {index + 1} of {len(result.image)}{time}" + (f": {fault}" if fault else "")

    return dict(zip(map(title, chosen), levels, strict=True)), scale


def brightest_part(result: Reconstruction) -> Region:
    """Return the camera pixels around the brightest part of the first image."""
    small = pictures.overview(first_window(result, result.image))
    shape = result.mean.shape
    zoom = np.divide(small.shape, shape)
    sides = np.minimum(shape, DETAIL_SIDE)
    density = ndimage.gaussian_filter(small, zoom * sides / 4, truncate=2)
    centre = np.add(np.unravel_index(density.argmax(), small.shape), 0.5) / zoom
    top, left = (centre - sides / 2).round().astype(int).clip(0, shape - sides).tolist()
    return Region(top, top + int(sides[0]), left, left + int(sides[1]))


def where(result: Reconstruction, region: Region) -> str:
    """Return a region in words, counted in the whole field as --roi counts."""
    if region.shape == result.mean.shape:
        return "the whole field"
    top, bottom, left, right = np.add(region, np.repeat(result.origin, 2) // result.factor)
    return f"camera rows {top}:{bottom} and columns {left}:{right}"
