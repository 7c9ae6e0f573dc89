"""The likelihood on patches, against the same sum made from dense matrices."""

import pickle
from functools import partial

import numpy as np
import pytest
from pylops import Diagonal, HStack, MatrixMult, VStack

from solvers import SparseBayes
from sparcom.quality import fidelity
from sparcom_ops import (
    CovarianceLikelihood,
    GaussianPSF,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
)
from sparcom_ops.simulation import filaments, points, simulate
from tests.dense import TILTED, close, dense_covariance

ROUND, WIDE = GaussianPSF(1.15), GaussianPSF((1.2, 1.6), 40)


def lopsided(rows, columns):
    return ROUND(rows, columns) + 0.5 * ROUND(rows - 1, columns + 0.6)


def spatial(psf, shape, factor=2, dtype="float32"):
    return SpatialSensing(psf, shape, factor, margin=1, dtype=dtype)


def by_blocks(S, R, frame, valid, reach):
    """Return the sum of each block's term given its neighbours, and its derivative by S."""
    _, row, column = np.indices((S.shape[0] // np.prod(frame[-2:]), *frame[-2:])).reshape(3, -1)
    value, slope = 0.0, np.zeros_like(S)
    for top in range(0, frame[-2], 4):
        for left in range(0, frame[-1], 4):
            above = (top - row).clip(0)
            beside = np.maximum(left - column, column - left - 3).clip(0)
            near = valid & (row < top + 4) & (np.hypot(above, beside) < reach + 0.7)
            earlier = near & ((row < top) | (column < left))
            own = near & (above == 0) & (beside == 0)
            for members, sign in ((earlier | own, 1), (earlier, -1)):
                part = np.ix_(members, members)
                inverse = np.linalg.inv(S[part])
                value += sign * (np.linalg.slogdet(S[part])[1] + np.sum(inverse * R[part]))
                slope[part] += sign * (inverse - inverse @ R[part] @ inverse)
    return value, slope


def operators(shape, dtype):
    a, b = (spatial(psf, shape, dtype=dtype) for psf in (ROUND, WIDE))
    light = np.random.default_rng(1).uniform(0.5, 2, a.dims).astype(dtype)
    return {
        "plain": a,
        "factor 1": spatial(WIDE, shape, 1, dtype),
        "factor 3": spatial(lopsided, shape, 3, dtype),
        "coarse pixels": spatial(TILTED, shape, 4, dtype),
        "layers": HStack([a, 2.0 * b]),
        "views": VStack([a, b]),
        "views of lit layers": VStack([HStack([a, b]), HStack([b, a])])
        @ Diagonal(np.stack([light, light[::-1]]).ravel(), dtype=dtype),
    }


@pytest.mark.parametrize("shape", [(9, 14), (13, 4)])
@pytest.mark.parametrize("name", operators((4, 4), "float32"))
def test_value_and_gradients_equal_dense(name, shape, rng):
    operator = operators(shape, "float32")[name]
    A = operators(shape, "float64")[name].todense()
    frame = (2, *shape) if "views" in name else shape
    movie = 3 * rng.normal(size=(70, *frame)) + 100
    valid = rng.random(shape) > 0.1
    x, d = 300 * rng.random(A.shape[1]) ** 4, rng.uniform(4, 6, len(A))
    S, R = A * x @ A.T + np.diag(d), dense_covariance(movie)
    value, slope = by_blocks(S, R, frame, np.broadcast_to(valid, frame).ravel(), reach=3)

    f = CovarianceLikelihood(operator, np.array_split(movie, 3).__iter__(), valid=valid, reach=3)
    found = f.balance(x, d)
    assert found.value == pytest.approx(value, rel=1e-4)
    assert close(f.grad(x, d), np.einsum("ij,ij->j", A, slope @ A), 1e-3)
    assert close(found.noise_model - found.noise_data, slope.diagonal(), 1e-3)
    assert close(f.variance(x), A**2 @ x, 1e-3)


def test_the_fourier_operator_agrees_with_the_spatial_one_away_from_the_edges():
    shape, psf = (28, 28), GaussianPSF(1.3)
    scene = simulate(filaments((14, 14), 3) + 7, shape, psf)
    x = np.pad(scene.truth(4)[16:-16, 16:-16], 16)
    periodic = CovarianceLikelihood(PSFDiagonal(psf, shape) @ PartialFFT2D(shape, 4), scene.movie)
    plain = CovarianceLikelihood(SpatialSensing(psf, shape, 4), scene.movie)
    assert periodic(x) == pytest.approx(plain(x), rel=1e-4)
    assert close(periodic.grad(x)[24:-24, 24:-24], plain.grad(x)[24:-24, 24:-24], 5e-3)


def test_patches_give_the_exact_likelihoods_image():
    shape = (18, 18)
    movie, A = simulate(filaments(shape, 3), shape, ROUND).movie, spatial(ROUND, shape, 4)
    exact, patched = (
        SparseBayes(CovarianceLikelihood(A, movie, reach=reach)).solve().x[4:-4, 4:-4]
        for reach in (None, 3)
    )
    assert close(patched, exact, 0.08)


@pytest.mark.parametrize("reach", [None, 3])
def test_a_pixel_that_is_left_out_has_no_say(reach, rng):
    shape = (12, 12)
    movie, valid = simulate(filaments(shape, 2), shape, ROUND).movie, np.ones(shape, bool)
    valid[5, 6] = False
    spoilt = movie.copy()
    spoilt[:, 5, 6] = rng.normal(0, 1e4, len(movie))
    one, other = (
        SparseBayes(
            CovarianceLikelihood(spatial(ROUND, shape), m, noise=60, valid=valid, reach=reach)
        )
        for m in (movie, spoilt)
    )
    assert close(one.solve().x, other.solve().x, 1e-5)
    assert np.array_equal(pickle.loads(pickle.dumps(one)).solve().x, one.solve().x)


def test_spots_whose_pairs_share_no_kernels_equal_dense(rng):
    # With so many unlike layers, each offset of two pixels needs a kernel of its own.
    def speckled(waves, rows, columns):
        ripple = sum(np.cos(a * rows + b * columns + phase) for a, b, phase in waves)
        return ripple * GaussianPSF(2.0)(rows, columns)

    shape = (8, 9)
    spots = [partial(speckled, waves) for waves in rng.uniform(-2, 2, (6, 4, 3))]
    A = HStack([spatial(spot, shape, dtype="float64") for spot in spots]).todense()
    movie, x = rng.normal(size=(70, *shape)), 30 * rng.random(A.shape[1])
    S = A * x @ A.T + np.eye(len(A))
    value, slope = by_blocks(S, dense_covariance(movie), shape, True, reach=3)
    f = CovarianceLikelihood(HStack([spatial(spot, shape) for spot in spots]), movie, reach=3)
    assert f(x, 1.0) == pytest.approx(value, rel=1e-4)
    assert close(f.grad(x, 1.0), np.einsum("ij,ij->j", A, slope @ A), 1e-3)


def test_a_noiseless_movie_with_dark_places_stays_within_float32():
    shape = (40, 40)
    scene = simulate(points(shape, 12), shape, ROUND, frames=300, photons=1e7, background=0)
    layers = HStack([SpatialSensing(psf, shape, 8, 2) for psf in (ROUND, GaussianPSF(1.3))])
    f = CovarianceLikelihood(layers, scene.movie, noise=1.0)
    x = SparseBayes(f, 14).solve().x
    assert fidelity(x.sum(axis=0)[16:-16, 16:-16], scene.truth(), blur=0.4) > 0.97


def test_mistakes_are_refused(rng):
    movie, A = rng.normal(size=(20, 26, 26)), spatial(ROUND, (26, 26))
    with pytest.raises(ValueError, match="True or False for each pixel"):
        CovarianceLikelihood(A, movie, valid=np.ones((26, 25), bool))
    with pytest.raises(ValueError, match="takes no `reach`"):
        CovarianceLikelihood(MatrixMult(np.eye(676, dtype="f4"), dtype="f4"), movie, reach=3)
    with pytest.raises(ValueError, match="reach must be a whole number of at least 1"):
        CovarianceLikelihood(A, movie, reach=0)
    with pytest.raises(AttributeError, match="measured"):
        _ = CovarianceLikelihood(A, movie).covariance
