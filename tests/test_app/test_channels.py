"""Colours, positions and summed frames in one run."""

import os

import numpy as np
import pytest
import tifffile

from sparcom import Estimate, InputError, Method
from sparcom.io import read_image, read_record
from sparcom_ops import DiffractionPSF, GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.dense import close
from tests.quick import reconstruct

SHAPE = (24, 28)
QUICK = {"factor": 2, "iterations": 6, "workers": 1}
WORDS = ["--factor", 2, "--iterations", 6, "--workers", 1, "--no-quality"]


@pytest.fixture(scope="module")
def colours(blinking):
    """Frames × channels × rows × columns, the second with a wider spot."""
    red = simulate(filaments(SHAPE, 4, seed=5), SHAPE, GaussianPSF(1.5), frames=200, seed=1).movie
    return np.stack([blinking, red.round().astype("u2")], axis=1)


@pytest.fixture
def colour_file(colours, tmp_path):
    metadata = {"axes": "TCYX", "Channel": {"Name": ["GFP", "mCherry"]}}
    metadata |= {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(tmp_path / "two.ome.tif", colours, metadata=metadata)
    return tmp_path / "two.ome.tif"


@pytest.mark.parametrize("options", [{}, {"window": 100}])
def test_a_composite_holds_what_each_channel_gives_alone(colour_file, tmp_path, options):
    path = tmp_path / "image.tif"
    result = reconstruct(colour_file, channel=[1, 0], output=path, **QUICK, **options)
    saved = read_image(path)
    assert tuple(result.channels) == saved.channels == ("mCherry", "GFP")
    assert np.array_equal(saved.image, result.image)
    for place, own in enumerate(result.channels.values()):
        alone = reconstruct(colour_file, channel=1 - place, **QUICK, **options)
        assert close(result.image[..., place, :, :], alone.image, 1e-5)
        assert np.array_equal(own.image, result.image[..., place, :, :])
        assert own.calibration.psf.fwhm == pytest.approx(alone.calibration.psf.fwhm)
        assert own.settings == alone.settings


def test_each_channel_takes_its_own_optics_and_gets_its_own_warning(colour_file, command):
    words = ["reconstruct", colour_file, *WORDS]
    spots = ["--fwhm", 260, "--fwhm=200"]
    status, _, said = command(*words, "-o", "a.tif", "--channel", "all", *spots)
    assert status == 0
    assert "mCherry: The given optics make a PSF 200 nm wide" in said
    assert "GFP:" not in said
    assert "--fwhm 260 --fwhm 200 --channel all" in command("info", "a.tif")[1]
    assert command(*words, "-o", "b.tif", "--settings", "a.tif")[0] == 0
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))


def test_stored_optics_follow_their_channels(colour_file, tmp_path):
    both = tmp_path / "both.tif"
    reconstruct(colour_file, channel="all", fwhm=[260, 350], output=both, **QUICK)
    assert reconstruct(colour_file, settings=both, channel=1).settings["fwhm"] == 350
    swapped = reconstruct(colour_file, settings=both, channel=[1, 0])
    assert swapped.channels["mCherry"].calibration.psf.fwhm == pytest.approx(3.5)
    with pytest.raises(InputError, match="no optics for channel 2"):
        reconstruct(colour_file, settings=both, channel=2)


def test_an_option_given_twice_keeps_its_last_value_and_channel_says_so(colour_file, command):
    twice = ["--channel", 0, "--channel", 1, "--fwhm", 100, "--fwhm", 350]
    status, _, said = command("reconstruct", colour_file, "-o", "a.tif", *twice, *WORDS)
    assert status == 0
    assert "only 1 is used. For several, give --channel 0,1 or --channel all" in said
    stored = read_record("a.tif")["options"]
    assert (stored["channel"], stored["fwhm"]) == (1, 350)


