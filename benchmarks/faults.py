"""What the preparation makes of faulty movies, and that it leaves clean ones alone.

Run ``python -m benchmarks.faults`` from the project's root. The fields are 48×48 pixels with a
Gaussian PSF 2.5 pixels wide, and the images are those of the default method. All tables together
take about two minutes of one core; name some, such as ``costs``, to get only those.
"""

import numpy as np
from scipy import ndimage

import sparcom
from benchmarks import scenes
from benchmarks.tables import Table, run
from sparcom.io import open_movie
from sparcom.preparation import Bleaching, CosmicRays
from sparcom.preparation.survey import survey_together
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF, GaussianPSF
from sparcom_ops.simulation import EMCCD, SCMOS, filaments, line_pair, points, rings

FIELD = scenes.FIELD
FRAMES = 300
PSF = GaussianPSF(1.05)
SEEDS = range(3)
ROWS, COLUMNS = np.indices(FIELD) + 0.5
TIME = np.linspace(0, 1, FRAMES)
STEPS = {
    *("blank_frames", "bad_pixels", "cosmic_rays", "drift"),
    *("bleaching", "flicker", "stripes", "fiducials", "crosstalk"),
}


def film(seed, emitters=None, psf=PSF, **conditions):
    emitters = filaments(FIELD, seed=seed) if emitters is None else emitters
    return scenes.film(emitters, seed, FIELD, psf, **{"frames": FRAMES} | conditions)


def surveyed(movie, **options):
    return survey_together([open_movie(movie)], STEPS, map, **options)[0]


def scattered(seed, count):
    return np.random.default_rng(seed).uniform(0, FIELD[0], (count, 2))


def along(seed, distances):
    """Return a path that goes these distances in a direction that depends on the seed."""
    return np.outer(distances, [np.cos(0.9 + 2 * seed), np.sin(0.9 + 2 * seed)])


