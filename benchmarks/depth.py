"""Measure volumes, and spots that change across the field, against their targets.

Run ``python -m benchmarks.depth [TABLE ...]`` from the project's root. The table ``halves`` needs
``SPARCOM_DATA``.
"""

import os
import time
import tracemalloc
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import sparcom
from benchmarks import scenes
from benchmarks.tables import Table, run
from sparcom.quality import fidelity
from sparcom_ops import PSF, AiryPSF, DepthPSF, DiffractionPSF, GaussianPSF
from sparcom_ops.simulation import bead_stack, simulate

BEAD_STEP = 25  # nanometres
SQUARE = (128, 128)
BIPLANE = [DiffractionPSF(6.6, 1.4, focus=focus) for focus in (-2, 2)]


class TwoLobes(PSF):
    """Two Gaussian lobes, 5.2 pixels apart."""

    def __init__(self, angle, sigma):
        self.down = 2.6 * np.sin(angle)
        self.across = 2.6 * np.cos(angle)
        self.lobe = GaussianPSF(sigma)

    def __call__(self, rows, columns):
        one = self.lobe(np.subtract(rows, self.down), np.subtract(columns, self.across))
        other = self.lobe(np.add(rows, self.down), np.add(columns, self.across))
        return (one + other) / 2

    def otf(self, rows, columns):
        cycles = np.multiply(rows, self.down) + np.multiply(columns, self.across)
        return self.lobe.otf(rows, columns) * np.cos(2 * np.pi * cycles)

    @property
    def fwhm(self):
        return np.sqrt(2) * self.lobe.fwhm


class DoubleHelix(DepthPSF):
    """Lobes that turn by 150° over 2 µm."""

    depth_range = (-10.0, 10.0)

    def at(self, depth):
        return TwoLobes(depth * np.pi / 24, 1.3 * np.hypot(1, depth / 14))


@cache
def beads(psf, seed):
    """Return a noisy stack of four unequal beads, with hot pixels, over ±1 µm."""
    rng = np.random.default_rng(seed)
    places = np.array([(20, 22), (24, 66), (62, 25), (66, 70)]) + rng.uniform(-4, 4, (4, 2))
    photons = rng.uniform(1e4, 3e4, 4)
    step = BEAD_STEP / scenes.PIXEL_SIZE
    return bead_stack(
        places, (88, 92), psf, slices=81, step=step, photons=photons, hot_pixels=5, seed=seed
    )


def helix(seed):
    """Filaments within ±700 nm, through a double helix, with 1,000 photons a frame."""
    return scenes.deep(seed, depth=7.0, psf=DoubleHelix(), photons=1000)


def hazy(seed):
    """The astigmatic scene, under twice as many filaments 1 to 2 µm out of focus."""
    far = scenes.far_filaments(seed, scenes.FIELD)
    return scenes.astigmatic(seed, out_of_focus=(far, scenes.ASTIGMATIC))


def dim(seed):
    """The astigmatic scene with 100 photons a frame, on a background of 50."""
    return scenes.astigmatic(seed, photons=100)


def biplane(seed, shape=scenes.FIELD, **conditions):
    """Filaments within ±400 nm, in two views whose foci are 400 nm apart."""
    noiseless = {"shot_noise": False, "background": 0, "read_noise": 0, "offset": 0} | conditions
    # One seed gives both views the same blinking.
    views = [scenes.deep(seed, shape, depth=4.0, psf=psf, **noiseless) for psf in BIPLANE]
    light = np.stack([view.movie for view in views], axis=1).clip(0)
    movie = np.random.default_rng(seed).poisson(light + 50) + 100
    return replace(views[0], movie=movie.astype("f4"))


def bowl(seed):
    """Filaments in focus, with a spot that grows by 30% from the centre to the corners."""
    emitters = scenes.crossing(seed, SQUARE)
    offsets = (emitters / SQUARE).clip(0, 1) - 0.5
    scales = 1 + np.round(0.6 * np.sum(offsets**2, axis=1) / 0.02) * 0.02
    noiseless = {"shot_noise": False, "background": 0, "read_noise": 0, "offset": 0}
    rings = [
        simulate(emitters[scales == scale], SQUARE, airy(scale), seed=100 * seed + k, **noiseless)
        for k, scale in enumerate(np.unique(scales))
    ]
    rng = np.random.default_rng(seed)
    light = sum(ring.movie for ring in rings).clip(0)
    return replace(
        rings[0],
        movie=(rng.poisson(light + 50) + rng.normal(100, 1.5, light.shape)).astype("f4"),
        emitters=np.concatenate([ring.emitters for ring in rings]),
        variances=np.concatenate([ring.variances for ring in rings]),
    )


def even_square(seed):
    """The filaments of `bowl`, with its mean spot everywhere."""
    return scenes.flat(seed, SQUARE, psf=airy(1.1))


def even_strip(seed):
    """The filaments of `scenes.growing_spot`, with its mean spot everywhere."""
    return scenes.growing_spot(seed, psf=airy(1.15), growth=0)


def airy(scale):
    return AiryPSF(6.6 * scale, 1.4)


def reconstruct(scene, **options):
    options = {"method": "likelihood", "quality": False} | options
    return sparcom.reconstruct(scene.movie, pixel_size=scenes.PIXEL_SIZE, workers=1, **options)


def score(result, scene):
    image = result.image if result.depths is None else result.image.sum(axis=0)
    flat = replace(scene, movie=scene.movie[:, 0]) if scene.movie.ndim == 4 else scene
    return fidelity(image, flat.truth())


