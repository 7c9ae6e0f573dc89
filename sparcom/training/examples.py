"""Examples to learn from: what the real pipeline shows the network, beside the truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sparcom.api import tiles
from sparcom.errors import InputError
from sparcom.methods.learned import learned_method
from sparcom.methods.learned.evidence import MAPS, Evidence, Examiner
from sparcom.methods.learned.network import Network
from sparcom.training.filming import Film, film
from sparcom.training.structures import Structures

#: The side of the crops that the network trains on, in pixels of the fit's grid: about ten spots.
CROP = 96
# Crops may overhang an example by this much, as the network's input is padded to a multiple of 8.
_OVERHANG = 4
# The movie barely sees the fit's margin, and the margin is never shown.
_MARGIN_WEIGHT = 0.1


class Batch(NamedTuple):
    """Crops, as examples × channels × rows × columns.

    `truths` are twice as fine as the rest, and hold the variances and the expected ones.
    """

    maps: NDArray
    log_scale: NDArray
    weight: NDArray
    truths: NDArray


def make_examples(structures: Structures, weights: Path, rng: Generator) -> list[NDArray]:
    """Film a sample, and return an example for each pass of the network, or none if unusable."""
    network = Network(weights)
    filmed = film(structures, rng)
    # The sample keeps still, and all of it is in the truth.
    options: dict[str, Any] = {"drift": False, "fiducials": False, "tile": 1024, "workers": 1}
    if rng.random() < (0.4 if filmed.optics.astigmatism >= 0.2 else 0.12):
        options["psf"] = filmed.optics.as_given(rng)
    if rng.random() < 0.03:
        options["defocus"] = False
    examples = []
    try:
        for tile in tiles(filmed.movie, method=learned_method(weights), **options):
            examiner = Examiner(tile)
            first = examiner.first()
            second = examiner.again(first, first.scale * np.exp(network(first.maps)[0]))
            examples = [_example(each, examiner, filmed) for each in (first, second)]
    except InputError:
        return []
    return [each for each in examples if len(each) >= CROP and np.isfinite(each).all()]


def _example(evidence: Evidence, examiner: Examiner, filmed: Film) -> NDArray:
    """Return rows × columns × channels, in the order of `Batch`.

    A truth is twice as fine as the rest, so it takes a channel for each quarter of a pixel.
    """
    side = len(evidence.scale)
    level = evidence.scale.max()
    margin = examiner.margin * examiner.grid
    weight = np.pad(np.ones([side - 2 * margin] * 2), margin, constant_values=_MARGIN_WEIGHT)
    places = 2 * (filmed.places * examiner.grid + margin)
    weights = (filmed.variances, filmed.expected)
    truths = [_drawn(places, 4 * each / level, 2 * side) for each in weights]
    quarters = np.reshape(truths, (2, side, 2, side, 2)).transpose(0, 2, 4, 1, 3)
    planes = [*evidence.maps, np.log(evidence.scale / level), weight]
    planes.extend(quarters.reshape(8, side, side).clip(0, 6e4))  # within float16
    return np.stack(planes, axis=-1).astype(np.float16)


def _drawn(places: NDArray, weights: NDArray, side: int) -> NDArray:
    """Return an image in which each emitter is shared among the four nearest pixels."""
    corners, fractions = np.divmod(places - 0.5, 1)
    image = np.zeros(side * side)
    for step in np.ndindex(2, 2):
        pixels = corners.astype(int) + step
        shares = weights * np.where(step, fractions, 1 - fractions).prod(axis=1)
        inside = ((pixels >= 0) & (pixels < side)).all(axis=1)
        image += np.bincount(pixels[inside] @ (side, 1), shares[inside], side * side)
    return image.reshape(side, side)


def batch_of(files: Sequence[Path], rng: Generator) -> Batch:
    """Return one random crop of each example, turned and mirrored at random."""
    crops = [_crop(np.load(file, mmap_mode="r"), rng) for file in files]
    return Batch(*map(np.array, zip(*crops, strict=True)))


def _crop(example: NDArray, rng: Generator) -> Batch:
    last = len(example) - CROP + _OVERHANG
    # Some of the range lies past each end, so that the edges get their share of the crops.
    top, left = rng.integers(-CROP // 8, last + CROP // 8, 2).clip(0, last)
    part = example[top : top + CROP, left : left + CROP]
    crop = np.zeros((CROP, CROP, example.shape[-1]), np.float16)
    crop[: part.shape[0], : part.shape[1]] = part

    planes = np.moveaxis(crop, -1, 0)
    quarters = planes[MAPS + 2 :].reshape(2, 2, 2, CROP, CROP)
    truths = quarters.transpose(0, 3, 1, 4, 2).reshape(2, 2 * CROP, 2 * CROP)
    turns = int(rng.integers(4))
    mirror = rng.choice([-1, 1])
    images = (planes[:MAPS], planes[MAPS : MAPS + 1], planes[MAPS + 1 : MAPS + 2], truths)
    return Batch(*(np.rot90(each, turns, axes=(1, 2))[:, ::mirror] for each in images))
