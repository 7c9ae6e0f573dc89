"""Volumes from a spot that changes with depth, judged against simulated lines at known depths."""

import base64
import io
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from sparcom import InputError, MovieWarning
from sparcom.calibration import doubts, volume_doubts
from sparcom.io import read_image
from sparcom.methods.layers import as_planes, depth_layers, largest_tile
from sparcom.quality import fidelity
from sparcom_ops import BeadPSF, DiffractionPSF
from sparcom_ops.simulation import bead_stack, simulate
from tests.quick import reconstruct

SHAPE = (24, 24)
OPTICS = DiffractionPSF(6.6, 1.4, astigmatism=2.0)
ROUND = DiffractionPSF(6.6, 1.4)
DEPTHS = {6: -270, 17: 130}  # nanometres, of the line at each column
VOLUME = {"method": "likelihood", "volume": True, "pixel_size": 100, "factor": 4}
QUICK = VOLUME | {"iterations": 2, "factor": 2, "depth_range": (-300, 300), "depth_step": 200}


def two_lines(psf, depths=DEPTHS):
    rows = np.arange(-2, 26, 0.1)
    lines = [np.broadcast_arrays(rows, column + 0.625, z / 100) for column, z in depths.items()]
    return simulate(np.hstack(lines).T, SHAPE, psf, frames=200, photons=800)


def depth_at(result, column):
    profile = result.image[:, :, (column - 2) * result.factor : (column + 3) * result.factor]
    return np.average(result.depths, weights=profile.sum(axis=(1, 2)))


@pytest.fixture(scope="module")
def scene():
    return two_lines(OPTICS)


@pytest.fixture(scope="module")
def stack():
    """Two beads, from −600 to +600 nm in steps of 50."""
    return bead_stack([(15.2, 14.7), (18.6, 45.3)], (34, 60), OPTICS, slices=25, step=0.5)


@pytest.fixture(scope="module")
def beads(stack):
    return BeadPSF(stack, 0.5)


@pytest.fixture(scope="module")
def result(scene, beads):
    return reconstruct(scene.movie, psf=beads, **VOLUME)


def test_lines_are_found_at_their_depths(scene, result):
    assert result.depths.tolist() == list(range(-600, 601, 100))
    assert result.image.shape == (13, 96, 96)
    assert {c: depth_at(result, c) for c in DEPTHS} == pytest.approx(DEPTHS, abs=30)
    assert fidelity(result.image.sum(axis=0), scene.truth(4), 4) > 0.9
    assert result.image.sum() == pytest.approx(scene.truth(4).sum(), rel=0.15)
    assert not result.warnings


def test_beads_without_a_volume_give_the_projection(scene, beads, result):
    flat = reconstruct(scene.movie, psf=beads, **VOLUME | {"volume": None})
    assert flat.depths is None
    assert fidelity(flat.image, result.image.sum(axis=0), 4) > 0.99


def test_what_lies_past_the_range_stays_out(scene, beads, result):
    upper = reconstruct(scene.movie, psf=beads, depth_range=(0, 400), **VOLUME)
    assert upper.depths.tolist() == [0, 100, 200, 300, 400]
    assert upper.image[..., :48].sum() < 0.03 * result.image[..., :48].sum()
    assert upper.image[..., 48:].sum() == pytest.approx(result.image[..., 48:].sum(), rel=0.1)


def test_depth_counts_from_the_middle_of_the_stack_wherever_its_focus_is(scene, stack):
    shifted = BeadPSF(stack[:17], 0.5)  # from −600 to +200 nm
    assert shifted.focus == pytest.approx(2, abs=0.5)
    assert shifted.fwhm == pytest.approx(OPTICS.fwhm, rel=0.03)
    found = reconstruct(scene.movie, psf=shifted, **VOLUME)
    assert depth_at(found, 6) == pytest.approx(DEPTHS[6] + 200, abs=30)


