"""Cutting an operator along its stacks, into a row for each view and a column for each layer.

PyLops flattens the shapes of its stacks, so those of the image and the frame are read here too.
"""

import math
from functools import reduce
from itertools import chain
from operator import add, matmul

import numpy as np
from numpy.typing import NDArray
from pylops import BlockDiag, Diagonal, HStack, Identity, LinearOperator, VStack

Dims = tuple[int, ...]
Blocks = list[list[LinearOperator]]

# PyLops does not export the classes of its expressions.
_I = Identity(1)
_PRODUCT = type(_I @ _I)
_MULTIPLE = type(2.0 * _I)
_EXPRESSIONS = (_PRODUCT, _MULTIPLE, type(_I + _I), type(_I**2), type(_I.H), type(_I.T))


def factors(A: LinearOperator) -> tuple[complex, list[LinearOperator]]:
    """Return the scalar and the operators, from left to right, whose product is `A`."""
    if isinstance(A, _MULTIPLE):
        scale, parts = factors(A.args[0])
        return scale * np.asarray(A.args[1]).item(), parts
    if isinstance(A, _PRODUCT):
        left_scale, left = factors(A.args[0])
        right_scale, right = factors(A.args[1])
        return left_scale * right_scale, left + right
    return 1.0, [A]


def is_diagonal(A: LinearOperator) -> bool:
    """Whether `A` is a `Diagonal` or an `Identity`, or is made of nothing else."""
    if isinstance(A, _EXPRESSIONS):
        return all(is_diagonal(part) for part in A.args if isinstance(part, LinearOperator))
    if isinstance(A, BlockDiag):
        return all(map(is_diagonal, A.ops))
    return isinstance(A, Diagonal | Identity) and A.shape[0] == A.shape[1]


def diagonal_of(*parts: LinearOperator) -> NDArray:
    """Return the flat diagonal of a product of diagonal operators, or 1 if there are none."""
    return reduce(np.multiply, (D.matvec(np.ones(D.shape[1])) for D in parts), np.ones(1))


def cut(A: LinearOperator) -> Blocks:
    """Return the blocks of `A`. Where its stacks do not line up, it stays whole."""
    if isinstance(A, _MULTIPLE):
        return [[A.args[1] * block for block in row] for row in cut(A.args[0])]
    if isinstance(A, _PRODUCT):
        return _product(*A.args) or [[A]]
    if isinstance(A, HStack | VStack):
        parts = [cut(part) for part in A.ops]
        if len({block.shape for part in parts for block in part[0]}) > 1:
            return [[A]]
        if isinstance(A, VStack):
            return list(chain(*parts))
        return [list(chain(*row)) for row in zip(*parts, strict=True)]
    return [[A]]


def _product(A: LinearOperator, B: LinearOperator) -> Blocks | None:
    left = cut(A)
    right = cut(B)
    if len(left[0]) == len(right):
        columns = list(zip(*right, strict=True))
        return [[reduce(add, map(matmul, row, column)) for column in columns] for row in left]
    if len(right) == 1 and (pieces := _along_diagonal(B, len(left[0]))):
        return [list(map(matmul, row, pieces)) for row in left]
    if len(left[0]) == 1 and (pieces := _along_diagonal(A, len(right))):
        return [[piece @ block for block in row] for piece, row in zip(pieces, right, strict=True)]
    return None


def _along_diagonal(A: LinearOperator, count: int) -> list[LinearOperator] | None:
    """Return the blocks of `A`, if it is block diagonal with this many equal ones."""
    if isinstance(A, BlockDiag) and [part.shape for part in A.ops] == [A.ops[0].shape] * count:
        return A.ops
    if not is_diagonal(A):
        return None
    return [Diagonal(piece, dtype=A.dtype) for piece in np.split(diagonal_of(A), count)]


def image_dims(A: LinearOperator) -> Dims:
    """Return the shape of the image that `A` takes: layers × rows × columns for an `HStack`."""
    layers = [_shape(factors(block)[1][::-1], "dims") for block in cut(A)[0]]
    return _stacked(layers, _is_stack_of_one(A, HStack)) or tuple(A.dims)


def frame_dims(A: LinearOperator) -> Dims:
    """Return the shape of the frame that `A` gives: views × rows × columns for a `VStack`."""
    views = [_shape(factors(row[0])[1], "dimsd") for row in cut(A)]
    return _stacked(views, _is_stack_of_one(A, VStack)) or tuple(A.dimsd)


def _shape(parts: list[LinearOperator], side: str) -> Dims:
    """Return the shape on one side of a product. A flat diagonal leaves it to the next part."""
    first, *others = parts
    shape = tuple(getattr(first, side))
    return _shape(others, side) if len(shape) == 1 and others and is_diagonal(first) else shape


def _stacked(shapes: list[Dims], of_one: bool) -> Dims | None:
    """Return the shape of the blocks' planes together, if they all have the same ones."""
    if len(set(shapes)) > 1 or len(shapes[0]) == 1:
        return None
    *planes, rows, columns = shapes[0]
    if len(shapes) == 1 and not of_one:
        return shapes[0]
    return len(shapes) * math.prod(planes), rows, columns


def _is_stack_of_one(A: LinearOperator, kind: type[HStack | VStack]) -> bool:
    stacks = [part for part in factors(A)[1] if isinstance(part, HStack | VStack)]
    own = any(isinstance(stack, kind) and len(stack.ops) == 1 for stack in stacks)
    return own or any(_is_stack_of_one(stack.ops[0], kind) for stack in stacks)
