import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from sparcom_ops import simulation as sim
from sparcom_ops.psf.airy import AiryPSF
from sparcom_ops.psf.gaussian import GaussianPSF

PSF = GaussianPSF(1.1)
SHAPE = (15, 18)
ONE = [(7.3, 9.6)]
CLEAN = {"background": 0, "read_noise": 0, "offset": 0, "shot_noise": False}
NONE = np.empty((0, 2))


def film(emitters=ONE, psf=PSF, **options):
    return sim.simulate(emitters, SHAPE, psf, **CLEAN | options)


def draw(emitters, psf):
    rows, columns = np.indices(SHAPE) + 0.5
    return 400 * sum(psf(rows - y, columns - x) for y, x in emitters)


@pytest.mark.parametrize("psf", [GaussianPSF((0.8, 1.6), 30), AiryPSF(6.6, 1.4)], ids=repr)
def test_frames_are_the_spots_at_the_drifted_positions(psf, rng):
    emitters = np.vstack([rng.uniform(-3, 20, (20, 2)), [(0, 18), (-1e-18, 4), (-1e6, 5)]])
    result = film(emitters, psf, frames=5, on_fraction=1, drift=(2, -1))
    np.testing.assert_allclose(result.drift, np.linspace((-1, 0.5), (1, -0.5), 5))
    np.testing.assert_array_equal(result.emitters, emitters)
    assert result.movie.dtype == np.float32
    for frame, shift in zip(result.movie, result.drift, strict=True):
        np.testing.assert_allclose(frame, draw(emitters + shift, psf), atol=5e-4 * frame.max())


def test_a_drift_path_moves_the_truth_to_the_mean_position():
    result = film(frames=2, on_fraction=1, drift=[(0, 0), (2, 1)])
    np.testing.assert_allclose(result.emitters, [(8.3, 10.1)])
    np.testing.assert_allclose(result.movie[1], draw([(9.3, 10.6)], PSF), atol=0.03)


def test_truth_holds_the_realised_variance_in_the_right_pixel():
    result = film(flicker=0.2, on_fraction=0.3)
    truth = result.truth(4)
    assert np.argwhere(truth).tolist() == [[29, 38]]
    assert truth.sum() == pytest.approx(result.movie.sum(axis=(1, 2)).var(), rel=1e-3)


@pytest.mark.parametrize(("on_time", "expected"), [(None, 1 / 0.8), (4, 4)])
def test_blinks_have_the_asked_share_and_length(on_time, expected):
    on = film(frames=20000, on_fraction=0.2, on_time=on_time).movie[:, 7, 9] > 0
    assert on.mean() == pytest.approx(0.2, abs=0.02)
    assert on.sum() / (on[1:] & ~on[:-1]).sum() == pytest.approx(expected, rel=0.08)


def test_bleaching_is_exponential():
    light = film(ONE * 5000, frames=3, on_fraction=1, bleaching=0.16).movie.sum(axis=(1, 2))
    np.testing.assert_allclose(light / light[0], [1, 0.4, 0.16], atol=0.02)


def test_noise_and_flicker_have_the_asked_strength():
    movie = film(NONE, background=50, read_noise=3, offset=100, shot_noise=True).movie
    assert (movie.mean(), movie.var()) == pytest.approx((150, 59), rel=0.01)
    lamp = film(NONE, background=50, flicker=0.1, frames=3000).movie[:, 0, 0]
    assert (lamp.mean(), lamp.std()) == pytest.approx((50, 5), rel=0.04)


def test_snr_is_the_papers():
    clean = film().movie
    noise = film(snr=14.95, shot_noise=True, read_noise=9, background=20).movie - 20 - clean
    assert 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(noise)) == pytest.approx(
        14.95, abs=0.05
    )


