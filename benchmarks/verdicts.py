"""Whether wrong images get a warning and sound ones none, and whether the figures are true.

Run ``python -m benchmarks.verdicts`` from the project's root, or name some tables after it.
`METHODS` in the environment names the methods, with commas between them.
The exit status is 1 if a target is missed.
"""

import os
import time
import zlib
from pathlib import Path

import numpy as np

import sparcom
from benchmarks import held_out, scenes, tables, verdict_cases
from benchmarks.measures import SPLIT, line_dip, score
from benchmarks.tables import Table
from sparcom.quality import fidelity
from sparcom.quality.repeatability import ERROR

METHODS = os.environ.get("METHODS", "l1,likelihood,learned").split(",")
HARM = 0.08  # of fidelity
PUBLIC = (
    "real/tubulins-page-per-series.tif",
    "real/astigmatic-tubulins.tif",
    "real/strong-bleaching.tif",
    "real/no-blinking.tif",
    "bundled-tubes/sequence",
    "tubulin-sofi/movie.tif",
)


def run(movie, method, **options):
    return sparcom.reconstruct(movie, method=method, **{"pixel_size": 100} | options)


def outcome(result):
    """Return the misfit, the verdict on it with any cause, and the count of other warnings."""
    misfit = result.misfit
    others = len(result.warnings) - (misfit.verdict in ("doubtful", "poor"))
    cause = f" ({misfit.reason})" if misfit.reason else ""
    return f"{misfit.value:.3f}, {misfit.verdict}{cause}" + f", {others} other" * bool(others)


def cases(makers):
    """Yield each name and case. `SEED` in the environment gives other scenes."""
    first = int(os.environ.get("SEED", "0"))
    for number, (name, make) in enumerate(makers.items()):
        yield name, make(first + number % 3)


def sound_table():
    table = Table("Sound movies", "Movie", *METHODS)
    warned = []
    for name, case in cases(verdict_cases.GOOD):
        results = [run(case.movie, m, quality=True, **case.options) for m in METHODS]
        warned.append([bool(result.warnings) for result in results])
        table.add(name, *map(outcome, results))
    table.add("share warned", *(table.at_most(s, 0.05, ".0%") for s in np.mean(warned, axis=0)))
    return table


def faults(title, makers):
    table = Table(f"{title}: fidelity lost; misfit", "Fault", *METHODS)
    warned = {method: [] for method in METHODS}
    sound = {}  # many faults share a twin
    for name, case in cases(makers):
        cells = []
        for method in METHODS:
            result = run(case.movie, method, quality=True, **case.options)
            twin = (method, zlib.crc32(case.sound.movie))
            if twin not in sound:
                sound[twin] = score(case.sound, method)
            loss = sound[twin] - fidelity(result.image, case.truth)
            if loss >= HARM:
                warned[method].append(bool(result.warnings))
            missed = " NO WARNING" * (loss >= HARM and not result.warnings)
            cells.append(f"{loss:.2f}; {outcome(result)}{missed}")
        table.add(name, *cells)
    shares = (
        f"{sum(each)} of {len(each)}, {table.at_least(np.mean(each), 0.95, '.0%')}"
        for each in warned.values()
    )
    table.add(f"warned, of those that lose {HARM}", *shares)
    return table


def public_table():
    table = Table("Public movies: misfit", "Movie", *METHODS)
    if folder := os.environ.get("SPARCOM_DATA"):
        for name in PUBLIC:
            table.add(name, *(outcome(run(Path(folder, name), m, quality=True)) for m in METHODS))
    return table


def closest_lines(method, **conditions):
    """Return the distance, within 2 nm, from which all five scenes have a dip of 0.25."""
    merged = 20.0
    split = 220.0
    while split - merged > 4:
        middle = (merged + split) / 2
        if all(line_dip(method, middle, seed, **conditions) >= SPLIT for seed in range(5)):
            split = middle
        else:
            merged = middle
    return (merged + split) / 2


def separation_table():
    table = Table(
        "Separation in nm",
        "Method",
        "Movie",
        "Two lines",
        "Reported on those",
        "Reported on filaments",
        "Worst error",
        "Band split from",
    )
    movies = {
        "500 frames": {},
        "80 frames": {"frames": 80},
        "60 photons": {"photons": 60},
        "blinks of 5 frames": {"on_time": 5},
    }
    for method in METHODS:
        for name, conditions in movies.items():
            true = closest_lines(method, **conditions)
            films = (scenes.two_lines(true, 1, **conditions).movie, scenes.flat(**conditions).movie)
            results = [run(movie, method, quality=True) for movie in films]
            reported = [result.separation for result in results]
            band = f"{results[1].split_band:.0f}" if results[1].split_band else "none"
            error = table.at_most(max(abs(r / true - 1) for r in reported), 0.25, ".0%")
            table.add(method, name, *(f"{nm:.0f}" for nm in (true, *reported)), error, band)
    return table


def frames_table():
    """Compare the forecast with the fidelity that four times the frames really add."""
    table = Table("Fidelity from four times the frames: forecast, true", "Movie", *METHODS)
    first = int(os.environ.get("SEED", "0"))
    pairs = []
    for number, (name, (make, frames)) in enumerate(verdict_cases.FORECAST.items()):
        scene = make(first + number, shape=(32, 32), frames=4 * frames)
        pairs.append([])
        for method in METHODS:
            short = run(scene.movie[:frames], method)
            long = run(scene.movie, method, quality=False)
            gain = fidelity(long.image, scene.truth()) - fidelity(short.image, scene.truth())
            pairs[-1].append((float(short.forecast.gain()), gain))
        table.add(f"{name}, {frames} frames", *(f"{a:.3f}, {b:.3f}" for a, b in pairs[-1]))
    forecast, true = np.moveaxis(pairs, 2, 0)
    errors = np.abs(forecast - true)
    near = (true / ERROR <= forecast) & (forecast <= true * ERROR)
    table.add("median error", *(table.at_most(e, 0.02) for e in np.median(errors, axis=0)))
    table.add("worst error", *(f"{error:.3f}" for error in errors.max(axis=0)))
    table.add(f"within a factor of {ERROR}", *(f"{n} of {len(near)}" for n in near.sum(axis=0)))
    return table


def cost_table():
    table = Table("CPU seconds on one core", "Movie", "Method", "Image", "Checks", "Share")
    for side, frames in ((48, 500), (256, 1000)):
        movie = scenes.flat(shape=(side, side), frames=frames).movie.astype(np.uint16)
        for method in METHODS:
            image, checks = np.min([stage_times(movie, method) for _ in range(2)], axis=0)
            share = table.at_most(checks / image, 0.25 if side == 256 else np.inf, ".2f")
            table.add(f"{side}×{side}×{frames}", method, f"{image:.2f}", f"{checks:.2f}", share)
    return table


def stage_times(movie, method):
    """Return the CPU seconds before the checks start, and those from then on."""
    starts = {}

    def note(stage, done, total):
        starts.setdefault(stage, time.process_time())

    start = time.process_time()
    run(movie, method, quality=True, workers=1, progress=note)
    return starts["Assessing"] - start, time.process_time() - starts["Assessing"]


def tuned_table():
    return faults("Faults that were tuned on", verdict_cases.TUNED)


def unseen_table():
    return faults("Faults that were held out", held_out.HELD_OUT)


if __name__ == "__main__":
    tables.run(
        sound_table,
        tuned_table,
        unseen_table,
        public_table,
        separation_table,
        frames_table,
        cost_table,
    )
