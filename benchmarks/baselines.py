"""SPARCOM against balanced SOFI and localization, on the paper's experiment and on filaments.

Run ``python -m benchmarks.baselines [TABLE ...]`` from the project's root. The baselines are given
the true PSF.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

import sparcom
from benchmarks import scenes
from benchmarks.measures import GAPS, SPLIT, dip_across
from benchmarks.scenes import AIRY, PAPER_PIXEL_SIZE, PAPER_PSF
from benchmarks.tables import Table, run
from sparcom.baselines import balanced_sofi, localize, sofi
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF
from sparcom_ops.simulation import filaments, hollow_features

PAPER_HAZE = AiryPSF(800 / PAPER_PIXEL_SIZE, 1.4, defocus=1000 / PAPER_PIXEL_SIZE)
PAPER_SNR = 14.95  # dB
#: Localization's movie. One emitter in 500 is on, at which about one spot in ten overlaps another.
SPARSE = {"frames": 5000, "on_fraction": 0.002}
#: SPARCOM matches localization if its fidelity is no further behind than this.
MATCH = 0.03
#: A method has failed or falls short if it is at least this far behind SPARCOM.
SHORT = 0.03


def dense_methods(psf):
    """Return each method as a function of a dense movie."""
    return {
        "Localization": lambda movie: localize(movie, psf).image(),
        "SOFI 2, deconvolved": lambda movie: sofi(movie, psf=psf, deconvolve=100),
        "Balanced SOFI 2": lambda movie: balanced_sofi(movie, psf, 2),
        "Balanced SOFI 3": lambda movie: balanced_sofi(movie, psf, 3),
        "Balanced SOFI 4": lambda movie: balanced_sofi(movie, psf, 4),
        "The paper's SPARCOM": lambda movie: as_in_the_paper(movie, psf),
        "`l1`": lambda movie: sparcom.reconstruct(movie, method="l1", quality=False).image,
        "`likelihood`": lambda movie: (
            sparcom.reconstruct(movie, method="likelihood", quality=False).image
        ),
    }


def as_in_the_paper(movie, psf):
    return sparcom.reconstruct(
        movie, psf=psf, plain=True, lam=1e-3, iterations=2000, quality=False
    ).image


def paper_scores(seed, shape=(32, 32)):
    """Return the fidelity of each method and movie, on one scene like the paper's."""
    emitters = hollow_features(shape, seed=seed)
    haze = (filaments(shape, count=3, seed=seed), PAPER_HAZE)

    def film(**conditions):
        return scenes.film(emitters, seed, shape, PAPER_PSF, out_of_focus=haze, **conditions)

    dense = film(frames=1000, snr=PAPER_SNR)
    clean = film(frames=1000, shot_noise=False, read_noise=0)
    noise = float(np.std(dense.movie - clean.movie))
    sparse = {
        "5,000 sparse, equal SNR": film(**SPARSE, snr=PAPER_SNR),
        "5,000 sparse, equal noise": film(**SPARSE, shot_noise=False, read_noise=noise),
    }
    images = {
        ("Localization", name): localize(scene.movie, PAPER_PSF).image()
        for name, scene in sparse.items()
    }
    for name, method in dense_methods(PAPER_PSF).items():
        images[name, "1,000 dense"] = method(dense.movie)
    return {key: fidelity(image, dense.truth()) for key, image in images.items()}


def paper_table(seeds=range(3)):
    header = ("Method", "Frames", "Fidelity", "Least lead of the paper's SPARCOM")
    table = Table("The paper's experiment, in 3 scenes", *header)
    runs = [paper_scores(seed) for seed in seeds]
    for key in runs[0]:
        method, frames = key
        lead = min(one["The paper's SPARCOM", "1,000 dense"] - one[key] for one in runs)
        cell = ""
        if "sparse" in frames:
            cell = table.at_least(lead, -MATCH, ".3f")
        elif "SOFI" in method or method == "Localization":
            cell = table.at_least(lead, SHORT, ".3f")
        table.add(method, frames, f"{np.mean([one[key] for one in runs]):.3f}", cell)
    return table


def filament_score(method, seed, **conditions):
    # A sparse movie's own variances are noisy, so every method is judged against the dense truth.
    return fidelity(method(scenes.flat(seed, **conditions).movie), scenes.flat(seed).truth())


def closest_split(method, seeds, **conditions):
    """Return the gap down to which lines are always split, and the narrowest band that ever is."""

    def splits(make, gap):
        images = (method(make(gap, seed, **conditions).movie) for seed in seeds)
        return (dip_across(one, seed, 3) >= SPLIT for one, seed in zip(images, seeds, strict=True))

    lines = "over 400 nm"
    for gap in (400, 300, 250, 200, 160, 130, *GAPS):
        if not all(splits(scenes.two_lines, gap)):
            break
        lines = f"{gap} nm"
    gap = next((gap for gap in sorted(GAPS) if any(splits(scenes.band, gap))), None)
    return lines, f"{round(np.sqrt(3) * gap, -1):.0f} nm" if gap else "none"


def smoothed(method):
    """Blur a histogram, whose chance ups and downs would pass for two peaks."""
    return lambda movie: gaussian_filter(method(movie), 0.7)


def filament_table(seeds=range(3)):
    header = ("Method", "Frames", "Fidelity", "Closest lines split", "Narrowest band split")
    table = Table("Filaments with shot noise, in 3 scenes", *header)
    methods = dense_methods(AIRY)
    del methods["The paper's SPARCOM"]  # it wraps filaments around the field's edges

    def add(name, movie, method, **conditions):
        score = np.mean([filament_score(method, seed, **conditions) for seed in seeds])
        shown = smoothed(method) if name == "Localization" else method
        table.add(name, movie, f"{score:.3f}", *closest_split(shown, seeds, **conditions))

    add("Localization", "5,000 sparse", lambda m: localize(m, AIRY, offset=100).image(), **SPARSE)
    for name, method in methods.items():
        add(name, "500 dense", method)
    return table


if __name__ == "__main__":
    run(paper_table, filament_table)
