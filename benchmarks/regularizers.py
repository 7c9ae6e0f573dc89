"""What reweighting, TV, wavelets and the DCT achieve with their defaults, against targets.

Run ``python -m benchmarks.regularizers [TABLE ...]`` from the project's root.
"""

import numpy as np

from benchmarks import scenes
from benchmarks.measures import distance, image, score
from benchmarks.tables import Table, run
from sparcom.quality import jaccard, line_profile
from sparcom_ops.simulation import thick_filaments

SMOOTH = ("tv", "wavelet", "dct")
METHODS = ("l1", "reweighted", *SMOOTH)
PAPER_WIDTH = 120  # nm
#: Least distance in pixels, emitters per pixel, and photons a frame.
EMITTERS = {"dim, 300 nm apart": (3, 0.04, 80), "bright, 100 nm apart": (1, 0.15, 400)}


def pair_width(picture):
    """Return the close pair's mean full width at half maximum, in nm, near the field's centre."""
    middle, reach, found = len(picture) / 16, 2, []
    for row in middle * np.linspace(7 / 8, 9 / 8, 33):
        for end in (middle - reach, middle + reach):
            p = line_profile(picture, (row, middle), (row, end))
            p = np.interp(np.linspace(0, p.size - 1, 1000), np.arange(p.size), p)
            found.append(np.mean(p >= p.max() / 2))
    return float(np.mean(found)) * reach * scenes.PAPER_PIXEL_SIZE


def widths(side=64, seed=0):
    """Return the width that each method gives to the paper's thick filaments."""
    shape = (side, side)
    emitters = thick_filaments(shape, PAPER_WIDTH / scenes.PAPER_PIXEL_SIZE, seed=seed)
    movie = scenes.film(emitters, seed, shape, scenes.PAPER_PSF, frames=1000, snr=17.72).movie
    return {method: pair_width(image(movie, method)) for method in ("l1", *SMOOTH)}


def fidelities(side=64, seed=0):
    """Return each method's fidelity on filaments 200 nm wide."""
    scene = scenes.thick(seed, (side, side))
    return {method: score(scene, method) for method in ("l1", *SMOOTH)}


def detections(case, side=64, seed=0):
    """Return the Jaccard index and the share of lit pixels, with and without reweighting."""
    apart, density, photons = EMITTERS[case]
    scene = scenes.dots(seed, (side, side), apart, density, photons=photons)
    images = {method: image(scene.movie, method) for method in ("l1", "reweighted")}
    return {name: (jaccard(x, scene.emitters), float(np.mean(x > 0))) for name, x in images.items()}


def gain_error(method, movie, **options):
    """Return how far the image moves, beyond its scale, if the movie is multiplied by 1000^±1."""
    images = [image(movie * gain, method, **options) / gain**2 for gain in (1, 1e3, 1e-3)]
    return max(distance(found, images[0]) for found in images[1:])


def seams(method, movie, **options):
    """Return how small tiles change the image: overall, and in brightness near their joints."""
    side = movie.shape[1]
    whole, tiled = (image(movie, method, tile=tile, **options) for tile in (side, 16))
    near = np.abs(((np.arange(len(whole)) + 0.5) * side / len(whole)) % 16 - 8) > 7
    joints = near[:, None] | near
    return distance(tiled, whole), abs(float(tiled[joints].sum() / whole[joints].sum()) - 1)


def mean(runs):
    return {method: np.mean([one[method] for one in runs], axis=0) for method in runs[0]}


def wide_table(seeds=range(3)):
    header = ("Method", f"Width of {PAPER_WIDTH} nm filaments", "Lowest fidelity at 200 nm")
    table = Table("Wide filaments, in 3 scenes", *header)
    width, runs = mean([widths(seed=s) for s in seeds]), [fidelities(seed=s) for s in seeds]
    for method, value in width.items():
        nearer = abs(value - PAPER_WIDTH) < abs(width["l1"] - PAPER_WIDTH)
        lowest = min(one[method] for one in runs)
        table.add(
            method,
            table.judged(value, nearer or method in ("l1", "dct"), "nearer than l1", ".0f") + " nm",
            table.at_least(lowest, 0.9 if method in SMOOTH else None, ".3f"),
        )
    return table


def emitters_table(seeds=range(3)):
    header = ("Emitters", "Jaccard, l1", "Jaccard, reweighted", "Lit, l1", "Lit, reweighted")
    table = Table("Separate emitters, mean of 3 scenes", *header)
    for case in EMITTERS:
        (plain, plain_lit), (found, lit) = mean([detections(case, seed=s) for s in seeds]).values()
        better = table.judged(found, found > plain, "above l1", ".2f")
        sparser = table.judged(lit, lit < plain_lit, "below l1", ".1%")
        table.add(case, f"{plain:.2f}", better, f"{plain_lit:.1%}", sparser)
    return table


def invariance_table():
    header = ("Method", "Gain of 1000^±1", "16-pixel tiles", "Brightness at their joints")
    table = Table("Relative change of the image", *header)
    small = scenes.thick(0, (32, 32)).movie
    large = scenes.thick(0, (64, 64)).movie
    for method in METHODS:
        overall, ripple = seams(method, large)
        error = gain_error(method, small)
        gain = table.judged(error, error < 0.01, "below 1%", ".0e")
        joints = table.judged(ripple, ripple < 0.01, "below 1%", ".2%")
        table.add(method, gain, f"{overall:.1%}", joints)
    return table


if __name__ == "__main__":
    run(wide_table, emitters_table, invariance_table)
