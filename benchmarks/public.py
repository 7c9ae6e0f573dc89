"""Fidelity on public movies whose structure is known, against its targets.

Run ``python -m benchmarks.public`` from the project's root, with ``SPARCOM_DATA`` naming their
folder. The docs' page on quality says where they come from.
"""

import os
import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy.io import loadmat

import sparcom
from benchmarks.tables import Table
from sparcom.baselines import sofi
from sparcom.quality import fidelity

#: The least fidelity and fine fidelity.
TARGETS = {
    "tubes": {"l1": (0.95, 0.90), "likelihood": (0.95, 0.905)},
    "tubes, first 60 frames": {"l1": (0.87, 0.81), "likelihood": (0.875, 0.82)},
    "tubulin": {"l1": (0.955, 0.88), "likelihood": (0.968, 0.91)},
}


def binned(points):
    return np.histogram2d(*points.T, 512, [(0, 64)] * 2)[0]


def tubes(data):
    """Return the bundled tubes and their true image. The listed positions are 7 nm off."""
    positions = np.loadtxt(data / "bundled-tubes/positions.csv", delimiter=",", skiprows=1)
    movie = np.asarray(sparcom.io.open_movie(data / "bundled-tubes/sequence"))
    return movie, binned((positions[:, [2, 1]] + 7) / 100)


def tubulin(data):
    """Return the noiseless tubulin movie, dimmed and with shot noise added, and its true image."""
    photons = tifffile.imread(data / "tubulin-sofi/movie.tif") / 5 + 200
    emitters = np.loadtxt(data / "tubulin-sofi/emitters.csv", delimiter=",")
    return np.random.default_rng(0).poisson(photons), binned(emitters)


def cases(data):
    """Return each movie and its true image, under the names of `TARGETS`."""
    movie, truth = tubes(data)
    return dict(zip(TARGETS, [(movie, truth), (movie[:60], truth), tubulin(data)], strict=True))


def scores(image, truth):
    return fidelity(image, truth), fidelity(image, truth, blur=0.1)


def main(data):
    table = Table("Public movies", "Movie", "Image", "Fidelity", "Fine fidelity")
    for name, (movie, truth) in cases(data).items():
        if name == "tubes":
            others = {
                "mean": np.kron(movie.mean(axis=0), np.ones((8, 8))),
                "SOFI, order 2": sofi(movie, factor=8),
                "the authors' result": loadmat(data / "bundled-tubes/authors-result.mat")[
                    "SR_image"
                ],
            }
            for label, image in others.items():
                table.add(name, label, *(f"{score:.3f}" for score in scores(image, truth)))
        for method, targets in TARGETS[name].items():
            found = scores(sparcom.reconstruct(movie, method=method, quality=False).image, truth)
            table.add(name, method, *map(table.at_least, found, targets, [".3f"] * 2))
    return table.show()


if __name__ == "__main__":
    if not (folder := os.environ.get("SPARCOM_DATA")):
        sys.exit("Set SPARCOM_DATA to the folder of public movies.")
    sys.exit(main(Path(folder)))
