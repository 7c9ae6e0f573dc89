"""Kinds of fault that no check was tuned on, for `benchmarks.verdicts`.

A kind that leads to a change of the checks moves to `verdict_cases.TUNED`.
"""

import io
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage, special

from benchmarks import scenes
from benchmarks.scenes import FIELD, crossing, flat
from benchmarks.verdict_cases import COLUMNS, FRAMES, ROWS, Case, filmed, spoilt, spot

OFFSET = 100  # the simulated camera's
# Pixels from the field's middle.
DOWN = ROWS - ROWS.mean()
ACROSS = COLUMNS - COLUMNS.mean()


def two_colours(movie, rng):
    movie[1::2] = flat(int(rng.integers(100, 200))).movie[1::2]
    return movie


def jump(seed):
    path = np.outer(np.arange(FRAMES) >= FRAMES // 2, (3.0, 4.0))
    return filmed(flat, {"drift": False}, drift=path)(seed)


def warped(movie, displacements):
    """Return the frames, each sampled away from its pixels by its own (row, column) field."""
    pairs = zip(movie, np.indices(FIELD) + displacements, strict=True)
    return np.array([ndimage.map_coordinates(f, at, order=5, mode="mirror") for f, at in pairs])


def swaying(movie, rng):
    """Bend the sample to and fro, as a living cell might."""
    bend = np.array([np.sin(COLUMNS / 6), np.cos(ROWS / 7)])
    return warped(movie, np.multiply.outer(np.sin(np.arange(FRAMES) / 25), bend))


def creeping(field):
    """Return the change that moves each place steadily, by its part of `field` in all."""
    course = np.linspace(-0.5, 0.5, FRAMES)
    return lambda movie, rng: warped(movie, np.multiply.outer(course, field))


def turbulent(movie, rng):
    fields = rng.normal(0, 4, (FRAMES, 2, *FIELD))
    return warped(movie, ndimage.gaussian_filter(fields, 2.5, axes=(2, 3)))


def focus_drift(seed):
    depths = np.linspace(0, 6, 5)
    parts = [
        scenes.film(crossing(seed, FIELD), seed + 7 * n, psf=scenes.ROUND.at(z), frames=100)
        for n, z in enumerate(depths)
    ]
    truth = np.mean([part.truth() for part in parts], axis=0)
    return Case(np.concatenate([part.movie for part in parts]), truth, {}, flat(seed))


def jpeg(movie, rng):
    frames = []
    for frame in (255 * movie / movie.max()).astype(np.uint8):
        file = io.BytesIO()
        Image.fromarray(frame).save(file, "JPEG", quality=15)
        frames.append(np.asarray(Image.open(file)))
    return np.array(frames)


def median_filtered(movie, rng):
    return ndimage.median_filter(movie, (1, 4, 4))


def low_rank(movie, rng):
    mean = movie.mean(axis=0)
    left, strength, right = np.linalg.svd((movie - mean).reshape(FRAMES, -1), full_matrices=False)
    return mean + (left[:, :15] * strength[:15] @ right[:15]).reshape(movie.shape)


def ghost(movie, rng):
    return movie + 0.7 * np.roll(movie - 150, (2, 3), (1, 2))


def smear(movie, rng):
    """Trail each pixel's charge along its column, as a worn CCD does."""
    return ndimage.convolve1d(movie, np.r_[np.zeros(7), 0.7 ** np.arange(8)] * 0.3, axis=1)


def fringes(movie, rng):
    phases = rng.uniform(0, 2 * np.pi, (FRAMES, 1, 1))
    return movie + 50 * np.sin(1.1 * ROWS + 0.7 * COLUMNS + phases)


def lit(movie, light):
    return OFFSET + (movie - OFFSET) * light


def together(movie, rng):
    """Light the sample with a speckle that changes from frame to frame."""
    speckle = ndimage.gaussian_filter(rng.normal(size=movie.shape), (0, 2, 2))
    return lit(movie, np.exp(0.6 * speckle / speckle.std()))


def saturated(movie, rng):
    return np.minimum(movie, np.quantile(movie, 0.85))


def misread(movie, rng):
    """Shift every other row, as a scanner that runs both ways does."""
    movie[:, ::2] = np.roll(movie[:, ::2], 2, axis=2)
    return movie


def gamma(movie, rng):
    return np.round(255 * ((movie - movie.min()) / np.ptp(movie)) ** 0.45)


def squared(movie, rng):
    return (movie - movie.min()) ** 2 / 1000


def thresholded(movie, rng):
    return (movie - np.quantile(movie, 0.93)).clip(0)


def stretched(movie, rng):
    """Give each frame the full range, as a viewer's export does."""
    frames = movie - movie.min(axis=(1, 2), keepdims=True)
    return 255 * frames / frames.max(axis=(1, 2), keepdims=True)


def unsharp_masked(movie, rng):
    return movie - 0.9 * ndimage.gaussian_filter(movie, 1.5, axes=(1, 2))


def deconvolved(movie, rng):
    blur = partial(ndimage.gaussian_filter, sigma=1.05, axes=(1, 2))
    light = (movie - OFFSET).clip(1)
    sharp = light.copy()
    for _ in range(20):
        sharp *= blur(light / blur(sharp))
    return sharp


def mosaic(movie, rng):
    return lit(movie, np.tile([[1, 0.5], [0.5, 0.15]], np.floor_divide(FIELD, 2)))


def wave(movie, rng):
    return lit(movie, 1 + 0.6 * np.sin(COLUMNS / 4 - np.arange(FRAMES)[:, None, None] / 6))


def banded(movie, rng):
    """Light some rows more than others, as a pulsed lamp does under a rolling shutter."""
    phases = rng.uniform(0, 7, (FRAMES, 1, 1))
    return lit(movie, 1 + 0.5 * np.sign(np.sin(ROWS / 1.3 + phases)))


def coma(movie, rng):
    tail = np.diag([0, 0, 0, 1, 0.6, 0.4, 0.2])[None]
    return rng.poisson(ndimage.convolve((movie - OFFSET).clip(0), tail / tail.sum()))


def strays(movie, rng):
    times = rng.choice(FRAMES, 50, replace=False)
    movie[times] = flat(77).movie[times]
    return movie


def debris(movie, rng):
    path = np.linspace((-5, 10), (55, 35), FRAMES)
    return movie + rng.poisson(1500 * spot(*path.T, sigma=2.0))


def transported(movie, rng):
    for angle in rng.uniform(0, 7, 6):
        travel = 0.15 * np.outer(np.arange(FRAMES), (np.sin(angle), np.cos(angle)))
        path = (rng.uniform(0, 48, 2) + travel) % 48
        movie += rng.poisson(400 * spot(*path.T))
    return movie


def overflowing(movie, rng):
    return movie % np.quantile(movie, 0.99)


def slipping(movie, rng):
    """Start every tenth frame one more pixel late, as with a wrong frame size in a raw file."""
    return np.array([np.roll(frame, t // 10) for t, frame in enumerate(movie)])


def enlarged(movie, rng, order):
    binned = movie.reshape(FRAMES, FIELD[0] // 2, 2, -1, 2).mean(axis=(2, 4))
    return ndimage.zoom(binned, (1, 2, 2), order=order, grid_mode=True, mode="nearest")


def quadrants(movie, rng):
    return movie + np.kron(rng.normal(0, 60, (FRAMES, 2, 2)), np.ones(np.floor_divide(FIELD, 2)))


def dropped(movie, rng):
    return movie * (rng.random(movie.shape) > 0.02)


HELD_OUT = {
    "two colours in turn": spoilt(two_colours),
    "jump of 5 pixels, uncorrected": jump,
    "swaying sample": spoilt(swaying),
    "focus drifts by 600 nm": focus_drift,
    "JPEG compression": spoilt(jpeg),
    "median filter": spoilt(median_filtered),
    "denoised to rank 15": spoilt(low_rank),
    "ghost image": spoilt(ghost),
    "charge smear": spoilt(smear),
    "moving fringes": spoilt(fringes),
    "changing speckle": spoilt(together),
    "saturation": spoilt(saturated),
    "alternate rows shifted": spoilt(misread),
    "the sample turns by 9°": spoilt(creeping(0.15 * np.array([ACROSS, -DOWN]))),
    "the sample swells by 12%": spoilt(creeping(0.12 * np.array([DOWN, ACROSS]))),
    "half of the sample moves": spoilt(creeping([3 * special.expit(ACROSS / 2), 0 * DOWN])),
    "turbulence": spoilt(turbulent),
    "gamma of 0.45": spoilt(gamma),
    "values squared": spoilt(squared),
    "values under a threshold cut off": spoilt(thresholded),
    "each frame's contrast stretched": spoilt(stretched),
    "unsharp mask": spoilt(unsharp_masked),
    "frames deconvolved": spoilt(deconvolved),
    "colour mosaic": spoilt(mosaic),
    "a wave of light": spoilt(wave),
    "bands of light": spoilt(banded),
    "coma": spoilt(coma),
    "frames from another place": spoilt(strays),
    "debris floats past": spoilt(debris),
    "vesicles are transported": spoilt(transported),
    "counts overflow": spoilt(overflowing),
    "frames slip": spoilt(slipping),
    "enlarged, by repeating pixels": spoilt(partial(enlarged, order=0)),
    "enlarged, by interpolation": spoilt(partial(enlarged, order=1)),
    "each quadrant has its own offset": spoilt(quadrants),
    "2% of the values lost": spoilt(dropped),
}
