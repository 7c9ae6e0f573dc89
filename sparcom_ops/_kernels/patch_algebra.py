"""The likelihood of each block given its neighbours, for a batch of patches at a time.

Every array ends in an axis of lanes, one for each patch. Let S = LLᵀ, with the block's own members
last, and let U be the last columns of L⁻ᵀ. The block's term is then the last part of log det S,
plus tr(UᵀRU). Its derivative with respect to S is P − Q, where

    P = UUᵀ,    Q = WUᵀ + UWᵀ,    W = L⁻ᵀZ,

and Z is L⁻¹RU with its last rows halved. U and W are held transposed, one vector a row.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom_ops._kernels.patches import Pairs, Patches
from sparcom_ops._kernels.vectors import LANES, aligned, filled, load, prefetch, store
from sparcom_ops.compiling import compiled, compiled_part

#: The loops take four rows at a time, so arrays have this many more.
EXTRA_ROWS = 3
# This many frames of a batch stay in the cache.
_FRAMES = 64


def zeros(*shape: int) -> NDArray:
    """Return an array of vectors, each on a cache line."""
    vectors = aligned(*shape, LANES)
    vectors.fill(0)
    return vectors


def add_products(sums: NDArray, frames: NDArray, pixels: NDArray) -> None:
    """Add the outer products of flat frames to the upper triangle of each patch's sum."""
    courses = zeros(pixels.shape[1] + EXTRA_ROWS, _FRAMES + 1)  # odd rows spread over the cache
    for start in range(0, len(frames), _FRAMES):
        _add_products(sums, frames[start : start + _FRAMES], pixels, courses)


def balance(
    convolved: NDArray, noise: NDArray, R: NDArray, patches: Patches, pairs: Pairs, sums: NDArray
) -> tuple[float, NDArray, NDArray]:
    """Return the value, the diagonals of P and Q, and each batch's U. Spread both onto `sums`."""
    batches, size, _ = patches.kept.shape
    odd = (size + EXTRA_ROWS) | 1  # such rows spread over the cache
    S = zeros(size + EXTRA_ROWS, odd)
    U = zeros(batches, patches.own, odd)
    W = zeros(patches.own, odd)
    parts = zeros(2, size, odd)
    room = zeros(2, max(np.diff(pairs.starts).max(), pairs.mixture.shape[1]))
    scales = zeros(batches, size)
    diagonals = zeros(batches, 2, size)
    trace = 0.0
    for batch, kept in enumerate(patches.kept):
        _predict(S, convolved, batch * LANES, pairs, kept, room[0])
        _factor(S, noise[batch], kept, scales[batch], U[batch])
        trace += _solve(S, R[batch], scales[batch], U[batch], W)
        _multiply_out(U[batch].swapaxes(0, 1), W.swapaxes(0, 1), parts)
        diagonals[batch] = parts.diagonal(axis1=1, axis2=2).swapaxes(1, 2)
        _spread(parts, batch * LANES, pairs, sums, room)
    return trace - 2 * float(np.log(scales[:, -len(W) :], dtype=float).sum()), diagonals, U


def whitened(U: NDArray, frames: NDArray, pixels: NDArray) -> NDArray:
    """Return S⁻¹y for each flat frame y, as the sum of UUᵀ over the patches is the frame's S⁻¹."""
    answers = np.zeros_like(frames)
    _whiten(U, frames, pixels, zeros(1, pixels.shape[1]), zeros(U.shape[1]), answers)
    return answers


@compiled_part
def _dots(A: NDArray, i: int, B: NDArray, j: int, start: int, stop: int) -> Any:
    """Return the products of a stretch of row i of A with that of B's four rows from j on."""
    first = second = third = fourth = filled(0)
    for k in range(start, stop):
        a = load(A, (i, k))
        first += a * load(B, (j, k))
        second += a * load(B, (j + 1, k))
        third += a * load(B, (j + 2, k))
        fourth += a * load(B, (j + 3, k))
    return first, second, third, fourth


