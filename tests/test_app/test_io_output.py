"""The output is calibrated, says how it was made, and is whole or absent."""

import errno
import os
import subprocess
import sys
import uuid
import weakref
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from sparcom.errors import InputError
from sparcom.io import (
    atomic_write,
    check_image_name,
    check_output,
    open_movie,
    read_image,
    read_record,
    write_image,
)
from sparcom.io.output import writer

RECORD = {"input": 'célula <1> & "2"\n\\ 顕微鏡 🔬 &amp;', "lam": 0.1, "roi": [1, None], "a": {}}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, limits and signals")


@pytest.fixture(params=["image.tif", "image.OME.tiff"])
def path(request, tmp_path):
    return tmp_path / request.param


def write(path, image=None, **options):
    image = np.ones((6, 5)) if image is None else image
    write_image(path, image, **{"shape": np.shape(image), "record": RECORD, **options})


@pytest.mark.parametrize("shape", [(7, 3), (1, 7, 4), (3, 7, 5), (2, 1, 1)])
@pytest.mark.parametrize("big", [False, True])
@pytest.mark.filterwarnings("error")
def test_round_trip(path, rng, shape, big, monkeypatch):
    if big:
        monkeypatch.setattr(writer, "_CLASSIC_TIFF_BYTES", 0)
    image = rng.normal(size=shape)
    write(path, image, pixel_size=107 / 8, origin=(16, 40), frame_interval=0.5)
    for mmap in (False, True):
        saved = read_image(path, mmap=mmap)
        np.testing.assert_array_equal(saved.image, image.astype("float32"), strict=True)
        assert (saved.pixel_size, saved.origin, saved.frame_interval) == (107 / 8, (16, 40), 0.5)
    assert not saved.image.flags.writeable
    assert saved.record == read_record(path) == RECORD
    with tifffile.TiffFile(path) as file:
        assert (file.is_bigtiff, file.is_ome) == (big, "OME" in path.name)
        np.testing.assert_array_equal(file.asarray().reshape(shape), saved.image)
    movie = open_movie(path)
    assert (movie.pixel_size, movie.frame_interval) == (107 / 8, 0.5)


def test_calibration_as_fiji_reads_it(tmp_path):
    write(tmp_path / "a.tif", np.ones((2, 6, 5)), pixel_size=12.5, origin=(16, 40))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        found, tags = file.imagej_metadata, file.pages.first.tags
    assert [found[key] for key in ("unit", "frames", "yorigin", "xorigin")] == ["um", 2, -16, -40]
    assert tags["XResolution"].value == tags["YResolution"].value == (80, 1)


@pytest.mark.parametrize(("size", "x", "unit"), [(12.5, 0.5, "µm"), (None, 40, "pixel")])
def test_origin_as_ome_reads_it(tmp_path, size, x, unit):
    write(tmp_path / "a.ome.tif", np.ones((2, 6, 5)), pixel_size=size, origin=(16, 40))
    root = ElementTree.fromstring(tifffile.tiffcomment(tmp_path / "a.ome.tif"))
    planes = root.findall(".//{*}Plane")
    assert [(float(p.get("PositionX")), p.get("PositionXUnit")) for p in planes] == [(x, unit)] * 2
    assert open_movie(tmp_path / "a.ome.tif").pixel_size == size


@pytest.mark.parametrize("shape", [(3, 6, 5), (2, 3, 6, 5), (1, 3, 6, 1), (1, 6, 5), (2, 1, 6, 5)])
@pytest.mark.parametrize("size", [12.5, None])
def test_volume_round_trip(path, rng, shape, size):
    image = rng.normal(size=shape).astype("float32")
    depths = -100 + 50 * np.arange(shape[-3])
    for planes in (image, iter(image.reshape(-1, *shape[-2:]))):
        write_image(path, planes, shape=shape, depths=depths, pixel_size=size, overwrite=True)
        saved = read_image(path, mmap=planes is image)
        np.testing.assert_array_equal(saved.image, image, strict=True)
        np.testing.assert_array_equal(saved.depths, depths)
        del saved


def test_volume_as_fiji_reads_it(path, rng):
    image = rng.normal(size=(2, 3, 6, 5)).astype("float32")
    write(path, image, depths=[-100, -50, 0], pixel_size=12.5)
    with tifffile.TiffFile(path) as file:
        assert file.series[0].axes == "TZYX"
        np.testing.assert_array_equal(file.asarray(), image)
        if file.is_imagej:
            keys = ("unit", "frames", "slices", "spacing", "zorigin")
            assert [file.imagej_metadata[key] for key in keys] == ["um", 2, 3, 0.05, 2]
        else:
            pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
            planes = pixels.findall("{*}Plane")
            places = [(int(plane.get("TheZ")), float(plane.get("PositionZ"))) for plane in planes]
            assert places == [(0, -0.1), (1, -0.05), (2, 0)] * 2
            assert float(pixels.get("PhysicalSizeZ")) == 0.05


@pytest.mark.parametrize(("depths", "version"), [(None, 1), ([0, 10, 20], 2)])
def test_only_a_volume_takes_the_newer_format(tmp_path, depths, version):
    write(tmp_path / "a.tif", np.ones((3, 6, 5)), depths=depths)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata["Info"].startswith(f'{{"sparcom_format": {version},')
    assert (read_image(tmp_path / "a.tif").depths is None) == (depths is None)


@pytest.mark.parametrize(
    "depths", [[0, 10], [0, 10, 30], [20, 10, 0], [0, 0, 0], [0, np.nan, 2], 5]
)
def test_depths_must_fit_and_rise_evenly(path, depths):
    with pytest.raises(InputError, match="depths"):
        write(path, np.ones((3, 6, 5)), depths=depths)
    assert not os.listdir(path.parent)


