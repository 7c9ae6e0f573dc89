"""Volumes and views by `learned`. Each claim has a control."""

import numpy as np
import pytest
from scipy import ndimage

import sparcom
from benchmarks import depth, measures, scenes

SHAPE = (28, 28)


def volume(movie, psf=scenes.ASTIGMATIC, **options):
    options = {"method": "learned", "pixel_size": 100, "quality": False} | options
    return sparcom.reconstruct(movie, volume=True, psf=psf, **options)


@pytest.fixture(scope="module")
def short():
    scene = scenes.astigmatic(3, SHAPE, frames=60)
    return scene, volume(scene.movie)


def test_a_short_movies_volume_beats_the_likelihoods_at_the_same_depths(short):
    scene, result = short
    plain = volume(scene.movie, method=None)
    assert plain.settings["method"] == "likelihood"
    assert depth.score(result, scene) > depth.score(plain, scene) + 0.02
    assert depth.depth_error(result, scene) < depth.depth_error(plain, scene) + 10


def test_the_planes_uncertainties_add_up_to_the_projections(short):
    scene, result = short
    assert result.uncertainty.shape == result.image.shape
    image, truth = (ndimage.gaussian_filter(a, 1.6) for a in (result.image.sum(0), scene.truth()))
    bright = np.maximum(image, truth) > 0.1 * truth.max()
    within = np.abs(image - truth) < 2 * result.uncertainty.sum(axis=0)
    assert 0.88 < within[bright].mean() < 0.995


def test_filaments_that_cross_keep_their_own_depths():
    along, middle = np.arange(0, 28, 0.12), np.full(234, 14.0)
    level = np.c_[middle, along, np.full(234, -1.5)]
    upright = np.c_[along, middle, np.full(234, 1.5)]
    result = volume(scenes.film(np.vstack([level, upright]), 0, SHAPE, scenes.ASTIGMATIC).movie)

    def mean_depth(rows, columns):
        profile = result.image[:, rows, columns].sum(axis=(1, 2))
        return result.depths @ profile / profile.sum()

    on, near = slice(106, 118), slice(122, 134)  # the latter is 125 to 275 nm from the crossing
    assert mean_depth(on, near) == pytest.approx(-150, abs=50)
    assert mean_depth(near, on) == pytest.approx(150, abs=50)
    at_crossing = result.image[:, on, on].sum(axis=(1, 2))
    assert np.sqrt(result.depths**2 @ at_crossing / at_crossing.sum()) > 120


@pytest.mark.slow
def test_a_band_stays_whole_and_molecules_stay_dots():
    band = volume(scenes.band(100, 1, psf=scenes.ASTIGMATIC).movie).image.sum(axis=0)
    lines = volume(scenes.two_lines(120, 1, psf=scenes.ASTIGMATIC).movie).image.sum(axis=0)
    assert measures.dip_across(band, 1) < 0.3 < measures.dip_across(lines, 1)
    scattered = scenes.molecules(1, (36, 36), density=0.3, psf=scenes.ASTIGMATIC)
    assert measures.threads(volume(scattered.movie).image.sum(axis=0)) < 0.15


@pytest.mark.slow
def test_two_views_give_depths_and_a_flat_image():
    scene = depth.biplane(0, SHAPE, frames=200)
    views = {"psf": depth.BIPLANE, "views": True, "axes": "TCYX"}
    result = volume(scene.movie, **views)
    assert depth.score(result, scene) > 0.93
    assert depth.depth_error(result, scene) < 30
    flat = sparcom.reconstruct(scene.movie, method="learned", quality=False, **views)
    assert depth.score(flat, scene) > 0.9


def test_a_double_helix_gets_the_likelihood_and_the_summary_says_why():
    helix = depth.DoubleHelix()
    movie = scenes.deep(0, (24, 24), psf=helix, frames=60, photons=1000).movie
    result = sparcom.reconstruct(movie, psf=helix, quality=False)
    assert result.settings["method"] == "likelihood"
    assert "not one compact peak" in result.summary()["Method"]
