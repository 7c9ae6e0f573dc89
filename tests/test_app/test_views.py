"""Two focal planes, read as views of the same emitters."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import sparcom
from sparcom.io import read_image
from sparcom.quality import fidelity
from sparcom_ops import DiffractionPSF
from sparcom_ops.simulation import bead_stack, filaments, simulate
from tests.dense import close
from tests.quick import reconstruct

SHAPE = (28, 28)
OPTICS = DiffractionPSF(6.6, 1.4)
EMITTERS = filaments(SHAPE, count=4, depth=4.0, seed=2)
QUIET = {"shot_noise": False, "read_noise": 0, "offset": 0, "photons": 600, "frames": 300}
SPOTS = [DiffractionPSF(6.6, 1.4, focus=focus) for focus in (-2.0, 2.0)]
VIEWS = {"axes": "TCYX", "views": True, "pixel_size": 100}
PLANES = {"method": "likelihood", "volume": True, "depth_range": "-400:400", "factor": 4}


@pytest.fixture(scope="module")
def biplane():
    """Frames × views × rows × columns, behind a splitter that gives the second view less."""
    below, above = (simulate(EMITTERS, SHAPE, spot, **QUIET).movie for spot in SPOTS)
    return np.random.default_rng(0).poisson(np.stack([below, 0.7 * above], axis=1)).astype("u2")


def depth_error(volume, depths):
    truth = simulate(EMITTERS, SHAPE, OPTICS, **QUIET).truth(4, depths=np.divide(depths, 100))
    blurred = [ndimage.gaussian_filter(one, (0, 0.8, 0.8)) for one in (volume, truth)]
    found, true = (np.tensordot(depths, one, 1) / one.sum(axis=0).clip(1e-6) for one in blurred)
    return np.median(np.abs(found - true)[truth.any(axis=0)])


def test_a_tile_has_the_same_selected_frames_of_every_view(biplane):
    chosen = {"frames": "50:100", "roi": "2:26,4:28", "plain": True}
    [tile] = sparcom.tiles(biplane, psf=SPOTS, **VIEWS, **chosen)
    frames = np.concatenate(list(tile.frames(extended=False)))
    raw = biplane[50:100, :, 2:26, 4:28]
    assert close(frames, raw - raw.mean(axis=0), 1e-4)
    assert close(tile.mean, raw.mean(axis=0), 1e-5)
    assert tile.psfs == tuple(SPOTS)
    assert tile.gains == pytest.approx((1, 0.7), abs=0.03)


def test_the_default_method_gains_from_a_second_view(biplane):
    truth = simulate(EMITTERS, SHAPE, OPTICS, **QUIET).truth(4)
    both = reconstruct(biplane, factor=4, **VIEWS).image
    one = reconstruct(biplane[:, 0], factor=4).image
    assert fidelity(both, truth, 4) > fidelity(one, truth, 4) + 0.02


@pytest.mark.slow
def test_biplane_gives_depth_without_a_warning(biplane, command):
    tifffile.imwrite("m.tif", biplane, imagej=True, metadata={"axes": "TCYX"})
    words = "reconstruct m.tif -o a.tif --views --method likelihood --volume --pixel-size 100"
    words += " --factor 4 --psf-step 50 --workers 1"
    for number, spot in enumerate(SPOTS):
        beads = bead_stack([(16.3, 18.8)], (36, 36), spot, slices=33, step=0.5)
        tifffile.imwrite(f"beads{number}.tif", beads)
        words += f" --psf beads{number}.tif"
    status, printed, said = command(*words.split())
    assert (status, said) == (0, "")
    assert "Good" in printed
    saved = read_image("a.tif")
    assert depth_error(saved.image, saved.depths) < 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sparcom.MovieWarning")
def test_spots_in_the_wrong_order_give_wrong_depths(biplane):
    swapped = reconstruct(biplane, psf=SPOTS[::-1], **VIEWS, **PLANES)
    assert depth_error(swapped.image, swapped.depths) > 100