@pytest.mark.parametrize("channels", [None, ["bright", "dim"]])
def test_the_display_range_spans_all_planes_of_each_channel(tmp_path, channels):
    image = np.zeros((3, 2, 6, 5))
    image[1, 0, 2, 2], image[2, 1, 3, 3], image[0, 0, 0, 0] = 5000, 7, np.nan
    write(tmp_path / "a.tif", image if channels else image[:, 0], channels=channels)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        found = file.imagej_metadata
    assert (found["min"], found["max"]) == (0, 5000)
    assert found.get("Ranges") == (channels and (0, 5000, 0, 7))
    assert read_record(tmp_path / "a.tif") == RECORD


def test_ome_identifier_is_random_and_so_holds_no_network_address(tmp_path):
    write(tmp_path / "a.ome.tif")
    root = ElementTree.fromstring(tifffile.tiffcomment(tmp_path / "a.ome.tif"))
    assert uuid.UUID(root.get("UUID")).version == 4


def test_planes_are_let_go_one_by_one(path):
    references = []

    def plane(value):
        assert all(reference() is None for reference in references)
        made = np.full((6, 5), value, "float32")
        references.append(weakref.ref(made))
        return made

    write_image(path, map(plane, range(3)), shape=(3, 6, 5), record={"n": np.int64(3)})
    assert read_image(path).image[:, 0, 0].tolist() == [0, 1, 2]
    assert read_record(path) == {"n": 3}


@pytest.mark.parametrize("shape", [(2, 6, 5), (4, 6, 5), (3, 5, 6), (30,)])
def test_planes_must_match_the_shape(path, shape):
    with pytest.raises(InputError):
        write(path, np.ones((3, 6, 5)), shape=shape)
    assert not os.listdir(path.parent)


def test_interrupt_keeps_the_earlier_result(path):
    def planes():
        yield np.zeros((6, 5))
        raise KeyboardInterrupt

    write(path)
    before = path.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        write_image(path, planes(), shape=(2, 6, 5), record={}, overwrite=True)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@posix
@pytest.mark.parametrize(
    ("mishap", "planes", "error"),
    [
        (
            "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))",
            "np.ones((2, 99, 99))",
            "Can't",
        ),
        ("", "(os.kill(os.getpid(), 9) if n else np.ones((99, 99)) for n in (0, 1))", ""),
    ],
)
def test_full_disk_or_kill_keeps_the_earlier_result(tmp_path, mishap, planes, error):
    path = tmp_path / "image.tif"
    write(path)
    code = (
        f"import os, resource, numpy as np, sparcom.io\n{mishap}\n"
        f"sparcom.io.write_image({str(path)!r}, {planes}, shape=(2, 99, 99), record={{}}, "
        "overwrite=True)"
    )
    run = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert (f"InputError: {error}" in run.stderr) if error else (run.returncode == -9)
    assert read_record(path) == RECORD
    assert open_movie(tmp_path).paths == (path,)


def test_file_that_appears_meanwhile_is_kept(tmp_path):
    with atomic_write(tmp_path / "a") as temporary:
        temporary.write_text("ours")
    with pytest.raises(InputError, match="already exists"), atomic_write(tmp_path / "b"):
        (tmp_path / "b").write_text("theirs")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "ours", "b": "theirs"}
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "b").stat().st_mode


def test_check_output(tmp_path):
    old, new = tmp_path / "old.tif", tmp_path / "new.tif"
    old.touch()
    check_output(new, nbytes=100, inputs=[old])
    check_output(old, overwrite=True, inputs=[new])
    for path, options, message in [
        (old, {}, "--overwrite"),
        (old, {"overwrite": True, "inputs": [old]}, "is the input"),
        (tmp_path, {"overwrite": True}, "is a folder"),
        (tmp_path / "absent" / "a.tif", {}, "does not exist"),
        (tmp_path / ("a" * 300), {}, "Can't write"),
        (new, {"nbytes": 10**18}, "disk space"),
    ]:
        with pytest.raises(InputError, match=message):
            check_output(path, **options)
    assert os.listdir(tmp_path) == ["old.tif"]
    with pytest.raises(InputError, match=r"must end in \.tif"):
        check_image_name("image.png")


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_input_is_recognised_through_links(tmp_path, link):
    (tmp_path / "movie.tif").touch()
    link(tmp_path / "movie.tif", tmp_path / "link.tif")
    with pytest.raises(InputError, match="is the input"):
        check_output(tmp_path / "link.tif", overwrite=True, inputs=[tmp_path / "movie.tif"])


def test_unwritable_folder(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", refuse)  # Permission bits would not stop root.
        with pytest.raises(InputError, match="Read-only file system"):
            check_output(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('_format": 1', '_format": 4', "version 4"),
        ('"record": {', '"record": [', "damaged"),
        ('"origin"', '"nigiro"', "damaged"),
        ("sparcom_format", "another_format", "no sparcom settings"),
    ],
)
def test_bad_records(path, old, new, message):
    write(path)
    raw = path.read_bytes()
    for encoding in ("ascii", "utf-16-le"):
        raw = raw.replace(old.encode(encoding), new.encode(encoding))
    escaped = (text.replace('"', "&quot;").encode() for text in (old, new))
    path.write_bytes(raw.replace(*escaped))
    with pytest.raises(InputError, match=message):
        read_record(path)


def test_truncated_result_has_no_record(path):
    write(path, np.ones((99, 99)))
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(InputError, match=r"truncated|Give a whole image"):
        read_record(path)
