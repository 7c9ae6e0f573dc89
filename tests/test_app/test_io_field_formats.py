"""OME-Zarr, Picasso's .raw, .dax, and the formats that are refused by name."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sparcom.errors import InputError
from sparcom.io import describe, open_movie
from tests.test_app.recorders import dax, ome_zarr, picasso

MOVIE = np.random.default_rng(3).integers(100, 999, (8, 6, 10)).astype("<u2")


@pytest.mark.parametrize(
    ("version", "options"),
    [("0.4", {}), ("0.5", {}), ("0.5", {"chunks": (1, 1, 6, 5), "shards": (3, 1, 6, 10)})],
)
def test_ome_zarr(tmp_path, version, options):
    path = ome_zarr(tmp_path, np.stack([MOVIE + 1, MOVIE], 1), "tcyx", version, **options)
    assert describe(path).needs == ("--channel (0 to 1)",)
    movie = open_movie(path, channel=1)
    assert_array_equal(np.asarray(movie), MOVIE, strict=True)
    assert (movie.pixel_size, movie.frame_interval, movie.notes) == (110, 0.02, ())
    assert movie.portable


def test_ome_zarr_with_several_images(tmp_path):
    path = ome_zarr(tmp_path, MOVIE + 1, key="A/1/0")
    assert_array_equal(open_movie(path), MOVIE + 1)
    ome_zarr(tmp_path, MOVIE, key="B/2/0")
    with pytest.raises(InputError, match=r"A/1/0 .*B/2/0 .*--dataset"):
        open_movie(path)
    for movie in (open_movie(path, dataset="B/2/0"), open_movie(path / "B/2/0/full")):
        assert_array_equal(movie, MOVIE)


@pytest.mark.parametrize("planned", [20, 10**9])
def test_zarr_stopped_early(tmp_path, planned):
    zarr = pytest.importorskip("zarr")
    array = zarr.create_array(tmp_path, shape=(planned, 6, 10), dtype="u2", chunks=(3, 6, 10))
    array[:8] = MOVIE
    movie = open_movie(tmp_path)
    assert_array_equal(movie, MOVIE)
    assert f"8 whole frames of the {planned:,}" in movie.notes[-1]


def test_zarr_with_chunks_missing(tmp_path):
    path = ome_zarr(tmp_path, MOVIE, chunks=(1, 6, 5))
    (path / "full/c/3/0/1").unlink()
    assert "1 of the array's chunks" in open_movie(path).notes[0]
    shutil.rmtree(path / "full/c/3")
    assert "2 of the array's chunks" in open_movie(path).notes[0]
    shutil.rmtree(path / "full")
    with pytest.raises(InputError, match="damaged"):
        open_movie(path)


def test_zarr_takes_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    (tmp_path / "zarr.json").write_text("{}")
    with pytest.raises(InputError, match=r"\[formats\]"):
        open_movie(tmp_path)


@pytest.mark.parametrize(
    ("write", "dtype"),
    [(picasso, "<u2"), (picasso, ">u2"), (picasso, "<f4"), (dax, "<u2"), (dax, ">u2")],
)
def test_bare_pixels_open_from_either_file(tmp_path, write, dtype):
    write(tmp_path, MOVIE.astype(dtype))
    for path in tmp_path.iterdir():
        movie = open_movie(path)
        assert_array_equal(np.asarray(movie), MOVIE.astype(dtype[1:]), strict=True)
        assert set(movie.paths) == set(tmp_path.iterdir())
        assert movie.pixel_size == (130 if write is picasso else None)


def test_bare_pixels_may_begin_like_a_tiff(tmp_path):
    pixels = MOVIE.copy()
    pixels[0, 0, :2] = np.frombuffer(b"II*\0", "<u2")
    assert_array_equal(open_movie(dax(tmp_path, pixels)), pixels)


def description_of(path):
    return path.with_suffix(".yaml" if path.suffix == ".raw" else ".inf")


@pytest.mark.parametrize("write", [picasso, dax])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("\n", " \t\r\r").upper(),
        lambda text: text.replace(" ", "\xa0").replace("'", ""),
    ],
)
def test_description_as_an_editor_saves_it(tmp_path, write, encoding, change):
    path = write(tmp_path, MOVIE.astype(">u2"))
    text = "# Zürich, 5 µW\n" + change(description_of(path).read_text())
    description_of(path).write_bytes(text.encode(encoding))
    assert_array_equal(open_movie(path), MOVIE)


def test_later_documents_of_a_yaml_are_ignored(tmp_path):
    path = picasso(tmp_path, MOVIE)
    with description_of(path).open("a") as file:
        file.write("Shape: !!python/tuple [1, 2]\n---\nFrames: 3\n")
    assert_array_equal(open_movie(path), MOVIE)


@pytest.mark.parametrize(
    ("write", "old", "new", "message"),
    [
        (picasso, "Frames: 8", "Frames: 20", "wrongly described.*there are 8"),
        (picasso, "Frames: 8", "Frames: 4", "wrongly described.*there are 8"),
        (picasso, "Frames: 8", "Frames: 8.000", "Frames.*8.000"),
        (picasso, "Width: 10", "Width: 11", "wrongly described"),
        (picasso, "Width: 10", "", "Width.*nothing"),
        (picasso, "Width: 10", "Width: 10\nWidth: 12", "Width.*10 and 12"),
        (picasso, "Width: 10", "Width: [10", "not valid YAML near line"),
        (picasso, "uint16", "object", "Data Type.*object"),
        (picasso, "130", "106,7", "Pixelsize.*106,7"),
        (dax, "10 x 6", "10 x -6", "frame dimensions.*-6"),
        (dax, ", little endian", "", "data type.*little endian"),
        (dax, "16 bit integers", "32 bit floats", "data type.*32 bit"),
    ],
)
def test_bad_description(tmp_path, write, old, new, message):
    path = write(tmp_path, MOVIE)
    description_of(path).write_text(description_of(path).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        open_movie(path)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.raw", b"", "beside its .yaml"),
        ("a.dax", b"", "beside its .inf"),
        ("a", b"Andor Technology Multi-Channel File\n", "SIF.*Fiji"),
        ("a", b"DCIMG\0\0\0", "DCIMG.*Fiji"),
        ("a.SPE", b"", "SPE.*Fiji"),
        ("a", b"RIFF\0\1\0\0AVI LIST", "video.*ffmpeg"),
        ("a", b"\0\0\0\x20ftypisom", "video.*ffmpeg"),
    ],
)
def test_refusal_names_the_format_and_the_remedy(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=message):
        open_movie(tmp_path / name)


def test_the_padded_frames_of_imaris_are_not_joined_unasked(tmp_path):
    key = "DataSet/ResolutionLevel 0/TimePoint {}/Channel 0/Data"
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for time in range(2):
            file[key.format(time)] = MOVIE[time : time + 1]
    with pytest.raises(InputError, match=r"Imaris file.*Export"):
        open_movie(tmp_path / "a.ims")
    assert_array_equal(open_movie(tmp_path / "a.ims", dataset=key.format(1)), MOVIE[1:2])


@pytest.mark.parametrize("write", [picasso, dax])
@pytest.mark.parametrize(("described", "read"), [(7, True), (6, False), (4, False)])
def test_spare_frames_are_left_out_unless_another_size_fits_too(tmp_path, write, described, read):
    path = write(tmp_path, MOVIE[:described])
    path.write_bytes(MOVIE.tobytes())  # Eight frames of 6 rows are also six of 8, or four of 12.
    if read:
        assert_array_equal(open_movie(path), MOVIE[:described])
        assert "holds 8 frames" in open_movie(path).notes[0]
    else:
        with pytest.raises(InputError, match="wrongly described"):
            open_movie(path)


@pytest.mark.parametrize("write", [picasso, dax])
def test_an_oversize_description_is_refused_by_its_size(tmp_path, write):
    path = write(tmp_path, MOVIE)
    with description_of(path).open("a") as file:
        file.write("key: [1, 2, 3]\n" * 150_000)
    with pytest.raises(InputError, match="too large"):
        open_movie(path)
