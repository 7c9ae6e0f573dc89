"""Draws each method's image of the public real movies, which have no truth to score against.

Run ``python -m benchmarks.real FOLDER`` from the project's root, with ``SPARCOM_DATA`` naming the
movies' folder. The pictures show other people's data, so keep FOLDER outside the project.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

import sparcom

METHODS = ("l1", "likelihood", "filaments", "learned")
#: Each movie's pixel size in nanometres, if it is known, and its makers.
MOVIES = {
    "tubulins-page-per-series": (100, "Olivier, Keller and Manley (EPFL), for ISBI 2013"),
    "astigmatic-tubulins": (65, "Ovesný, Křížek, Švindrych and Hagen, Opt. Express 22 (2014)"),
    "strong-bleaching": (None, "Cox, Rosten et al., Nat. Methods 9 (2012)"),
}


def draw(ax, title, image, width, pixel_size):
    ax.imshow(image, cmap="inferno", vmax=np.quantile(image, 0.998), extent=(0, width, width, 0))
    ax.set(title=title, xticks=[], yticks=[])
    length, label = (500 / pixel_size, "500 nm") if pixel_size else (5, "5 pixels")
    ax.add_artist(AnchoredSizeBar(ax.transData, length, label, 4, color="w", frameon=False))


def main(data, folder):
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", sparcom.MovieWarning)
    for name, (pixel_size, makers) in MOVIES.items():
        runs = {method: {"method": method} for method in METHODS}
        if (beads := data / f"real/{name.split('-')[0]}-beads.tif").exists():
            runs["learned, with beads"] = {"psf": beads, "psf_step": 10}
        figure = Figure((4.5 * (len(runs) + 1), 5.2), layout="constrained")
        first, *axes = figure.subplots(1, len(runs) + 1)
        for ax, (title, options) in zip(axes, runs.items(), strict=True):
            movie = data / f"real/{name}.tif"
            result = sparcom.reconstruct(movie, pixel_size=pixel_size, **options)
            draw(ax, title, result.image, result.mean.shape[1], pixel_size)
            print(f"{name}, {title}: {result.summary()['Verdict']}")
        draw(first, "Mean", result.mean, result.mean.shape[1], pixel_size)
        figure.suptitle(f"{name}. Recorded by {makers}")
        figure.savefig(folder / f"{name}.png")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (movies := os.environ.get("SPARCOM_DATA")):
        sys.exit("Set SPARCOM_DATA to the folder of public movies, and name a folder to draw in.")
    main(Path(movies), Path(sys.argv[1]))