def volume(scene, psfs, seed, method, **options):
    """Return a method's volume, given a noisy stack of beads for each view."""
    stacks = [beads(psf, seed) for psf in psfs]
    given = {"psf": stacks, "views": True, "axes": "TCYX"} if len(psfs) > 1 else {"psf": stacks[0]}
    return reconstruct(scene, method=method, volume=True, psf_step=BEAD_STEP, **given, **options)


def depth_error(result, scene):
    """Return the median distance of the emitters from the volume's mean depth at their places."""
    inside = ((scene.emitters > 0) & (scene.emitters < scene.movie.shape[-2:])).all(axis=1)
    rows, columns = (scene.emitters[inside] * result.factor).astype(int).T
    blurred = ndimage.gaussian_filter(result.image, 0.3 * result.factor, axes=(1, 2))
    profiles = blurred[:, rows, columns]
    found = result.depths @ profiles / profiles.sum(axis=0)
    return np.median(np.abs(found - scenes.PIXEL_SIZE * scene.depths[inside]))


def volumes(seeds=range(3)):
    header = ("Sample", "Frames", "likelihood", "learned", "Depth error, nm", "learned")
    table = Table("Fidelity of the projection and depth error, mean of 3 scenes", *header)
    astigmatic = [scenes.ASTIGMATIC]
    # The last number is the least that `learned` must gain.
    cases = (
        ("Astigmatic, ±400 nm", scenes.astigmatic, astigmatic, -0.01),
        ("The same", partial(scenes.astigmatic, frames=60), astigmatic, 0.02),
        ("Biplane, ±400 nm", biplane, BIPLANE, -0.01),
        ("The same", partial(biplane, frames=60), BIPLANE, 0.02),
        ("Astigmatic, bright, ±650 nm", scenes.astigmatic_bright, astigmatic, -0.01),
        ("Astigmatic, under haze", hazy, astigmatic, -0.01),
        ("Astigmatic, dim", dim, astigmatic, -0.01),
    )
    for name, make, psfs, gain in cases:
        rows = []
        for seed in seeds:
            scene = make(seed)
            both = [volume(scene, psfs, seed, method) for method in ("likelihood", "learned")]
            rows.append([measure(one, scene) for measure in (score, depth_error) for one in both])
        before, after, error_before, error = np.mean(rows, axis=0)
        scores = f"{before:.3f}", table.at_least(after, round(before + gain, 3), ".3f")
        errors = f"{error_before:.0f}", table.at_most(error, round(error_before + 10), ".0f")
        table.add(name, str(len(scene.movie)), *scores, *errors)
    return table


def double_helix(seeds=range(3)):
    table = Table("A double helix, ±700 nm, with `likelihood`", "Fidelity", "Depth error, nm")
    pairs = [(volume(s := helix(seed), [DoubleHelix()], seed, "likelihood"), s) for seed in seeds]
    fidelities = table.at_least(np.mean([score(*pair) for pair in pairs]), 0.92, ".3f")
    table.add(fidelities, table.at_most(max(depth_error(*pair) for pair in pairs), 30, ".0f"))
    return table


def halves():
    table = Table("Agreement of the real movie's projected halves", "likelihood", "learned")
    folder = Path(os.environ["SPARCOM_DATA"], "real")
    movie = np.asarray(sparcom.io.open_movie(folder / "astigmatic-tubulins.tif"))
    first = np.arange(len(movie)) // 25 % 2 == 0
    options = {"psf": folder / "astigmatic-beads.tif", "psf_step": 10, "pixel_size": 65}
    project = partial(sparcom.reconstruct, volume=True, quality=False, **options)
    before, after = (
        fidelity(*(project(movie[half], method=name).image.sum(axis=0) for half in (first, ~first)))
        for name in ("likelihood", "learned")
    )
    table.add(f"{before:.2f}", table.at_least(after, 0.72))
    return table


def cost():
    header = ("Method", "Processor time, s", "Peak of the arrays, MB")
    table = Table("An astigmatic volume of 96×96×500", *header)
    scene = scenes.astigmatic(shape=(96, 96))
    most = (np.inf, np.inf)
    for method in ("likelihood", "learned"):
        volume(scene, [scenes.ASTIGMATIC], 0, method)  # so that neither pays for loading the loops
        tracemalloc.start()
        volume(scene, [scenes.ASTIGMATIC], 0, method)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        start = time.process_time()
        volume(scene, [scenes.ASTIGMATIC], 0, method)
        seconds = time.process_time() - start
        table.add(
            method, table.at_most(seconds, most[0], ".1f"), table.at_most(peak, most[1], ".0f")
        )
        most = (round(seconds, 1), round(peak))
    return table


def uneven_spots(seeds=range(3)):
    header = ("Spot", "Method", "One spot", "Followed", "Even field")
    table = Table("Fidelity (mean) with a spot that grows by 30%", *header)
    cases = (
        ("Left to right, over 230 pixels", scenes.growing_spot, even_strip),
        ("Centre to corners, on 128×128", bowl, even_square),
    )
    for name, make, make_even in cases:
        pairs = [(make(seed), make_even(seed)) for seed in seeds]
        for method in ("l1", "likelihood"):
            rows = []
            for scene, even in pairs:
                followed = reconstruct(scene, method=method)
                fixed = reconstruct(scene, method=method, psf=followed.calibration.psf)
                level = reconstruct(even, method=method)
                rows.append([score(fixed, scene), score(followed, scene), score(level, even)])
            one, found, best = np.mean(rows, axis=0)
            judged = table.at_least(found, round(best - 0.005, 3), ".3f")
            table.add(name, f"`{method}`", f"{one:.3f}", judged, f"{best:.3f}")
    return table


if __name__ == "__main__":
    run(volumes, double_helix, halves, cost, uneven_spots)
