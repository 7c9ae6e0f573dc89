import pickle

import numpy as np
import pytest

from sparcom_ops.psf.airy import AiryPSF
from sparcom_ops.psf.base import require_psf
from sparcom_ops.psf.depth import DepthPSF, DiffractionPSF

ASTIGMATIC = DiffractionPSF(6.6, 1.4, astigmatism=2.0)
AXIS = np.linspace(-70, 70, 201)
FREQUENCIES = np.linspace(-0.6, 0.6, 61)


def pupil(u, v, depth, astigmatism):
    """Return the pupil at 660 nm and NA 1.4, straight from the documented formula."""
    k = np.hypot(u, v)
    axial = np.sqrt(np.maximum((1.518 / 6.6) ** 2 - k**2, 0)) - 1.518 / 6.6
    defocus = depth - astigmatism * np.cos(2 * np.arctan2(v, u))
    return (k < 1.4 / 6.6) * np.exp(2j * np.pi * defocus * axial)


@pytest.mark.parametrize(("wavelength", "depth"), [(6.6, 0), (6.6, -3), (6.6, 15), (4.1, 2)])
def test_without_astigmatism_it_is_the_airy_pattern(wavelength, depth):
    spot = DiffractionPSF(wavelength, 1.4).at(depth)
    airy = AiryPSF(wavelength, 1.4, defocus=depth)
    expected = airy(AXIS[:, None], AXIS)
    np.testing.assert_allclose(spot(AXIS[:, None], AXIS), expected, atol=3e-4 * expected.max())
    grid = FREQUENCIES[:, None], FREQUENCIES
    np.testing.assert_allclose(spot.otf(*grid), airy.otf(*grid), atol=5e-4)
    assert spot.fwhm == pytest.approx(airy.fwhm, rel=2e-3)


@pytest.mark.parametrize("depth", [0, 2, -5.5])
def test_astigmatic_spot_and_transform_match_sums_over_the_pupil(depth):
    k = np.linspace(-0.22, 0.22, 441)
    field = pupil(k[:, None], k, depth, 2.0)
    energy = np.sum(np.abs(field) ** 2)
    spot = ASTIGMATIC.at(depth)

    pixels = np.arange(-6, 7)
    waves = np.exp(2j * np.pi * np.outer(pixels[:, None] + np.linspace(-0.45, 0.45, 10), k))
    intensity = np.abs(waves @ field @ waves.T) ** 2 * (k[1] - k[0]) ** 2 / energy
    expected = intensity.reshape(13, 10, 13, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(spot(pixels[:, None], pixels), expected, atol=3e-3 * expected.max())

    for u, v in [(0, 0), (0.05, 0), (0, 0.05), (0.12, -0.2), (0.43, 0)]:
        overlap = np.vdot(field, pupil(k[:, None] + u, k + v, depth, 2.0)) / energy
        assert spot.otf(u, v) == pytest.approx(overlap * np.sinc(u) * np.sinc(v), abs=2e-3)


def test_it_is_the_spot_at_depth_zero_and_survives_pickling():
    copy = require_psf(pickle.loads(pickle.dumps(ASTIGMATIC)))
    plane = pickle.loads(pickle.dumps(ASTIGMATIC.at(0)))
    assert copy(1.0, 0.5) == plane(1.0, 0.5)
    assert copy.otf(0.1, 0.2) == plane.otf(0.1, 0.2)
    assert copy.fwhm == plane.fwhm
    assert copy.at(1.5) is copy.at(1.5)


class Refocused(DepthPSF):
    def __init__(self, psf, focus):
        self.psf = psf
        self.focus = focus

    def at(self, depth):
        return self.psf.at(depth - self.focus)


@pytest.mark.parametrize(("astigmatism", "tells"), [(0, False), (0.2, False), (-1.5, True)])
def test_only_astigmatism_tells_above_from_below_wherever_the_focus_is(astigmatism, tells):
    psf = Refocused(DiffractionPSF(6.6, 1.4, astigmatism), focus=3.3)
    assert psf.tells_above_from_below() is tells


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiffractionPSF(660, 1.4), "Divide nanometres"),
        (lambda: DiffractionPSF(6.6, 1.4, astigmatism=250), "astigmatism .* not nanometres"),
        (lambda: DiffractionPSF(6.6, 1.4, refractive_index=1.33), "below the immersion"),
        (lambda: ASTIGMATIC.at(400), "depth .* not nanometres"),
        (lambda: ASTIGMATIC.at(np.nan), "finite"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_view_that_is_focused_elsewhere_has_the_same_spots_there():
    plain, moved = DiffractionPSF(6.6, 1.4), DiffractionPSF(6.6, 1.4, focus=15.0)
    assert moved.at(17.0)(0.5, 1.0) == plain.at(2.0)(0.5, 1.0) != moved.at(2.0)(0.5, 1.0)
    assert moved.fwhm == plain.fwhm
    assert not moved.tells_above_from_below()


@pytest.mark.parametrize("fwhm", [1.8, 2.6, 5.0])
def test_optics_from_a_width_have_that_width(fwhm):
    assert DiffractionPSF.from_fwhm(fwhm).fwhm == pytest.approx(fwhm, rel=0.03)
