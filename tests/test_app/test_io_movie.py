"""Views, spooling, and memory that does not grow with the movie."""

import os
import pickle
import shutil
import tempfile
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from sparcom.errors import InputError
from sparcom.io import open_movie, spooled

linux = pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="needs Linux's /proc")


@pytest.fixture
def pixels(rng):
    return rng.integers(0, 999, (20, 16, 18)).astype("uint16")


@pytest.fixture
def compressed(tmp_path, pixels):
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.1, "TimeIncrement": 0.02}
    tifffile.imwrite(tmp_path / "movie.ome.tif", pixels, compression="zlib", metadata=metadata)
    return open_movie(tmp_path / "movie.ome.tif")


def test_views_compose(pixels):
    view = open_movie(pixels).crop(*np.s_[2:, 3:-1, 4:]).crop(*np.s_[:99, 1:, -5:])
    expected = pixels[2:, 4:-1, -5:]
    assert (view.origin, len(view), open_movie(view).origin) == ((4, 13), 18, (4, 13))
    for key in (np.s_[3:7], -1, np.s_[2, 1:4], np.s_[:, 0, -2]):
        np.testing.assert_array_equal(view[key], expected[key], strict=True)
    np.testing.assert_array_equal(list(view), expected)
    for region in (np.s_[:, ::2], np.s_[::-1,], np.s_[::0,], np.s_[::1.5,], (3,)):
        with pytest.raises(InputError, match="step 1"):
            view.crop(*region)
    with pytest.raises(InputError, match="already open"):
        open_movie(view, channel=1)


@pytest.mark.parametrize("kind", ["array", "raw", "time last", "fortran", "hdf5", "compressed"])
def test_frames_take_a_step(tmp_path, pixels, compressed, rng, kind):
    path = tmp_path / "movie.npy"
    if kind == "hdf5":
        with h5py.File(path, "w") as file:
            file.create_dataset("movie", data=pixels, chunks=(7, 16, 18))
    else:
        stored = {"time last": pixels.transpose(1, 2, 0), "fortran": np.asfortranarray(pixels)}
        np.save(path, stored.get(kind, pixels).copy("F" if kind == "fortran" else "C"))
    source = {"array": pixels, "compressed": compressed}.get(kind, path)
    movie = open_movie(source, axes="YXT" if kind == "time last" else None)
    for _ in range(10):
        first = slice(rng.integers(6), rng.integers(12, 25), rng.integers(1, 5))
        second = slice(rng.integers(2), None, rng.integers(1, 4))
        view = pickle.loads(pickle.dumps(movie.crop(first, slice(2, 9)).crop(second)))
        with spooled(view) as copy:
            np.testing.assert_array_equal(copy, pixels[first, 2:9][second])
            if movie.frame_interval:
                assert copy.frame_interval == pytest.approx(0.02 * first.step * second.step)
        np.testing.assert_array_equal(movie[first], pixels[first])


def test_a_copy_is_a_copy(pixels):
    assert not np.shares_memory(np.array(open_movie(pixels)), pixels)


def test_spooled_copy(compressed, pixels, tmp_path, monkeypatch):
    monkeypatch.setattr("sparcom.io.movie._BLOCK_BYTES", 1000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    view = compressed.crop(*np.s_[1:, 2:, 3:])
    with spooled(view) as copy:
        assert (view.cheap_regions, copy.cheap_regions, copy.portable) == (False, True, False)
        assert (copy.origin, copy.pixel_size, copy.frame_interval) == ((2, 3), 100, 0.02)
        assert copy.crop(*np.s_[:, 1:, 1:]).origin == (3, 4)
        open_movie(copy).close()
        np.testing.assert_array_equal(copy, pixels[1:, 2:, 3:])
        with spooled(copy) as again:
            assert again is copy
        if os.name == "posix":
            assert os.listdir(tmp_path) == ["movie.ome.tif"]
    with pytest.raises(InputError, match="closed"):
        copy.read(slice(1))


def test_spooling_computes_each_chunk_once(pixels, monkeypatch):
    dask, calls = pytest.importorskip("dask.array"), []
    monkeypatch.setattr("sparcom.io.movie._BLOCK_BYTES", 1000)
    source = dask.from_array(pixels, chunks=(8, 8, 9))
    source = source.map_blocks(lambda block: calls.append(1) or block, meta=pixels[:0, :0, :0])
    with spooled(open_movie(source)) as copy:
        np.testing.assert_array_equal(copy, pixels)
    assert len(calls) == source.npartitions


def test_spooling_checks_the_disk(compressed, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"11\.5 kB.*1\.0 kB is free.*TMPDIR"), spooled(compressed):
        pass


def test_portable_movie_is_small_and_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("movie.tif", np.ones((1000, 8, 8), "uint16"), metadata=None)
    pickled = pickle.dumps(open_movie("movie.tif"))
    monkeypatch.chdir(tmp_path.parent)
    assert len(pickled) < 2000
    assert np.asarray(pickle.loads(pickled)).sum() == 64_000


@pytest.mark.parametrize("name", ["raw.tif", "zlib.tif", "zlib.mat"])
def test_frames_stream(tmp_path, name):
    movie, path = np.ones((400, 256, 256), "uint16"), tmp_path / name
    if name.endswith("mat"):
        scipy.io.savemat(path, {"m": movie.T}, do_compression=True)
    else:
        tifffile.imwrite(path, movie, compression="zlib" if "zlib" in name else None)
    tracemalloc.start()
    try:
        with open_movie(path) as opened, spooled(opened) as source:
            total = sum(source[first : first + 20, :100, :100].sum() for first in range(0, 400, 20))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 400 * 100 * 100
    assert peak < movie.nbytes / 4


@linux
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_memory_map_keeps_no_pages(tmp_path, mode):
    np.save(tmp_path / "movie.npy", np.ones((100, 128, 128), "uint16"))
    mapped = np.load(tmp_path / "movie.npy", mmap_mode=mode)
    assert np.asarray(open_movie(mapped[1:])).all()
    entry = Path("/proc/self/smaps").read_text().split(str(tmp_path / "movie.npy"))[1]
    assert int(entry.split("Rss:")[1].split()[0]) == 0


@pytest.mark.parametrize("mode", ["r+", "c"])
def test_changes_to_a_memory_map_survive(tmp_path, pixels, mode):
    np.save(tmp_path / "movie.npy", pixels)
    mapped = np.load(tmp_path / "movie.npy", mmap_mode=mode)
    mapped += 1
    np.testing.assert_array_equal(open_movie(mapped), pixels + 1)
    np.testing.assert_array_equal(mapped, pixels + 1)


@linux
def test_no_file_stays_open(tmp_path, pixels):
    for number, frame in enumerate(pixels):
        tifffile.imwrite(tmp_path / f"{number}.tif", frame)
    before = len(os.listdir("/proc/self/fd"))
    movie = open_movie(tmp_path)
    np.testing.assert_array_equal(movie, pixels)
    assert len(os.listdir("/proc/self/fd")) <= before
