"""Unusual files that are sound: they open, or the refusal is true and its advice works."""

import json
import re

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal

from sparcom.errors import InputError
from sparcom.io import describe, open_movie
from tests.test_app import recorders

MOVIE = np.random.default_rng(8).integers(100, 900, (12, 6, 10)).astype("<u2")


@pytest.fixture
def zarr():
    return pytest.importorskip("zarr")


def refusal(source, **choices):
    with pytest.raises(InputError) as caught:
        np.asarray(open_movie(source, **choices))
    return str(caught.value)


def advised_axes(source):
    return re.search(r"--axes ([A-Z]+)", refusal(source))[1]


@pytest.mark.parametrize("blank", [[0], [5], [3, 4, 5], [10, 11], slice(None)])
@pytest.mark.parametrize("photons", [False, True])
@pytest.mark.parametrize("chunks", [(1, 6, 10), (3, 3, 5)])
def test_blank_frames_of_a_zarr_read_as_those_of_a_npy(tmp_path, zarr, blank, photons, chunks):
    pixels = (MOVIE > 800).astype("u2") if photons else MOVIE.copy()
    pixels[blank] = 0
    np.save(tmp_path / "a.npy", pixels)
    zarr.create_array(tmp_path / "a.zarr", data=pixels, chunks=chunks)
    movie = open_movie(tmp_path / "a.zarr")
    assert_array_equal(movie, open_movie(tmp_path / "a.npy"))
    assert len(movie) == (10 if blank == [10, 11] and not photons else 12)


def changed_ome_zarr(folder, zarr, change, version="0.5"):
    path = recorders.ome_zarr(folder, MOVIE)
    group = zarr.open_group(path)
    pyramid = group.attrs["ome"]["multiscales"][0]
    change(pyramid, pyramid["datasets"][0]["coordinateTransformations"])
    group.attrs["ome"] = {"version": version, "multiscales": [pyramid]}
    return path


@pytest.mark.parametrize("output", ["own", {"name": "own"}])
def test_ome_zarr_with_coordinate_systems(tmp_path, zarr, output):
    def change(pyramid, transforms):
        other = {"name": "atlas", "axes": [{"name": a, "unit": "meter"} for a in "zyx"]}
        pyramid["coordinateSystems"] = [other, {"name": "own", "axes": pyramid.pop("axes")}]
        pyramid["coordinateTransformations"] = [{"type": "scale", "scale": [7, 7, 7]}]
        transforms[:] = [{"type": "sequence", "transformations": [*transforms], "output": output}]

    movie = open_movie(changed_ome_zarr(tmp_path, zarr, change, "0.6.dev2"))
    assert_array_equal(movie, MOVIE)
    assert (movie.pixel_size, movie.frame_interval) == (110, 0.02)


def test_a_newer_ome_zarr_says_so_and_its_array_opens(tmp_path, zarr):
    path = changed_ome_zarr(tmp_path, zarr, lambda *_: None, "1.0")
    assert "1.0, newer than" in refusal(path)
    assert_array_equal(open_movie(path / "full"), MOVIE)


def test_a_scale_of_one_is_no_calibration(tmp_path, zarr):
    path = changed_ome_zarr(tmp_path, zarr, lambda _, level: level[0].update(scale=[1, 1, 1]))
    movie = open_movie(path)
    assert (movie.pixel_size, movie.frame_interval) == (None, None)


@pytest.mark.parametrize("names", [("row", "col"), ("i", "j")])
def test_space_axes_of_any_name_keep_their_size(tmp_path, zarr, names):
    def change(pyramid, _):
        for axis, name in zip(pyramid["axes"][1:], names, strict=True):
            axis["name"] = name

    assert open_movie(changed_ome_zarr(tmp_path, zarr, change)).pixel_size == 110


def labelled(kind, folder, pixels, names):
    if kind.startswith("zarr"):
        zarr = pytest.importorskip("zarr")
        named = {"dimension_names": names}
        if kind == "zarr 2":
            named = {"zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": names}}
        array = zarr.create_array(folder / "a.zarr", data=pixels, **named)
        return array if kind == "zarr in Python" else folder / "a.zarr"
    with h5py.File(folder / "a.h5", "w") as file:
        dataset = file.create_dataset("movie", data=pixels)
        if kind == "ilastik":
            dataset.attrs["axistags"] = json.dumps({"axes": [{"key": name} for name in names]})
        else:
            for axis, name in zip(dataset.dims, names, strict=True):
                axis.label = name
    return folder / "a.h5"


