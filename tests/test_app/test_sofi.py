import numpy as np
import pytest
from scipy.stats import moment

from sparcom.baselines import sofi
from sparcom.errors import InputError
from sparcom.quality import dip, line_profile
from sparcom_ops.psf.gaussian import GaussianPSF
from sparcom_ops.simulation import simulate

PSF = GaussianPSF(1.3)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("factor", [1, 2, 3, 8])
def test_one_emitter_gives_its_cumulant_times_a_power_of_the_spot(order, factor, rng):
    def spot(factor):
        rows, columns = (np.indices((17 * factor, 20 * factor)) + 0.5) / factor
        return PSF(rows - 8.3, columns - 10.9)

    trace = 400.0 * (rng.random(150) < 0.5)
    cumulant = trace.var() if order == 2 else moment(trace, 4) - 3 * trace.var() ** 2
    expected = abs(cumulant) * spot(factor) ** order
    image = sofi(100 + trace[:, None, None] * spot(1), order, factor=factor)
    assert image.dtype == np.float32
    np.testing.assert_allclose(image, expected, atol=2e-3 * expected.max())


def test_a_long_movie_is_summed_over_its_blocks(rng):
    movie = rng.poisson(3, (600, 64, 64)).astype(np.uint16)
    expected = abs(moment(movie.astype(float), 4) - 3 * movie.var(axis=0) ** 2)
    np.testing.assert_allclose(sofi(movie, 4, factor=1), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("factor", [1, 4])
def test_noise_leaves_neither_pedestal_nor_grid(factor, rng):
    even, uneven = (
        sofi(rng.poisson(level, (32000, 12, 15)), factor=factor)
        for level in (100, np.linspace(80, 120, 15))
    )
    assert even.max() < 8
    assert max(even.mean(), uneven.mean()) < 1.5


def test_deconvolution_splits_a_pair_and_keeps_its_light_and_place():
    movie = simulate([(10, 9.2), (10, 10.8)], (20, 20), PSF, frames=3000, photons=4000).movie
    plain, sharp = (sofi(movie, factor=4, psf=PSF, deconvolve=n) for n in (0, 200))
    assert dip(line_profile(plain, (10, 7), (10, 13), 4)) == 0
    assert dip(line_profile(sharp, (10, 7), (10, 13), 4)) > 0.3
    assert sharp.sum() == pytest.approx(plain.sum(), rel=0.01)
    assert np.average(np.arange(80) + 0.5, weights=sharp.sum(axis=1)) == pytest.approx(40, abs=0.1)


def test_a_still_movie_gives_an_empty_image():
    assert not sofi(np.ones((5, 8, 8)), psf=PSF, deconvolve=3).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "2 or 4"),
        ({"factor": 0}, "factor"),
        ({"deconvolve": 5}, "psf"),
        ({"deconvolve": -1}, "deconvolve"),
        ({"movie": np.eye(8)}, "frames"),
        ({"movie": np.full((9, 8, 8), np.nan)}, "NaN"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sofi(**{"movie": np.ones((9, 8, 8))} | options)
