"""The method ``learned`` against its targets: ``python -m benchmarks.learned [TABLE ...]``.

The network never trained on this simulator, nor on the kinds of structure in `UNSEEN`. The tables
``public`` and ``halves`` need ``SPARCOM_DATA``.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import sparcom
from benchmarks import measures, public, scenes
from benchmarks.tables import Table, run
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF, GaussianPSF, simulation

SEEDS = range(3)  # no run of training was chosen on these
FIELD = (40, 40)
#: The least fidelity on each of `public.cases`.
PUBLIC = (0.972, 0.94, 0.975)
#: For dyes to a pixel, frames and photons: the least fidelity, and the most threads.
MOLECULES = {
    (0.15, 300, 400): (0.895, 0.12),
    (0.5, 300, 400): (0.78, 0.07),
    (1.5, 300, 400): (0.675, 0.08),
    (0.26, 300, 150): (0.70, 0.20),
    (0.5, 60, 150): (0.52, 0.25),
}


def dashes(seed):
    """Filaments that are labelled for 300 nm and bare for the next 150."""
    emitters = scenes.crossing(seed, FIELD)
    return emitters[np.arange(len(emitters)) * 0.12 % 4.5 < 3]


def star(seed):
    """Sixteen spokes that meet in the middle."""
    angles = np.pi / 8 * np.arange(16)[:, None] + seed
    spokes = np.arange(0.5, 19, 0.12) * np.exp(1j * angles)
    return 20 + np.c_[spokes.real.ravel(), spokes.imag.ravel()]


def lattice(seed):
    """Single emitters on a square lattice of 200 nm."""
    rows, columns = 2.0 * np.mgrid[-7:8, -7:8]
    places = (rows + 1j * columns).ravel() * np.exp(1j * (0.3 + seed))
    return 20 + np.c_[places.real, places.imag]


def honeycomb(seed):
    """A network of hexagons with sides of 300 nm."""
    cells = 3 * np.sqrt(3) * np.add.outer(np.arange(-6, 7), np.arange(-6, 7) * 1j ** (2 / 3))
    arms = np.outer(1j * np.exp(2j * np.pi / 3 * np.arange(3)), np.arange(0.06, 3, 0.12))
    places = np.add.outer(cells, arms).ravel() * np.exp(1j * (0.2 + seed))
    places = places[np.abs(places) < 19]
    return 20 + np.c_[places.real, places.imag]


def spiral(seed):
    """One line that winds inwards, with 150 nm between its turns."""
    turns = np.sqrt(np.arange(20, 3600, 1.0))
    places = 1.5 / (2 * np.pi) * turns * np.exp(1j * (turns + seed))
    return 20 + np.c_[places.real, places.imag]


def _filmed(emitters, seed, shape):
    return scenes.film(emitters(seed), seed, shape)


UNSEEN = {
    "dashed lines": dashes,
    "star": star,
    "lattice of dots": lattice,
    "honeycomb": honeycomb,
    "spiral": spiral,
    "hollow features": lambda seed: simulation.hollow_features(FIELD, seed=seed),
}
#: Each scene, and the least that the method must gain on the likelihood.
GAINS = {
    "filaments, 60 frames": (partial(scenes.flat, frames=60), 0.03),
    "dim filaments": (partial(scenes.flat, photons=80), 0.015),
    "thick filaments": (scenes.thick, 0.015),
    "filaments": (scenes.flat, -0.01),
    "20 frames": (partial(scenes.flat, frames=20), -0.01),
    "2,000 bright frames": (partial(scenes.flat, frames=2000, photons=3000), -0.01),
    "long blinks": (partial(scenes.flat, on_time=8), -0.01),
    "sparse, bright blinks": (partial(scenes.flat, on_fraction=0.005, photons=2000), -0.01),
    "spot of 1.8 pixels": (partial(scenes.flat, psf=GaussianPSF.from_fwhm(1.8)), -0.01),
    "spot of 4.6 pixels": (partial(scenes.flat, psf=AiryPSF(12.5, 1.4)), -0.01),
    "within ±500 nm": (scenes.deep, -0.01),
    "haze": (scenes.haze, -0.01),
    "astigmatic": (scenes.astigmatic, -0.01),
    "EMCCD": (scenes.emccd, -0.01),
    "sCMOS": (scenes.scmos, -0.01),
    "unequal dyes": (scenes.unequal_dyes, -0.01),
    "dots": (scenes.dots, -0.01),
    "rings": (scenes.rings, -0.01),
    "sheet": (scenes.sheet, -0.01),
    **{f"{name} (unseen)": (partial(_filmed, make), -0.01) for name, make in UNSEEN.items()},
}


def coverage(result, truth):
    """Return the share of the structure's pixels within one deviation of the truth, and two."""
    image, truth = (ndimage.gaussian_filter(each, 1.6) for each in (result.image, truth))
    either = np.maximum(image, truth)
    errors = (np.abs(image - truth) / result.uncertainty)[either > 0.1 * np.quantile(either, 0.999)]
    return np.mean(errors < 1), np.mean(errors < 2)


def agreement(movie, method):
    """Return the fidelity of one half's image to the other's, in alternate blocks of 25 frames."""
    first = np.arange(len(movie)) // 25 % 2 == 0
    return fidelity(measures.image(movie[first], method), measures.image(movie[~first], method))