def bead(seed, peak, path, place=None):
    """Return the photons of a bead that follows a path."""
    rng = np.random.default_rng(seed)
    row, column = (path + (rng.uniform(10, 38, 2) if place is None else place)).T[:, :, None, None]
    return rng.poisson(peak * np.exp(-((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / 2.2))


def under_light(seed, light, distance=3):
    scene = film(
        seed, drift=along(seed, distance * TIME), background=1000, shot_noise=False, offset=0
    )
    movie = np.random.default_rng(seed).poisson(scene.movie.clip(0) * light) + 100
    return movie, scene.truth() * np.kron(light**2, np.ones((8, 8)))


def field_stop(seed, distance=3):
    disc = 1.0 * (np.hypot(ROWS - 24, COLUMNS - 24) < 21)
    return under_light(seed, ndimage.gaussian_filter(disc, 1), distance)


def fringed_beam(seed, distance=3):
    beam = np.exp(-((ROWS - 20) ** 2 + (COLUMNS - 26) ** 2) / 1200)
    return under_light(seed, beam * (1 + 0.1 * np.sin(0.7 * ROWS + 0.4 * COLUMNS)), distance)


def moving(seed, distances, emitters=None, **conditions):
    scene = film(seed, emitters, drift=along(seed, distances), **conditions)
    return scene.movie, scene.truth()


def with_bead(seed, peak, distances=0 * TIME, shaking=0.0, **conditions):
    scene = film(seed, drift=along(seed, distances), **conditions)
    jitter = np.random.default_rng(seed).normal(0, shaking, (FRAMES, 2))
    return scene.movie + bead(seed, peak, scene.drift + jitter), scene.truth()


def on_filament(scene):
    """Return a pixel, well inside the field, that blinks as much as a typical filament's ridge."""
    variance = scene.movie.var(axis=0)[8:-8, 8:-8]
    gaps = np.abs(variance - np.quantile(variance, 0.85))
    return np.add(np.unravel_index(gaps.argmin(), gaps.shape), 8)


def with_speck(seed, peak=700, shaking=0.5):
    scene = film(seed)
    jitter = np.random.default_rng(seed).normal(0, shaking, (FRAMES, 2))
    return scene.movie + bead(seed, peak, jitter, on_filament(scene) + 0.3), scene.truth()


def with_cluster(seed, shape=(2, 2), counts=1500):
    """Return a movie in which adjacent pixels flicker together, or are dead if `counts` is 0."""
    scene = film(seed)
    top, left = on_filament(scene)
    pixels = scene.movie[:, top : top + shape[0], left : left + shape[1]]
    on = np.random.default_rng(seed).random((FRAMES, 1, 1)) < 0.3
    pixels[:] = pixels + counts * on if counts else 0
    return scene.movie, scene.truth()


def registered(seed, distance, fill=0.0, mode="constant"):
    scene = film(seed, drift=along(seed, distance * TIME), offset=1000)
    moves = zip(scene.movie, -scene.drift, strict=True)
    frames = [ndimage.shift(frame, by, order=1, mode=mode, cval=fill) for frame, by in moves]
    return np.array(frames), scene.truth()


def striped(seed, rows, columns, **conditions):
    scene = film(seed, **conditions)
    rng = np.random.default_rng(seed)
    noise = rows * rng.normal(size=(FRAMES, 48, 1)) + columns * rng.normal(size=(FRAMES, 1, 48))
    return scene.movie + noise, scene.truth()


def still(seed, **conditions):
    return moving(seed, 0 * TIME, **conditions)


def spoilt(**conditions):
    """Return a maker of movies that the simulator itself spoils, with the truth of a clean one."""
    return lambda seed: (film(seed, **conditions).movie, film(seed).truth())


def organelle(seed, distances):
    """Return the photons of a bright, blinking blob that goes these distances."""
    emitters = np.random.default_rng(seed).normal(24, 2.5, (500, 2))
    dark = {"background": 0, "offset": 0, "read_noise": 0}
    return film(seed + 9, emitters, drift=distances, photons=800, **dark).movie


def quantum_dots(seed, count=30):
    """Return a movie of still dots whose times on and off follow a power law."""
    rng = np.random.default_rng(seed)
    switches = np.cumsum(rng.pareto(0.5, (count, 2000)) + 1, axis=1) / 4
    switches -= rng.uniform(0, 500, (count, 1))
    on = np.array([np.searchsorted(own, np.arange(FRAMES)) + k for k, own in enumerate(switches)])
    rows, columns = points(FIELD, count, margin=3, seed=seed).T[:, :, None, None]
    shapes = 280 * np.exp(-((ROWS - rows) ** 2 + (COLUMNS - columns) ** 2) / 2.2)
    return rng.poisson(20 + np.tensordot(on.T % 2, shapes, 1))


def single_photons(seed, repeats=1, frames=FRAMES):
    """Return counts of under a photon a pixel, with each blink spread over `repeats` as long."""
    clean = {"background": 0, "offset": 0, "read_noise": 0, "shot_noise": False}
    light = film(seed, frames=frames, on_time=2, **clean).movie.clip(0) / 250 + 0.01
    return np.random.default_rng(seed).poisson(light.repeat(repeats, axis=0) / repeats)


def few(seed):
    return points(FIELD, 10, margin=6, seed=seed)


SPARSE = {"on_fraction": 0.003, "photons": 2000}
# Each fault's movie and truth, and those of the same scene without the fault.
CORRECTED = {
    "Bleaching to a tenth": (spoilt(bleaching=0.1), still),
    "5% of lamp flicker": (spoilt(flicker=0.05), still),
    "6 flickering pixels and 4 cosmic rays": (spoilt(bad_pixels=6, cosmic_rays=4), still),
    "2×2 pixels that flicker together": (with_cluster, still),
    "3×3 dead pixels": (lambda s: with_cluster(s, (3, 3), 0), still),
    "A dim speck that jitters by 50 nm": (with_speck, still),
    "2 pixels of drift": (lambda s: moving(s, 2 * TIME), still),
    "3 pixels of drift under a field stop": (field_stop, lambda s: field_stop(s, 0)),
    "The same under a beam with fringes": (fringed_beam, lambda s: fringed_beam(s, 0)),
    "A bead that shakes by 3 nm": (lambda s: with_bead(s, 30000, shaking=0.03), still),
    "A loose bead that shakes by 30 nm": (lambda s: with_bead(s, 3000, shaking=0.3), still),
    "A still bead, 500 times a dye": (lambda s: with_bead(s, 30000), still),
    "A jump of 2 pixels": (lambda s: moving(s, 2.0 * (TIME > 0.37)), still),
    "A jump of 12 pixels": (lambda s: moving(s, 12.0 * (TIME > 0.58)), still),
    "Two jumps, drift and a fiducial": (
        lambda s: with_bead(s, 6000, 6.0 * (TIME > 0.3) - 4.0 * (TIME > 0.8) + 2 * TIME),
        still,
    ),
    "3 pixels of drift, 0.3% of dyes on": (
        lambda s: moving(s, 3 * TIME, **SPARSE),
        lambda s: still(s, **SPARSE),
    ),
    "3 pixels of drift, 10 dyes with long blinks": (
        lambda s: moving(s, 3 * TIME, few(s), on_time=5),
        lambda s: still(s, emitters=few(s), on_time=5),
    ),
    "Zero-filled borders, 3 pixels of drift": (lambda s: registered(s, 3), still),
    "NaN borders, 10 pixels of drift": (lambda s: registered(s, 10, np.nan), still),
    "Row noise of 30 counts": (lambda s: striped(s, 30, 0), still),
    "Row and column noise of 100 and 50": (lambda s: striped(s, 100, 50), still),
}


def image_of(movie, **options):
    return sparcom.reconstruct(movie, quality=False, **options).image


def score(movie, truth):
    return fidelity(image_of(movie), truth)


def costs_table():
    table = Table("Fidelity, mean of 3 scenes", "Fault", "Without it", "With it", "Worst loss")
    known = {}
    for name, (faulty, clean) in CORRECTED.items():
        if clean not in known:
            known[clean] = np.array([score(*clean(seed)) for seed in SEEDS])
        scores = np.array([score(*faulty(seed)) for seed in SEEDS])
        loss = table.at_most(np.max(known[clean] - scores), 0.05)
        table.add(name, f"{known[clean].mean():.3f}", f"{scores.mean():.3f}", loss)
    return table


def corrected(movie, places, footprint, average):
    """Return a movie whose pixels at `places` are an average of the clean ones in `footprint`."""
    movie = np.rint(movie)
    for row, column in np.argwhere(places):
        near = np.argwhere(footprint) + np.array([row - 1, column - 1])
        near = near[((near >= 0) & (near < places.shape)).all(axis=1)]
        near = near[~places[*near.T]]
        movie[:, row, column] = np.rint(average(movie[:, *near.T], axis=1))
    return movie


def flickering(movie, places):
    movie = movie.copy()
    movie[:, places] += 2500 * (np.random.default_rng(0).random((len(movie), places.sum())) < 0.3)
    return movie


def pixels_table():
    eight = np.ones((3, 3), bool)
    four = ndimage.generate_binary_structure(2, 1)
    faults = {
        "Mean of 8 neighbours": lambda movie, places: corrected(movie, places, eight, np.mean),
        "Mean of 4": lambda movie, places: corrected(movie, places, four, np.mean),
        "Median of 8": lambda movie, places: corrected(movie, places, eight, np.median),
        "Flickering": flickering,
    }
    title = "Brightness at 2% of an even sheet's pixels, over that without the fault"
    table = Table(title, "Pixels", "Left alone", "Corrected")
    sheet = film(0, scattered(0, 6000)).movie
    places = np.random.default_rng(0).random(FIELD) < 0.02

    def brightness(movie, **options):
        return image_of(movie, **options).reshape(48, 8, 48, 8).sum(axis=(1, 3))[places].sum()

    clean = brightness(sheet)
    for name, fault in faults.items():
        movie = fault(sheet, places)
        share = brightness(movie) / clean
        cell = table.judged(share, 0.8 <= share <= 1.25, "0.8 to 1.25", ".2f")
        table.add(name, f"{brightness(movie, bad_pixels=False) / clean:.2f}", cell)
    return table


def clean_movies(seed):
    """Yield a name and a movie that has no fault but bleaching."""
    cluster = np.random.default_rng(seed).normal(24, 0.3, (600, 2))
    samples = {
        "filaments": filaments(FIELD, seed=seed),
        "thick filaments": filaments(FIELD, width=1.5, spacing=0.05, seed=seed),
        "sheet": scattered(seed, 3000),
        "lines along the rows": line_pair(FIELD, 0.7, seed=seed),
        "rings": rings(FIELD, seed=seed),
        "3 dyes": points(FIELD, 3, seed=seed),
        "40 dyes": scattered(seed, 40),
        "dense cluster": np.vstack([cluster, scattered(seed, 100)]),
    }
    conditions = {
        "plain": {},
        "dim": {"photons": 50, "background": 10},
        "short": {"frames": 40},
        "bright": {"photons": 5000, "psf": AiryPSF(6.6, 1.4)},
        "bleaching": {"bleaching": 0.1},
        "slow blinks": {"on_time": 20},
        "sparse": {"on_fraction": 0.005, "on_time": 3, "photons": 2000},
        "photon counts": {"background": 0.1, "read_noise": 0, "offset": 0},
        "noiseless": {"shot_noise": False, "read_noise": 0, "background": 0, "offset": 0},
        "EMCCD": {"camera": EMCCD()},
        "sCMOS": {"camera": SCMOS()},
    }
    for sample, emitters in samples.items():
        for condition, options in conditions.items():
            movie = film(seed, emitters, **{"frames": 200} | options).movie
            if np.ptp(movie, axis=0).any():
                yield f"{sample}, {condition}", movie
    yield "single photons", single_photons(seed)
    yield "quantum dots", quantum_dots(seed)


def needless(movie):
    """Return the steps, notes and warnings that a clean movie should not have got."""
    found = surveyed(movie)
    steps = [step for step in found.prepared.steps if not isinstance(step, Bleaching | CosmicRays)]
    return [*map(str, steps), *found.notes, *found.warnings]


def clean_table():
    table = Table("Movies without a fault", "Movies", "With a needless step or warning")
    outcomes = [(name, needless(movie)) for name, movie in clean_movies(0)]
    touched = [f"{name}: {found[0]}" for name, found in outcomes if found]
    table.add(str(len(outcomes)), table.at_most(len(touched), len(outcomes) // 20, "d"))
    for line in touched:
        table.add("", line)
    return table


def wrapped(seed):
    movie = film(seed).movie
    return (movie * 45000 / movie.max()).astype("uint16").view("int16")


def in_turn(seed, colours=2, each=1, **conditions):
    movie = film(seed, **conditions).movie
    for colour in range(1, colours):
        own = np.arange(FRAMES) // each % colours == colour
        movie[own] = film(seed + 10 * colour, **conditions).movie[own]
    return movie


def spots(seed, places, widths):
    """Return a movie of steady spots, from places as frames × spots × 2."""
    profiles = np.exp(-((np.arange(48) - places[..., None] % 48) ** 2) / (2 * widths**2)) / widths
    light = np.einsum("tki,tkj->tij", profiles[:, :, 0], profiles[:, :, 1])
    return np.random.default_rng(seed).poisson(50 + 1000 * light)


def z_stack(seed):
    widths = 1.1 * np.hypot(1, np.linspace(-2.5, 2.5, 61))
    return spots(seed, few(seed)[None, : 1 + 2 * seed], widths[:, None, None, None])


def wandering(seed):
    steps = np.random.default_rng(seed).normal(0, 0.3, (200, 20, 2))
    return spots(seed, scattered(seed, 20) + np.cumsum(steps, axis=0), 1.1)


def diffusing(seed):
    steps = np.random.default_rng(seed).normal(0, 0.6, (FRAMES, 5, 2))
    return film(seed).movie + spots(seed, scattered(seed, 5) + np.cumsum(steps, axis=0), 1.1) / 2


# Each fault's movie, and some words of its warning.
SYMPTOMS = {
    "Unsigned counts wrapped into int16": (wrapped, "uint16"),
    "Two colours in turn": (in_turn, "--frames 1::2"),
    "Two colours in turn, 1% of dyes on": (lambda s: in_turn(s, on_fraction=0.01), "1::2"),
    "Three colours in turn": (lambda s: in_turn(s, 3), "--frames 2::3"),
    "Five planes in turn": (lambda s: in_turn(s, 5), "cycle of 5 frames"),
    "Two colours, ten frames each": (lambda s: in_turn(s, each=10), "cycle of 20 frames"),
    "Time as the last axis": (lambda s: film(s).movie.transpose(1, 2, 0), "--axes YXT"),
    "The same, 0.1% of dyes on": (
        lambda s: film(s, frames=128, on_fraction=0.001, photons=1000).movie.transpose(1, 2, 0),
        "--axes YXT",
    ),
    "Time as the second axis": (lambda s: film(s).movie.transpose(1, 0, 2), "--axes YTX"),
    "Saturation": (lambda s: film(s, photons=4000).movie.clip(0, 4095), "saturated"),
    "A z-stack of beads": (z_stack, "z-stack"),
    "Spots that wander": (wandering, "moves"),
    "Particles that diffuse among the dyes": (diffusing, "diffuse"),
}


def symptoms_table():
    table = Table("Faults that are named", "Fault", "Movies warned of, out of 3")
    for name, (make, words) in SYMPTOMS.items():
        count = sum(words in " ".join(surveyed(make(seed)).warnings) for seed in SEEDS)
        table.add(name, table.at_least(count, len(SEEDS), "d"))
    return table


if __name__ == "__main__":
    run(clean_table, symptoms_table, costs_table, pixels_table)
