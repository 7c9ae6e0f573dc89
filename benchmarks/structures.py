"""The method `filaments` and the brightness `intensity`, against their targets.

Run ``python -m benchmarks.structures [TABLE ...]`` from the project's root. With ``SPARCOM_DATA``
set, it scores the public movies too.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks import public, scenes
from benchmarks.measures import image, processor_time, unevenness
from benchmarks.tables import Table, run
from sparcom.quality import fidelity
from sparcom_ops.simulation import filaments, rings, simulate

METHODS = ("likelihood", "filaments")
PICTURE = Path(__file__).parents[1] / "docs/_static/joined-points.png"
FIELD = scenes.FIELD
ON_FRACTION = 0.1
SAMPLES = {
    "flat": scenes.flat,
    "dim: 60 photons": partial(scenes.flat, photons=60),
    "short: 60 frames": partial(scenes.flat, frames=60),
    "bright: 4,000 photons": partial(scenes.flat, photons=4000),
    "within ±500 nm of focus": scenes.deep,
}


def fidelity_table():
    table = Table("Fidelity, as the mean of 3 scenes where simulated", "Movie", *METHODS)
    cases = {
        name: [(scene.movie, scene.truth()) for scene in map(make, range(3))]
        for name, make in SAMPLES.items()
    }
    if folder := os.environ.get("SPARCOM_DATA"):
        cases |= {f"public {name}": [case] for name, case in public.cases(Path(folder)).items()}
    for name, pairs in cases.items():
        plain, drawn = (
            np.mean([fidelity(image(movie, method), truth) for movie, truth in pairs])
            for method in METHODS
        )
        table.add(name, f"{plain:.3f}", table.at_least(drawn, round(plain - 0.005, 3), ".3f"))
    return table


def others_table():
    table = Table("A sheet, and the time", "Measure", *METHODS)
    movie = scenes.sheet().movie
    plain, drawn = (unevenness(image(movie, method)) for method in METHODS)
    table.add("a sheet's deviation over its mean", f"{plain:.2f}", table.at_most(drawn, 0.2, ".2f"))
    movie = scenes.flat(shape=(128, 128)).movie
    plain, drawn = (processor_time(movie, method) for method in METHODS)
    table.add("processor time, 128×128×500", "1", table.at_most(drawn / plain, 6, ".1f"))
    return table


def crossing_sets(seed, density, depth=None, shape=FIELD):
    """Return two sets of filaments, the second with `density` times the emitters."""
    count = shape[0] // 12
    first = filaments(shape, count, seed=seed, depth=depth)
    return first, filaments(shape, count, 0.12 / density, seed=seed + 50, depth=depth)


def parallel_lines(seed, density, distance, shape=FIELD):
    """Return two lines `distance` pixels apart, the second with `density` times the emitters."""
    along = np.array([np.cos(0.3 + seed), np.sin(0.3 + seed)])
    reach = 0.75 * max(shape)
    first, second = (
        np.divide(shape, 2) + np.arange(-reach, reach, step)[:, None] * along
        for step in (0.12, 0.12 / density)
    )
    return first, second + distance * np.array([along[1], -along[0]])


def film(sets, photons, shape=FIELD, psf=scenes.AIRY, **conditions):
    """Return a movie of sets of emitters, each set with its own number of photons."""
    each = np.repeat(photons, [len(emitters) for emitters in sets])
    conditions |= {"photons": each, "on_fraction": ON_FRACTION}
    return simulate(np.vstack(sets), shape, psf, **conditions).movie


def under_glow(movie):
    """Return the movie with a slope and a hump of light, and 1,000 counts more offset."""
    rows, columns = np.indices(movie.shape[1:])
    glow = 4 * columns + 400 * np.exp(-((rows - 20) ** 2 + (columns - 28) ** 2) / 200)
    return movie + np.random.default_rng(0).poisson(glow, movie.shape) + 1000


def readings(result, sets, photons, factor=8):
    """Return each set's light in an image over its true light, in the pixels nearest to it."""
    centres = (np.indices(result.shape).reshape(2, -1).T + 0.5) / factor
    distances = np.array([KDTree(emitters[:, :2]).query(centres)[0] for emitters in sets])
    span = [(0, n / factor) for n in result.shape]
    truth = sum(
        np.histogramdd(emitters[:, :2], result.shape, span)[0] * count * ON_FRACTION
        for emitters, count in zip(sets, photons, strict=True)
    )
    own = (distances == distances.min(axis=0)) & (distances < 1)
    return own @ result.ravel() / (own @ truth.ravel())


def intensity_table(methods=("l1", "likelihood")):
    header = [f"{method}: {ratio}" for method in methods for ratio in ("3× photons", "2× emitters")]
    table = Table("Ratio read with intensity, the worst of 3 scenes", "Structures", *header)
    cases = {
        "crossing": (crossing_sets, scenes.AIRY, np.asarray),
        "crossing, on an uneven background": (crossing_sets, scenes.AIRY, under_glow),
        "crossing, within ±500 nm": (partial(crossing_sets, depth=5.0), scenes.ROUND, np.asarray),
        "lines 150 nm apart": (partial(parallel_lines, distance=1.5), scenes.AIRY, np.asarray),
        "lines 100 nm apart": (partial(parallel_lines, distance=1.0), scenes.AIRY, np.asarray),
    }
    for name, case in cases.items():
        cells = []
        for method in methods:
            for brighter, denser in ((3, 1), (1, 2)):
                errors = [ratio_error(method, seed, brighter, denser, *case) for seed in range(3)]
                worst = max(errors, key=abs)
                # No target is set for l1, which draws too little of a dim line beside a bright one.
                met = abs(worst) <= 0.15 or method == "l1"
                cells.append(table.judged(brighter * denser * (1 + worst), met, "±15%", ".2f"))
        table.add(name, *cells)
    return table


def ratio_error(method, seed, brighter, denser, make, psf, change):
    sets = make(seed, denser)
    photons = (300.0, 300.0 * brighter)
    movie = change(film(sets, photons, psf=psf, seed=seed))
    first, second = readings(image(movie, method, brightness="intensity"), sets, photons)
    return second / first - 1


def picture_table(path=PICTURE):
    """Draw rows of single emitters 60 to 200 nm apart, and a ring, as each method shows them."""
    shape = (24, 24)
    gaps = {4.3: 0.6, 9.3: 1.0, 14.3: 1.4, 19.3: 2.0}
    dots = [(row, column) for row, gap in gaps.items() for column in np.arange(3.2, 15.3, gap)]
    emitters = np.vstack([dots, rings((8, 8), 1) + np.array([7, 15.5]), [(19.3, 20.2)]])
    scene = simulate(emitters, shape, scenes.AIRY, photons=1000)
    panels = {"Emitters": scene.truth()} | {m: image(scene.movie, m) for m in METHODS}
    figure = Figure((7.5, 2.8), layout="constrained")
    for axes, (title, panel) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        shown = ndimage.gaussian_filter(panel, 1)
        axes.imshow(shown, "inferno", vmax=np.percentile(shown, 99.7))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path, dpi=100, metadata={"Software": None})
    table = Table("How `filaments` joins points", "Drawn in")
    table.add(str(path))
    return table


if __name__ == "__main__":
    run(fidelity_table, others_table, intensity_table, picture_table)