@compiled_part
def _eliminate(A: NDArray, i: int, j: int, known: Any, scale: Any) -> None:
    """Subtract from four rows of column j, from row i on, and scale what is left."""
    for k in range(4):
        store(A, (i + k, j), (load(A, (i + k, j)) - known[k]) * scale)


@compiled
def _add_products(sums: NDArray, frames: NDArray, pixels: NDArray, courses: NDArray) -> None:
    batches, size, _ = pixels.shape
    for batch in range(batches):
        for t in range(len(frames)):
            for i in range(size):
                for lane in range(LANES):
                    courses[i, t, lane] = frames[t, pixels[batch, i, lane]]
        for j in range(0, size, 4):
            for i in range(j + 4 if j + 4 < size else size):
                products = _dots(courses, i, courses, j, 0, len(frames))
                for k in range(4):
                    store(sums, (batch, i, j + k), load(sums, (batch, i, j + k)) + products[k])


@compiled
def centre(sums: NDArray, means: NDArray, kept: NDArray, count: int) -> None:
    """Turn sums into whole covariances, which are 0 for the members that are left out."""
    scale = filled(1 / count)
    for batch in range(len(sums)):
        for i in range(kept.shape[1]):
            for j in range(i, kept.shape[1]):
                mean = load(means, (batch, i)) * load(means, (batch, j))
                both = load(kept, (batch, i)) * load(kept, (batch, j))
                value = (scale * load(sums, (batch, i, j)) - mean) * both
                store(sums, (batch, i, j), value)
                store(sums, (batch, j, i), value)


@compiled
def _predict(
    S: NDArray, convolved: NDArray, shift: int, pairs: Pairs, kept: NDArray, values: NDArray
) -> None:
    """Fill the lower triangle of S with the emitters' covariance."""
    first, second, starts, places, mixture = pairs
    rank = mixture.shape[1]
    for group in range(len(places)):
        for r in range(rank):
            store(values, (r,), load(convolved, (r, places[group] + shift)))
            prefetch(convolved, (r, places[(group + 4) % len(places)] + shift + LANES))
        for p in range(starts[group], starts[group + 1]):
            weights = mixture[p]
            a = b = c = d = filled(0)
            for r in range(0, rank, 4):
                a += filled(weights[np.uintp(r)]) * load(values, (r,))
                b += filled(weights[np.uintp(r + 1)]) * load(values, (r + 1,))
                c += filled(weights[np.uintp(r + 2)]) * load(values, (r + 2,))
                d += filled(weights[np.uintp(r + 3)]) * load(values, (r + 3,))
            both = load(kept, (first[p],)) * load(kept, (second[p],))
            store(S, (first[p], second[p]), ((a + b) + (c + d)) * both)


@compiled_part
def _substitute(L: NDArray, scales: NDArray, X: NDArray, backwards: bool) -> None:
    """Apply L⁻¹, or going backwards L⁻ᵀ, to each row of X."""
    size = len(scales)
    for step in range(size):
        i = size - 1 - step if backwards else step
        start = i + 1 if backwards else 0
        for q in range(0, len(X), 4):
            _eliminate(X, q, i, _dots(L, i, X, q, start, start + step), load(scales, (i,)))


@compiled
def _factor(S: NDArray, noise: NDArray, kept: NDArray, scales: NDArray, U: NDArray) -> None:
    """Fill U, and `scales` with 1 over the diagonal of L.

    The noise is added to S, whose two triangles become L and Lᵀ.
    """
    size = len(scales)
    neighbours = size - len(U)
    for j in range(size):
        store(scales, (j,), load(S, (j, j)) - _dots(S, j, S, j, 0, j)[0])
        for lane in range(LANES):
            # What the earlier pixels leave unexplained is below 0 only by the model's own error.
            left = scales[j, lane] if scales[j, lane] > 0 else np.float32(0)
            scales[j, lane] = np.float32(1) / math.sqrt(left + noise[j, lane])
        for i in range(j + 1, size, 4):
            _eliminate(S, i, j, _dots(S, j, S, i, 0, j), load(scales, (j,)))
        for i in range(j + 1, size):
            store(S, (j, i), load(S, (i, j)))

    for q in range(len(U)):
        for i in range(size):
            store(U, (q, i), load(kept, (i,)) * filled(i == neighbours + q))
    _substitute(S, scales, U, True)


