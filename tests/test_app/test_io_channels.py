"""Channels and positions in sources, composites in results, and sums of frames."""

import pickle
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sparcom.errors import InputError
from sparcom.io import describe, open_movie, read_image, spooled, write_image
from tests.test_app import recorders

PIXELS = np.random.default_rng(5).integers(100, 999, (4, 2, 6, 10)).astype("<u2")
NAMES = ("GFP", "mCherry")


def tiff(folder, name="a.tif", imagej=None, **metadata):
    tifffile.imwrite(folder / name, PIXELS, imagej=imagej, metadata={"axes": "TCYX", **metadata})
    return folder / name


def ome_zarr(folder):
    path = recorders.ome_zarr(folder, PIXELS, "tcyx", "0.4")
    group = pytest.importorskip("zarr").open_group(path)
    group.attrs["omero"] = {"channels": [{"label": name} for name in NAMES]}
    return path


def micromanager(folder):
    images = {(c, 0, t, 0): PIXELS[t, c] for t, c in np.ndindex(4, 2)}
    return recorders.micromanager(folder, images, ChNames=NAMES)[0]


def ndtiff(folder):
    images = [({"time": t, "channel": NAMES[c]}, PIXELS[t, c]) for t, c in np.ndindex(4, 2)]
    return recorders.ndtiff(folder, images)[0]


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: tiff(folder, "a.ome.tif", Channel={"Name": NAMES}),
        lambda folder: tiff(folder, imagej=True, Labels=list(NAMES) * 4),
        ome_zarr,
        micromanager,
        ndtiff,
    ],
)
def test_each_name_goes_with_its_pixels(tmp_path, write):
    path = write(tmp_path)
    assert describe(path).channels == describe(path, channel=1).channels == NAMES
    for channel, name in enumerate(NAMES):
        movie = open_movie(path, channel=channel)
        assert movie.channel_name == movie.summed(2).channel_name == name
        assert_array_equal(movie, PIXELS[:, channel])


@pytest.mark.parametrize(
    ("name", "library", "channels", "positions"),
    [
        ("example-timelapse.nd2", "nd2", ("GFP 488 nm",), 1),
        ("CD_s_1_t_3_c_2_z_5.czi", "pylibCZIrw", ("LED555", "LED470"), 1),
        ("PR2729_frameOrderCombinedScanTypes.lif", "liffile", ("Green", "Red"), 4),
        ("181003_multi_pos_time_course_1_MMStack.ome.tif", "tifffile", ("Default",), 2),
        ("one-plane.lsm", "tifffile", ("ChS1",), 1),
    ],
)
def test_channels_and_positions_of_real_files(data, name, library, channels, positions):
    pytest.importorskip(library)
    found = describe(data / "formats" / name)
    assert (found.channels, found.positions) == (channels, positions)


def test_channels_without_names_of_their_own_are_numbered(tmp_path):
    numbered = ("Channel 0", "Channel 1")
    assert describe(PIXELS, axes="TCYX").channels == numbered
    assert open_movie(PIXELS, axes="TCYX", channel=1).channel_name is None
    assert describe(tiff(tmp_path, imagej=True, Labels=list("abcdefgh"))).channels == numbered
    twins = tiff(tmp_path, "b.ome.tif", Channel={"Name": ["GFP", "GFP"]})
    assert describe(twins).channels == ("GFP 0", "GFP 1")
    assert describe(twins, axes="TPYX").channels == ("Channel 0",)
    assert describe(twins, axes="TPYX").positions == 2
    assert (describe(PIXELS).channels, describe(PIXELS).positions) == ((), 0)


def test_only_true_colour_counts_as_channels():
    grey = np.stack([PIXELS[:, 0]] * 3, axis=-1)
    assert len(describe(grey, axes="TYXS").channels) == 1
    assert describe(grey * [1, 2, 3], axes="TYXS", channel=1).channels == ("Red", "Green", "Blue")


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i8", "u8", "f2", "f8"])
def test_sums_neither_overflow_nor_lose_their_place(rng, dtype):
    limits = np.iinfo(dtype) if dtype[0] != "f" else np.finfo("f2")
    pixels = rng.choice(np.array([limits.min, limits.max], dtype), (47, 6, 10))
    pixels[:8] = limits.max
    sums = open_movie(pixels).crop(slice(1, None, 2), slice(2, 6), slice(1, 9)).summed(4)
    expected = pixels[1::2, 2:6, 1:9][:20].astype(float).reshape(5, 4, 4, 8).sum(axis=1)
    assert (sums.shape, sums.origin) == (expected.shape, (2, 1))
    np.testing.assert_allclose(sums, expected)
    np.testing.assert_allclose(sums[1::2, 1:, :3], expected[1::2, 1:, :3])


def test_sums_of_a_file_are_lazy_and_portable(tmp_path):
    pixels = np.ones((4000, 64, 64), "u2")
    tifffile.imwrite(
        tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "TYX", "finterval": 0.001}
    )
    sums = pickle.loads(pickle.dumps(open_movie(tmp_path / "a.tif").summed(50)))
    assert (sums.frame_interval, sums.portable) == (0.05, True)
    tracemalloc.start()
    assert (sums[:] == 50).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pixels.nbytes / 2


def test_sums_of_a_compressed_file_can_be_spooled(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS[:, 0], compression="zlib", photometric="minisblack")
    with spooled(open_movie(tmp_path / "a.tif").summed(2)) as copy:
        assert copy.cheap_regions
        assert_array_equal(copy, PIXELS[::2, 0] + PIXELS[1::2, 0])


@pytest.mark.parametrize("count", [0, 5, 1.5])
def test_a_sum_must_fit_the_movie(count):
    with pytest.raises(InputError, match=r"--sum-frames .* 1 to the 4 frames"):
        open_movie(PIXELS[:, 0]).summed(count)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("axes", ["CYX", "TCYX", "ZCYX", "TZCYX"])
@pytest.mark.parametrize("names", [("α-tubulin <488>", "ER & co"), ("one",), ("a", "b", "c")])
def test_a_composite_opens_as_named_channels(tmp_path, rng, name, axes, names):
    shape = tuple({"T": 4, "Z": 3, "C": len(names), "Y": 6, "X": 5}[axis] for axis in axes)
    image = rng.normal(size=shape).astype("f4")
    depths = [-79, 0, 79] if "Z" in axes else None
    path = tmp_path / name
    write_image(path, image, channels=names, depths=depths, pixel_size=12.5)
    saved = read_image(path)
    assert_array_equal(saved.image, image, strict=True)
    assert saved.channels == names
    if len(names) == 1:
        return
    assert describe(path).channels == names
    with tifffile.TiffFile(path) as file:
        assert file.series[0].axes == axes
        assert_array_equal(file.asarray(), image)
        if file.is_imagej:
            assert file.imagej_metadata["mode"] == "composite"
            assert file.imagej_metadata["Info"].startswith('{"sparcom_format": 3,')
        elif depths:
            for plane in ElementTree.fromstring(file.ome_metadata).iterfind(".//{*}Plane"):
                assert float(plane.get("PositionZ")) == depths[int(plane.get("TheZ"))] / 1000


@pytest.mark.parametrize("names", [["a"], ["a", 1], ["a", "b\0"], []])
def test_names_must_fit_the_channels(tmp_path, names):
    with pytest.raises(InputError, match="channels"):
        write_image(tmp_path / "a.tif", PIXELS, channels=names)
    assert not list(tmp_path.iterdir())
