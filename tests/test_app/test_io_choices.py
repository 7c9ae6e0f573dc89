"""Axes, series, datasets and calibration: nothing is guessed."""

import h5py
import numpy as np
import pytest
import tifffile

from sparcom.errors import InputError
from sparcom.io import describe, open_movie


@pytest.fixture
def path(tmp_path):
    return tmp_path / "movie.tif"


@pytest.fixture
def stack(rng):
    return rng.integers(0, 999, (5, 3, 2, 8, 9)).astype("uint16")


@pytest.mark.parametrize("dialect", ["imagej", "ome", "shaped"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_depth_and_channel_take_flags(path, stack, dialect, compression):
    options = {dialect: True, "compression": compression, "photometric": "minisblack"}
    tifffile.imwrite(path, stack, metadata={"axes": "TZCYX"}, **options)
    with pytest.raises(InputError, match=r"TZCYX \(time 5.*--z \(0 to 2\) and --channel \(0 to 1"):
        open_movie(path)
    assert describe(path, z=1).needs == ("--channel (0 to 1)",)
    np.testing.assert_array_equal(open_movie(path, z=2, channel=1), stack[:, 2, 1])
    np.testing.assert_array_equal(
        open_movie(path, axes="ptcyx", position=4, channel=0), stack[4, :, 0]
    )


@pytest.mark.parametrize("axes", ["TCYX", "CTYX", "TYXC", "YXCT", "XTCY"])
@pytest.mark.parametrize("saved", [False, True])
def test_any_order_of_axes(tmp_path, stack, axes, saved):
    source = np.ascontiguousarray(np.einsum(f"TCYX->{axes}", stack[:, 0]))
    if saved:
        np.save(tmp_path / "movie.npy", source)
        source = tmp_path / "movie.npy"
    with pytest.raises(InputError, match="--axes"):
        open_movie(source)
    movie = open_movie(source, axes=axes, channel=1)
    np.testing.assert_array_equal(movie[1:4, 2:7, 3:], stack[1:4, 0, 1, 2:7, 3:])


@pytest.mark.parametrize("axes", ["ZYX", "CYX"])
def test_wrong_label_suggests_axes(path, stack, axes):
    tifffile.imwrite(path, stack[:, 0, 0], ome=True, metadata={"axes": axes})
    with pytest.raises(InputError, match="--axes TYX"):
        open_movie(path)
    np.testing.assert_array_equal(open_movie(path, axes="TYX"), stack[:, 0, 0])


def test_axes_of_length_one_need_no_label(stack):
    for axes in (None, "TYX", "TZCYX"):
        np.testing.assert_array_equal(open_movie(stack[:, :1, :1], axes=axes), stack[:, 0, 0])
    assert open_movie(stack[0, 0, 0]).shape == open_movie(stack[:1, 0, 0]).shape == (1, 8, 9)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"axes": "TYY"}, "not valid"),
        ({"axes": "TAB"}, "not valid"),
        ({"axes": "TYX"}, "not valid.*has QQYX"),
        ({"axes": "TCYX", "channel": 2}, "no --channel 2.*0 to 1"),
        ({"axes": "TCYX", "channel": -1}, "no --channel -1"),
        ({"axes": "TCYX", "channel": 0.5}, "no --channel 0.5"),
        ({"axes": "TCYX", "channel": 0, "z": 1}, "no --z 1.*Leave it out"),
        ({"series": 1}, "no --series 1"),
        ({"dataset": "a"}, "--dataset is for"),
    ],
)
def test_bad_choices(stack, choices, message):
    for function in (open_movie, describe):
        with pytest.raises(InputError, match=message):
            function(stack[:, 0], **choices)


def test_true_colour_takes_a_channel(path, stack):
    colour = np.moveaxis(stack[:, :, 0], 1, -1).copy()
    tifffile.imwrite(path, colour, photometric="rgb")
    with pytest.raises(InputError, match=r"in colour.*--channel"):
        open_movie(path)
    assert describe(path).needs == ("--channel (0 to 2)",)
    np.testing.assert_array_equal(open_movie(path, channel=2), colour[..., 2])

    colour[0] = 7
    tifffile.imwrite(path, colour, photometric="rgb")
    with pytest.raises(InputError, match="in colour"):
        np.asarray(open_movie(path))


@pytest.mark.parametrize("ome", [False, True])
def test_series(path, stack, ome):
    with tifffile.TiffWriter(path, ome=ome) as file:
        for z, size in enumerate([0.1, 0.2]):
            scale = {"PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(stack[:, z, 0], metadata={"axes": "TYX", **scale})
    with pytest.raises(InputError, match=r"--series \(0 to 1\)"):
        open_movie(path)
    assert ("Needs", "--series (0 to 1)") in describe(path).rows()
    movie = open_movie(path, series=1)
    np.testing.assert_array_equal(movie, stack[:, 1, 0])
    assert movie.pixel_size == (200 if ome else None)


def test_datasets(tmp_path, stack):
    path = tmp_path / "movies.h5"
    with h5py.File(path, "w") as file:
        file["a"], file["group/b"] = stack[:, 0, 0], stack[:, 1, 0]
        file["group/b"].attrs["element_size_um"] = [1, 0.065, 0.065]
    with pytest.raises(InputError, match=r"group/b \(5 x 8 x 9 uint16\).*--dataset"):
        open_movie(path)
    with pytest.raises(InputError, match="no image 'c'"):
        open_movie(path, dataset="c")
    movie = open_movie(path, dataset="/group/b")
    np.testing.assert_array_equal(movie, stack[:, 1, 0])
    assert movie.pixel_size == 65


def imagej(resolution, **metadata):
    return {"imagej": True, "resolution": resolution, "metadata": {"axes": "TYX", **metadata}}


def ome(**metadata):
    return {"ome": True, "metadata": {"axes": "TYX", **metadata}}


@pytest.mark.parametrize(
    ("options", "size", "interval", "note"),
    [
        (imagej((1 / 0.107,) * 2, unit="micron", finterval=0.02), 107, 0.02, ""),
        (imagej((10, 10), unit="\\u00B5m", finterval=20, tunit="ms"), 100, 0.02, ""),
        (imagej((0.01, 0.01), unit="nm"), 100, None, ""),
        (imagej((10, 10), unit="pixel"), None, None, ""),
        (imagej((10, 5), unit="um"), None, None, "200 by 100 nm"),
        (ome(PhysicalSizeX=0.08, PhysicalSizeY=0.08, TimeIncrement=0.5), 80, 0.5, ""),
        (ome(PhysicalSizeX=80, PhysicalSizeXUnit="nm"), 80, None, ""),
        (ome(Plane={"DeltaT": [1, 1.25, 1.5, 1.75, 2]}), None, 0.25, ""),
        (ome(PhysicalSizeX=1.0, PhysicalSizeY=1.0), None, None, "placeholder"),
        ({"resolution": (1e5, 1e5), "resolutionunit": "CENTIMETER"}, 100, None, ""),
        ({"resolution": (1, 1), "resolutionunit": "CENTIMETER"}, None, None, "placeholder"),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, None, None, "placeholder"),
        ({}, None, None, ""),
    ],
)
def test_calibration(path, stack, options, size, interval, note):
    tifffile.imwrite(path, stack[:, 0, 0], **options)
    movie = open_movie(path)
    assert (movie.pixel_size, movie.frame_interval) == (size, interval)
    assert len(movie.notes) == bool(note)
    assert note in "".join(movie.notes)
