import numpy as np
import pytest

from sparcom_ops import AiryPSF, GaussianPSF
from sparcom_ops.psf.gaussian import FittedPSF
from sparcom_ops.psf.tools import magnified, ring_means

OVAL = GaussianPSF((1.0, 1.4), 30)


@pytest.mark.parametrize("psf", [OVAL, FittedPSF(OVAL, (0.1, 0.9, 0.01, 0)), AiryPSF(6.6, 1.4)])
def test_a_magnified_spot_is_wider_and_keeps_its_light(psf):
    wide = magnified(psf, 1.5)
    assert wide(1.5, -3.0) == pytest.approx(psf(1.0, -2.0) / 1.5**2)
    assert wide.otf(0.1, 0.06) == pytest.approx(psf.otf(0.15, 0.09))
    assert wide.fwhm == pytest.approx(1.5 * psf.fwhm)


def test_ring_means_leave_out_empty_rings():
    found = ring_means(np.array([0.0, 0.9, 1.3, 3.0]), np.array([5.0, 1.0, 2.0, 7.0]))
    assert np.allclose(found, [[1, 2, 1], [0, 1.1, 3], [5, 1.5, 7]])
