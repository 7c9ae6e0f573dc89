"""Files from real microscopes and other programs, against their libraries' own readers."""

import pickle
import shutil
import struct

import numpy as np
import pytest
import scipy.io
import tifffile

from sparcom.errors import InputError
from sparcom.io import describe, open_movie, read_psf

MICRO_MANAGER = "formats/181003_multi_pos_time_course_1_MMStack.ome.tif"
ND2 = "formats/example-timelapse.nd2"
CZI = "formats/CD_s_1_t_3_c_2_z_5.czi"
LIF = "formats/PR2729_frameOrderCombinedScanTypes.lif"
READERS = {ND2: "nd2", CZI: "pylibCZIrw", LIF: "liffile"}
SAMPLES = {
    MICRO_MANAGER: ({"position": 1}, np.s_[:, 1], 5230),
    "formats/32x32x6x12-IJ-LUT.tif": ({"channel": 4}, np.s_[:, 4], None),
    "formats/TZ_nucleus.ome.tif": ({"z": 3}, np.s_[:, 3], 415),
    "formats/time-series.ome.tif": ({}, (), None),
    "formats/ome-multifile-master/multifile-Z1.ome.tiff": ({"axes": "TYX"}, (), None),
    ND2: ({}, (), 325),
    CZI: ({"channel": 1, "z": 3}, (), 90.58),
    LIF: ({"position": 2, "z": 1, "channel": 1}, np.s_[:, 2, 1, 1], 3968),
    "real/bead-stack.tif": ({}, (), 72.6),
    "real/no-blinking.tif": ({}, (), None),
    "real/strong-bleaching.tif": ({}, (), None),
    "real/tubulins-page-per-series.tif": ({}, (), None),
    "tubulin-sofi/movie.tif": ({}, (), None),
}


def reference(data, name):
    library = pytest.importorskip(READERS.get(name, "tifffile"))
    if name == CZI:
        with pytest.importorskip("pylibCZIrw.czi").open_czi(str(data / name)) as file:
            return np.array([file.read(plane={"T": t, "C": 1, "Z": 3})[..., 0] for t in range(3)])
    if "page-per-series" in name:
        return tifffile.imread(data / name, key=range(501))
    return library.imread(data / name)


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(data, name):
    choices, index, pixel_size = SAMPLES[name]
    expected = reference(data, name)[index]
    assert bool(describe(data / name).needs) == bool(choices)
    with open_movie(data / name, **choices) as movie:
        np.testing.assert_array_equal(np.asarray(movie), expected, strict=True)
        assert movie.pixel_size == (pixel_size and pytest.approx(pixel_size, rel=1e-3))
        with pickle.loads(pickle.dumps(movie)) as copy:
            np.testing.assert_array_equal(copy[1:, 5:9, 3:], expected[1:, 5:9, 3:])


@pytest.mark.parametrize("name", [name for name in SAMPLES if "multifile" not in name])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.8])
def test_truncated_sample(data, tmp_path, name, share):
    pytest.importorskip(READERS.get(name, "tifffile"))
    raw, path = (data / name).read_bytes(), tmp_path / (data / name).name
    path.write_bytes(raw[: int(share * len(raw))])
    with pytest.raises(InputError, match=f"{path.name} is truncated") as caught:
        np.asarray(open_movie(path, **SAMPLES[name][0]))
    assert "\\x" not in str(caught.value)


@pytest.mark.parametrize(("name", "interval"), [(ND2, 0.5), (CZI, 60.075), (LIF, 8.271)])
def test_vendor_intervals(data, name, interval):
    pytest.importorskip(READERS[name])
    assert describe(data / name).frame_interval == pytest.approx(interval, rel=1e-2)


def test_ome_set_from_any_member(data, tmp_path):
    folder = shutil.copytree(data / "formats/ome-multifile-master", tmp_path / "set")
    files = sorted(folder.iterdir())
    for source in (folder, files[2], folder / "*.tiff", files):
        movie = open_movie(source, axes="TYX")
        np.testing.assert_array_equal(movie, [tifffile.imread(f, key=0) for f in files])
        assert sorted(movie.paths) == files
    folder.chmod(0o700)
    files[3].unlink()
    with pytest.raises(InputError, match=r"3 of the 5 images.*other files of its set"):
        open_movie(files[0], axes="TYX")


