"""Image quality with default settings and only the pixel size given, against its targets.

Run ``python -m benchmarks.quality [TABLE ...]`` from the project's root.
"""

import numpy as np

import sparcom
from benchmarks.measures import GAPS, SPLIT, band_dip, distance, image, line_dip, score
from benchmarks.scenes import film, flat
from benchmarks.tables import Table, run
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF, GaussianPSF

METHODS = ("l1", "likelihood")
FAULTS = {
    "2 pixels of drift": {"drift": (1.2, 1.6)},
    "bleaching to a tenth": {"bleaching": 0.1},
    "6 flickering pixels, 4 cosmic rays": {"bad_pixels": 6, "cosmic_rays": 4},
    "5% lamp flicker": {"flicker": 0.05},
}


def crop_loss(method, seed):
    """Return how much worse a 20×22 crop scores than the same region of the whole field."""
    scene, region = flat(seed), np.s_[14 * 8 : 34 * 8, 13 * 8 : 35 * 8]
    whole, truth = image(scene.movie, method)[region], scene.truth()[region]
    return fidelity(whole, truth) - fidelity(image(scene.movie[:, 14:34, 13:35], method), truth)


def grid_pattern(method, pixel_size, seed=0):
    """Return the depth of any pattern with the camera's period, in an evenly labelled sample."""
    emitters = np.random.default_rng(seed).uniform(-2, 42, (20000, 2))
    movie = film(emitters, seed, (40, 40), AiryPSF(660 / pixel_size, 1.4)).movie
    result = image(movie, method, pixel_size=pixel_size)
    cell = result[32:-32, 32:-32].reshape(32, 8, 32, 8).mean(axis=(0, 2))
    return float(cell.std() / cell.mean())


def width_error(psf, seed=0):
    found = sparcom.reconstruct(
        flat(seed, psf=psf).movie, iterations=1, quality=False
    ).calibration.psf
    return abs(found.fwhm / psf.fwhm - 1)


def seam(method, seed=0, **options):
    """Return the relative distance between images made with small tiles and with large ones."""
    movie = flat(seed, (96, 96), **options).movie
    return distance(image(movie, method, tile=32), image(movie, method, tile=96))


def resolution_table(seeds=range(3)):
    # The closest lines that each method must split, in nanometres.
    targets = {"l1": 80, "likelihood": 50, "filaments": 40}
    title = (
        "Dip between two lines (lowest of 3 scenes) / in an even band √3 times as wide (highest)"
    )
    table = Table(title, "Gap", *targets)
    for gap in GAPS:
        cells = []
        for method, closest in targets.items():
            lines = min(line_dip(method, gap, seed) for seed in seeds)
            band = max(band_dip(method, gap, seed) for seed in seeds)
            cells.append(f"{table.at_least(lines, SPLIT if gap >= closest else None)} / {band:.2f}")
        table.add(f"{gap} nm", *cells)
    single = (max(line_dip(method, 0, seed) for seed in seeds) for method in targets)
    table.add("one line, highest", *(table.at_most(dip, 0.05) for dip in single))
    return table


def faults_table(seeds=range(3)):
    table = Table(
        "Fidelity on crossing filaments, and the worst loss of 3 scenes", "Movie", *METHODS
    )
    clean = np.array([[score(flat(seed), m) for m in METHODS] for seed in seeds])
    table.add("clean (mean fidelity)", *(f"{value:.3f}" for value in clean.mean(axis=0)))
    for name, fault in FAULTS.items():
        scenes = [flat(seed, **fault) for seed in seeds]
        faulty = np.array([[score(scene, m) for m in METHODS] for scene in scenes])
        table.add(name, *(table.at_most(loss, 0.03) for loss in (clean - faulty).max(axis=0)))
    losses = (max(crop_loss(m, seed) for seed in seeds) for m in METHODS)
    table.add("a 20×22 crop", *(table.at_most(loss, 0.02) for loss in losses))
    return table


def artefacts_table():
    table = Table("Artefacts", "Measure", *METHODS)
    for size in (100, 160):
        patterns = (table.at_most(grid_pattern(m, size), 0.05) for m in METHODS)
        table.add(f"pattern of the camera's grid, {size} nm pixels", *patterns)
    table.add(
        "small tiles against large, relative L2", *(table.at_most(seam(m), 0.05) for m in METHODS)
    )
    return table


def width_table():
    table = Table("Error of the estimated PSF width", "FWHM in pixels", "Gaussian", "Airy")
    for fwhm in (1.7, 2.5, 3.5, 5.0):
        spots = (GaussianPSF.from_fwhm(fwhm), AiryPSF(2.76 * np.sqrt(fwhm**2 - 0.5), 1.4))
        table.add(str(fwhm), *(table.at_most(width_error(psf), 0.05) for psf in spots))
    return table


def steps_table():
    table = Table("What each step adds to the fidelity of l1", "Step", "Movie", "On", "Off")
    blank = flat(0, background=1000)
    blank.movie[100:105] = 0
    cases = [
        ("blank_frames", "5 blank frames, background 1,000", blank),
        ("bad_pixels", "6 flickering pixels", flat(0, bad_pixels=6)),
        ("cosmic_rays", "40 cosmic rays", flat(0, cosmic_rays=40)),
        ("drift", "2 pixels of drift", flat(0, drift=(1.2, 1.6))),
        ("bleaching", "bleaching to a tenth", flat(0, bleaching=0.1)),
        ("flicker", "20% flicker, background 1,000", flat(0, flicker=0.2, background=1000)),
        ("temporal_filter", "blinks of 5 frames", flat(0, on_time=5, photons=1500)),
        ("borders", "clean", flat(0)),
        ("noise_subtraction", "60 photons a frame", flat(0, photons=60)),
        ("whitening", "clean", flat(0)),
    ]
    for step, name, scene in cases:
        # With blank frames left in, the step for flicker would remove them as a dip of the lamp.
        off = {step: False} | ({"flicker": False} if scene is blank else {})
        table.add(step, name, f"{score(scene):.3f}", f"{score(scene, **off):.3f}")
    clean = flat(0)
    table.add("all (`--plain`)", "clean", f"{score(clean):.3f}", f"{score(clean, plain=True):.3f}")
    return table


if __name__ == "__main__":
    run(resolution_table, faults_table, artefacts_table, width_table, steps_table)
