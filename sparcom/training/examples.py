"""Examples to learn from: what the real pipeline shows the network, beside the truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from solvers.learned.evidence import CUMULANTS, MAPS, STRENGTH, Evidence
from solvers.learned.learnedbayes import STEPS
from solvers.learned.network import Network
from sparcom.api import tiles
from sparcom.errors import InputError
from sparcom.methods import METHODS
from sparcom.methods.likelihood import factor_of
from sparcom.methods.method import Method
from sparcom.methods.tile import Tile
from sparcom.quality import fidelity
from sparcom.training.conditions import Conditions
from sparcom.training.filming import Film, film
from sparcom.training.structures import Structures
from sparcom_ops import CovarianceLikelihood, DepthPSF
from sparcom_ops.resampling import exponential

#: The side of the crops that the network trains on, in pixels of the fit's grid: eight PSFs.
CROP = 80
# The movie barely sees the fit's margin, and the margin is never shown.
_MARGIN_WEIGHT = 0.1
# Emitters fade out of the truth between these depths, in waves, where the likelihood's layers stop
# showing them: the usual layers, and those of a PSF that is known in depth.
_SHOWN = (0.75, 1.1)
_SHOWN_IF_KNOWN = (1.0, 1.25)


class Batch(NamedTuple):
    """Crops, as examples × rows × columns × channels.

    `truths` are twice as fine as the rest, and hold the variances and the expected ones. `factors`
    are those of the fits' grids.
    """

    maps: NDArray
    factors: NDArray
    log_scale: NDArray
    weight: NDArray
    truths: NDArray


def make_example(structures: Structures, conditions: Conditions, rng: Generator) -> NDArray | None:
    """Film a sample and fit it as a user might. Return None if the movie is of no use."""
    filmed = film(structures, conditions, rng)
    options = conditions.microscope.options(rng)
    method = METHODS["learned"]
    if not options.get("volume") and rng.random() < 0.1:
        options["defocus"] = False
    if rng.random() < 0.06:
        method = replace(method, data_term=_without_noise)
    # The sample keeps still, and all of it is in the truth.
    options |= {"drift": False, "fiducials": False, "tile": 1024, "workers": 1}
    try:
        [example] = (
            _fitted(method, t, filmed) for t in tiles(filmed.movie, method=method, **options)
        )
    except InputError:
        return None
    return example if len(example) >= CROP and np.isfinite(example).all() else None


def _without_noise(tile: Tile, A: Any) -> CovarianceLikelihood:
    """Return the likelihood as it is built by hand, with no estimate of the noise."""
    return CovarianceLikelihood(A, tile.frames(extended=False), reach=3)


def _fitted(method: Method, tile: Tile, filmed: Film) -> NDArray:
    solver = method.solver(tile)
    x = solver.setup(None)
    for _ in range(STEPS):
        x = solver.step(x)
    fading = _SHOWN_IF_KNOWN if isinstance(tile.psf, DepthPSF) else _SHOWN
    shown = np.interp(np.abs(filmed.depths), fading, (1, 0))
    return _example(solver.evidence, factor_of(tile.fit.Op), filmed, shown)


def _example(evidence: Evidence, factor: int, filmed: Film, shown: NDArray) -> NDArray:
    """Return rows × columns × channels, of the maps, the scale, the weight and the truths.

    A truth is twice as fine as the rest, so it takes a channel for each quarter of a pixel.
    """
    side = len(evidence.scale)
    margin = (side - factor * filmed.movie.shape[-1]) // 2
    weight = np.pad(np.ones([side - 2 * margin] * 2), margin, constant_values=_MARGIN_WEIGHT)
    places = 2 * (filmed.places * factor + margin)
    weights = (filmed.variances, filmed.expected)
    truths = np.array([_drawn(places, 4 * shown * each, 2 * side) for each in weights])
    # The unit lies in the middle of the image's range, as far as float16 allows.
    level = max(np.sqrt(evidence.scale.max() * evidence.scale.min()), truths.max() / 6e4)
    quarters = np.reshape(truths / level, (2, side, 2, side, 2)).transpose(2, 4, 0, 1, 3)
    planes = [*evidence.maps, np.log(evidence.scale / level), weight]
    planes.extend(quarters.reshape(8, side, side))
    return np.stack(planes, axis=-1, dtype=np.float16)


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
    batch = Batch(*map(np.array, zip(*crops, strict=True)))
    batch.maps[rng.random(len(files)) < 0.03, ..., CUMULANTS] = 0  # as for a given covariance
    return batch


def _crop(example: NDArray, rng: Generator) -> Batch:
    last = len(example) - CROP
    # Some of the range lies past each end, so that the edges get their share of the crops.
    corners = rng.integers(-CROP // 8, last + CROP // 8, (2, 2)).clip(0, last)
    crops = [np.asarray(example[top : top + CROP, left : left + CROP]) for top, left in corners]
    crop = max(crops, key=lambda each: each[::8, ::8, STRENGTH].sum())  # empty ones teach little
    turns = int(rng.integers(4))
    mirror = rng.choice([-1, 1])
    maps, factor, *images = _unpacked(crop)
    maps, *images = (np.rot90(each, turns)[::mirror] for each in (maps, *images))
    return Batch(maps, factor, *images)


def _unpacked(example: NDArray) -> Batch:
    side = len(example)
    quarters = example[..., MAPS + 2 :].reshape(side, side, 2, 2, 2)
    truths = quarters.swapaxes(1, 2).reshape(2 * side, 2 * side, 2)
    factor = np.round(4 * np.exp(example[0, 0, MAPS - 1] / 2))  # the last map tells it
    return Batch(example[..., :MAPS], factor, example[..., MAPS], example[..., MAPS + 1], truths)


def mean_fidelity(network: Network, files: Sequence[Path]) -> float:
    """Return a network's mean fidelity on whole examples, but for those that show nothing."""
    scores = []
    for file in files:
        maps, factors, log_scale, weight, truths = _unpacked(np.load(file).astype(np.float32))
        factor = int(factors)
        image = exponential(network(np.moveaxis(maps, -1, 0))[0] + log_scale, factor, 2 * factor)
        field = (weight == 1).any(axis=0).repeat(2)
        inside = np.ix_(field, field)
        if truths[inside].any():
            scores.append(fidelity(image[inside], truths[inside][..., 0], 2 * factor))
    return float(np.mean(scores))
