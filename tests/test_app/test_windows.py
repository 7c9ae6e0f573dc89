"""What differs on Windows, simulated: code pages, patterns, quoting and mapped files."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import oslex
import pytest
import tifffile
import typer.core

import sparcom
from sparcom import outputs
from sparcom.io import read_image

QUICK = ("--factor", 2, "--iterations", 5, "--no-quality")


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(outputs, "WINDOWS", True)
    monkeypatch.setattr(oslex, "join", oslex.join_ms)
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_help_can_be_redirected_in_a_code_page(code_page):
    run = subprocess.run(
        [sys.executable, "-m", "sparcom", "reconstruct", "--help"],
        env=os.environ | {"PYTHONIOENCODING": code_page, "COLUMNS": "200"},
        capture_output=True,
        check=True,
    )
    text = run.stdout.decode(code_page)
    assert "--overwrite" in text
    assert "empties an l1 image" in text
    assert not re.search(r"\\[ux][0-9a-f]{2}", text)


@pytest.mark.parametrize("name", [[], ["reconstruct"], ["info"], ["demo"], ["view"]])
def test_help_shows_no_python_types(command, name):
    status, out, _ = command(*name, "--help")
    assert status == 0
    assert "Usage" in out
    assert not re.search(r"<\w.*>", out)


@pytest.fixture
def frames(command, blinking):
    Path("frames").mkdir()
    for number, frame in enumerate(blinking[:30]):
        tifffile.imwrite(f"frames/t{number}.tif", frame)
    return sparcom.reconstruct(blinking[:30], factor=2, iterations=5).image


@pytest.mark.parametrize(
    ("patterns", "output", "image"),
    [
        (["frames/t*.tif"], "a.tif", "a.tif"),
        (["frames/t?.tif", "frames/t??.tif"], "a.tif", "a.tif"),
        (["frames/t*.tif"], "out/", "out/frames.tif"),
    ],
)
def test_a_pattern_of_frames_is_one_movie(windows, command, frames, patterns, output, image):
    assert command("reconstruct", *patterns, "-o", output, *QUICK)[0] == 0
    assert np.array_equal(tifffile.imread(image), frames)
    assert "time 30" in command("info", "frames/t*.tif")[1]


@pytest.mark.parametrize("flags", [[], ["--axes", "TYX"]])
def test_a_pattern_of_movies_is_a_batch(windows, command, blinking_file, flags):
    Path("day [1]").mkdir()
    for name in ("cell1.tif", "cell2.tif"):
        shutil.copy(blinking_file, Path("day [1]", name))
    assert command("reconstruct", "day [1]/*.tif", "-o", "out/", *QUICK, *flags)[0] == 0
    assert sorted(os.listdir("out")) == ["cell1.tif", "cell2.tif", "summary.csv"]
    assert read_image("out/cell1.tif").record["source"] == str(Path("day [1]/cell1.tif"))


def test_a_pattern_of_folders_is_a_batch(windows, command, frames):
    shutil.copytree("frames", "frames2")
    assert command("reconstruct", "frames*", "-o", "out/", *QUICK)[0] == 0
    assert sorted(os.listdir("out")) == ["frames.tif", "frames2.tif", "summary.csv"]


def test_a_pattern_without_a_match_is_named(windows, command):
    status, _, err = command("reconstruct", "day2/*.tif", "-o", "out/")
    assert status == 2
    assert "No file matches day2/*.tif" in err


def test_the_repeat_command_runs_on_windows(windows, command, blinking_file):
    name = "-5\u00a0°C & 10% it's.tif"
    shutil.copy(blinking_file, name)
    assert command("reconstruct", "-o", "a.tif", *QUICK, "--roi", "2:22,:", "--", name)[0] == 0
    repeat = command("info", "a.tif")[1].split("sparcom ")[-1].strip()
    assert command(*oslex.split_ms(repeat))[0] == 0
    assert np.array_equal(tifffile.imread("image.tif"), tifffile.imread("a.tif"))


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="needs Linux's list of maps")
def test_a_time_lapse_result_does_not_hold_its_file(windows, blinking, tmp_path):
    path = tmp_path / "lapse.tif"
    result = sparcom.reconstruct(blinking, output=path, window=100, factor=2, iterations=5)
    assert str(path) not in Path("/proc/self/maps").read_text()
    assert isinstance(result.image, np.memmap)
    assert np.array_equal(result.image, tifffile.imread(path))
