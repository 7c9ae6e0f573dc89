"""Following recordings that real writers make, in another process."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sparcom
from sparcom import InputError
from sparcom import follow as following
from sparcom.follow import follow
from sparcom.io import read_image
from sparcom.options import Options

QUICK = {"method": "l1", "factor": 2, "iterations": 5, "quality": False, "workers": 1}

# For each number that it reads, it records up to that frame, and answers.
WRITER = """
import os, sys
import numpy as np, tifffile

kind, movie, path = sys.argv[1], np.load(sys.argv[2]), sys.argv[3]
if kind == "ndtiff":
    from ndtiff import NDTiffDataset
    os.mkdir(path)
    dataset = NDTiffDataset(path, summary_metadata={}, writable=True)
elif kind == "folder":
    os.mkdir(path)
done = 0
for line in sys.stdin:
    for t in range(done, done := int(line)):
        if kind == "ndtiff":
            dataset.put_image({"time": t}, movie[t], {"Note": "so large that it is flushed" * 400})
        elif kind == "folder":
            tifffile.imwrite(f"{path}/t{t}.tif", movie[t])
        else:
            tifffile.imwrite(path, movie[t], append=True, metadata=None)
    if kind == "folder" and done < len(movie):  # it has begun the next frame
        with open(f"{path}/t0.tif", "rb") as first, open(f"{path}/t{done}.tif", "wb") as file:
            file.write(first.read(700))
    if kind == "ndtiff" and done == len(movie):
        dataset.finish()
    print(done, flush=True)
"""


@pytest.fixture
def record(blinking, tmp_path, monkeypatch):
    """Starts a writer, and returns the recording's path and a function that records more."""
    monkeypatch.setattr(following, "_PAUSE", 0.02)
    np.save(tmp_path / "movie.npy", blinking)
    writers = []

    def start(kind):
        path = tmp_path / ("run.tif" if kind == "tiff" else "run")
        words = [sys.executable, "-c", WRITER, kind, tmp_path / "movie.npy", path]
        writer = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        writers.append(writer)

        def up_to(count):
            print(count, file=writer.stdin, flush=True)
            assert int(writer.stdout.readline()) == count

        return path, up_to

    yield start
    for writer in writers:
        writer.communicate()


def contents(path):
    return {file: file.read_bytes() for file in (path.iterdir() if path.is_dir() else [path])}


@pytest.mark.parametrize("kind", ["tiff", "folder", "ndtiff"])
@pytest.mark.slow
def test_each_image_is_that_of_the_frames_so_far(record, blinking, tmp_path, kind):
    if kind == "ndtiff":
        pytest.importorskip("ndtiff")
    path, up_to = record(kind)
    output = tmp_path / "image.tif"
    later = iter([30, 80, 130, 200])
    lines, counts, finished = [], [], {}

    def progress(stage, done, total):
        if stage.startswith("Waiting") and (count := next(later, None)):
            up_to(count)
            finished.update(contents(path))

    def show(line, result):
        lines.append(line)
        if result is not None:
            counts.append(count := len(result.brightness))
            expected = sparcom.reconstruct(blinking[:count], **QUICK).image
            assert np.array_equal(tifffile.imread(output), expected)
            assert line.startswith(f"{count} frames: Unchecked. Not known")

    result = follow(path, Options.of(QUICK | {"idle": 0.1}), output, progress, show)
    assert lines[0].startswith("Waiting: ")  # for the recording to begin
    # A writer may hold its last frames back in a buffer.
    assert counts == pytest.approx([80, 130, 200], abs=0 if kind != "ndtiff" else 25)
    plain = sparcom.reconstruct(path, output=tmp_path / "plain.tif", **QUICK)
    assert len(plain.brightness) == 200
    assert np.array_equal(result.image, plain.image)
    assert read_image(output).record == read_image(tmp_path / "plain.tif").record
    assert contents(path) == finished


def test_it_skips_to_the_newest_window_and_stops_at_the_last_frame_asked_for(record, blinking):
    path, up_to = record("tiff")
    up_to(55)
    later = iter([70, 135, 200])
    lines = []
    options = QUICK | {"window": 40, "frames": "10:180"}
    result = follow(
        path,
        Options.of(options | {"idle": 1000}),
        None,
        lambda stage, *_: stage.startswith("Waiting") and up_to(next(later)),
        lambda line, _: lines.append(line.partition(":")[0]),
    )
    assert lines == ["45 frames, window 1", "125 frames, window 3"]
    assert np.array_equal(result.image, sparcom.reconstruct(blinking, **options).image)


def test_a_frame_that_is_never_finished_is_left_out(record, blinking):
    path, up_to = record("tiff")
    up_to(71)
    os.truncate(path, path.stat().st_size - 500)
    result = sparcom.reconstruct(path, follow=True, idle=0, **QUICK)
    assert np.array_equal(result.image, sparcom.reconstruct(blinking[:70], **QUICK).image)


def test_the_command_tells_whether_to_go_on_and_replaces_the_preview(command, record):
    path, up_to = record("folder")
    up_to(100)
    words = ["-o", "a.tif", "--follow", "--idle", 0, "--preview", "a.png", "--method", "l1"]
    status, out, err = command("reconstruct", path, *words, "--factor", 2, "--workers", 1)
    assert status == 0
    assert re.match(r"100 frames: (Good|Doubtful)\. (Record more|Enough): .*\.\n", err)
    assert "100 frames of" in out
    assert Path("a.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "kept.tif"], "already exists"),
        (["-o", "out/"], "one .tif"),
        (["-o", "a.tif", "--position", "all"], "one position"),
        (["-o", "a.tif", "--method", "magic"], "no method called"),
        (["-o", "a.tif", "--idle", 0], "absent.tif does not exist"),
    ],
)
def test_what_cannot_pass_is_refused_without_waiting(command, words, message):
    Path("kept.tif").write_text("kept")
    status, _, err = command("reconstruct", "absent.tif", "--follow", *words)
    assert (status, message in err) == (2, True)
    assert os.listdir() == ["kept.tif"]


def test_an_array_cannot_be_followed_and_no_image_joins_the_frames(blinking, tmp_path):
    with pytest.raises(InputError, match="into the recording"):
        sparcom.reconstruct(tmp_path, follow=True, output=tmp_path / "image.tif")
    with pytest.raises(InputError, match="one file, folder or pattern"):
        sparcom.reconstruct(blinking, follow=True)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_ctrl_c_keeps_the_last_image(record, blinking, tmp_path):
    path, up_to = record("tiff")
    up_to(90)
    (folder := tmp_path / "out").mkdir()
    words = [path, "-o", folder / "a.tif", "--follow", "--no-quality", "--method", "l1"]
    with subprocess.Popen(
        [sys.executable, "-m", "sparcom", "reconstruct", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert run.stderr.readline().startswith("90 frames")
        run.send_signal(signal.SIGINT)
        assert run.wait(timeout=30) == 130
    assert os.listdir(folder) == ["a.tif"]
    expected = sparcom.reconstruct(blinking[:90], method="l1", quality=False).image
    assert np.array_equal(tifffile.imread(folder / "a.tif"), expected)
