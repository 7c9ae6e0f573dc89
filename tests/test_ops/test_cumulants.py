"""`CovarianceLikelihood.cumulants` against dense matrices, and on scenes with a known answer."""

import numpy as np
import pytest
from pylops import HStack, VStack
from scipy import stats

from sparcom_ops import (
    AiryPSF,
    CovarianceLikelihood,
    GaussianPSF,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
)

SHAPE = (13, 18)
SHARP, WIDE, TILTED = GaussianPSF(1.0), AiryPSF(8.0, 1.4), GaussianPSF((0.9, 1.5), 30)


def sensing(psf):
    return SpatialSensing(psf, SHAPE, factor=3, margin=1)


MODELS = {
    "one layer": lambda: sensing(WIDE),
    "layers": lambda: HStack([sensing(SHARP), sensing(TILTED)], dtype="f4"),
    "views": lambda: VStack([sensing(SHARP), 0.5 * sensing(TILTED)], dtype="f4"),
}


def filmed(matrix, rng, frames=150):
    """Return flat frames of a few blinking emitters in noise of variance 1, and their image."""
    x = 900 * (rng.random(matrix.shape[1]) < 0.01)
    traces = np.sqrt(x) * (rng.random((frames, len(x))) < 0.15) / np.sqrt(0.15 * 0.85)
    return traces @ matrix.T + rng.normal(100, 1, (frames, len(matrix))), x.astype("f4")


def dense_cumulants(matrix, frames, x):
    covariance = (matrix * x) @ matrix.T + np.eye(len(matrix))
    traces = frames @ np.linalg.solve(covariance, matrix)
    return np.array([stats.skew(traces), stats.kurtosis(traces)])


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("reach", "tolerance"), [(18, 1e-3), (6, 0.04)])
def test_cumulants_match_a_dense_matrix(name, reach, tolerance, rng):
    A = MODELS[name]()
    matrix = np.array([A.rmatvec(unit) for unit in np.eye(A.shape[0], dtype="f4")], float)
    frames, x = filmed(matrix, rng)
    movie = frames.reshape(len(frames), -1, *SHAPE).squeeze()
    f = CovarianceLikelihood(A, movie, reach=reach)
    expected = dense_cumulants(matrix, frames, x)
    found = f.cumulants(x, (3, 4), noise=1.0)
    assert error(found[0], expected[0]) < tolerance
    assert error(found[1], expected[1]) < tolerance
    image = x.reshape(f.dims)
    assert np.array_equal(f.cumulants(image, 4, 1.0), found[1].reshape(f.dims))
    last = found[0].reshape(-1, *f.dims[-2:])[-1]
    assert np.array_equal(f.cumulants(image, 3, 1.0, layer=-1), last)


def test_a_periodic_model_wraps_round(rng):
    shape = (20, 22)
    A = PSFDiagonal(GaussianPSF(1.3), shape) @ PartialFFT2D(shape, 2)
    units = np.fft.fft2(np.eye(440).reshape(-1, *shape), norm="ortho").astype("c8")
    matrix = np.array([A.rmatvec(unit.ravel()).real for unit in units], float)
    frames, _ = filmed(matrix, rng)
    x = np.zeros(A.shape[1], "f4")  # patches do not wrap, but with no emitters they need not
    f = CovarianceLikelihood(A, frames.reshape(-1, *shape))
    assert error(f.cumulants(x, (3, 4), 1.0), dense_cumulants(matrix, frames, x)) < 0.01


def test_a_blinking_dye_is_skewed_and_gaussian_light_is_not(rng):
    A = SpatialSensing(SHARP, (28, 28), factor=2)
    x = np.zeros(A.dims, "f4")
    x[16, 16] = x[40, 40] = 1e5
    first, second = (A @ (x * half) for half in (np.arange(56) < 28, np.arange(56) >= 28))
    blinks = (rng.random((2000, 1, 1)) < 0.1) / 0.3
    light = (blinks * first + rng.normal(size=blinks.shape) * second) / np.sqrt(1e5)
    f = CovarianceLikelihood(A, light + rng.normal(size=light.shape), noise=1.0)
    skewness, kurtosis = f.cumulants(x, (3, 4))
    assert skewness[16, 16] == pytest.approx(0.8 / 0.3, rel=0.1)  # (1 − 2p) / √(p(1 − p))
    assert kurtosis[16, 16] == pytest.approx(1 / 0.09 - 6, rel=0.2)
    assert abs(skewness[40, 40]) < 0.2
    assert abs(kurtosis[40, 40]) < 0.4


def test_a_stream_keeps_its_first_frames(rng):
    movie = rng.exponential(size=(400, *SHAPE))
    x = np.ones(sensing(SHARP).dims, "f4")

    def skewness(frames):
        return CovarianceLikelihood(sensing(SHARP), frames, reach=3).cumulants(x, 3, 1.0)

    assert error(skewness(iter(np.split(movie, 8))), skewness(movie[:320])) < 1e-4
    assert error(skewness(movie), skewness(movie[:320])) > 0.05


def test_a_stream_of_differences_gives_the_cumulants_of_its_frames(rng):
    movie = rng.exponential(size=(60, *SHAPE))
    x = np.ones(sensing(SHARP).dims, "f4")

    class Differences:
        def __iter__(self):
            return iter(np.diff(movie, axis=0))

        def undifferenced(self):
            return iter(np.split(movie, 3))

    def skewness(frames):
        return CovarianceLikelihood(sensing(SHARP), frames, reach=3).cumulants(x, 3, 1.0)

    assert error(skewness(Differences()), skewness(movie)) < 1e-4
    assert error(skewness(iter(Differences())), skewness(movie)) > 0.5


@pytest.mark.parametrize("changed", ["nothing", "image", "noise"])
def test_cumulants_do_not_depend_on_the_point_that_was_evaluated_before(changed, rng):
    movie = rng.exponential(size=(40, *SHAPE))
    used, fresh = (CovarianceLikelihood(sensing(SHARP), movie, reach=3) for _ in range(2))
    arrays = {"image": np.ones(used.dims, "f4"), "noise": np.ones(SHAPE, "f4")}
    used.balance(*arrays.values())
    if changed in arrays:
        arrays[changed][5:9] *= 30
    x, noise = arrays.values()
    assert np.array_equal(used.cumulants(x, 3, noise), fresh.cumulants(x, 3, noise))


def test_what_has_no_cumulants_is_refused(rng):
    A = SpatialSensing(SHARP, (4, 4), factor=2)
    x = np.ones(A.dims)
    with pytest.raises(ValueError, match="order must be 3"):
        CovarianceLikelihood(A, rng.random((20, 4, 4))).cumulants(x, 2)
    with pytest.raises(ValueError, match="from the movie"):
        CovarianceLikelihood.from_covariance(A, np.eye(16)).cumulants(x, 3)
