"""Training's simulations against independent answers, and a few steps of it with PyTorch."""

import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sparcom
from benchmarks import scenes
from solvers.learned.evidence import MAPS
from solvers.learned.network import INPUT, SHIPPED, Network
from sparcom.training.conditions import Conditions
from sparcom.training.examples import CROP, batch_of, make_example
from sparcom.training.filming import film
from sparcom.training.like import KnownPSF, conditions_of
from sparcom.training.optics import Pupil, phases
from sparcom.training.structures import SIDE, assorted, filaments
from sparcom_ops import DiffractionPSF, GaussianPSF, estimate_fluctuations


def three_dots(rng):
    return [SIDE * np.array([[0.3, 0.35], [0.5, 0.7], [0.7, 0.4]]) + rng.random(2)]


USUAL = Conditions(
    microscope=Pupil(fwhm=2.5),
    clear=True,
    frames=200,
    photons=500,
    duty=0.1,
    on_time=2,
    background=50,
    read_noise=2,
    camera="plain",
)


@pytest.fixture
def torch():
    pytest.importorskip("onnx", reason="training needs the extra `train`")
    return pytest.importorskip("torch", reason="training needs the extra `train`")


@pytest.mark.parametrize(("gaussian", "depth"), [(True, 0), (False, 0), (False, 0.4)])
def test_the_stamps_are_the_toolkits_spots(gaussian, depth):
    optics = Pupil(fwhm=2.5, gaussian=gaussian, sine=1.4 / 1.518)
    wavelength = 1.4 * (2.5**2 - 0.5) ** 0.5 / 0.507
    wave = wavelength / (1.518 - (1.518**2 - 1.4**2) ** 0.5)
    spot = GaussianPSF.from_fwhm(2.5)
    if not gaussian:
        spot = DiffractionPSF(wavelength, 1.4).at(depth * wave)
    stamp = optics.stamps(depth)[3, 10]
    offsets = np.arange(len(stamp)) - len(stamp) // 2 + 0.5
    expected = spot(offsets[:, None] - 3 / phases(2.5), offsets - 10 / phases(2.5))
    assert stamp == pytest.approx(expected, abs=0.02 * expected.max())


def test_a_known_psfs_stamps_are_the_pupils():
    expected = Pupil(fwhm=2.5, gaussian=True).stamps(0)
    stamps = KnownPSF(GaussianPSF.from_fwhm(2.5), estimated=False).stamps(0)
    cut = (stamps.shape[-1] - expected.shape[-1]) // 2
    assert stamps[..., cut:-cut, cut:-cut] == pytest.approx(expected, abs=0.002)


def test_a_seed_repeats_its_movie():
    def movie(seed):
        rng = np.random.default_rng(seed)
        return film(assorted, replace(Conditions.random(rng), frames=20), rng).movie

    assert np.array_equal(movie(3), movie(3))
    assert not np.array_equal(movie(3), movie(4))


def test_glare_makes_one_part_in_four_far_brighter():
    def contrast(glare, seed):
        dots = [np.array([[4.0, 4.0]]), np.array([[12.0, 12.0]])]
        made = film(lambda _: dots, replace(USUAL, glare=glare), np.random.default_rng(seed))
        return np.sqrt(made.expected[0] / made.expected[1])

    assert 10 < np.median([contrast(True, seed) for seed in range(9)]) < 30
    assert 0.5 < np.median([contrast(False, seed) for seed in range(9)]) < 2


@pytest.mark.slow
def test_conditions_like_a_movie_give_movies_like_it():
    movie = 3 * scenes.flat(0, (40, 40), psf=GaussianPSF(1.5), frames=300, on_time=4).movie
    conditions = conditions_of(movie, filaments)
    assert conditions.frames == pytest.approx(300, abs=5)
    assert conditions.background == pytest.approx(50, rel=0.3)
    films = [film(filaments, conditions, np.random.default_rng(seed)) for seed in range(20, 25)]
    own, *others = (estimate_fluctuations(each) for each in (movie, *(f.movie for f in films)))
    assert np.median([each.psf.fwhm for each in others]) == pytest.approx(own.psf.fwhm, rel=0.07)
    assert np.median([each.correlation for each in others]) == pytest.approx(
        own.correlation, abs=0.1
    )
    assert 0.5 < np.median([each.snr for each in others]) / own.snr < 2


