import os
import signal

import numpy as np
import pytest
import tifffile
from threadpoolctl import threadpool_info, threadpool_limits

from solvers import FISTA
from sparcom import InputError, tiles
from sparcom.io import Movie
from sparcom.quality import error_map, independent_halves
from sparcom.regions import Region
from sparcom.tiling.cuts import cut_up
from sparcom_ops import GaussianPSF, NonNegativeL1
from tests.dense import TILTED, close
from tests.quick import reconstruct


@pytest.mark.parametrize("seed", range(40))
def test_cores_and_weights_cover_the_field_exactly_once(seed):
    rng = np.random.default_rng(seed)
    top, left, rows, columns, side = map(
        int, [*rng.integers(0, 9, 2), *rng.integers(6, 90, 2), rng.integers(4, 40)]
    )
    field = Region(top, top + rows, left, left + columns)
    cuts = cut_up(field, (side, side + 5), margin=3)
    cores, weights = np.zeros(field.shape), np.zeros((3 * rows, 3 * columns))
    for cut in cuts:
        cores[cut.core.slices(field)] += 1
        share = cut.share(np.ones(np.multiply(cut.seen.shape, 3)), 3)
        weights[cut.kept.slices(field, 3)] += share
    assert (cores == 1).all()
    assert np.allclose(weights, 1)
    seen = np.array([cut.core.grown(3, field).shape for cut in cuts])
    assert (seen <= (side + 6, side + 11)).all()
    assert (np.ptp(seen, axis=0) <= 1).all()


def test_a_field_of_256_pixels_gives_two_workers_equal_shares(blinking):
    movie = np.tile(blinking[:20], (1, 32, 32))[:, :256, :256]
    areas = [np.prod(tile.region.shape) for tile in tiles(movie, factor=1)]
    assert len(areas) == 6
    assert max(areas) < 1.05 * min(areas)


@pytest.mark.parametrize("method", ["l1", "likelihood"])
def test_the_number_of_workers_changes_nothing(blinking, method):
    one, three = (reconstruct(blinking, method=method, tile=6, factor=4, workers=n) for n in (1, 3))
    assert np.array_equal(one.image, three.image)


def test_blas_keeps_to_one_thread_in_each_worker(blinking):
    seen = set()

    def method(tile):
        seen.update(library["num_threads"] for library in threadpool_info())
        return np.zeros(tile.fit.dims)

    with threadpool_limits(2):
        reconstruct(blinking, method=method, workers=2)
    assert seen == {1}


def test_frames_stream_and_a_compressed_file_is_decoded_once(blinking, tmp_path, monkeypatch):
    movie = np.random.default_rng(0).permutation(np.tile(blinking, (5, 1, 1)))
    tifffile.imwrite(tmp_path / "m.tif", movie, compression="zlib")
    expected, decoded, longest = reconstruct(movie, tile=8, factor=2).image, [], []
    read = Movie.read

    def counted(self, *region):
        block = read(self, *region)
        (longest if self.cheap_regions else decoded).append(len(block))
        return block

    monkeypatch.setattr(Movie, "read", counted)
    assert np.array_equal(reconstruct(tmp_path / "m.tif", tile=8, factor=2).image, expected)
    assert sum(decoded) == 1000
    *blocks, sample = sorted(longest)  # the search for a cycle reads one patch of 512 frames
    assert max(blocks) <= 128
    assert sample <= 512


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("method", ["l1", "likelihood", "learned"])
@pytest.mark.slow
def test_a_cluster_gives_the_same_image(client, blinking, blinking_file, method):
    def doubled(block):
        block.frames *= 2

    options = {"method": method, "tile": 8, "factor": 4, "preparation": [doubled]}
    expected = reconstruct(blinking, **options).image
    assert np.array_equal(reconstruct(blinking, scheduler=client, **options).image, expected)
    assert np.array_equal(
        reconstruct(blinking_file, scheduler=client.scheduler.address, **options).image, expected
    )


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(client, blinking_file, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def method(tile):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

    image = reconstruct(blinking_file, method=method, tile=4, factor=2, scheduler=client).image
    assert marker.exists()
    assert np.array_equal(image, reconstruct(blinking_file, tile=4, factor=2).image)


def test_error_map_equals_the_sum_over_emitters(rng):
    image = np.zeros((70 * 3, 20 * 3))
    places = rng.integers(0, image.shape, (30, 2))
    image[tuple(places.T)] = 1
    offsets = (
        np.indices((70, 20))[..., None] + 0.5 - (np.argwhere(image).T[:, None, None] + 0.5) / 3
    )
    expected = (TILTED(*offsets) ** 2).sum(axis=2)
    found = error_map(image, 2 * expected, TILTED)
    assert close(found.predicted, expected, 5e-3)
    assert found.relative == pytest.approx(0.5, abs=5e-3)
    with pytest.raises(InputError, match="whole multiple"):
        error_map(image, expected[1:], GaussianPSF(1))


@pytest.mark.parametrize(("frames", "blink"), [(2, 1), (361, 1), (1000, 7.5)])
def test_halves_share_out_the_movie_in_long_blocks(frames, blink):
    first, second = independent_halves(frames, blink)
    assert sorted([*first, *second]) == list(range(frames))
    runs = np.diff([-1, *np.flatnonzero(np.diff(first) > 1), len(first) - 1])
    assert runs.min() >= min(10 * blink, frames // 2)