@pytest.mark.parametrize("step", [0.1, 0.3, 1.0, 1.7, 4.0])
@pytest.mark.parametrize("snr", [200, 2000])
def test_planes_keep_each_layers_light_and_depth(step, snr):
    class Labelled(DiffractionPSF):
        def at(self, depth):
            spot = super().at(depth)
            depth_of[spot] = depth
            return spot

    depth_of = {}
    psf = Labelled(6.6, 1.4, 2.0)
    planes = np.arange(-4, 4.01, step)
    depths = np.array([depth_of[spot] for spot, shown in depth_layers(psf, planes, snr) if shown])
    assert len(depths) <= 33
    assert np.diff(depths[np.abs(depths) < 3]).max() < (0.75 if snr > 1000 else 1.4)
    inner = np.abs(depths) < 2.5
    shares = as_planes(np.eye(len(depths))[..., None], psf, planes, snr)[:, inner, 0]
    assert shares.sum(axis=0) == pytest.approx(1)
    assert planes @ shares == pytest.approx(depths[inner], abs=0.03)  # 3 nm


def test_a_slow_objective_gets_planes_that_are_farther_apart():
    slow = DiffractionPSF(5.0, 0.9, 5.0, refractive_index=1.33)
    for psf in (OPTICS, slow):
        grid = np.arange(-20, 20.1, 0.5)
        focused, last = (psf.at(z)(grid[:, None], grid) for z in (0, psf.working_range[1]))
        assert np.sum(last**2) / np.sum(focused**2) == pytest.approx(1 / 8, rel=0.1)
    assert slow.depth_of_field > 1.3 * OPTICS.depth_of_field


@pytest.mark.slow
def test_the_command_writes_a_calibrated_stack_and_can_repeat_it(command, scene, stack, tmp_path):
    tifffile.imwrite("movie.tif", scene.movie[:60])
    tifffile.imwrite("beads.tif", stack)
    flags = "--method likelihood --volume --psf beads.tif --psf-step 50 --pixel-size 100 "
    flags += "--factor 2 --iterations 2 --depth-range -300:300 --depth-step 200"
    assert command("reconstruct", "movie.tif", "-o", "a.tif", *flags.split())[0] == 0
    assert command("reconstruct", "movie.tif", "-o", "b.ome.tif", "--settings", "a.tif")[0] == 0
    with tifffile.TiffFile("a.tif") as plain, tifffile.TiffFile("b.ome.tif") as ome:
        assert plain.series[0].axes == ome.series[0].axes == "ZYX"
        assert plain.imagej_metadata["spacing"] == pytest.approx(0.2)
        assert float(re.search(r'PhysicalSizeZ="(.*?)"', ome.ome_metadata)[1]) == pytest.approx(0.2)
        assert np.array_equal(plain.asarray(), ome.asarray())
    assert read_image("b.ome.tif").depths == pytest.approx([-300, -100, 100, 300])


def test_tiles_agree_with_the_whole_field(scene, beads):
    options = QUICK | {"psf": beads, "iterations": 4}
    tiled = reconstruct(scene.movie[:, :16], tile=6, **options)
    whole = reconstruct(scene.movie[:, :16], **options)
    assert not np.array_equal(tiled.image, whole.image)
    assert np.corrcoef(tiled.image.ravel(), whole.image.ravel())[0, 1] > 0.99


def test_a_cluster_gives_the_same_volume(scene, beads):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    cluster = distributed.LocalCluster(processes=False, n_workers=1, **local)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        remote = reconstruct(scene.movie, psf=beads, scheduler=client, **QUICK)
    assert np.array_equal(remote.image, reconstruct(scene.movie, psf=beads, **QUICK).image)


def test_a_time_lapse_of_volumes_is_smoothed_plane_by_plane(scene, beads, tmp_path):
    options = QUICK | {"psf": beads, "window": 100}
    sharp = reconstruct(scene.movie, **options)
    smooth = reconstruct(scene.movie, output=tmp_path / "a.tif", smooth=50, **options)
    assert smooth.image.shape == (2, 4, 48, 48)
    expected = ndimage.gaussian_filter(sharp.image, (0, 0, 1, 1))
    assert np.allclose(smooth.image, expected, atol=1e-4 * expected.max())
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.series[0].axes == "TZYX"