def test_faults_change_only_their_own_pixels():
    clean = film(shot_noise=True, read_noise=2)
    faulty = film(shot_noise=True, read_noise=2, bad_pixels=3, cosmic_rays=4)
    changed = faulty.movie != clean.movie
    assert changed[tuple(faulty.cosmic_rays.T)].sum() == 4
    changed[tuple(faulty.cosmic_rays.T)] = False
    np.testing.assert_array_equal(np.argwhere(changed.any(axis=0)), faulty.bad_pixels)
    assert len(faulty.bad_pixels) == 3


def test_drift_and_haze_leave_the_blinking_alone():
    emitters, haze = sim.points(SHAPE, 5), ([(4.0, 4.0)], GaussianPSF(4))
    faulty = film(emitters, drift=(1, 1), out_of_focus=haze)
    np.testing.assert_array_equal(faulty.variances, film(emitters).variances)
    assert (film(emitters, seed=1).variances != faulty.variances).any()
    frame = film(frames=1, on_fraction=1, out_of_focus=haze).movie[0]
    np.testing.assert_allclose(frame, draw(ONE, PSF) + draw(*haze), atol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"frames": 0},
        {"on_fraction": 2},
        {"on_time": 0.5},
        {"bleaching": 0},
        {"drift": 2},
        {"drift": np.zeros((3, 2))},
        {"snr": np.nan},
        {"photons": -1},
        {"out_of_focus": ONE},
        {"bad_pixels": -1},
        {"emitters": [1, 2]},
        {"emitters": [(np.nan, 1)]},
        {"psf": 1.1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        film(**options)


@pytest.mark.parametrize(
    "scene", [sim.filaments, sim.rings, sim.points, sim.hollow_features, sim.thick_filaments]
)
def test_scenes_are_seeded(scene):
    first, again, other = (scene((30, 41), seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("seed", range(4))
def test_a_filament_is_evenly_labelled_and_leaves_the_field(seed):
    thin = sim.filaments((30, 41), 1, spacing=0.02, seed=seed)
    assert np.median(np.hypot(*np.diff(thin, axis=0).T)) == pytest.approx(0.02, rel=1e-3)
    assert ((thin[[0, -1]] < 0) | (thin[[0, -1]] > (30, 41))).any(axis=1).all()
    distances, _ = KDTree(thin).query(sim.filaments((30, 41), 1, 0.02, width=2, seed=seed))
    np.testing.assert_allclose(
        np.quantile(distances, [0.25, 0.5, 0.9]), [0.25, 0.5, 0.9], atol=0.05
    )


@pytest.mark.parametrize(("separation", "sides"), [(0.7, [-0.35, 0.35]), (0, [0])])
def test_line_pair_straddles_the_centre(separation, sides):
    across = (sim.line_pair((20, 30), separation, angle=30) - (10, 15)) @ (-0.5, np.sqrt(0.75))
    np.testing.assert_allclose(np.unique(across.round(9)), sides)


def test_rings_and_points_keep_their_distances():
    ring = sim.rings(SHAPE, 1, radius=2)
    np.testing.assert_allclose(np.hypot(*(ring - ring.mean(axis=0)).T), 2)
    assert pdist(sim.points((40, 40), 30, separation=4)).min() >= 4
    with pytest.raises(ValueError, match="fewer"):
        sim.points((10, 10), 30)


def test_hollow_features_have_a_cavity():
    outline = sim.hollow_features((12, 12), spacing=0.01)
    middle = outline[np.abs(outline - outline.mean(axis=0)).max(axis=1) < 0.8]
    assert KDTree(outline).query(middle.mean(axis=0))[0] == pytest.approx(0.3, abs=0.1)


def test_thick_pair_has_its_width_and_gap():
    emitters = sim.thick_filaments((40, 40), width=1, gap=0.6, spacing=0.002)
    across = abs(emitters[abs(emitters[:, 0] - 20) < 0.5, 1] - 20)
    assert (across.min(), across.max()) == pytest.approx((0.3, 1.3), abs=0.02)
