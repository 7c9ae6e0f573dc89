"""Measure volumes, and spots that change across the field, against their targets.

Run ``python -m benchmarks.depth [TABLE ...]`` from the project's root.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import sparcom
from benchmarks import scenes
from benchmarks.measures import processor_time
from benchmarks.tables import Table, run
from sparcom.quality import fidelity
from sparcom_ops import PSF, AiryPSF, BeadPSF, DepthPSF, GaussianPSF
from sparcom_ops.simulation import bead_stack, simulate

BEAD_STEP = 25  # nanometres
SQUARE = (128, 128)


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
    options = {"method": "likelihood"} | options
    return sparcom.reconstruct(scene.movie, pixel_size=scenes.PIXEL_SIZE, workers=1, **options)


def score(result, scene):
    image = result.image if result.depths is None else result.image.sum(axis=0)
    return fidelity(image, scene.truth())


def depth_error(result, scene):
    """Return the median distance of the emitters from the volume's mean depth at their places."""
    inside = ((scene.emitters > 0) & (scene.emitters < scene.movie.shape[1:])).all(axis=1)
    rows, columns = (scene.emitters[inside] * result.factor).astype(int).T
    blurred = ndimage.gaussian_filter(result.image, 0.3 * result.factor, axes=(1, 2))
    profiles = blurred[:, rows, columns]
    found = result.depths @ profiles / profiles.sum(axis=0)
    return np.median(np.abs(found - scenes.PIXEL_SIZE * scene.depths[inside]))


def volumes(seeds=range(3)):
    header = ("Sample", "No beads", "Beads", "True spot", "Depth error, nm", "Planes")
    table = Table("Fidelity of the projection (mean), and depth error (worst seed)", *header)
    cases = (
        ("Astigmatic, ±400 nm", scenes.astigmatic, scenes.ASTIGMATIC, 0.92),
        ("Astigmatic, bright, ±650 nm", scenes.astigmatic_bright, scenes.ASTIGMATIC, 0.92),
        ("Double helix, ±700 nm", helix, DoubleHelix(), 0.92),
        ("Astigmatic, under haze", hazy, scenes.ASTIGMATIC, None),
        ("Astigmatic, dim", dim, scenes.ASTIGMATIC, None),
    )
    for name, make, psf, target in cases:
        rows = []
        for seed in seeds:
            scene = make(seed)
            measured = reconstruct(scene, volume=True, psf=beads(psf, seed), psf_step=BEAD_STEP)
            results = (reconstruct(scene), measured, reconstruct(scene, volume=True, psf=psf))
            rows.append([*(score(one, scene) for one in results), depth_error(measured, scene)])
        plain, from_beads, true, _ = np.mean(rows, axis=0)
        error = np.max(rows, axis=0)[-1]
        table.add(
            name,
            f"{plain:.3f}",
            table.at_least(from_beads, target, ".3f"),
            table.at_least(true, target, ".3f"),
            table.at_most(error, 30, ".0f") if target else f"{error:.0f}",
            str(len(measured.depths)),
        )
    return table


def cost():
    table = Table("Processor time on 96×96×500, over that of one image", "Planes", "Ratio")
    scene = scenes.astigmatic(shape=(96, 96))
    psf = BeadPSF(beads(scenes.ASTIGMATIC, 0), BEAD_STEP / scenes.PIXEL_SIZE)
    plain = processor_time(scene.movie, "likelihood")
    nine = processor_time(scene.movie, "likelihood", volume=True, psf=psf, depth_range=(-400, 400))
    fifteen = processor_time(scene.movie, "likelihood", volume=True, psf=psf)
    table.add("9", table.at_most(nine / plain, 4, ".1f"))
    table.add("15", f"{fifteen / plain:.1f}")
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
    run(volumes, cost, uneven_spots)
