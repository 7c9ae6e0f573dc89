"""Recordings as they end up: stopped early, split, renamed, linked, or with parts missing."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sparcom.errors import InputError
from sparcom.io import describe, open_movie, read_psf, write_image
from sparcom.io.file_names import Matches
from sparcom.io.sources import distinct_movies
from tests.test_app.recorders import PADDING, in_time, micromanager, ndtiff, virtual_hdf5

MOVIE = np.random.default_rng(2).integers(100, 999, (12, 6, 7)).astype("<u2")


def check(source, expected, note=None, **choices):
    with open_movie(source, **choices) as movie:
        assert_array_equal(np.asarray(movie), expected, strict=True)
        if movie.portable:
            assert_array_equal(pickle.loads(pickle.dumps(movie)), expected)
    assert note in " ".join(movie.notes) if note else not movie.notes
    assert describe(source, **choices).notes == movie.notes


def save_hdf5(path, pixels=MOVIE, written=np.s_[:], **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("movie", pixels.shape, pixels.dtype, **options)[written] = pixels[
            written
        ]
    return path


@pytest.mark.parametrize("per_file", [99, 5])
def test_recorders_write_what_tifffile_reads(tmp_path, per_file):
    stack = micromanager(tmp_path / "a", in_time(MOVIE), per_file)
    indexed = ndtiff(tmp_path / "b", [({"time": t}, f) for t, f in enumerate(MOVIE)], per_file)
    for files in (stack, indexed):
        assert_array_equal(tifffile.imread(files[0]), MOVIE)


@pytest.mark.parametrize("per_file", [99, 5])
@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("planned", [20, 3 * 10**8])
def test_micro_manager_stopped_early(tmp_path, per_file, crashed, planned):
    files = micromanager(tmp_path, in_time(MOVIE), per_file, crashed, Frames=planned)
    for source in (files[0], files[-1], tmp_path):
        check(source, MOVIE, f"12 whole frames of the {planned:,}")


def test_micro_manager_crashed_within_a_frame(tmp_path):
    (path,) = micromanager(tmp_path, in_time(MOVIE), crashed=True)
    path.write_bytes(path.read_bytes()[: -len(PADDING) - 100])
    check(path, MOVIE[:11], "11 whole frames of the 12")


def test_micro_manager_stopped_between_channels(tmp_path):
    images = {(n % 2, 0, n // 2, 0): frame for n, frame in enumerate(MOVIE[:11])}
    (path,) = micromanager(tmp_path, images)
    check(path, MOVIE[0::2], channel=0)
    check(path, MOVIE[1:11:2], "5 whole frames of the 6", channel=1)


def test_micro_manager_with_a_file_for_each_position(tmp_path):
    files = micromanager(tmp_path, {(0, 0, n // 3, n % 3): f for n, f in enumerate(MOVIE)})
    check(files[0], MOVIE[2::3], position=2)
    files[1].unlink()
    check(files[0], MOVIE[2::3], position=2)
    with pytest.raises(InputError, match="missing"):
        open_movie(files[0], position=1)
    files[0].unlink()
    check(files[2], MOVIE[2::3])


def test_micro_manager_with_a_gap(tmp_path):
    images = in_time(MOVIE)
    del images[0, 0, 7, 0]
    with pytest.raises(InputError, match="missing from frame 7 on"):
        open_movie(micromanager(tmp_path, images)[0])


@pytest.mark.parametrize("ome", ["all", "last"])
@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("lost", range(3))
def test_micro_manager_set_is_found_by_content(tmp_path, ome, renamed, lost):
    folder = tmp_path / "cells [AF647]"
    files = micromanager(folder, in_time(MOVIE), per_file=5, ome=ome)
    if renamed:
        files = [path.rename(folder / f"{n}.tif") for path, n in zip(files, "cab", strict=True)]
    check(files, MOVIE)
    write_image(folder / "cell_MMStack_Pos0_SR.tif", np.ones((8, 8)))
    check(folder, MOVIE, "own results: cell_MMStack_Pos0_SR.tif")
    micromanager(folder, in_time(MOVIE + 1), per_file=5, StartTime="later", prefix="cell_2")
    check(files[lost], MOVIE)
    assert set(open_movie(files[lost]).paths) == set(files)
    files.pop(lost).unlink()
    with pytest.raises(InputError, match="is missing"):
        open_movie(files[0])


def test_spare_copy_of_a_file_of_a_set(tmp_path):
    files = micromanager(tmp_path, in_time(MOVIE), per_file=5)
    shutil.copy(files[1], tmp_path / "Copy of it.tif")
    check(files[0], MOVIE)
    assert set(open_movie(files[0]).paths) == set(files)


def test_inputs_that_are_the_same_movie(tmp_path):
    first = list(map(str, micromanager(tmp_path / "a", in_time(MOVIE), per_file=5)))
    second = list(map(str, micromanager(tmp_path / "b", in_time(MOVIE), per_file=7)))
    lone = str(save_hdf5(tmp_path / "lone.h5"))
    detour = str(tmp_path / "a" / ".." / "lone.h5")
    inputs = [first[1], *second, first[0], lone, "absent.tif", str(tmp_path / "a"), detour]
    assert distinct_movies(inputs) == {
        first[1]: [first[0], str(tmp_path / "a")],
        second[0]: [second[1]],
        lone: [detour],
        "absent.tif": [],
    }


def two_colours(count):
    axes = ({"channel": ["red", "green"][n % 2], "time": n // 2} for n in range(count))
    return list(zip(axes, MOVIE, strict=False))


@pytest.mark.parametrize("crashed", [False, True])
def test_ndtiff_stopped_early(tmp_path, crashed):
    files = ndtiff(tmp_path, two_colours(11), per_file=5, crashed=crashed)
    check(files[1], MOVIE[0::2], channel=0)
    check(tmp_path, MOVIE[1:11:2], "5 whole frames of the 6", channel=1)


def test_ndtiff_without_its_index(tmp_path):
    files = ndtiff(tmp_path, two_colours(12), per_file=5)
    (tmp_path / "NDTiff.index").unlink()
    for path in files:
        check(path, MOVIE[1::2], "No NDTiff.index", channel=1)
    files[0].unlink()
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(files[1], channel=1)


def test_ndtiff_whose_pages_do_not_tell_their_place(tmp_path):
    (plain,) = ndtiff(tmp_path / "a", two_colours(12), labelled=False)
    (mixed,) = ndtiff(tmp_path / "b", two_colours(12), labelled=False, Channels=2)
    for path in (plain, mixed):
        path.with_name("NDTiff.index").unlink()
    check(plain, MOVIE, "No NDTiff.index")
    with pytest.raises(InputError, match="index is missing"):
        open_movie(mixed)


def test_ndtiff_with_a_file_or_a_frame_missing(tmp_path):
    files = ndtiff(tmp_path / "a", two_colours(12), per_file=5)
    files[-1].unlink()
    with pytest.raises(InputError, match=r"Stack_2\.tif is missing"):
        open_movie(files[0], channel=0)
    images = two_colours(12)
    del images[4]
    with pytest.raises(InputError, match="missing from frame 2 on"):
        open_movie(ndtiff(tmp_path / "b", images)[0], channel=0)


@pytest.mark.parametrize("same_size", [True, False])
def test_czi_with_a_short_scene(tmp_path, same_size):
    czi = pytest.importorskip("pylibCZIrw.czi")
    scenes = [MOVIE, MOVIE[:9] + 1 if same_size else MOVIE[:9, 1:]]
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene, frames in enumerate(scenes):
            for time, frame in enumerate(frames):
                file.write(frame[..., None], (50 * scene, 0), plane={"T": time}, scene=scene)
    flag = "position" if same_size else "series"
    check(tmp_path / "a.czi", scenes[0], **{flag: 0})
    check(tmp_path / "a.czi", scenes[1], "9 whole frames of the 12", **{flag: 1})


@pytest.mark.parametrize("chunks", [None, (1, 6, 7), (5, 3, 7)])
@pytest.mark.parametrize("fill", [0, 65535])
def test_preallocated_hdf5(tmp_path, chunks, fill):
    path = save_hdf5(tmp_path / "a.h5", written=np.s_[:7], chunks=chunks, fillvalue=fill)
    check(path, MOVIE[:7], "7 whole frames of the 12")
    with h5py.File(path) as file:
        check(file["movie"], MOVIE[:7], "7 whole frames of the 12")


def test_preallocated_with_time_last_or_with_nans(tmp_path):
    turned = MOVIE.transpose(1, 2, 0).astype("f4")
    path = save_hdf5(tmp_path / "a.h5", turned, np.s_[..., :7], chunks=(6, 7, 2), fillvalue=np.nan)
    check(path, MOVIE[:7].astype("f4"), "7 whole frames", axes="YXT")
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u2", MOVIE.shape)[:7] = MOVIE[:7]
    check(tmp_path / "a.npy", MOVIE[:7], "7 whole frames")


def test_preallocated_and_stopped_within_a_frame(tmp_path):
    pixels = MOVIE.copy()
    pixels[7, 2:] = pixels[8:] = 0
    check(save_hdf5(tmp_path / "a.h5", pixels), MOVIE[:7], "7 whole frames of the 12")


def test_blank_frames_that_may_be_true_are_kept(tmp_path):
    photons = (MOVIE > 900).astype("u2")
    photons[-2:] = 0
    check(save_hdf5(tmp_path / "a.h5", photons), photons)
    beads = MOVIE.copy()
    beads[-2:] = 0
    assert read_psf(save_hdf5(tmp_path / "b.h5", beads))[0].shape == beads.shape
    with pytest.raises(InputError, match="missing from slice 7"):
        read_psf(save_hdf5(tmp_path / "c.h5", written=np.s_[:7], chunks=(1, 6, 7)))


@pytest.mark.parametrize("written", [[0, 1, 2, 5], [3, 4], np.s_[:0], np.s_[:, :3]])
def test_hdf5_with_unwritten_chunks_before_its_end(tmp_path, written):
    with pytest.raises(InputError, match="missing"):
        open_movie(save_hdf5(tmp_path / "a.h5", written=written, chunks=(1, 3, 7)))


def test_hdf5_that_was_never_written(tmp_path):
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(save_hdf5(tmp_path / "a.h5", written=np.s_[:0]))


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}])
@pytest.mark.parametrize(("target", "key"), [("/movie", "entry"), ("/", "entry/movie")])
def test_hdf5_links(tmp_path, options, target, key):
    save_hdf5(tmp_path / "data.h5", **options)
    path = tmp_path / "master.h5"
    with h5py.File(path, "w") as file:
        file["dark"] = MOVIE[0]
        file["entry"] = h5py.ExternalLink("data.h5", target)
        file["short"] = h5py.SoftLink(f"/{key}")
        file["loop"] = h5py.SoftLink("/")
    for name in (None, key, "short"):
        check(path, MOVIE, dataset=name)
    assert set(open_movie(path).paths) == set(tmp_path.iterdir())
    (tmp_path / "data.h5").unlink()
    with pytest.raises(InputError, match=r"entry \(a broken link\)"):
        open_movie(path)
    with pytest.raises(InputError, match="link entry is missing"):
        open_movie(path, dataset="entry")


def test_own_dataset_of_an_hdf5_stays_its_default(tmp_path):
    save_hdf5(tmp_path / "other.h5", MOVIE + 1)
    with h5py.File(save_hdf5(tmp_path / "a.h5"), "a") as file:
        file["circle"] = h5py.SoftLink("/circle")
        file["alias"] = h5py.SoftLink("/movie")
        file["flat"] = h5py.ExternalLink("other.h5", "/movie")
    check(tmp_path / "a.h5", MOVIE, "circle leads nowhere")
    check(tmp_path / "a.h5", MOVIE + 1, "circle leads nowhere", dataset="flat")


@pytest.mark.parametrize("regions", [np.s_[:6, 6:], np.s_[0::2, 1::2]])
def test_virtual_hdf5(tmp_path, regions):
    parts = [(region, f"{n}.h5", (6, 6, 7)) for n, region in enumerate(regions)]
    for region, name, _ in parts:
        save_hdf5(tmp_path / name, MOVIE[region])
    path = virtual_hdf5(tmp_path / "all.h5", MOVIE.shape, parts)
    check(path, MOVIE)
    save_hdf5(tmp_path / "1.h5", MOVIE[regions[1]], np.s_[:5], chunks=(1, 6, 7))
    check(path, MOVIE[:11], "11 whole frames")
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(path, axes="CYX", channel=11)
    save_hdf5(tmp_path / "0.h5", MOVIE[regions[0]], np.s_[:3], chunks=(1, 6, 7))
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(path)
    h5py.File(tmp_path / "0.h5", "w").close()
    with pytest.raises(InputError, match=r"0\.h5"):
        open_movie(path)
    (tmp_path / "0.h5").unlink()
    with h5py.File(path) as file, pytest.raises(InputError, match=r"0\.h5"):
        open_movie(file["movie"])


def test_virtual_mosaic_of_detectors_keeps_its_gap(tmp_path):
    parts = [(np.s_[:, :2], "top.h5", (12, 2, 7)), (np.s_[:, 3:], "low.h5", (12, 3, 7))]
    for region, name, _ in parts:
        save_hdf5(tmp_path / name, MOVIE[region])
    expected = MOVIE.copy()
    expected[:, 2] = 0
    check(virtual_hdf5(tmp_path / "all.h5", MOVIE.shape, parts), expected)


@pytest.mark.parametrize("frames", [2 * 10**7, 10**12])
def test_hdf5_that_promises_too_much(tmp_path, frames):
    shape = (frames, 6, 7)
    path = tmp_path / "all.h5"
    save_hdf5(tmp_path / "a.h5")
    for part in [(np.s_[:12], "a.h5", MOVIE.shape), (np.s_[:], "a.h5", shape)]:
        check(virtual_hdf5(path, shape, [part]), MOVIE, f"12 whole frames of the {frames:,}")
    for parts in [[], [(np.s_[:], ".", shape)]]:
        with pytest.raises(InputError, match="damaged"):
            open_movie(virtual_hdf5(path, shape, parts))
    with h5py.File(path, "w") as file:
        file.create_dataset("movie", shape, "u2", chunks=(1, 6, 7))[:12] = MOVIE
    check(path, MOVIE, "12 whole frames")


def test_hdf5_with_pixels_in_a_short_raw_file(tmp_path):
    raw = tmp_path / "pixels"
    raw.touch()
    path = save_hdf5(tmp_path / "a.h5", external=[(str(raw), 0, h5py.h5f.UNLIMITED)])
    check(path, MOVIE)
    raw.write_bytes(raw.read_bytes()[:500])
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(path)


@pytest.mark.parametrize(
    "names",
    [
        ["run", "run_X2", "run_X3"],
        ["cell7", "cell7_X2"],
        ["run", "run_1", "run_2"],
        ["run", "run@0001", "run@0002"],
        ["run", "run (2)", "run (3)"],
        ["run.ome", "run-file002.ome", "run-file003.ome"],
    ],
)
def test_first_part_has_no_counter(tmp_path, names):
    for name, part in zip(names, np.split(MOVIE, len(names)), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part, photometric="minisblack", ome=False)
    for source in (tmp_path, tmp_path / "*.tif", Matches(map(str, tmp_path.iterdir()))):
        assert_array_equal(open_movie(source, axes="TYX"), MOVIE)


def test_parts_that_are_not_all_there(tmp_path):
    for name, part in zip(["run", "run_X2", "run_X3"], np.split(MOVIE, 3), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part, photometric="minisblack")
    (tmp_path / "run_X2.tif").unlink()
    for source in (tmp_path, Matches(map(str, tmp_path.iterdir()))):
        with pytest.raises(InputError, match=r"missing between run\.tif and run_X3\.tif"):
            open_movie(source, axes="TYX")


def test_merged_stack_is_not_a_first_part(tmp_path):
    for name, part in [("run", MOVIE), ("run_1", MOVIE[:6]), ("run_2", MOVIE[6:])]:
        tifffile.imwrite(tmp_path / f"{name}.tif", part)
    check(tmp_path, MOVIE, "not being named like the frames: run.tif", axes="TYX")


@pytest.mark.parametrize(
    "names", ["f8 f9 f10", "f10 f8 f9", "f1 f2 f4", "f1 f2 f2", "a1 a2 b1 b2", "average f1 f2"]
)
def test_list_is_checked_like_a_folder_but_read_as_given(tmp_path, names):
    note = None if names == "f8 f9 f10" else "read as given"
    paths = [tmp_path / f"{name}.tif" for name in names.split()]
    for path, frame in zip(paths, MOVIE, strict=False):
        tifffile.imwrite(path, frame)
    check(paths, np.array([tifffile.imread(path) for path in paths]), note)
