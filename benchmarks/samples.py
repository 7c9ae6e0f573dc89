"""Image quality on what real samples and cameras have, against its targets.

Run ``python -m benchmarks.samples [TABLE ...]`` from the project's root.
"""

import numpy as np

from benchmarks import scenes
from benchmarks.measures import image, score, unevenness
from benchmarks.tables import Table, run

METHODS = ("l1", "likelihood")
SEEDS = range(3)
SHEET = (36, 36)
#: The scenes, and the least fidelity of the likelihood where it has a target.
CASES = {
    "flat": None,
    "within ±500 nm": 0.90,
    "haze 1 to 2 µm out of focus": None,
    "astigmatic, ±400 nm": None,
    "unequal dyes": None,
    "EMCCD": None,
    "sCMOS, 1% of pixels corrected": None,
}


def mesh(frames, method="likelihood", **options):
    """Return the standard deviation of an even sheet's image over its mean."""
    movie = scenes.sheet(0, SHEET, frames=frames).movie
    return unevenness(image(movie, method, **options), margin=16)


def brightness_at(fault, method, seed=0):
    """Return a sheet's brightness at faulty pixels, over that of the same movie without them."""
    faulty = scenes.sheet(seed, SHEET, frames=300, **{fault: 14})
    clean = scenes.sheet(seed, SHEET, frames=300)
    rows, columns = getattr(faulty, fault).T
    with_fault, without = (
        image(one.movie, method).reshape(SHEET[0], 8, SHEET[1], 8)[rows, :, columns].sum()
        for one in (faulty, clean)
    )
    return float(with_fault / without)


def scenes_table():
    table = Table("Lowest fidelity of 3 scenes", "Scene", *METHODS, "with --no-defocus")
    for name, target in CASES.items():
        made = [scenes.SCENES[name](seed) for seed in SEEDS]
        runs = (("l1", {}), ("likelihood", {}), ("likelihood", {"defocus": False}))
        scores = np.array([[score(scene, m, **options) for scene in made] for m, options in runs])
        if name == "flat":
            target = round(scores[2].min() - 0.004, 3)
        goals = (None, target, None)
        table.add(name, *map(table.at_least, scores.min(axis=1), goals, [".3f"] * 3))
    return table


def sheet_table():
    table = Table("An even sheet", "Measure", *METHODS, "with --no-restraint")
    for frames in (100, 500):
        spreads = (mesh(frames, "l1"), mesh(frames), mesh(frames, restraint=False))
        table.add(f"unevenness, {frames} frames", *(f"{value:.2f}" for value in spreads))
    for fault in ("corrected_pixels", "bad_pixels"):
        shares = (np.mean([brightness_at(fault, m, seed) for seed in SEEDS]) for m in METHODS)
        cells = (
            table.judged(share, 0.8 <= share <= 1.25, "0.8 to 1.25", ".2f") for share in shares
        )
        table.add(f"brightness at {fault}", *cells, "")
    return table


if __name__ == "__main__":
    run(scenes_table, sheet_table)
