"""A simulated movie with a real one's PSF, noise, blinking and kind of structure."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.calibration import blinks
from sparcom.errors import InputError
from sparcom.result import Reconstruction
from sparcom_ops.simulation import Simulation, simulate

#: The longest twin, which bounds the time and the memory.
MOST_FRAMES = 5000

# An image is blurrier than its sample, and a twin drawn from it as it is would reward that blur.
# A higher power turns the image's chance texture into structure, which flatters its method.
_SHARPENING = 1.15
# Emitters on each camera pixel that the structure covers. With fewer, the grain of the draw adds to
# the image's own, and rewards sharp methods. The bound on the whole field's mean limits the time.
_DENSITY = 50
_MEAN_DENSITY = 15
# The share of the time that an emitter is on. The covariance's chance errors hardly depend on it.
_ON_FRACTION = 0.2


def make_twin(model: Reconstruction, seed: int = 0) -> Simulation:
    """Film emitters that are drawn from an image, in the way that its movie was filmed."""
    calibration = model.calibration
    found = calibration.fluctuations
    if not blinks(found) or not model.image.any():
        raise InputError(
            f"{model.source} shows no blinking above the noise, so no method can be ranked on it. "
            "Choose a part that blinks with --roi or --frames."
        )
    rng = np.random.default_rng(seed)
    film = simulate(
        _emitters(model.image, model.factor, rng),
        (model.mean.shape[0], model.mean.shape[1]),
        calibration.psf,
        frames=min(max(round(calibration.frames), 10), MOST_FRAMES),
        on_fraction=_ON_FRACTION,
        on_time=1 / (1 - found.correlation) / (1 - _ON_FRACTION),
        photons=1,
        background=0,
        offset=0,
        read_noise=0,
        shot_noise=False,
        seed=seed,
    )
    # The image holds each emitter's variance, so its sum is the strength of the blinking.
    gain = math.sqrt(model.image.sum(dtype=float) / film.truth(1).sum(dtype=float))
    movie = gain * (film.movie - film.movie.mean(axis=0)) + model.mean
    noise = np.sqrt(found.noise(model.mean), dtype=np.float32)
    movie += noise * rng.standard_normal(movie.shape, np.float32)
    return replace(film, movie=movie, variances=gain**2 * film.variances)


def _emitters(image: NDArray, factor: int, rng: np.random.Generator) -> NDArray:
    """Return places drawn at random from an image, which is sharpened but keeps its broad light."""
    image = image.clip(0).astype(float) / image.max()
    sharp = image**_SHARPENING
    # A power alone would also drain the dim structures.
    local, local_sharp = ndimage.gaussian_filter([image, sharp], factor, axes=(1, 2))
    sharp *= local / np.maximum(local_sharp, 1e-30)
    shares = sharp.ravel() / sharp.sum()
    area = 1 / np.sum(shares**2) / factor**2
    count = min(_DENSITY * area, _MEAN_DENSITY * shares.size / factor**2)
    pixels = rng.choice(shares.size, math.ceil(count), p=shares)
    corners = np.column_stack(np.unravel_index(pixels, image.shape))
    return (corners + rng.random(corners.shape)) / factor
