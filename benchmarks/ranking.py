"""How well `sparcom.compare` ranks a dozen settings, against their true order.

Run ``python -m benchmarks.ranking`` from the project's root.
"""

from functools import partial

from scipy.stats import spearmanr

import sparcom
from benchmarks import scenes
from benchmarks.tables import Table, run
from sparcom.methods.names import BEST
from sparcom.quality import fidelity

FIELD = (32, 32)
SETTINGS = [
    "l1",
    {"method": "l1", "lam": 0.1},
    {"method": "l1", "iterations": [20, 1000]},
    "reweighted",
    "tv",
    {"method": "tv", "lam": 0.03},
    "wavelet",
    "likelihood",
    {"method": "likelihood", "iterations": [4, 30]},
    "learned",
]
SCENES = {
    "Filaments": scenes.flat,
    "Thick filaments": scenes.thick,
    "A sheet": scenes.sheet,
    "Dots": scenes.dots,
    "Dim filaments, 60 photons": partial(scenes.flat, photons=60),
}


def ranked(scene, settings=SETTINGS):
    """Return each setting's fidelity on the twin, and its true fidelity."""
    comparison = sparcom.compare(scene.movie, settings, pixel_size=scenes.PIXEL_SIZE, quality=False)
    assert not comparison.errors, comparison.errors
    truth = scene.truth()
    true = {name: fidelity(one.image, truth) for name, one in comparison.results.items()}
    return comparison.fidelity, true


def lead(scores):
    """Return how far the method that the twin is drawn from is ahead of the best other."""
    return scores[BEST] - max(score for name, score in scores.items() if name != BEST)


def ranking_table(seed=1):
    header = (
        "Scene",
        "Rank correlation",
        "Choice",
        "Truly best",
        "Fidelity lost",
        "By `l1`",
        "Flattery",
    )
    table = Table(f"The twin's ranking, on {FIELD[0]}×{FIELD[1]} pixels", *header)
    for name, make in SCENES.items():
        twin, true = ranked(make(seed, FIELD))
        order = spearmanr(list(twin.values()), [true[setting] for setting in twin]).statistic
        choice = max(twin, key=twin.get)
        best = max(true, key=true.get)
        lost = table.at_most(true[best] - true[choice], 0.03)
        default = f"{true[best] - true['l1']:.3f}"
        table.add(
            name,
            table.at_least(order, 0.5),
            choice,
            best,
            lost,
            default,
            f"{lead(twin) - lead(true):+.3f}",
        )
    return table


if __name__ == "__main__":
    run(ranking_table)