@compiled
def _solve(S: NDArray, R: NDArray, scales: NDArray, U: NDArray, W: NDArray) -> float:
    """Fill W, given what `_factor` leaves. Return the sum of tr(UᵀRU)."""
    size = len(scales)
    neighbours = size - len(U)
    for i in range(size):
        for q in range(0, len(U), 4):
            products = _dots(R, i, U, q, 0, size)
            for k in range(4):
                store(W, (q + k, i), products[k])
    _substitute(S, scales, W, False)
    trace = 0.0
    for q in range(len(U)):
        for lane in range(LANES):
            trace += W[q, neighbours + q, lane]
        for i in range(neighbours, size):
            store(W, (q, i), filled(0.5) * load(W, (q, i)))
    _substitute(S, scales, W, True)
    return trace


@compiled
def _whiten(
    U: NDArray, frames: NDArray, pixels: NDArray, y: NDArray, z: NDArray, answers: NDArray
) -> None:
    batches, size, _ = pixels.shape
    for batch in range(batches):
        rows = U[batch]
        for t in range(len(frames)):
            for i in range(size):
                for lane in range(LANES):
                    y[0, i, lane] = frames[t, pixels[batch, i, lane]]
            for q in range(0, len(z), 4):
                products = _dots(y, 0, rows, q, 0, size)
                for k in range(4):
                    store(z, (q + k,), products[k])
            for i in range(size):
                total = filled(0)
                for q in range(len(z)):
                    total += load(rows, (q, i)) * load(z, (q,))
                store(y, (0, i), total)
            for i in range(size):
                for lane in range(LANES):
                    answers[t, pixels[batch, i, lane]] += y[0, i, lane]


@compiled
def _multiply_out(U: NDArray, W: NDArray, parts: NDArray) -> None:
    """Fill the lower triangles of P and Q, given U and W with a row for each member."""
    size = parts.shape[1]
    for j in range(0, size, 4):
        for i in range(j, size):
            model = _dots(U, i, U, j, 0, U.shape[1])
            left = _dots(U, i, W, j, 0, U.shape[1])
            right = _dots(W, i, U, j, 0, U.shape[1])
            for k in range(4):
                store(parts, (0, i, j + k), model[k])
                store(parts, (1, i, j + k), left[k] + right[k])


@compiled
def _spread(parts: NDArray, shift: int, pairs: Pairs, sums: NDArray, room: NDArray) -> None:
    """Add the adjoint of `_predict`, for P and for Q, to `sums`."""
    first, second, starts, places, mixture = pairs
    for group in range(len(places)):
        start = starts[group]
        count = starts[group + 1] - start
        for k in range(count):
            i = first[start + k]
            j = second[start + k]
            times = filled(1 if i == j else 2)  # the other triangle
            store(room, (0, k), times * load(parts, (0, i, j)))
            store(room, (1, k), times * load(parts, (1, i, j)))
        place = places[group] + shift
        later = places[(group + 4) % len(places)] + shift + LANES
        for r in range(0, mixture.shape[1], 2):
            model = load(sums, (0, r, place))
            data = load(sums, (1, r, place))
            next_model = load(sums, (0, r + 1, place))
            next_data = load(sums, (1, r + 1, place))
            for k in range(4):
                prefetch(sums, (k & 1, r + k // 2, later))
            for k in range(count):
                weight = filled(mixture[np.uintp(start + k), np.uintp(r)])
                next_weight = filled(mixture[np.uintp(start + k), np.uintp(r + 1)])
                model += weight * load(room, (0, k))
                data += weight * load(room, (1, k))
                next_model += next_weight * load(room, (0, k))
                next_data += next_weight * load(room, (1, k))
            store(sums, (0, r, place), model)
            store(sums, (1, r, place), data)
            store(sums, (0, r + 1, place), next_model)
            store(sums, (1, r + 1, place), next_data)