@pytest.mark.filterwarnings("ignore::sparcom.MovieWarning")
@pytest.mark.parametrize("scale", [0.5, -0.5])
def test_a_composite_volume_has_scaled_depths_and_channels_last(colours, tmp_path, scale):
    def labelled(tile):
        image = tile.depths[:, None, None] + 10 * tile.psf.wavelength + np.zeros(SHAPE)
        return Estimate(image, image / 2)

    spots = [DiffractionPSF(wavelength, 1.4) for wavelength in (6, 8)]
    result = reconstruct(
        colours,
        axes="TCYX",
        channel="all",
        method=Method(solver=labelled, volume=True),
        psf=spots,
        pixel_size=100,
        factor=1,
        window=100,
        volume=True,
        depth_range=(-100, 200),
        depth_step=100,
        depth_scale=scale,
        output=tmp_path / "a.tif",
    )
    saved = read_image(tmp_path / "a.tif")
    assert saved.image.shape == (2, 4, 2, *SHAPE)
    assert list(saved.depths) == sorted(scale * np.array([-100, 0, 100, 200]))
    expected = (result.depths / scale / 100)[:, None] + [60, 80]
    assert np.allclose(saved.image[1, :, :, 5, 5], expected)
    assert np.allclose(result.uncertainty[1, :, :, 5, 5], expected / 2)
    assert read_record(tmp_path / "a.tif")["options"]["depth_scale"] == scale


def test_each_position_gets_an_image_and_the_command_resumes(colours, command):
    np.save("m.npy", colours)
    words = ["reconstruct", "m.npy", "--axes", "TPYX", "--position", "all", *WORDS]
    assert "2 done" in command(*words, "-o", "a.ome.tif")[1]
    assert "2 skipped" in command(*words, "-o", "a.ome.tif")[1]
    os.remove("a-position0.ome.tif")
    with pytest.raises(InputError, match=r"position1\.ome\.tif already exists"):
        reconstruct(colours, axes="TPYX", position="all", output="a.ome.tif")
    assert "1 done, 1 skipped" in command(*words, "-o", "a.ome.tif")[1]
    results = reconstruct(colours, axes="TPYX", position="all", **QUICK)
    for number, result in enumerate(results):
        assert np.array_equal(result.image, reconstruct(colours[:, number], **QUICK).image)
        assert np.array_equal(result.image, tifffile.imread(f"a-position{number}.ome.tif"))


def test_frames_are_chosen_and_then_summed(blinking):
    summed = blinking[20:].reshape(-1, 3, *SHAPE).sum(axis=1)
    result = reconstruct(blinking, frames="20:", sum_frames=3, **QUICK)
    assert close(result.image, reconstruct(summed, **QUICK).image, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": [0, 2]}, "has 2, counted from 0"),
        ({"channel": "0,0"}, "--channel must be"),
        ({"channel": []}, "--channel must be"),
        ({"channel": "all", "fwhm": [2, 3, 4]}, "3 times for 2 channels"),
        ({"channel": 0, "fwhm": [2, 3]}, "2 times for 1 channel"),
        ({"views": True, "psf": GaussianPSF(1)}, "1 time for 2 views"),
        ({"views": True, "channel": 0}, "needs several channels"),
        ({"views": True, "channel": [0]}, "a channel for each view"),
        ({"channel": 0, "depth_scale": 0.8}, "needs --volume"),
        ({"channel": 0, "depth_scale": 0, "volume": True}, "--depth-scale must be"),
    ],
)
def test_a_choice_that_does_not_fit_is_refused(colours, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(colours, axes="TCYX", **options)


def halved(block):
    block.frames = (block.frames / 2)[:, ::-1][:, ::-1]


def test_a_users_step_prepares_every_channel_and_is_not_repeated_without_it(colours, tmp_path):
    options = {"axes": "TCYX", "channel": "all", **QUICK}
    result = reconstruct(colours, preparation=[halved], output=tmp_path / "a.tif", **options)
    assert close(result.image, reconstruct(colours / 2, **options).image, 1e-3)
    with pytest.raises(InputError, match="steps from Python"):
        reconstruct(colours, settings=tmp_path / "a.tif")


@pytest.mark.parametrize(("anchor", "frame"), [("first", 0), ("last", -1)])
def test_channels_share_one_drift_from_the_anchor(anchor, frame):
    shape, spot = (32, 32), GaussianPSF(1.1)
    films = [
        simulate(filaments(shape, 6, seed=seed), shape, spot, frames=300, drift=(0, 2), seed=seed)
        for seed in (1, 2)
    ]
    movie = np.stack([film.movie for film in films], axis=1)
    result = reconstruct(movie, axes="TCYX", channel="all", anchor=anchor, **QUICK)
    one, other = (channel.drift for channel in result.channels.values())
    assert np.array_equal(one, other)
    assert np.ptp(one[:, 1]) == pytest.approx(2, abs=0.3)
    assert np.abs(one[frame]).max() < 0.1
