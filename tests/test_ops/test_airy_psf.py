import pickle

import numpy as np
import pytest
from scipy import integrate, special

from sparcom_ops.psf.airy import AiryPSF


def over_pixel(intensity, row, column):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    return weights @ intensity(np.hypot(row + nodes[:, None] / 2, column + nodes / 2)) @ weights / 4


@pytest.mark.parametrize("wavelength", [2.5, 6.6, 20.0])
def test_spot_is_the_airy_pattern_over_a_pixel(wavelength, rng):
    a = 1.4 / wavelength
    offsets = rng.normal(0, wavelength / 2, (50, 2))
    expected = [
        over_pixel(lambda r: special.j1(2 * np.pi * a * r) ** 2 / (np.pi * r**2), *offset)
        for offset in offsets
    ]
    psf = AiryPSF(wavelength, 1.4)
    np.testing.assert_allclose(psf(*offsets.T), expected, atol=3e-5 * psf(0, 0))


def test_defocused_spot_is_the_diffraction_integral():
    a, k = 1.2 / 6, np.linspace(0, 1.2 / 6, 2001)
    pupil = 2 * np.pi * k * np.exp(2j * np.pi * 5 * np.sqrt((1.33 / 6) ** 2 - k**2))

    def intensity(r):
        field = integrate.simpson(pupil * special.j0(2 * np.pi * k * r[..., None]), x=k)
        return abs(field) ** 2 / (np.pi * a**2)

    psf = AiryPSF(6, 1.2, defocus=-5, refractive_index=1.33)
    for offset in [(0, 0), (0.7, -1.9), (4.2, 3.3)]:
        assert psf(*offset) == pytest.approx(over_pixel(intensity, *offset), rel=1e-3)


@pytest.mark.parametrize("defocus", [0, 3, 8])
def test_otf_is_the_transform_of_the_spot(defocus):
    psf = AiryPSF(5, 1.4, defocus)
    f = np.fft.fftfreq(512, 0.5)
    x = 256 * np.fft.fftfreq(512)
    spot = psf(x[:, None], x)
    assert psf.otf(0, 0) == pytest.approx(1)
    np.testing.assert_allclose(
        4 * np.fft.ifft2(psf.otf(f[:, None], f)), spot, atol=1e-4 * spot.max()
    )


def test_light_beyond_the_table_follows_the_encircled_energy():
    x = np.arange(-150, 151)
    radius = np.hypot(x[:, None], x)
    light = AiryPSF(5, 1.4)(x[:, None], x)[(radius > 60) & (radius <= 150)].sum()
    v = 2 * np.pi * 1.4 / 5 * np.array([60, 150])
    outside = special.j0(v) ** 2 + special.j1(v) ** 2
    assert light == pytest.approx(outside[0] - outside[1], rel=0.02)


def test_fwhm_on_tiny_pixels_is_the_textbook_one():
    assert AiryPSF(100, 1.0).fwhm == pytest.approx(51.45, rel=1e-3)


def test_survives_pickling():
    psf = AiryPSF(6.6, 1.4, 2)
    before = psf(0.3, 1), psf.otf(0.1, 0.2)
    copy = pickle.loads(pickle.dumps(psf))
    assert (copy(0.3, 1), copy.otf(0.1, 0.2)) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1.4), "wavelength"),
        ((6, -1), "na"),
        ((6, 1.4, np.nan), "defocus"),
        ((6, 1.6, 1), "refractive_index"),
        ((6, 1.4, 500), "nanometres"),
    ],
)
def test_bad_optics_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        AiryPSF(*arguments)
