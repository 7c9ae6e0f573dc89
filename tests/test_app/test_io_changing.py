"""Files that change while they are read: recordings that grow, and inputs that are replaced."""

import os
import shutil

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal

from sparcom.errors import InputError
from sparcom.io import Growing, describe, open_movie
from tests.test_app import recorders

MOVIE, OTHER = np.random.default_rng(6).integers(100, 999, (2, 10, 20, 24)).astype("<u2")


def so_far(path, **picks):
    """Return the finished frames, which come without a note on those that are still to come."""
    with open_movie(Growing(path), **picks) as movie:
        assert "stopped" not in " ".join(movie.notes + describe(Growing(path), **picks).notes)
        return np.asarray(movie)


@pytest.mark.parametrize(
    ("file", "frame"),
    [
        ({}, {}),
        ({}, {"metadata": None}),
        ({}, {"contiguous": True}),
        ({"bigtiff": True}, {"compression": "zlib"}),
        ({"imagej": True}, {"contiguous": True}),
    ],
)
def test_tiff_is_followed_while_its_writer_holds_it(tmp_path, file, frame):
    path = tmp_path / "a.tif"
    with tifffile.TiffWriter(path, **file) as writer:
        for count, pixels in enumerate(MOVIE, 1):
            writer.write(pixels, **frame)
            writer.filehandle.flush()
            assert_array_equal(so_far(path), MOVIE[:count])


def test_channels_of_a_growing_hyperstack_stay_apart(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif", imagej=True) as writer:
        for count, pair in enumerate(zip(MOVIE, OTHER, strict=True), 1):
            writer.write(np.array(pair), contiguous=True)
            writer.filehandle.flush()
            assert_array_equal(so_far(tmp_path / "a.tif", channel=1), OTHER[:count])


def micromanager(folder):
    return recorders.micromanager(folder, recorders.in_time(MOVIE), per_file=6, crashed=True)


def ndtiff(folder):
    return recorders.ndtiff(folder, [({"time": t}, f) for t, f in enumerate(MOVIE)], per_file=6)


def tiff_frames(folder, movie=MOVIE):
    for number, frame in enumerate(movie):
        tifffile.imwrite(folder / f"f{number}.tif", frame)
    return [folder / f"f{number}.tif" for number in range(len(movie))]


def png_frames(folder):
    for number, frame in enumerate(MOVIE):
        (folder / f"f{number}.png").write_bytes(imagecodecs.png_encode(frame))
    return [folder / "f9.png"]


def pages(folder):
    for frame in MOVIE:
        tifffile.imwrite(folder / "a.tif", frame, append=True)
    return [folder / "a.tif"]


def imagej(folder):
    tifffile.imwrite(folder / "a.tif", MOVIE, imagej=True, truncate=True, metadata={"axes": "TYX"})
    return [folder / "a.tif"]


@pytest.mark.parametrize("write", [micromanager, ndtiff, tiff_frames, png_frames, pages, imagej])
def test_an_unfinished_last_frame_is_ignored(tmp_path, write):
    last = write(tmp_path)[-1]
    whole = last.read_bytes()
    cut = whole.find(MOVIE[-1].tobytes()) + 100 if last.suffix == ".tif" else len(whole) // 2
    last.write_bytes(whole[:cut])
    before = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in tmp_path.iterdir()}
    assert_array_equal(so_far(tmp_path), MOVIE[:-1])
    assert before == {p: (p.stat().st_mtime_ns, p.read_bytes()) for p in tmp_path.iterdir()}
    if write is not micromanager:  # Its index shows the crash, so a plain run reads it too.
        with pytest.raises(InputError, match="truncated"):
            np.asarray(open_movie(tmp_path))


@pytest.mark.parametrize("write", [micromanager, ndtiff])
@pytest.mark.parametrize("size", [0, 9, 300, 700])
def test_a_file_of_a_set_that_is_just_begun_is_ignored(tmp_path, write, size):
    first, last = write(tmp_path)
    last.write_bytes(last.read_bytes()[:size])
    for source in (first, tmp_path):
        assert_array_equal(so_far(source), MOVIE[:6])


def test_room_that_is_reserved_for_frames_is_not_read(tmp_path):
    path = tmp_path / "a.ome.tif"
    room = tifffile.memmap(path, shape=MOVIE.shape, dtype="u2", metadata={"axes": "TYX"})
    with pytest.raises(InputError, match="no finished frame"):
        so_far(path)
    room[:4] = MOVIE[:4]
    room[4, :15] = MOVIE[4, :15]
    room.flush()
    assert_array_equal(so_far(path), MOVIE[:4])


def save(folder, kind, movie):
    folder.mkdir()
    path = folder / f"a.{kind}"
    if kind == "frames":
        return tiff_frames(folder, movie)[0].parent
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("movie", data=movie, compression="gzip")
    elif kind == "mat":
        scipy.io.savemat(path, {"movie": movie.transpose(1, 2, 0)})
    elif kind == "npy":
        np.save(path, movie)
    else:
        tifffile.imwrite(path, movie, metadata=None)
    return path


@pytest.mark.parametrize("kind", ["tif", "npy", "h5", "mat", "frames"])
@pytest.mark.parametrize("put", [os.replace, shutil.copyfile])
@pytest.mark.parametrize("later", [OTHER, np.concatenate([MOVIE[:1], OTHER, OTHER])])
def test_another_movie_under_the_same_name_is_refused(tmp_path, kind, put, later):
    movie = open_movie(save(tmp_path / "a", kind, MOVIE))
    assert_array_equal(movie[:5], MOVIE[:5])
    save(tmp_path / "b", kind, later)
    for path in (tmp_path / "b").iterdir():
        put(path, tmp_path / "a" / path.name)
    for _ in range(2):
        with pytest.raises(InputError, match="changed while it was being read"):
            movie.crop(slice(5, None)).read(slice(None))


def test_a_file_that_only_grows_is_read_on(tmp_path):
    (path,) = pages(tmp_path)
    movie = open_movie(path)
    tifffile.imwrite(path, OTHER[0], append=True)
    assert_array_equal(movie, MOVIE)
