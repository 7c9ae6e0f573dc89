"""Training's simulations against independent answers, and a few steps of it with PyTorch."""

import shutil

import numpy as np
import pytest

import sparcom
from sparcom.methods.learned.evidence import MAPS
from sparcom.methods.learned.network import SHIPPED, Network
from sparcom.training.examples import CROP, batch_of, make_examples
from sparcom.training.filming import film
from sparcom.training.optics import Optics
from sparcom.training.structures import SIDE, assorted
from sparcom_ops import DiffractionPSF, GaussianPSF


def three_dots(rng):
    return [SIDE * np.array([[0.3, 0.35], [0.5, 0.7], [0.7, 0.4]]) + rng.random(2)]


@pytest.fixture
def torch():
    pytest.importorskip("onnx", reason="training needs the extra `train`")
    return pytest.importorskip("torch", reason="training needs the extra `train`")


@pytest.mark.parametrize(("gaussian", "depth"), [(True, 0), (False, 0), (False, 0.4)])
def test_the_stamps_are_the_toolkits_spots(gaussian, depth):
    optics = Optics(2.5, gaussian, sine=1.4 / 1.518, astigmatism=0, coma=0, spherical=0, angle=0)
    wavelength = 1.4 * (2.5**2 - 0.46) ** 0.5 / 0.51
    wave = wavelength / (1.518 - (1.518**2 - 1.4**2) ** 0.5)
    spot = GaussianPSF.from_fwhm(2.5)
    if not gaussian:
        spot = DiffractionPSF(wavelength, 1.4).at(depth * wave)
    stamp = optics.stamps(depth)[3, 10]
    offsets = np.arange(len(stamp)) - len(stamp) // 2 + 0.5
    expected = spot(offsets[:, None] - 3 / optics.phases, offsets - 10 / optics.phases)
    assert stamp == pytest.approx(expected, abs=0.02 * expected.max())


def test_a_seed_repeats_its_movie():
    first, again, other = (film(assorted, np.random.default_rng(s)).movie for s in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_turned_crop_keeps_the_truth_under_the_fit(tmp_path):
    np.save(tmp_path / "a.npy", make_examples(three_dots, SHIPPED, np.random.default_rng(1))[1])
    batch = batch_of([tmp_path / "a.npy"] * 8, np.random.default_rng(0))
    assert batch.maps.shape == (8, MAPS, CROP, CROP)
    fits = np.exp(batch.maps[:, 0] + batch.log_scale[:, 0], dtype=float)
    truths = batch.truths[:, 0].reshape(8, CROP, 2, CROP, 2).mean(axis=(2, 4), dtype=float)
    assert np.corrcoef(fits.ravel(), truths.ravel())[0, 1] > 0.8
    assert np.corrcoef(fits.ravel(), np.roll(truths, 2, axis=1).ravel())[0, 1] < 0.5
    assert fits.sum() == pytest.approx(truths.sum(), rel=0.3)


@pytest.mark.slow
def test_the_runtime_gives_what_pytorch_gives(torch, rng):
    from sparcom.training.model import Prior

    prior = Prior()
    prior.load_onnx(SHIPPED)
    maps = rng.normal(0, 0.5, (MAPS, 24, 40)).astype("f4")
    expected = prior(torch.from_numpy(maps)[None])[0].detach().numpy()
    assert Network()(maps) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_few_steps_train_and_go_on_after_a_stop(torch, tmp_path, capsys):
    from sparcom.training.__main__ import train
    from sparcom.training.course import Course

    def stop_in_round_two(line):
        if line.startswith("Round 2"):
            raise KeyboardInterrupt

    own = {"scenes": 2, "steps": 6, "seed": 5, "start": None}
    train(tmp_path / "whole", **own)
    assert "step 6 of 6" in capsys.readouterr().out
    stopped = Course(folder=tmp_path / "stopped", structures=assorted, **own)
    with pytest.raises(KeyboardInterrupt):
        stopped.run(stop_in_round_two)
    early = shutil.copy(stopped.weights, tmp_path / "early.onnx")
    stopped.run(print)
    versions = [
        Network(f).version for f in (early, stopped.weights, tmp_path / "whole/weights.onnx")
    ]
    assert versions[0] != versions[1] == versions[2]

    movie = film(three_dots, np.random.default_rng(1)).movie
    own_image = sparcom.reconstruct(movie, method="learned", weights=stopped.weights).image
    usual = sparcom.reconstruct(movie, method="learned").image
    assert 0.5 < np.corrcoef(own_image.ravel(), usual.ravel())[0, 1] < 0.9999
