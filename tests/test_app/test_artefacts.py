"""What no blinking emitters can explain is left out, and whatever they can stays."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import faults
from benchmarks.faults import FIELD, FRAMES, STEPS, film
from sparcom.io import open_movie
from sparcom.preparation.survey import survey_together
from sparcom_ops import AiryPSF, GaussianPSF
from sparcom_ops.simulation import filaments, points


def surveyed(movie, steps=STEPS):
    """The survey without its costliest search."""
    return survey_together([open_movie(movie)], steps - {"drift"}, map)[0]


@pytest.fixture(scope="module")
def scene():
    return film(2)


@pytest.mark.parametrize(("seed", "peak", "shaking"), [(0, 700, 0.5), (1, 550, 0.3), (2, 450, 1)])
def test_a_speck_that_jitters_is_covered_and_nothing_else(seed, peak, shaking):
    movie, _ = faults.with_speck(seed, peak, shaking)
    clean = film(seed)
    place = faults.on_filament(clean)
    found = surveyed(movie)
    assert "as when a speck jitters" in " ".join(found.notes)
    assert np.hypot(*(np.argwhere(~found.valid) - place).T).max() < 6
    added = np.var(found.prepared, axis=0) - clean.movie.var(axis=0)
    assert added.max() < 0.15 * np.max(movie.var(axis=0) - clean.movie.var(axis=0))
    assert surveyed(movie, STEPS - {"fiducials"}).valid.all()


@pytest.mark.parametrize(
    ("shape", "counts"), [((1, 2), 1500), ((2, 2), 500), ((4, 4), 1500), ((2, 2), 0), ((3, 3), 0)]
)
def test_a_cluster_that_flickers_or_is_dead_is_replaced(scene, shape, counts):
    movie, _ = faults.with_cluster(2, shape, counts)
    cluster = np.any(movie != scene.movie, axis=0)
    found = surveyed(movie)
    assert not found.valid[cluster].any()
    assert found.valid[~ndimage.binary_dilation(cluster)].all()
    [note] = found.notes
    assert "Adjacent pixels" in note
    variance = np.var(found.prepared, axis=0)[cluster].sum()
    assert variance == pytest.approx(scene.movie.var(axis=0)[cluster].sum(), rel=0.5)


@pytest.mark.parametrize("psf", [GaussianPSF(0.7), AiryPSF(4.1, 1.4), GaussianPSF(3.5)])
@pytest.mark.parametrize(("dyes", "ratio", "on_time"), [(5, 100, 2), (60, 5, 10)])
def test_a_bright_clump_stays_and_is_no_cycle(psf, dyes, ratio, on_time, rng):
    lines = filaments(FIELD, 4, seed=dyes)
    emitters = np.vstack([lines, rng.normal(20, 0.15, (dyes, 2))])
    photons = np.r_[np.full(len(lines), 200), np.full(dyes, 200 * ratio)]
    found = surveyed(film(dyes, emitters, psf, photons=photons, on_time=on_time).movie)
    assert found.valid[16:24, 16:24].all()
    assert found.notes == found.warnings == ()


@pytest.mark.parametrize("size", [0.25, 0.7])
@pytest.mark.parametrize("emitters", [None, points(FIELD, 10, seed=0).repeat(150, axis=0)])
def test_a_stage_that_vibrates_makes_no_specks(emitters, size, rng):
    assert surveyed(film(0, emitters, drift=rng.normal(0, size, (FRAMES, 2))).movie).valid.all()


@pytest.mark.parametrize(
    "process",
    [
        lambda movie: movie.clip(max=400),
        lambda movie: movie[:, :16, :16].repeat(3, axis=1).repeat(3, axis=2),
        lambda movie: 2 * movie - ndimage.gaussian_filter(movie, (0, 1, 1)),
    ],
)
def test_a_saturated_enlarged_or_sharpened_movie_has_no_artefacts(scene, process):
    assert not surveyed(process(scene.movie)).notes


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("first", "second"), [(0.02, 1), (0.1, 0.1), (0.5, 0.5)])
def test_only_unequal_fading_gets_a_note(seed, first, second):
    one, other = np.array_split(filaments(FIELD, seed=seed), 2)
    movie = film(seed, one, bleaching=first).movie + film(seed + 5, other, bleaching=second).movie
    assert ("fade unequally" in " ".join(surveyed(movie).notes)) == (first != second)