@pytest.mark.parametrize("kind", ["zarr 3", "zarr 2", "zarr in Python", "hdf5", "ilastik"])
@pytest.mark.parametrize(
    ("names", "order", "noted"),
    [
        (["y", "x", "t"], (1, 2, 0), False),
        (["X", "Frames", "Y"], (2, 0, 1), False),
        (["a", "b", "time"], (1, 2, 0), True),
        (["a", "b", "d"], (0, 1, 2), True),
    ],
)
def test_named_axes_are_followed(tmp_path, kind, names, order, noted):
    movie = open_movie(labelled(kind, tmp_path, MOVIE.transpose(order), names))
    assert_array_equal(movie, MOVIE)
    assert bool(movie.notes) == noted


@pytest.mark.parametrize("names", ["zyx", "yxz", "cyx"])
def test_a_stack_without_time_is_advised_axes_and_no_pick(tmp_path, names):
    pixels = np.moveaxis(MOVIE, 0, -1) if names[0] == "y" else MOVIE
    path = labelled("hdf5", tmp_path, pixels, names)
    assert re.findall(r"--\w+", refusal(path)) == ["--axes"]
    assert_array_equal(open_movie(path, axes=advised_axes(path)), MOVIE)


def imagej(folder, size, interval=1, **units):
    metadata = {"axes": "TYX", "finterval": interval, **units}
    options = {"imagej": True, "resolution": (1 / size,) * 2, "metadata": metadata}
    tifffile.imwrite(folder / "a.tif", MOVIE, **options)
    return folder / "a.tif"


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("micrometers", 0.1),
        ("Micrometres", 0.1),
        ("microns", 0.1),
        ("\\u00B5m", 0.1),
        ("\\u03BCm", 0.1),
        ("\\u03bcm", 0.1),
        ("\\u212B", 1000),
        ("nanometres", 100),
        ("picometer", 1e5),
        ("Angstroms", 1000),
        ("mm", 1e-4),
    ],
)
def test_lengths_in_any_spelling(tmp_path, unit, size):
    movie = open_movie(imagej(tmp_path, size, unit=unit))
    assert (movie.pixel_size, movie.notes) == (100, ())


@pytest.mark.parametrize(
    ("unit", "seconds"), [("milliseconds", 2e-3), ("ms", 2e-3), ("secs", 2), ("Minutes", 120)]
)
def test_times_in_any_spelling(tmp_path, unit, seconds):
    assert open_movie(imagej(tmp_path, 1, 2, tunit=unit)).frame_interval == seconds


def test_an_unknown_unit_is_named(tmp_path, zarr):
    path = imagej(tmp_path, 0.1, unit="furlong", tunit="fortnight")
    for found in (open_movie(path), describe(path)):
        assert (found.pixel_size, found.frame_interval) == (None, None)
        assert re.findall("'(f.*?)'", " ".join(found.notes)) == ["furlong", "fortnight"]
    path = changed_ome_zarr(tmp_path, zarr, lambda p, _: p["axes"][0].update(unit="jiffy"))
    assert "jiffy" in open_movie(path).notes[0]
    assert not open_movie(imagej(tmp_path, 1, unit="pixels", tunit="frames")).notes


def test_picasso_in_half_precision(tmp_path):
    assert_array_equal(open_movie(recorders.picasso(tmp_path, MOVIE.astype(">f2"))), MOVIE)


def save(folder, kind, arrays):
    """Write named arrays of (frames, rows, columns), or of one frame, into one file."""
    path = folder / f"a.{kind}"
    if kind == "tif":
        for array in arrays.values():
            tifffile.imwrite(path, array, append=True)
    elif kind == "mat":
        turned = {k: np.moveaxis(a, 0, -1) if a.ndim > 2 else a for k, a in arrays.items()}
        scipy.io.savemat(path, turned)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        group = pytest.importorskip("zarr").open_group(path)
        for key, array in arrays.items():
            group.create_array(key, data=array)
    return path


