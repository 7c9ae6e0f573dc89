"""A leak between colours is measured and removed, and shared emitters are not."""

import pickle
import re

import numpy as np
import pytest
from scipy import ndimage

import sparcom
from benchmarks.faults import STEPS
from sparcom.io import open_movie
from sparcom.preparation.survey import survey_together
from sparcom.quality import fidelity
from sparcom.regions import Region
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close

SHAPE = (32, 32)


def dyes(structure, seed):
    clean = {"background": 0, "offset": 0, "read_noise": 0, "shot_noise": False}
    emitters = filaments(SHAPE, 4, seed=structure)
    return simulate(emitters, SHAPE, GaussianPSF(1.1), frames=200, seed=seed, **clean)


RED, GREEN, BLUE, GREEN_ON_RED = dyes(0, 0), dyes(1, 1), dyes(2, 2), dyes(0, 3)


def recorded(*lights):
    return np.random.default_rng(0).poisson(50 + np.stack(lights).clip(0))


def together(*lights):
    return survey_together(list(map(open_movie, recorded(*lights))), STEPS - {"drift"}, map)


@pytest.mark.parametrize(
    ("scenes", "mixing"),
    [
        ((RED, GREEN), [[1, 0], [0, 1]]),
        ((RED, GREEN_ON_RED), [[1, 0], [0, 1]]),
        ((RED, GREEN_ON_RED), [[4, 0], [0.4, 1]]),
        ((RED, GREEN), [[1, 0.08], [0.3, 1]]),
        ((RED, GREEN, BLUE), [[3, 0, 0], [0.6, 1, 0], [0.15, 0.2, 1]]),
    ],
)
def test_each_leak_is_measured_and_removed(scenes, mixing):
    lights = [scene.movie for scene in scenes]
    leaks = np.divide(mixing, np.diag(mixing))
    for number, found in enumerate(together(*np.tensordot(mixing, lights, 1))):
        told = [float(re.match(r"[\d.]+", note)[0]) / 100 for note in found.notes]
        assert told == pytest.approx([leak for leak in leaks[number] if 0 < leak < 1], abs=0.01)
        changes = np.diff(lights, axis=1).reshape(len(lights), -1).T
        left = np.linalg.lstsq(changes, np.diff(found.prepared, axis=0).ravel(), rcond=None)[0]
        assert np.abs(np.delete(left, number)).max() < 0.03 * left[number]


@pytest.mark.parametrize(
    "other",
    [
        0.3 * RED.movie,
        0.3 * ndimage.gaussian_filter(RED.movie, (0, 1.2, 1.2)),
        0.4 * ndimage.shift(RED.movie, (0, 2, 0), order=0, mode="reflect"),
    ],
)
def test_channels_that_show_the_same_emitters_are_not_emptied(other):
    surveys = together(RED.movie, other)
    assert not any("crosstalk removed" in found.steps for found in surveys)
    assert re.search("same emitters|displaced", " ".join(surveys[1].notes))


def test_a_worker_that_is_sent_a_region_unmixes_it_alike():
    prepared = together(3 * RED.movie, GREEN.movie + 0.6 * RED.movie)[1].prepared
    region = Region(10, 25, 12, 32)
    sent = pickle.loads(pickle.dumps(prepared.for_sending(region)))
    part = np.concatenate([frames for frames, _ in sent.blocks(region)])
    assert close(part, np.asarray(prepared)[:, *region.slices()], 1e-4)


@pytest.mark.parametrize("crosstalk", [True, False])
def test_the_image_shows_only_its_own_dye(crosstalk):
    movie = recorded(5 * RED.movie, GREEN.movie + 0.75 * RED.movie)
    quick = {"method": "l1", "factor": 4, "iterations": 20, "quality": False}
    result = sparcom.reconstruct(movie, axes="CTYX", channel="all", crosstalk=crosstalk, **quick)
    _, green = result.channels.values()
    assert (fidelity(green.image, GREEN.truth(4), 4) > 0.87) == crosstalk
    assert any("leaks into this one" in note for note in green.notes) == crosstalk
