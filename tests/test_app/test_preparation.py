import numpy as np
import pytest

from sparcom import InputError
from sparcom.preparation import Block, CosmicRays, Drift, Flicker, PreparedMovie, prepare
from sparcom.preparation.faults.bad_pixels import PixelDefects
from sparcom_ops import AiryPSF, GaussianPSF
from sparcom_ops.simulation import filaments, line_pair, points, simulate
from tests.dense import close
from tests.quick import reconstruct

SHAPE, PSF = (32, 30), GaussianPSF(1.1)


def film(emitters=None, psf=PSF, **conditions):
    return simulate(filaments(SHAPE, 5) if emitters is None else emitters, SHAPE, psf, **conditions)


def step(kind, movie):
    return next((s for s in prepare(movie).steps if isinstance(s, kind)), None)


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"on_time": 20},
        {"bleaching": 0.1},
        {"frames": 40},
        {"on_fraction": 0.004, "photons": 3000},
        {"shot_noise": False, "read_noise": 0, "background": 0, "offset": 0},
        {"psf": AiryPSF(4.1, 1.4), "photons": 3000},
    ],
)
@pytest.mark.parametrize(
    "emitters", [None, line_pair(SHAPE, 0.7), points(SHAPE, 1), points(SHAPE, 8)]
)
def test_a_movie_without_faults_is_left_alone(emitters, conditions):
    movie = film(emitters, **conditions).movie
    if not np.ptp(movie, axis=0).any():
        movie[5] += film(emitters, **conditions | {"on_fraction": 1}).movie[0] / 2
    prepared = prepare(movie, bleaching=False)
    assert [type(s) for s in prepared.steps] == [CosmicRays]
    assert len(prepared.times) == len(movie)
    assert close(np.diff(prepared, axis=0), np.diff(movie, axis=0), 1e-3)


@pytest.mark.parametrize("path", ["line", "wave", "jump", "far"])
def test_drift_is_found_to_a_fraction_of_a_pixel(path):
    t = np.linspace(0, 1, 480)
    rows = {"line": t, "wave": np.sin(5 * t), "jump": 2.0 * (t > 0.5), "far": 7 * t}[path]
    scene = film(drift=np.stack([rows, -rows / 2], axis=1), frames=480)
    error = step(Drift, scene.movie).path - scene.drift
    assert np.median(np.hypot(*error.T)) < 0.1


def test_drift_moves_a_spot_exactly():
    rows, columns = np.indices((24, 25))
    block = Block(GaussianPSF(1.6)(rows - 12.3, columns - 10.6)[None].astype("f4"), np.arange(1))
    Drift([(0.3, -1.4)])(block)
    assert close(block.frames[0], GaussianPSF(1.6)(rows - 12, columns - 12), 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_flickering_and_dead_pixels_are_found(seed):
    scene = film(bad_pixels=6, cosmic_rays=4, seed=seed)
    scene.movie[:, 3, 4], scene.movie[:, 20, 21] = 0, 65535
    found = set(map(tuple, step(PixelDefects, scene.movie).positions.tolist()))
    assert found == {*map(tuple, scene.bad_pixels.tolist()), (3, 4), (20, 21)}


def test_cosmic_rays_and_their_tracks_go_and_nothing_else():
    clean = film().movie[:128]
    hit = clean.copy()
    hit[0, 5, 5] += 4000
    hit[40, 10, 8:14] += 3000
    hit[90, 20:22, 20:22] += 5000
    hit[127, 0, 0] += 60000
    block = Block(hit.copy(), np.arange(128))
    step(CosmicRays, clean)(block)
    assert np.array_equal(block.frames != hit, hit != clean)
    assert np.abs(block.frames - clean).max() < 300


def test_blank_frames_are_left_out(rng):
    movie = film().movie
    movie[:30] = rng.normal(100, 1.5, (30, *SHAPE))
    movie[200] = 0
    assert np.array_equal(prepare(movie).times, np.setdiff1d(np.arange(30, 500), [200]))


def test_a_step_in_laser_power_is_not_blank():
    movie = film().movie
    movie[:100] = 100 + 0.8 * (movie[:100] - 100)
    assert len(prepare(movie).times) == 500


def test_frames_that_only_lack_some_background_are_not_blank():
    pulsed = 200 * (np.arange(500) % 10 < 8)
    assert len(prepare(film().movie + pulsed[:, None, None]).times) == 500


def test_lamp_flicker_is_removed(rng):
    movie, lamp = film(offset=0).movie, 1 + 0.1 * rng.standard_normal(500)
    flickering = movie * lamp[:, None, None]
    assert np.corrcoef(step(Flicker, flickering).lamp, lamp)[0, 1] > 0.95
    assert np.var(prepare(flickering), axis=0).sum() == pytest.approx(
        movie.var(axis=0).sum(), rel=0.05
    )


def test_a_fast_decay_is_removed_from_its_first_frame(rng):
    noise = rng.normal(0, 1, (300, *SHAPE))
    rates = rng.uniform(15, 40, SHAPE)
    left = np.asarray(prepare(noise + 3000 * np.exp(-np.arange(300)[:, None, None] / rates)))
    assert left[:10].std() < 1.3
    assert left.std() == pytest.approx(1, abs=0.05)


def test_a_users_steps_run_first_on_small_blocks_and_may_leave_any_layout():
    movie = film(frames=300).movie
    pattern = np.random.default_rng(0).normal(0, 300, (300, *SHAPE))
    lengths = []

    def subtract(block):
        lengths.append(len(block.times))
        top, left = block.corner
        _, rows, columns = block.frames.shape
        own = pattern[block.times, top : top + rows, left : left + columns]
        block.frames = np.asfortranarray(block.frames - own)

    options = {"factor": 2, "iterations": 10, "tile": 20}
    result = reconstruct(movie + pattern, preparation=[subtract], **options)
    assert close(result.image, reconstruct(movie, **options).image, 1e-3)
    assert result.steps[0] == "own step subtract applied"
    assert max(lengths) <= 128
    with pytest.raises(InputError, match="list of functions"):
        prepare(movie, preparation=subtract)


def test_a_users_step_runs_and_the_input_is_unchanged():
    def double(block):
        block.frames *= 2

    movie = film().movie
    kept = movie.copy()
    assert close(
        np.asarray(PreparedMovie(movie, [double])), 2 * np.asarray(PreparedMovie(movie)), 1e-6
    )
    assert np.array_equal(movie, kept)