@pytest.mark.parametrize("views", [((0, 1),), ((-0.25, 1), (0.25, 0.8))])
def test_a_turned_crop_keeps_the_truth_under_the_fit(tmp_path, views):
    conditions = replace(USUAL, microscope=Pupil(fwhm=2.5, views=views))
    np.save(tmp_path / "a.npy", make_example(three_dots, conditions, np.random.default_rng(1)))
    batch = batch_of([tmp_path / "a.npy"] * 8, np.random.default_rng(0))
    assert batch.maps.shape == (8, CROP, CROP, MAPS)
    fits = np.expm1(batch.maps[..., 1], dtype=float) * np.exp(batch.log_scale, dtype=float)
    truths = batch.truths[..., 0].reshape(8, CROP, 2, CROP, 2).mean(axis=(2, 4), dtype=float)
    assert np.corrcoef(fits.ravel(), truths.ravel())[0, 1] > 0.8
    assert np.corrcoef(fits.ravel(), np.roll(truths, 2, axis=1).ravel())[0, 1] < 0.5
    # After four steps, the many layers of two views still hold a surplus.
    assert fits.sum() == pytest.approx(truths.sum(), rel=0.3 * len(views))


@pytest.mark.slow
def test_the_runtime_gives_what_pytorch_gives(torch, rng):
    from sparcom.training.model import Prior

    prior = Prior()
    prior.load_onnx(SHIPPED)
    maps = rng.normal(0, 0.5, (MAPS, 24, 40)).astype("f4")
    expected = prior(torch.from_numpy(maps)[None])[0].detach().numpy()
    assert Network()(maps) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_few_steps_train_and_go_on_after_a_stop(torch, tmp_path, capsys, monkeypatch):
    from sparcom.training.__main__ import train
    from sparcom.training.schedule import Schedule

    def stop_after_a_save(line):
        if line.startswith("Step"):
            raise KeyboardInterrupt

    monkeypatch.setattr("sparcom.training.schedule._STEPS_BETWEEN_SAVES", 3)
    own = {"scenes": 2, "steps": 6, "seed": 5, "start": None}
    train(tmp_path / "whole", **own)
    assert "Step 6 of 6" in capsys.readouterr().out
    stopped = Schedule(folder=tmp_path / "stopped", structures=assorted, **own)
    with pytest.raises(KeyboardInterrupt):
        stopped.run(stop_after_a_save)
    early = shutil.copy(stopped.weights, tmp_path / "early.onnx")
    stopped.run(print)
    versions = [
        Network(f).version for f in (early, stopped.weights, tmp_path / "whole/weights.onnx")
    ]
    assert versions[0] != versions[1] == versions[2]
    with pytest.raises(SystemExit, match="--seed 5"):
        train(tmp_path / "whole", **own | {"seed": 6})

    movie = film(three_dots, USUAL, np.random.default_rng(1)).movie
    own_image = sparcom.reconstruct(movie, weights=stopped.weights, quality=False).image
    usual = sparcom.reconstruct(movie, quality=False).image
    assert 0.5 < np.corrcoef(own_image.ravel(), usual.ravel())[0, 1] < 0.9999


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("dots", "module:function"),
        ("nowhere:dots", "can't be imported"),
        ("math:pi", "no function"),
    ],
)
def test_structures_that_name_no_function_are_refused(torch, tmp_path, name, cause):
    from sparcom.training.__main__ import train

    with pytest.raises(SystemExit, match=cause):
        train(tmp_path / "run", structures=name)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_weights_like_a_movie_serve_its_psf_and_no_other(torch, tmp_path, capsys, monkeypatch):
    from sparcom.training.__main__ import train

    def movie(fwhm):
        return scenes.flat(0, (48, 48), psf=GaussianPSF.from_fwhm(fwhm), frames=100).movie

    monkeypatch.chdir(tmp_path)  # away from the checkout
    np.save("wide.npy", movie(6))
    train(Path("own"), like=Path("wide.npy"), scenes=2, steps=3)
    printed = capsys.readouterr().out
    before, after = map(float, re.findall(r"held-out scenes, \w+: (\S+)", printed))
    assert after == pytest.approx(before, abs=0.01)  # so it did start from the shipped weights
    tuned = partial(sparcom.reconstruct, weights="own/weights.onnx", quality=False)
    assert not any("trained for" in text for text in tuned(movie(6)).warnings)
    with pytest.warns(sparcom.MovieWarning, match="trained for 5"):
        tuned(movie(2.5))


@pytest.mark.parametrize(("inputs", "outputs"), [(17, 2), (16, 1), (16, 3)])
def test_weights_of_another_shape_are_refused(tmp_path, inputs, outputs):
    onnx = pytest.importorskip("onnx", reason="it comes with the extra `train`")

    def written(inputs, outputs):
        model = onnx.parser.parse_model(f"""
            <ir_version: 8, opset_import: ["" : 17]>
            g (float[1, {inputs}, r, c] {INPUT}) => (float[1, {outputs}, r, c] y)
            <float[{outputs}, {inputs}, 1, 1] W = {{{", ".join(["0"] * inputs * outputs)}}}>
            {{ y = Conv({INPUT}, W) }}""")
        onnx.save(model, tmp_path / "weights.onnx")
        return tmp_path / "weights.onnx"

    assert Network(written(MAPS, 2)).version
    with pytest.raises(sparcom.InputError, match="not a network for this release"):
        sparcom.reconstruct(np.ones((20, 8, 8)), weights=written(inputs, outputs))