def test_many_planes_take_a_bounded_tile(scene, beads):
    planes = np.linspace(-6, 6, 241)
    tracemalloc.start()
    try:
        reconstruct(scene.movie, psf=beads, depth_step=5, iterations=2, **VOLUME)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    side = largest_tile(beads, planes, 200, 4) + 16  # with its margins
    assert side < largest_tile(beads, planes[::20], 200, 4)
    assert peak * (side / SHAPE[0]) ** 2 < 600e6


def picture(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), float)


def test_pictures_are_coloured_by_depth(result, tmp_path):
    preview = picture(result._repr_png_())
    middle = preview[len(preview) // 2 - 50 : len(preview) // 2 + 50, preview.shape[1] // 2 :]
    below, above = (half.sum(axis=(0, 1)) for half in np.array_split(middle, 2, axis=1))
    assert below[2] > 1.5 * below[0]  # blue
    assert above[0] > 1.5 * above[2]  # red

    lapse = replace(result, image=np.array([result.image, result.image[::-1]]))
    for one, windows in ((result, 0), (lapse, 2)):
        one.save(tmp_path / "report.html", overwrite=True)
        page = (tmp_path / "report.html").read_text("utf-8")
        assert re.search(r"Depth −\d00 nm\s*<img[^>]*>\s*\+\d00 nm", page)
        panels = re.findall(r'alt="Window[^>]*base64,([^"]*)"', page)
        assert len(panels) == windows
    first, second = (picture(base64.b64decode(p))[:, :48].sum(axis=(0, 1)) for p in panels)
    assert first[2] > first[0]
    assert second[0] > second[2]


def test_a_round_spot_is_said_not_to_tell_above_from_below():
    movie = two_lines(ROUND, {6: 200, 17: 400}).movie
    with pytest.warns(MovieWarning, match="can't tell above from below"):
        reconstruct(movie, psf=ROUND, **QUICK)
    one_side = reconstruct(movie, psf=ROUND, depth_range=(0, 600), **VOLUME)
    assert not one_side.warnings
    assert depth_at(one_side, 17) == pytest.approx(400, abs=30)


def test_a_sample_that_goes_past_the_beads_is_reported(result, beads):
    assert not volume_doubts(beads, result.image, result.depths, 100)
    piled = np.roll(result.image, -3, axis=0)
    [warning] = volume_doubts(beads, piled, result.depths, 100)
    assert "past the plane at -600 nm" in warning


@pytest.mark.parametrize(
    ("step", "spacing", "words"),
    [(0.5, 0.5, "does not match"), (0.5, 1.3, "does not match"), (0.01, 1, "--psf-step")],
)
def test_beads_that_cannot_be_the_movies_are_reported(result, stack, step, spacing, words):
    wrong = replace(result.calibration, psf=BeadPSF(stack, step, spacing))
    assert words in " ".join(doubts(wrong, 100))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "l1", "psf": OPTICS}, "can't make a volume.*--method likelihood or learned"),
        ({"fwhm": 260}, "needs the PSF at each depth"),
        ({"psf": "stack"}, "Give --psf-step"),
        ({"psf": "stack", "volume": None}, "more than one spot.*--psf-step"),
        ({"psf": "stack", "psf_step": 0.05}, "--psf-step must be.*nm"),
        ({"psf": OPTICS, "psf_step": 50}, "Leave out psf_step"),
        ({"psf": OPTICS, "pixel_size": None}, "Give --pixel-size"),
        ({"psf": "beads", "depth_range": (-900, 0)}, "known from -600 to 600 nm"),
        ({"psf": "beads", "depth_step": 1}, "1201 planes"),
        ({"psf": "beads", "depth_step": 5000}, "1 plane,"),
    ],
)
def test_mistakes_are_refused(scene, request, options, words):
    if isinstance(options.get("psf"), str):
        options = options | {"psf": request.getfixturevalue(options["psf"])}
    with pytest.raises(InputError, match=words):
        reconstruct(scene.movie, **VOLUME | options)


def test_a_volume_that_cannot_fit_is_refused_before_the_work(beads):
    movie = np.broadcast_to(np.uint16(0), (100, 5000, 5000))  # constant, which the work would say
    with pytest.raises(InputError, match="too much for this machine's memory"):
        reconstruct(movie, psf=beads, depth_step=5, **VOLUME | {"factor": 8})
