import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.stats import pearsonr

from sparcom.errors import InputError
from sparcom.quality import dip, fidelity, fourier_ring_correlation, jaccard, line_profile


def test_fidelity_is_the_correlation_after_blurring(rng):
    image, truth = rng.integers(0, 9, (2, 30, 41))
    blurred = [gaussian_filter(a.astype(float), 1.2).ravel() for a in (image, truth)]
    assert fidelity(image, truth, 4, 0.3) == pytest.approx(pearsonr(*blurred).statistic)
    assert fidelity(0 * image, truth) == 0


def spikes(*places):
    image = np.zeros((80, 96))
    image[tuple(np.transpose(places))] = 1
    return image


def test_jaccard_counts_matches_ghosts_and_misses():
    image = spikes((8, 8), (40, 60), (41, 60), (70, 20))
    image[20, 80] = 0.05
    emitters = [(1.0625, 1.0625), (5.1, 7.6), (8, 10), (-3, 2)]
    assert jaccard(image, emitters) == 2 / 4
    assert jaccard(spikes((8, 8)), emitters[:1], radius=0.01) == 1
    assert jaccard(0 * image, emitters) == 0


def test_jaccard_matches_optimally_and_one_to_one():
    # Taking the nearest pair first would leave the other two apart.
    assert jaccard(spikes((40, 40), (40, 46)), [(5.06, 5.4), (5.06, 4.6)]) == 1
    assert jaccard(spikes((40, 40)), [(5, 5), (5.1, 5.1)]) == 0.5


@pytest.mark.parametrize("factor", [1, 3, 8])
def test_profile_of_a_ramp(factor):
    rows, columns = (np.indices((10 * factor, 12 * factor)) + 0.5) / factor
    profile = line_profile(2 * rows + columns, (2, 3), (7.5, 9), factor, width=2)
    np.testing.assert_allclose(profile, np.linspace(7, 24, len(profile)))


def test_profile_averages_over_its_width():
    rows, columns = (np.indices((80, 80)) + 0.5) / 8
    profile = line_profile((rows - columns) ** 2 / 2, (3, 3), (7, 7), width=3)
    np.testing.assert_allclose(profile, 3**2 / 12, rtol=0.01)


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ([0, 4, 4, 1, 4, 0], 0.75),
        ([0, 10, 9, 9.5, 2, 8, 0], 0.75),
        ([0, 2, 0, 9, 0], 0),
        ([0, 3, -1, 3, 0], 1),
        ([0, 1, 1, 2, 0], 0),
        ([1, 2, 3], 0),
        ([0, 0, 0], 0),
    ],
)
def test_dip(profile, expected):
    assert dip(profile) == expected


def halves(shape, rng):
    """Return images whose signal has 400 exp(-(4 pi f)^2) times the power of their noise."""
    sample = 20 * gaussian_filter(rng.normal(size=shape), 2, mode="wrap")
    return sample + rng.normal(size=(2, *shape)) + 100


@pytest.mark.parametrize("shape", [(256, 256), (255, 255), (255, 256), (128, 513), (401, 150)])
def test_frc_matches_the_closed_form(shape, rng):
    result = fourier_ring_correlation(*halves(shape, rng), pixel_size=12.5)
    ratio = 400 * np.exp(-((4 * np.pi * result.frequencies * 12.5) ** 2))
    np.testing.assert_allclose(result.correlation, ratio / (1 + ratio), atol=0.12)
    assert result.reason is None
    # One draw scatters by more than a percent.
    draws = [fourier_ring_correlation(*halves(shape, rng), 12.5).resolution for _ in range(9)]
    assert np.median(draws) == pytest.approx(12.5 * 4 * np.pi / np.sqrt(np.log(2400)), rel=0.02)


def test_frc_finds_no_fine_detail_in_smooth_images(rng):
    pair = rng.normal(size=(200, 200)) + 0.01 * rng.normal(size=(2, 200, 200))
    resolution = fourier_ring_correlation(*gaussian_filter(pair, (0, 6, 6))).resolution
    # The blur leaves a thousandth of the amplitude at a period of 10, and a twentieth at 15.
    assert 10 < resolution < 15


def test_frc_ignores_parity_scale_and_direction(rng):
    first, second = halves((200, 200), rng)
    whole = fourier_ring_correlation(first, second).resolution
    cropped = fourier_ring_correlation(first[1:, 1:], second[1:, 1:])
    assert cropped.resolution == pytest.approx(whole, rel=0.01)
    assert fourier_ring_correlation(1e-30 * first.T, second.T).resolution == pytest.approx(whole)


def test_frc_says_why_it_is_not_measurable(rng):
    noise, other = rng.random((2, 64, 75))
    smooth = gaussian_filter(noise, 3).astype(np.float32)
    for first, second, reason in [
        (0 * noise, noise, "empty"),
        (0 * noise + 0.1, 0 * noise + 0.1, "empty"),
        (smooth, 3 * smooth, "same"),
        (noise, other, "chance"),
        (noise, noise + 0.1 * other, "grid"),
        (noise[:9], other[:9], "pixels a side"),
        (noise[:1, :1], other[:1, :1], "pixels a side"),
    ]:
        result = fourier_ring_correlation(first, second)
        assert result.resolution is None
        assert reason in result.reason
        assert np.isfinite(result.correlation).all()


@pytest.mark.parametrize("blur", [0, 2, 6, 12])
def test_frc_gives_no_figure_for_unrelated_images(blur, rng):
    for _ in range(50):
        pair = gaussian_filter(1.0 * (rng.random((2, 96, 111)) < 0.02), (0, blur, blur))
        assert fourier_ring_correlation(*pair).resolution is None


@pytest.mark.parametrize(
    ("measure", "arguments", "message"),
    [
        (fidelity, (np.eye(4), np.eye(5)), "shapes"),
        (fidelity, (np.eye(4), np.eye(4), 0), "factor"),
        (fourier_ring_correlation, (np.eye(4), np.full((4, 4), np.nan)), "NaN"),
        (fourier_ring_correlation, (np.eye(4), np.eye(4), -1), "pixel_size"),
        (jaccard, (np.eye(16), [(500, 500)]), "camera pixels"),
        (jaccard, (np.eye(16), [(1, 1, 1)]), "row, column"),
        (line_profile, (np.eye(16), (1, 1), (1, 12)), "leaves the image"),
        (line_profile, (np.eye(16), (1, 1), (1, 1)), "different"),
        (dip, (np.eye(4),), "1-D"),
    ],
)
def test_bad_input_is_refused(measure, arguments, message):
    with pytest.raises(InputError, match=message):
        measure(*arguments)
