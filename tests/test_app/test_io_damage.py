"""Bad files and folders get an error that names them and the cause."""

import struct

import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile

from sparcom.errors import InputError
from sparcom.io import open_movie


@pytest.fixture
def pixels(rng):
    return rng.integers(1, 999, (12, 8, 9)).astype("uint16")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "movie.tif"


def save_frames(folder, names, pixels):
    folder.mkdir(exist_ok=True)
    for name, frame in zip(names, pixels, strict=False):
        tifffile.imwrite(folder / name, frame)
    return folder


def relink(path, page, target):
    """Point a page of a little-endian classic TIFF at another page, or at none."""
    with tifffile.TiffFile(path) as file:
        offsets = [p.offset for p in file.pages]
    raw = bytearray(path.read_bytes())
    end = offsets[page] + 2 + 12 * struct.unpack_from("<H", raw, offsets[page])[0]
    struct.pack_into("<I", raw, end, 0 if target is None else offsets[target])
    path.write_bytes(raw)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b"x,y\n1,2\n", "not an image"), (None, "not exist")],
)
def test_not_an_image(path, content, message):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"movie\.tif.*{message}"):
        open_movie(path)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros((3, 4, 4), complex), "complex128"),
        (np.zeros((3, 4, 4), object), "object"),
        (np.zeros(5), "no image"),
        (np.zeros((0, 4, 4)), "no image"),
        (np.ma.masked_equal(np.eye(4), 1), "masked"),
        ([np.zeros((4, 4)), np.zeros((4, 5))], "unequal size"),
        ([], "no image"),
        (None, "no image"),
        ("", "does not exist"),
    ],
)
def test_not_a_movie(source, message):
    with pytest.raises(InputError, match=message):
        open_movie(source)


def test_files_without_real_pixels(tmp_path):
    np.save(tmp_path / "objects.npy", np.full((2, 2, 2), None))
    scipy.io.savemat(tmp_path / "complex.mat", {"m": np.ones((3, 3, 3), complex)})
    scipy.io.savemat(tmp_path / "text.mat", {"m": "text"})
    for name, message in [
        ("objects.npy", "can't be read"),
        ("complex.mat", "no image"),
        ("text.mat", "no"),
    ]:
        with pytest.raises(InputError, match=f"{name} .*{message}"):
            open_movie(tmp_path / name)


@pytest.mark.parametrize("dialect", ["imagej", "ome", "shaped"])
@pytest.mark.parametrize("last", [0, 6])
def test_missing_pages(path, pixels, dialect, last, caplog):
    tifffile.imwrite(path, pixels, compression="zlib", metadata={"axes": "TYX"}, **{dialect: True})
    relink(path, last, None)
    with pytest.raises(InputError, match=r"movie\.tif is truncated"):
        open_movie(path)
    assert not caplog.records


def test_channels_do_not_pass_for_frames_when_the_metadata_is_cut_off(path, pixels):
    tifffile.imwrite(path, pixels.reshape(6, 2, 8, 9), ome=True, metadata={"axes": "TCYX"})
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="is truncated"):
        open_movie(path)


def test_tags_between_pages_are_not_read_as_missing_frames(path, pixels):
    with tifffile.TiffWriter(path) as file:
        for frame in pixels[:10]:
            file.write(frame, description='{"shape": [12, 8, 9]}', metadata=None)
    with pytest.raises(InputError, match="is truncated"):
        open_movie(path)


def test_loop_of_pages(path, pixels):
    tifffile.imwrite(path, pixels, metadata=None)
    relink(path, 5, 2)
    with pytest.raises(InputError, match="breaks off at page 6"):
        open_movie(path)


def test_page_that_was_never_written(path, pixels):
    tifffile.imwrite(path, pixels, compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[4].tags["StripByteCounts"].overwrite(0)
    with pytest.raises(InputError, match="page 4"):
        open_movie(path)


def test_pages_beyond_the_metadata_are_noted(path, pixels):
    tifffile.imwrite(path, pixels, description="ImageJ=1.54\nimages=9\nframes=9\n", metadata=None)
    movie = open_movie(path)
    np.testing.assert_array_equal(movie, pixels[:9])
    assert "3 pages" in movie.notes[0]


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("change", [lambda f: f[:-1], lambda f: f.astype("int16")])
def test_one_page_unlike_the_rest(path, pixels, metadata, change):
    with tifffile.TiffWriter(path) as file:
        for number, frame in enumerate(pixels):
            file.write(change(frame) if number == 4 else frame, metadata=metadata)
    with pytest.raises(InputError, match="Choose with --series"):
        open_movie(path)


@pytest.mark.parametrize("name", ["movie.tif", "movie.mat"])
def test_corrupt_compressed_pixels(tmp_path, pixels, name):
    path = tmp_path / name
    if name.endswith("mat"):
        scipy.io.savemat(path, {"m": pixels}, do_compression=True)
        offset = 900
    else:
        tifffile.imwrite(path, pixels, compression="zlib")
        with tifffile.TiffFile(path) as file:
            offset = file.pages[5].dataoffsets[0] + 20
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(20))
    with pytest.raises(InputError, match=f"{name} is truncated or damaged"):
        np.asarray(open_movie(path))


