import pickle

import numpy as np
import pytest
import tifffile
from scipy.io import loadmat
from scipy.special import ndtr

from sparcom_ops.psf.measured import MeasuredPSF

X = np.linspace(-6, 6, 49)


def light(offsets, sigma, pixel):
    """A Gaussian's integral over a pixel."""
    return ndtr((offsets + pixel / 2) / sigma) - ndtr((offsets - pixel / 2) / sigma)


def bead(spacing=1.0, sigma=(1.2, 1.2), shape=(41, 44), centre=(19.8, 23.35)):
    down, across = (
        light((np.arange(n) + 0.5 - c) * spacing, s, spacing)
        for n, c, s in zip(shape, centre, sigma, strict=True)
    )
    return 100 + 1000 * np.outer(down / down.max(), across / across.max())


@pytest.mark.parametrize("spacing", [0.35, 0.5, 1.0, 1.2])
def test_recovers_the_spot_on_camera_pixels(spacing):
    psf = MeasuredPSF(bead(spacing, (1.2, 1.4)), spacing)
    expected = np.outer(light(X, 1.2, 1), light(X, 1.4, 1))
    np.testing.assert_allclose(psf(X[:, None], X), expected, atol=0.01 * expected.max())
    assert psf.centre == pytest.approx((19.8, 23.35), abs=0.02)
    assert psf.background == pytest.approx(100, abs=0.01)
    assert psf.fwhm == pytest.approx(2.355 * np.sqrt(1.2 * 1.4 + 1 / 12), rel=0.01)


def test_otf_is_the_transform_of_a_lopsided_spot(rng):
    psf = MeasuredPSF(bead() + 0.2 * bead(centre=(22, 24)), 0.8)
    x = np.arange(-20, 20, 0.2)
    spot = psf(x[:, None], x) * 0.2**2
    u, v = rng.uniform(-0.6, 0.6, (2, 30))
    grid = np.exp(-2j * np.pi * np.outer(u, x)) @ spot @ np.exp(-2j * np.pi * np.outer(x, v))
    assert abs(grid.imag).max() > 0.01
    np.testing.assert_allclose(psf.otf(u[:, None], v), grid, atol=1e-6)
    np.testing.assert_allclose(psf.otf(u, v), grid.diagonal(), atol=1e-6)
    assert psf.otf(0, 0) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_the_outskirts_is_removed(seed):
    image = np.random.default_rng(seed).poisson(bead()).astype(float)
    image[5, 30] = 5000
    psf = MeasuredPSF(image)
    f = np.linspace(0, 0.5, 20)
    np.testing.assert_allclose(
        psf.otf(f, 0), np.exp(-2 * (np.pi * 1.2 * f) ** 2) * np.sinc(f), atol=0.05
    )
    assert abs(psf(np.arange(10, 20)[:, None], X)).max() < 1e-4 * psf(0, 0)
    assert psf.centre == pytest.approx((19.8, 23.35), abs=0.08)


def test_picks_the_plane_in_focus_despite_a_cosmic_ray():
    stack = np.array([bead(sigma=(s, s)) / s**2 for s in (3, 2, 1.2, 1.6, 2.5)])
    stack[0, 8, 8] = 1e5
    original = stack.copy()
    assert MeasuredPSF(stack).plane == 2
    np.testing.assert_array_equal(stack, original)


def test_survives_pickling():
    psf = MeasuredPSF(bead())
    assert pickle.loads(pickle.dumps(psf))(0.3, 1) == psf(0.3, 1)


def test_real_beads(data):
    stack = tifffile.imread(data / "real/bead-stack.tif")
    psf = MeasuredPSF(stack)
    assert abs(psf.plane - stack.max(axis=(1, 2)).argmax()) <= 1
    area = (stack[psf.plane] > stack[psf.plane].max() / 2).sum()
    assert psf.fwhm == pytest.approx(2 * np.sqrt(area / np.pi), rel=0.1)
    authors = MeasuredPSF(loadmat(data / "bundled-tubes/authors-psf.mat")["psf"])
    assert authors.centre == pytest.approx((32, 32), abs=0.01)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones(9), "shape"),
        (np.ones((20, 20, 3)), "shape"),
        (np.full((9, 9), np.nan), "finite"),
        (np.ones((9, 9)), "no spot"),
        (np.random.default_rng(0).normal(size=(30, 30)), "no spot"),
        (-bead(), "no spot"),
        (bead() + 0.5 * bead(centre=(10, 12)), "single bead"),
        (bead(centre=(0.5, 20)), "cut off"),
        (np.fft.ifftshift(bead(centre=(20.5, 22.5))), "fftshift"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(ValueError, match=message):
        MeasuredPSF(image)
