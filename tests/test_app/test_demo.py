import re
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from sparcom import InputError
from sparcom.cli.demo import run_demo
from sparcom.io import open_movie, read_image

NAMES = ["comparison.png", "image.tif", "movie.tif", "report.html", "truth.tif"]


def demo(folder, *flags):
    command = [sys.executable, "-m", "sparcom", "demo", "-o", folder, *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A demo that has replaced stale files."""
    folder = tmp_path_factory.mktemp("demo")
    for name in NAMES:
        (folder / name).write_text("stale")
    done = demo(folder, "--overwrite")
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout


def test_it_writes_five_calibrated_files(run):
    folder, _ = run
    assert sorted(path.name for path in folder.iterdir()) == NAMES
    with open_movie(folder / "movie.tif") as movie:
        assert movie.pixel_size == pytest.approx(100)
    for name in ("truth.tif", "image.tif"):
        saved = read_image(folder / name)
        assert saved.image.shape == (512, 512)
        assert saved.pixel_size == pytest.approx(12.5)
    assert "Fourier ring correlation" in (folder / "report.html").read_text("utf-8")
    with Image.open(folder / "comparison.png") as picture:
        assert picture.width > 3 * 512 > 2 * picture.height
    assert (folder / "comparison.png").stat().st_size < 400_000


def test_the_printed_fidelity_is_that_of_the_files(run):
    folder, printed = run
    truth, image, movie = (
        tifffile.imread(folder / f"{n}.tif") for n in ("truth", "image", "movie")
    )
    mean = movie.mean(axis=0).repeat(8, 0).repeat(8, 1)
    blurred = [ndimage.gaussian_filter(one, 1.6).ravel() for one in (truth, image, mean)]
    _, after, before = np.corrcoef(blurred)[0]
    figures = re.search(r"Fidelity +([\d.]+) .* ([\d.]+)\n", printed).groups()
    assert [float(figure) for figure in figures] == pytest.approx([after, before], abs=0.002)
    assert after > 0.9 > 0.7 > before


def test_a_second_run_is_one_clear_line(run):
    folder, _ = run
    times = [(folder / name).stat().st_mtime_ns for name in NAMES]
    again = demo(folder)
    assert again.returncode == 2
    assert re.fullmatch(r"Error: .* already exists.*--overwrite\.\n", again.stderr)
    assert times == [(folder / name).stat().st_mtime_ns for name in NAMES]


@pytest.mark.parametrize("name", NAMES)
def test_every_output_is_checked_before_any_is_written(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} already exists"):
        run_demo(tmp_path, overwrite=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="Can't make the folder"):
        run_demo(tmp_path / "taken", overwrite=True)