@pytest.mark.parametrize(("kept", "frames"), [(19, 9), (12, 6)])
def test_micro_manager_that_was_stopped(data, tmp_path, kept, frames):
    raw = bytearray((data / MICRO_MANAGER).read_bytes())
    (index_map,) = struct.unpack_from("<I", raw, 12)
    struct.pack_into("<I", raw, index_map + 4, kept)
    (tmp_path / "a.tif").write_bytes(raw)
    movie = open_movie(tmp_path / "a.tif", position=1)
    np.testing.assert_array_equal(movie, reference(data, MICRO_MANAGER)[:frames, 1])
    assert f"{frames} whole frames of the 10" in "".join(movie.notes)
    assert f"{20 - kept} pages of a.tif are spare" in "".join(movie.notes)


def test_ndtiff_with_and_without_its_index(data, tmp_path):
    (path,) = (data / "formats/ndtiff").glob("*.tif")
    expected = tifffile.imread(path)[:, 1]
    for source in (path, path.parent, shutil.copy(path, tmp_path)):
        np.testing.assert_array_equal(open_movie(source, channel=1), expected)
    assert "NDTiff.index" in open_movie(source, channel=1).notes[0]


def test_lsm_has_its_pixel_size(data):
    assert open_movie(data / "formats/one-plane.lsm").pixel_size == pytest.approx(691.9, abs=0.05)


def test_picasso(data):
    path = data / "formats/picasso/testdata.raw"
    movie = open_movie(path)
    np.testing.assert_array_equal(movie, np.fromfile(path, "<u2").reshape(100, 32, 32))
    assert (movie.pixel_size, movie.frame_interval) == (160, 0.3)


def test_nd2_that_was_stopped(data, tmp_path):
    expected = reference(data, ND2)[:40]
    key = "uiSequenceCount\0".encode("utf-16-le")
    raw = (data / ND2).read_bytes()
    raw = raw.replace(key + struct.pack("<I", 53), key + struct.pack("<I", 40))
    (tmp_path / "movie.nd2").write_bytes(raw)
    with open_movie(tmp_path / "movie.nd2") as movie:
        np.testing.assert_array_equal(movie, expected)
        assert "40 whole frames of the 53" in movie.notes[0]


def test_micro_manager_in_two_files(data, tmp_path):
    raw = (data / MICRO_MANAGER).read_bytes()
    (start,) = struct.unpack_from("<I", raw, 12)
    entries = raw[start + 8 : start + 8 + 20 * 20]
    paths = [tmp_path / (data / MICRO_MANAGER).name.replace(".ome", f"{n}.ome") for n in ("", "_1")]
    for path, half in zip(paths, (entries[:200], entries[200:]), strict=True):
        path.write_bytes(raw[: start + 4] + struct.pack("<I", 10) + half + raw[start + 208 :])
    for source in (*paths, tmp_path):
        movie = open_movie(source, position=1)
        np.testing.assert_array_equal(movie, reference(data, MICRO_MANAGER)[:, 1])
        assert set(movie.paths) == set(paths)


def test_nd2_with_a_frame_missing(data, tmp_path):
    pytest.importorskip("nd2")
    raw = (data / ND2).read_bytes().replace(b"ImageDataSeq|17!", b"ImageDataXxx|17!")
    (tmp_path / "movie.nd2").write_bytes(raw)
    with pytest.raises(InputError, match=r"movie\.nd2 is truncated or damaged"):
        np.asarray(open_movie(tmp_path / "movie.nd2"))


def test_folder_of_frames(data):
    files = sorted((data / "bundled-tubes/sequence").iterdir())
    np.testing.assert_array_equal(open_movie(files[0].parent), [*map(tifffile.imread, files)])


def test_psfs(data):
    psf, pixel_size = read_psf(data / "real/bead-stack.tif")
    np.testing.assert_array_equal(psf, tifffile.imread(data / "real/bead-stack.tif"))
    assert pixel_size == 72.6
    path = data / "bundled-tubes/authors-psf.mat"
    np.testing.assert_array_equal(read_psf(path)[0], scipy.io.loadmat(path)["psf"], strict=True)
