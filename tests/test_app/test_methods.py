"""Methods of one's own, the tiles that they are given, and the empty parts that are skipped."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pylops import HStack

import sparcom
from solvers import FISTA, SparseBayes
from sparcom import InputError, Method
from sparcom.methods import METHODS
from sparcom.quality import fidelity
from sparcom_ops import (
    CovarianceFit,
    CovarianceLikelihood,
    GaussianPSF,
    NonNegativeL1,
    SpatialSensing,
    TotalVariation,
)
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close
from tests.quick import reconstruct

PSF = GaussianPSF(1.1)


@pytest.fixture(scope="module")
def scene():
    return simulate(filaments((28, 44), 5), (28, 44), PSF, frames=300)


@pytest.mark.parametrize("name", ["l1", "likelihood", "learned"])
def test_a_loop_over_the_tiles_gives_the_image(scene, name):
    options = {"method": name, "factor": 4, "tile": 24}
    method, image = METHODS[name], np.zeros((112, 176), "f4")
    for tile in sparcom.tiles(scene.movie, **options):
        tile.add_to(image, method.image(tile, method.solver(tile).solve().x))
    assert close(image, reconstruct(scene.movie, **options).image, 1e-6)


def test_a_tile_gives_its_region_and_its_statistics():
    slow = simulate(filaments((28, 44), 5), (28, 44), PSF, on_time=5, photons=1500, bad_pixels=1)
    options = {"tile": 24, "bleaching": False, "cosmic_rays": False}
    invalid = set()
    for tile in sparcom.tiles(slow.movie, **options):
        raw = slow.movie[:, *tile.region.slices()][:, tile.valid]
        plain = np.concatenate(list(tile.frames(filtered=False, extended=False)))[:, tile.valid]
        filtered = np.concatenate(list(tile.frames(extended=False)))[:, tile.valid]
        assert close(tile.mean[tile.valid], raw.mean(axis=0), 1e-5)
        assert close(plain - plain.mean(axis=0), raw - raw.mean(axis=0), 1e-4)
        assert np.sum(filtered[1:] * filtered[:-1]) < 0.5 * np.sum(plain[1:] * plain[:-1])
        dark = raw.mean(axis=0) < 151
        assert tile.noise[tile.valid][dark].mean() == pytest.approx(filtered[:, dark].var(), 0.2)
        assert next(tile.frames()).shape[1:] == tile.frames.extended_shape == tile.fit.Op.dimsd
        invalid |= set(map(tuple, np.argwhere(~tile.valid) + tile.region[::2]))
    assert invalid == set(map(tuple, slow.bad_pixels))


def test_time_lags_see_the_frames_without_the_temporal_filter():
    slow = simulate(filaments((24, 24), 4), (24, 24), PSF, on_time=5, photons=1500, frames=1000)

    def lagged(tile):
        fit = CovarianceFit(tile.fit.Op, tile.frames(), lags=1, weighting=tile.fit.weighting)
        return FISTA(fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

    result = reconstruct(slow.movie, method=lagged)
    assert "frames filtered in time" in result.steps
    assert fidelity(result.image, slow.truth()) > 0.9


def two_layers(tile):
    A = METHODS["l1"].sensing(tile)
    return HStack([A, 0.5 * A])


def with_variation(tile):
    x = SparseBayes(tile.fit, 3).solve().x.ravel()
    pull = tile.fit.balance(x).image_model @ x / x.sum()
    return SparseBayes(tile.fit, tile.iterations, g=TotalVariation(tile.fit.dims, 0.003 * pull))


OWN = {
    "layers": Method(sensing=two_layers),
    "pixels": Method(sensing=lambda t: SpatialSensing(t.psf, t.region.shape, t.factor, margin=2)),
    "likelihood of H @ F": Method(
        data_term=lambda t, A: CovarianceLikelihood(A, t.frames()),
        solver=lambda t: SparseBayes(t.fit, t.iterations),
        defaults=lambda calibration, whitened: (None, 10),
    ),
    "likelihood with a prior": replace(METHODS["likelihood"], solver=with_variation),
}


@pytest.mark.parametrize("name", OWN)
@pytest.mark.slow
def test_each_part_can_be_swapped(scene, name, tmp_path):
    result = reconstruct(
        scene.movie, method=OWN[name], factor=4, tile=24, output=tmp_path / "a.tif"
    )
    assert fidelity(result.image, scene.truth(4), 4) > 0.88
    with pytest.raises(InputError, match="never run code"):
        reconstruct(scene.movie, settings=tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"sensing": SpatialSensing(PSF, (8, 8))}, "is a function"),
        ({"data_term": lambda tile, A: None}, "must return a sparcom_ops.DataTerm"),
        ({"sensing": lambda t: SpatialSensing(t.psf, t.region.shape, 1)}, "factor=2"),
    ],
)
def test_a_wrong_part_is_named(blinking, parts, message):
    with pytest.raises(InputError, match=message):
        reconstruct(blinking, method=Method(**parts), factor=2, iterations=1)


def test_a_loop_over_the_windows_gives_the_time_lapse(blinking):
    options = {"window": 80, "step": 60, "factor": 2, "tile": 12, "iterations": 10}
    lapse = np.zeros((3, 48, 56), "f4")
    for windows in sparcom.tiles(blinking, **options):
        assert [tile.frames.times[0] for tile in windows] == [0, 60, 120]
        for image, tile in zip(lapse, windows, strict=True):
            tile.add_to(image, METHODS["l1"].solver(tile).solve().x)
    assert close(lapse, reconstruct(blinking, method=METHODS["l1"].solver, **options).image, 1e-6)


def test_the_tiles_of_channels_with_different_psfs_are_alike(blinking):
    colours = np.stack([blinking, 3.0 * blinking[::-1]], axis=1)
    options = {"axes": "TCYX", "channel": [0, 1], "fwhm": [2, 4.5], "factor": 1, "tile": 8}
    regions = list(sparcom.tiles(colours, **options))
    assert len(regions) == 1  # the narrow PSF alone would have four
    [(narrow, wide)] = regions
    assert (narrow.region, narrow.fit.dims) == (wide.region, wide.fit.dims)
    assert (narrow.psf.fwhm, wide.psf.fwhm) == pytest.approx((2, 4.5))
    assert close(wide.mean, 3 * narrow.mean, 1e-3)
    [both] = sparcom.tiles(colours, window=100, **options)
    assert [[(t.frames.times[0], round(t.psf.fwhm, 1)) for t in window] for window in both] == [
        [(0, 2), (0, 4.5)],
        [(100, 2), (100, 4.5)],
    ]


def test_a_blank_window_has_no_tile(blinking):
    late = np.concatenate([np.zeros_like(blinking[:50]), blinking])
    with pytest.raises(InputError, match="from frame 0 is blank"):
        next(sparcom.tiles(late, window=50, factor=1))


@pytest.mark.parametrize("name", ["l1", "learned"])
def test_a_method_and_its_tile_travel_to_another_process(blinking, name):
    tile = next(iter(sparcom.tiles(blinking, method=name)))
    method, copy = pickle.loads(pickle.dumps((METHODS[name], tile)))
    assert np.array_equal(method.solver(copy).solve().x, METHODS[name].solver(tile).solve().x)


def test_frames_take_a_step(blinking):
    stepped = reconstruct(blinking, frames="1::2", factor=2)
    assert np.array_equal(stepped.image, reconstruct(blinking[1::2], factor=2).image)
    assert "--frames 1::2" in stepped.command
    with pytest.raises(InputError, match="STEP"):
        reconstruct(blinking, frames="0:100:0")


@pytest.mark.parametrize("name", ["l1", "likelihood"])
def test_empty_parts_are_skipped_and_a_dim_emitter_is_not(name):
    emitters = np.vstack([filaments((18, 18), 3).clip(-2, 20), [(50.3, 70.6)]])
    photons = np.r_[np.full(len(emitters) - 1, 400), 120]
    movie = simulate(emitters, (64, 96), PSF, photons=photons, frames=300).movie
    options = {"factor": 4, "tile": 32}
    seen = [tile.region for tile in sparcom.tiles(movie, method=name, **options)]
    assert sum(np.prod(region.shape) for region in seen) < 0.4 * 64 * 96
    assert any(r.top < 48 < 53 < r.bottom and r.left < 68 < 73 < r.right for r in seen)

    sparing = reconstruct(movie, method=name, **options)
    same = reconstruct(movie, method=METHODS[name], **options)
    assert np.array_equal(same.image, sparing.image)
    assert same.settings == sparing.settings
    own = replace(METHODS[name], solver=lambda tile: METHODS[name].solver(tile))
    everywhere = reconstruct(movie, method=own, **options)
    assert close(sparing.mean, everywhere.mean, 1e-5)
    assert fidelity(sparing.image, everywhere.image, 4) > 0.995


def test_a_window_skips_only_what_is_empty_during_it():
    steady = simulate(filaments((16, 16), 3).clip(0, 16), (24, 96), PSF, frames=400).movie
    late = simulate([(12.3, 80.6)], (24, 96), PSF, frames=400, photons=3000, seed=1).movie
    movie = steady.copy()
    movie[350:, :, 60:] = late[350:, :, 60:]
    options = {"factor": 2, "tile": 24, "window": 100, "iterations": 20}
    sparing = reconstruct(movie, **options).image
    everywhere = reconstruct(movie, method=METHODS["l1"].solver, **options).image
    assert not sparing[0, :, 120:].any()
    assert sparing[3, :, 120:].sum() == pytest.approx(everywhere[3, :, 120:].sum(), rel=0.1)
    assert sparing[3, :, 120:].any()


@pytest.mark.filterwarnings("ignore::sparcom.MovieWarning")
def test_a_window_with_nothing_to_solve_still_reports_its_settings(blinking):
    late = np.concatenate([np.zeros_like(blinking[:50]), blinking])
    result = reconstruct(late, factor=1, window=50, lam=0.1, iterations=7)
    assert not result.history.size
    assert (result.lam, result.iterations) == (0.1, 7)


def smooth(tile):
    return SparseBayes(tile.fit, tile.iterations, g=TotalVariation(tile.fit.dims, tile.weight))


SMALL = {"factor": 2, "iterations": 4, "tile": 10, "defocus": False}


def test_a_regularizer_on_the_likelihood_gets_the_whole_fields_weight(blinking):
    method = replace(METHODS["likelihood"], solver=smooth)
    usual = reconstruct(blinking, method=method, workers=2, **SMALL)
    lam = reconstruct(blinking, method="l1", **SMALL).lam
    same = reconstruct(blinking, method=method, lam=lam, **SMALL)
    strong = reconstruct(blinking, method=method, lam=0.3, **SMALL)
    assert np.array_equal(usual.image, same.image)
    assert abs(usual.image - strong.image).sum() > 0.1 * usual.image.sum()
    weights = [tile.weight for tile in sparcom.tiles(blinking, method="likelihood", **SMALL)]
    assert len(weights) > len(set(weights)) == 1
    assert weights[0] > 0


def test_a_method_without_a_weight_does_not_measure_one(blinking, monkeypatch):
    monkeypatch.setattr(CovarianceLikelihood, "lambda_max", property(lambda fit: 1 / 0))
    assert reconstruct(blinking, method="likelihood", **SMALL).lam is None


@sparcom.takes()
def fixed(tile):
    return FISTA(tile.fit, NonNegativeL1(0.01 * tile.lambda_max), 3, tol=0)


@pytest.mark.parametrize(
    ("method", "option", "message"),
    [
        ("likelihood", {"lam": 0}, "has no weight. Leave out --lam, or give --method l1 or"),
        ("filaments", {"lam": 0.1}, "has no weight"),
        ("learned", {"lam": 0.1}, "has no weight"),
        ("learned", {"iterations": 8}, "Leave out --iterations"),
        ("tv", {"weights": "own.onnx"}, "has no network"),
        (replace(METHODS["learned"], tile=32), {"weights": "own.onnx"}, "has no network"),
        (fixed, {"lam": 0.1}, "has no weight"),
        (fixed, {"uncertainty": "u.tif"}, r"declare Method\(uncertainty=True\)"),
    ],
)
def test_an_option_that_a_method_does_not_take_is_refused_before_any_work(
    blinking, method, option, message
):
    stages = []
    with pytest.raises(InputError, match=message):
        reconstruct(blinking, method=method, progress=lambda *told: stages.append(told), **option)
    assert not stages


def test_a_solver_is_credited_only_with_what_it_takes(blinking):
    result = reconstruct(blinking, method=fixed, factor=2, quality=False)
    assert result.image.any()
    assert (result.lam, result.iterations) == (None, 3)
    assert "lam" not in result.summary()["Method"]


def test_a_results_uncertainty_takes_the_way_of_its_image(blinking):
    def unsure(tile):
        result = fixed(tile).solve()
        return replace(result, uncertainty=result.x / 4)

    method = Method(solver=unsure, image=lambda tile, x: x**2, uncertainty=True)
    result = reconstruct(blinking, method=method, factor=2, tile=12, quality=False)
    assert close(16 * result.uncertainty, result.image, 1e-6)