@pytest.mark.parametrize("kind", ["tif", "h5", "mat", "zarr"])
def test_binary_frames_are_zero_and_one(tmp_path, kind):
    bits = MOVIE > 500
    np.save(tmp_path / "a.npy", bits)
    for source in (save(tmp_path, kind, {"movie": bits}), tmp_path / "a.npy", bits):
        assert_array_equal(open_movie(source)[:, 1:, 3:], bits[:, 1:, 3:].view("u1"), strict=True)


@pytest.mark.parametrize("kind", ["h5", "mat"])
def test_a_mask_does_not_compete_with_the_movie(tmp_path, kind):
    path = save(tmp_path, kind, {"mask": MOVIE > 500, "movie": MOVIE})
    assert_array_equal(open_movie(path), MOVIE)


@pytest.mark.parametrize("kind", ["tif", "h5", "mat", "zarr"])
def test_blocks_are_joined_as_the_refusal_advises(tmp_path, kind):
    blocks = {"part8": MOVIE[:5], "part9": MOVIE[5:8], "part10": MOVIE[8:11], "part11": MOVIE[11]}
    path = save(tmp_path, kind, blocks)
    movie = open_movie(path, axes=advised_axes(path))
    assert_array_equal(movie, MOVIE)
    assert_array_equal(movie[2::3, 1:4, 5:], MOVIE[2::3, 1:4, 5:])
    assert "joined" in movie.notes[-1]
    pick = {"series": 0} if kind == "tif" else {"dataset": "part8"}
    assert_array_equal(open_movie(path, axes=advised_axes(path), **pick), MOVIE[:5])


def test_joined_blocks_tell_of_what_was_never_written(tmp_path):
    last = MOVIE[6:].copy()
    last[4:] = 0
    movie = open_movie(save(tmp_path, "h5", {"a1": MOVIE[:6], "a2": last}), axes="TYX")
    assert_array_equal(movie, MOVIE[:10])
    assert "10 whole frames of the 12" in movie.notes[-1]

    path = save(tmp_path, "zarr", {f"frame{n}": frame for n, frame in enumerate(MOVIE)})
    (path / "frame5/c/0/0").unlink()
    assert "1 of the array's chunks are not stored" in " ".join(open_movie(path).notes)


@pytest.mark.parametrize("kind", ["tif", "h5"])
def test_unlike_blocks_are_not_joined(tmp_path, kind):
    path = save(tmp_path, kind, {"a1": MOVIE, "a2": MOVIE[:, :5], "a3": MOVIE})
    assert "Choose with" in refusal(path, axes="TYX")


@pytest.mark.parametrize("kind", ["h5", "mat", "zarr"])
def test_one_array_for_each_frame(tmp_path, kind):
    frames = {f"frame{number}": frame for number, frame in enumerate(MOVIE)}
    path = save(tmp_path, kind, frames | {"dark": MOVIE[0] * 0 + 1})
    assert_array_equal(open_movie(path), MOVIE)
    assert describe(path).needs == ()

    del frames["frame4"]
    (tmp_path / "gap").mkdir()
    message = refusal(save(tmp_path / "gap", kind, frames))
    assert "without gaps" in message
    assert "--" not in message


def test_files_are_advised_to_be_joined_only_if_that_works(tmp_path):
    pixels = np.stack([MOVIE, MOVIE + 1], axis=1)
    for part in (0, 1):
        block = pixels[6 * part :][:6]
        tifffile.imwrite(tmp_path / f"{part}.tif", block, imagej=True, metadata={"axes": "TCYX"})
    assert_array_equal(open_movie(tmp_path, axes=advised_axes(tmp_path), channel=0), MOVIE)
    tifffile.imwrite(tmp_path / "2.tif", MOVIE)
    assert "--axes" not in refusal(tmp_path)


def test_channels_in_colour_are_refused(rng):
    with pytest.raises(InputError, match="export its channels as grey"):
        open_movie(rng.integers(0, 99, (12, 2, 8, 9, 3)), axes="TCYXS", channel=1)[:]