def test_file_that_shrinks_or_vanishes_after_opening(path, pixels):
    tifffile.imwrite(path, pixels)
    movie = open_movie(path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="ends in the middle"):
        np.asarray(movie)
    path.unlink()
    with pytest.raises(InputError, match=r"Can't read.*movie\.tif"):
        np.asarray(movie)


def test_folder_in_natural_order_without_side_files(tmp_path, pixels):
    names = [f"{'fF'[n % 2]}{n + 1}.{['tif', 'TIF', 'tiff'][n % 3]}" for n in range(12)]
    folder = save_frames(tmp_path / "célula [2] 1", [*names, "average.tif"], [*pixels, pixels[0]])
    for junk in ("Thumbs.db", "._f1.tif", ".DS_Store", "metadata.txt", "preview.png"):
        (folder / junk).write_bytes(b"junk")
    (folder / "old.tif").mkdir()
    for source in (folder, folder / "f*", f"{folder}/*.TIF*"):
        np.testing.assert_array_equal(open_movie(source), pixels)
    assert "average.tif" in open_movie(folder).notes[0]
    np.testing.assert_array_equal(open_movie([folder / names[n] for n in (5, 2)]), pixels[[5, 2]])


@pytest.mark.parametrize(
    "names",
    [
        ["a.tif", "b.tif", "c.tif"],
        ["a1.tif", "b2.tif", "c4.tif"],
        ["f0.tif", "f10.tif", "f20.tif"],
        ["at_100ms.tif", "at_133ms.tif", "at_167ms.tif"],
        ["f1_58.tif", "f2_59.tif", "f3_00.tif"],
    ],
)
def test_other_ways_to_count(tmp_path, pixels, names):
    np.testing.assert_array_equal(open_movie(save_frames(tmp_path, names, pixels)), pixels[:3])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "no TIFF or PNG frames"),
        (["f1.tif", "f2.tif", "f4.tif"], "missing between f2.tif and f4.tif"),
        (["t0_c0.tif", "t0_c1.tif", "t1_c0.tif", "t1_c1.tif"], "more than one sequence"),
        (["gfp1.tif", "gfp2.tif", "rfp1.tif", "rfp2.tif"], "more than one sequence"),
        (["f1.tif", "f01.tif", "f2.tif"], "more than one sequence"),
    ],
)
def test_folder_that_is_not_one_movie(tmp_path, pixels, names, message):
    with pytest.raises(InputError, match=message):
        open_movie(save_frames(tmp_path, names, pixels))


def test_frame_files_of_unequal_size(tmp_path, pixels):
    frames = [pixels[0], pixels[1], pixels[2, 1:]]
    save_frames(tmp_path, ["f1.tif", "f2.tif", "f3.tif"], frames)
    for number, frame in enumerate(frames, 1):
        (tmp_path / f"f{number}.png").write_bytes(imagecodecs.png_encode(frame))
    for suffix in ("tif", "png"):
        with pytest.raises(InputError, match=rf"f3\.{suffix}.*unequal size"):
            np.asarray(open_movie(tmp_path / f"*.{suffix}"))


def test_stacks_are_joined_only_on_request(tmp_path, pixels):
    save_frames(tmp_path, ["part1.tif", "part2.tif"], [pixels[:7], pixels[7:]])
    with pytest.raises(InputError, match="--axes TYX"):
        open_movie(tmp_path)
    np.testing.assert_array_equal(open_movie(tmp_path, axes="TYX"), pixels)


def test_frames_with_channels(tmp_path, pixels):
    pairs = pixels.reshape(6, 2, 8, 9)
    for number, pair in enumerate(pairs):
        tifffile.imwrite(tmp_path / f"f{number}.tif", pair, imagej=True, metadata={"axes": "CYX"})
    with pytest.raises(InputError, match="--channel"):
        open_movie(tmp_path)
    np.testing.assert_array_equal(open_movie(tmp_path, channel=1), pairs[:, 1])


def test_frames_split_from_a_stack_keep_its_description(tmp_path, pixels):
    for number, frame in enumerate(pixels):
        description = "ImageJ=1.54\nimages=12\nslices=12\n"
        tifffile.imwrite(tmp_path / f"f{number}.tif", frame, description=description, metadata=None)
    np.testing.assert_array_equal(open_movie(tmp_path), pixels)
