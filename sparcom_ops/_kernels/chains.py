"""Separable transforms of images, as chains of sparse matrices and transpositions.

A product with a sparse matrix is a few sums of whole rows, which vectorise whatever the pattern. So
one compiled loop runs every transform here: Hartley's, wavelets and gridding.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparcom_ops._kernels.vectors import (
    GROUP,
    LANES,
    NARROWEST,
    aligned,
    sum_rows,
    transpose_block,
)
from sparcom_ops.compiling import compiled, compiled_part

#: The step of a `Chain` that swaps rows and columns.
TRANSPOSE: Final = None


class SparseStep:
    """The step ``matrix @ image``. An image of another height is first reshaped to fit."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.matrix.sum_duplicates()

    @cached_property
    def T(self) -> "SparseStep":
        """The adjoint step."""
        return SparseStep(self.matrix.T)

    @cached_property
    def table(self) -> NDArray:
        """A line for each group of rows: the `GROUP` rows, and then their taps for `sum_rows`.

        A short group is filled up with its first row, and a short line with zeros.
        """
        rows = _groups(self.matrix)
        entries = self.matrix[rows.ravel()].tocoo()
        weights = entries.data.astype(np.float32)
        weights[np.abs(weights) < 1e-12] = 0  # what would be a denormal product
        line, slot = np.divmod(entries.row.astype(np.intp), GROUP)
        width = entries.shape[1]
        read, tap = np.unique(line * width + entries.col, return_inverse=True)
        starts = np.searchsorted(read, np.arange(len(rows) + 1) * width)
        tap -= starts[line]
        taps = np.zeros((len(rows), tap.max() + 1, 1 + GROUP), np.uint32)
        taps[line, tap, 0] = entries.col
        taps[line, tap, 1 + slot] = weights.view(np.uint32)
        parts = [rows, np.diff(starts)[:, None], taps.reshape(len(taps), -1)]
        return np.hstack(parts, dtype=np.uint32, casting="unsafe")


def _groups(matrix: sparse.csr_array) -> NDArray:
    """Return groups of rows that read nearly the same columns."""
    firsts = np.append(matrix.indices, 0)[matrix.indptr[:-1]]
    order = np.argsort(firsts, kind="stable")
    # A run of rows goes on while each starts at a column that the one before it reads.
    reads = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    breaks = reads[np.roll(order, 1), firsts[order]] == 0
    places = np.arange(len(order))
    slots = (places - np.maximum.accumulate(breaks * places)) % GROUP
    groups = np.repeat(order[slots == 0, None], GROUP, axis=1)
    groups[np.cumsum(slots == 0) - 1, slots] = order
    return groups


def periodic_matrix(columns: NDArray, weights: NDArray, period: int) -> sparse.csr_array:
    """Return the matrix with these columns, which wrap around, and weights in each row."""
    rows = np.indices(columns.shape)[0]
    entries = (weights.ravel(), (rows.ravel(), columns.ravel() % period))
    return sparse.csr_array(entries, shape=(len(columns), period))


class Chain:
    """Steps that take an image of `shape` to one of `result_shape`, from first to last."""

    def __init__(self, shape: Sequence[int], steps: Sequence[SparseStep | None]) -> None:
        self.shape = height, width = tuple(shape)
        self.steps = steps
        self._is_narrow = False
        #: The most values that a step gives.
        self.room = 0
        pieces: list = []
        for step in steps:
            if step is TRANSPOSE:
                self._is_narrow |= height < NARROWEST or width < NARROWEST
                pieces.append([0, height, width])
                height, width = width, height
            else:
                width = height * width // step.matrix.shape[1]
                height = step.matrix.shape[0]
                self._is_narrow |= width < NARROWEST
                pieces += [[*step.table.shape, width], step.table.ravel()]
            self.room = max(self.room, height * width)
        self.result_shape = (height, width)
        #: The number of steps, and for each a header of three numbers and any table.
        self.program = np.concatenate([[len(steps)], *pieces], dtype=np.uint32, casting="unsafe")

    @cached_property
    def T(self) -> "Chain":
        """The adjoint chain."""
        return Chain(self.result_shape, [step and step.T for step in self.steps[::-1]])

    def __call__(self, images: NDArray) -> NDArray:
        """Return the transform of an image, or of each of a stack."""
        flat = np.ascontiguousarray(images).reshape(-1, self.shape[0] * self.shape[1])
        result = np.empty((len(flat), self.result_shape[0] * self.result_shape[1]), flat.dtype)
        self.into(flat, result)
        return result.reshape(*images.shape[:-2], *self.result_shape)

    def into(self, sources: NDArray, targets: NDArray) -> None:
        """Transform images that each begin a row, which may be longer. It can work in place."""
        if sources.dtype == np.float32 and not self._is_narrow:
            _run_each(self.program, sources, targets, workspace(self.room))
            return
        for source, target in zip(sources, targets, strict=True):
            image = source[: math.prod(self.shape)].reshape(self.shape)
            for step in self.steps:
                if step is TRANSPOSE:
                    image = image.T
                else:
                    image = step.matrix @ image.reshape(step.matrix.shape[1], -1)
            target[: image.size] = image.ravel()


def workspace(room: int) -> NDArray:
    """Return two buffers of at least `room` values, which a chain's steps take in turn."""
    return aligned(2, LANES * (room // LANES + 1))


@compiled_part
def run(program: NDArray, source: NDArray, target: NDArray, work: NDArray) -> None:
    """Run a chain's `program` on a flat image. Its last step but one writes to ``work[1]``."""
    at = np.intp(1)
    for left in range(np.intp(program[0]) - 1, -1, -1):
        result = work[left & 1] if left else target
        lines = np.intp(program[at])
        length = np.intp(program[at + 1])
        width = np.intp(program[at + 2])
        at += 3
        if not lines:
            _transpose(result, source, length, width)
        for _ in range(lines):
            rows = (program[at], program[at + 1], program[at + 2], program[at + 3])
            sum_rows(result, rows, source, width, program[at + GROUP :])
            at += length
        source = result


@compiled_part
def _transpose(target: NDArray, source: NDArray, height: np.intp, width: np.intp) -> None:
    """Transpose block by block. The last blocks overlap those before them."""
    for i in range(0, height, 2 * NARROWEST):  # two blocks write a whole cache line
        for j in range(0, width, NARROWEST):
            column = j if j < width - NARROWEST else width - NARROWEST
            for row in (i, i + NARROWEST):
                top = row if row < height - NARROWEST else height - NARROWEST
                transpose_block(target, source, (height, width), top, column)


@compiled
def _run_each(program: NDArray, sources: NDArray, targets: NDArray, work: NDArray) -> None:
    for k in range(len(sources)):
        run(program, sources[k], targets[k], work)