def learned(movie, **options):
    options = {"pixel_size": scenes.PIXEL_SIZE, "quality": False} | options
    return sparcom.reconstruct(movie, method="learned", **options)


def covered(table, share):
    """Return the cell for a share of pixels within two deviations."""
    return table.judged(share, 0.88 <= round(share, 2) <= 0.99, "0.88 to 0.99", ".2f")


def edges(image):
    """Return the brightness of each side's last two camera pixels, over that of the inside."""
    sides = (image[:16], image[-16:], image[:, :16], image[:, -16:])
    return np.array([side.mean() for side in sides]) / image[16:-16, 16:-16].mean()


def molecules_table():
    header = ("Dyes a pixel, frames, photons", "Fidelity", "Threads", "In the truth", "Within 2")
    table = Table("Scattered molecules, mean of 3 scenes", *header)
    for (density, frames, photons), (least, most) in MOLECULES.items():
        rows = []
        for seed in SEEDS:
            scene = scenes.molecules(seed, FIELD, density, frames=frames, photons=photons)
            result, truth = learned(scene.movie), scene.truth()
            threads = map(measures.threads, (result.image, truth))
            rows.append([fidelity(result.image, truth), *threads, coverage(result, truth)[1]])
        score, drawn, true, within = np.mean(rows, axis=0)
        cells = (
            table.at_least(score, least, ".3f"),
            table.at_most(drawn, most, ".0%"),
            f"{true:.0%}",
        )
        table.add(f"{density}, {frames}, {photons}", *cells, covered(table, within))
    return table


def joins_table():
    table = Table(
        "What must not be joined, cut or favoured, in 3 scenes", "Measure", "Least", "Most"
    )
    rows = (scenes.cluster_rows(seed, FIELD) for seed in SEEDS)
    dips = [measures.cluster_dip(learned(row.movie).image, centres) for row, centres in rows]
    table.add("Dip between clusters", table.at_least(min(dips), 0.5), f"{max(dips):.2f}")
    crossings = (scenes.dim_crossing(seed, FIELD) for seed in SEEDS)
    kept = [measures.light_beside_crossing(learned(each.movie).image, each) for each in crossings]
    bounds = table.at_least(min(kept), 0.7), table.at_most(max(kept), 1.4, ".2f")
    table.add("A dim filament's light beside a bright one", *bounds)
    noises = (np.random.default_rng(seed).poisson(50, (300, *FIELD)) for seed in SEEDS)
    sides = np.mean([edges(learned(noise, fwhm=250).image) for noise in noises], axis=0)
    bounds = table.at_least(sides.min(), 0.6), table.at_most(sides.max(), 2, ".2f")
    table.add("An edge of pure noise, over the inside", *bounds)
    return table


def scenes_table():
    header = ("Scene", "likelihood", "learned", "Gain", "Within 1", "Within 2")
    table = Table("Fidelity and coverage, mean of 3 scenes", *header)
    for name, (make, least) in GAINS.items():
        rows = []
        for seed in SEEDS:
            scene = make(seed, FIELD)
            result = learned(scene.movie)
            found = fidelity(result.image, scene.truth())
            rows.append([measures.score(scene, "likelihood"), found])
            rows[-1].extend(coverage(result, scene.truth()))
        before, after, one, two = np.mean(rows, axis=0)
        gain = table.at_least(after - before, least, "+.3f")
        within = table.at_most(one, 0.92, ".2f"), covered(table, two)
        table.add(name, f"{before:.3f}", f"{after:.3f}", gain, *within)
    return table


def lines_table():
    header = ("Gap, nm", "Two lines", "Band, nm", "Band", "Worst band")
    table = Table("Dip between two lines, and in the even band that mimics them", *header)
    for gap in (46, 55, 60, 70, 80, 100, 121):
        lines = np.mean([measures.line_dip("learned", gap, seed) for seed in SEEDS])
        bands = [measures.band_dip("learned", gap, seed) for seed in SEEDS]
        split = table.at_least(lines, measures.SPLIT if gap >= 70 else None)
        worst = table.at_most(max(bands), measures.SPLIT, ".2f")
        table.add(str(gap), split, f"{gap * 3**0.5:.0f}", f"{np.mean(bands):.2f}", worst)
    return table


def public_table():
    table = Table("Public movies", "Movie", "Fidelity", "Fine fidelity")
    cases = public.cases(Path(os.environ["SPARCOM_DATA"]))
    for (name, (movie, truth)), least in zip(cases.items(), PUBLIC, strict=True):
        coarse, fine = public.scores(measures.image(movie, "learned"), truth)
        table.add(name, table.at_least(coarse, least, ".4f"), f"{fine:.3f}")
    return table


def halves_table():
    table = Table("Agreement of a real movie's halves", "Movie", "likelihood", "learned")
    for name, least in (("tubulins-page-per-series", 0.84), ("astigmatic-tubulins", None)):
        path = Path(os.environ["SPARCOM_DATA"], "real", f"{name}.tif")
        movie = np.asarray(sparcom.io.open_movie(path))
        before = f"{agreement(movie, 'likelihood'):.2f}"
        table.add(name, before, table.at_least(agreement(movie, "learned"), least, ".3f"))
    return table


if __name__ == "__main__":
    run(public_table, halves_table, lines_table, molecules_table, joins_table, scenes_table)
