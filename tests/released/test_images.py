"""Images that the releases wrote from simulated movies open whole, and their runs repeat."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from typer.testing import CliRunner

import sparcom
from sparcom.cli import app
from sparcom.io import read_image

FOLDER = Path(__file__).parent
MOVIE = FOLDER / "1.0/movie.tif"
#: The flags with which each flat image was made, as `sparcom info` spells them.
FLAGS = {
    "1.0/imagej.tif": "--method l1 --factor 3 --lam 0.02 --iterations 150 --smooth 20 "
    "--frames 10: --no-drift",
    "1.0/ome.ome.tif": "--method tv --factor 3 --plain --fwhm 260 --roi 2:16,1:15 --whitening",
    "1.0/time-lapse.tif": "--method l1 --factor 2 --wavelength 680 --na 1.4 --window 100 --step 50",
    "1.0/likelihood.tif": "--method likelihood --factor 3 --iterations 10 --tile 6",
    "1.1/intensity.tif": "--method l1 --factor 3 --brightness intensity --frames 0::2 --no-stripes",
    "1.1/filaments.ome.tif": "--method filaments --factor 3 --iterations 12 --no-defocus "
    "--no-restraint",
    "1.2/learned.tif": "--method learned --factor 3",
}
VOLUMES = ["1.1/volume.tif", "1.1/volumes.ome.tif"]


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize(
    ("name", "shape", "total", "pixel_size", "origin", "interval"),
    [
        ("1.0/imagej.tif", (48, 48), 1268396.009, 100 / 3, (0, 0), None),
        ("1.0/ome.ome.tif", (42, 42), 1250510.453, 100 / 3, (6, 3), None),
        ("1.0/time-lapse.tif", (2, 32, 32), 2840687.140, 50, (0, 0), 1.0),
        ("1.0/likelihood.tif", (48, 48), 1324955.401, 100 / 3, (0, 0), None),
        ("1.1/intensity.tif", (48, 48), 5195.054, 100 / 3, (0, 0), None),
        ("1.1/filaments.ome.tif", (48, 48), 1324553.078, 100 / 3, (0, 0), None),
        ("1.1/volume.tif", (5, 32, 32), 79273027.617, 50, (0, 0), None),
        ("1.1/volumes.ome.tif", (2, 5, 32, 32), 160548024.779, 50, (0, 0), 1.2),
        ("1.2/learned.tif", (48, 48), 1438804.587, 100 / 3, (0, 0), None),
        ("1.2/learned.uncertainty.tif", (48, 48), 604410.903, 100 / 3, (0, 0), None),
    ],
)
def test_an_image_opens_whole(name, shape, total, pixel_size, origin, interval, mmap):
    saved = read_image(FOLDER / name, mmap=mmap)
    assert saved.image.shape == shape
    assert saved.image.sum(dtype=float) == pytest.approx(total, abs=0.001)
    assert saved.pixel_size == pytest.approx(pixel_size)
    assert saved.origin == origin
    assert saved.frame_interval == interval
    assert saved.record["version"] == f"{name[:3]}.0"
    source, fwhm = ("deep.tif", 2.73) if name in VOLUMES else ("movie.tif", 2.6)
    assert saved.record["source"] == source
    assert saved.record["used"]["fwhm_pixels"] == pytest.approx(fwhm, abs=0.05)


@pytest.mark.parametrize("name", VOLUMES)
def test_a_volume_keeps_its_depths(name):
    assert read_image(FOLDER / name).depths.tolist() == [-400, -200, 0, 200, 400]
    assert "depth 5, rows 32" in CliRunner().invoke(app, ["info", str(FOLDER / name)]).output


@pytest.mark.parametrize(
    ("name", "shape", "total"),
    [
        ("1.2/composite.tif", (2, 32, 32), 2636080.636),
        ("1.2/composites.ome.tif", (1, 2, 32, 32), 2642402.132),
    ],
)
def test_a_composite_opens_whole_and_repeats(name, shape, total):
    saved = read_image(FOLDER / name)
    assert saved.image.shape == shape
    assert saved.image.sum(dtype=float) == pytest.approx(total, abs=0.001)
    assert (saved.channels, saved.pixel_size) == (("Channel 0", "Channel 1"), 50)
    movie = tifffile.imread(MOVIE)
    channels = np.stack([movie, movie[::-1].swapaxes(1, 2)], axis=1)
    result = sparcom.reconstruct(channels, settings=FOLDER / name, quality=False)
    assert np.corrcoef(saved.image.ravel(), result.image.ravel())[0, 1] > 0.95


def test_a_learned_image_names_its_weights_and_its_uncertainty_says_what_it_is():
    record = read_image(FOLDER / "1.2/learned.uncertainty.tif").record
    assert (record["shows"], record["used"]["weights"]) == ("uncertainty", "f828e0c4695c")


@pytest.mark.parametrize("name", FLAGS)
def test_info_shows_the_command_that_made_an_image(name):
    shown = CliRunner().invoke(app, ["info", str(FOLDER / name)]).output
    words = shlex.split(shown.split("sparcom reconstruct movie.tif -o image.tif")[1])
    assert words == FLAGS[name].split()


@pytest.mark.parametrize("name", [*FLAGS, *VOLUMES])
def test_stored_settings_repeat_the_run(name):
    saved = read_image(FOLDER / name)
    if name in VOLUMES:
        beads = tifffile.imread(FOLDER / "1.1/beads.tif")
        result = sparcom.reconstruct(FOLDER / "1.1/deep.tif", settings=FOLDER / name, psf=beads)
    else:
        result = sparcom.reconstruct(MOVIE, settings=FOLDER / name)
    assert saved.record["options"].items() <= result.settings.items()
    assert result.image.shape == saved.image.shape
    assert result.pixel_size == pytest.approx(saved.pixel_size)
    assert result.origin == saved.origin
    assert result.frame_interval == saved.frame_interval

    # Methods may improve, so the images agree in structure and scale, not to the bit. The blur
    # is that of `fidelity`. The mean image correlates with each by less than 0.7.
    sigma = 0.2 * result.factor
    then = ndimage.gaussian_filter(saved.image, sigma, axes=(-2, -1))
    now = ndimage.gaussian_filter(result.image, sigma, axes=(-2, -1))
    assert np.corrcoef(then.ravel(), now.ravel())[0, 1] > 0.95
    assert now.sum() == pytest.approx(then.sum(), rel=0.2)


@pytest.mark.parametrize("name", ["1.0/imagej.tif", "1.1/intensity.tif"])
def test_a_batch_that_a_release_began_is_resumed(tmp_path, name):
    (tmp_path / "movie.tif").write_bytes((FOLDER / name).read_bytes())
    words = ["reconstruct", str(MOVIE), "-o", str(tmp_path)]
    run = CliRunner().invoke(app, [*words, *FLAGS[name].split()])
    assert "0 done, 1 skipped, 0 failed" in run.output
