"""Cutting a sensing operator into blocks, one for each view and layer."""

import math
import operator
from dataclasses import replace
from functools import reduce
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from pylops import BlockDiag, HStack, LinearOperator, Restriction, VStack

from sparcom_ops.structure._block import SensingBlock
from sparcom_ops.structure._shapes import Dims, factors, frame_dims, image_dims, is_pointwise


def sensing_blocks(A: LinearOperator) -> list[list[SensingBlock]]:
    """Return the blocks of `A`: a list of layers for each view. No sensing operator is applied."""
    unlit, illumination = _without_illumination(A)
    views = _blocks(unlit)
    if illumination is None:
        return views
    plane = image_dims(A)[-2:]
    lights = illumination.reshape(len(illumination), -1, *plane)
    lights = np.broadcast_to(lights, (len(views), len(views[0]), *plane))
    return [
        [replace(block, illumination=lights[i, j]) for j, block in enumerate(view)]
        for i, view in enumerate(views)
    ]


def _blocks(A: LinearOperator) -> list[list[SensingBlock]]:
    """Cut an operator without illumination, along its own stacks wherever they allow it."""
    scale, parts = factors(A)
    image = image_dims(A)
    frame = frame_dims(A)
    if len(image) > 2 and isinstance(parts[-1], HStack):
        columns = [_blocks(scale * _product([*parts[:-1], block])) for block in parts[-1].ops]
        if len(set(map(len, columns))) == 1:
            return [list(chain(*view)) for view in zip(*columns, strict=True)]
    if len(frame) > 2 and isinstance(parts[0], VStack):
        rows = [_blocks(scale * _product([block, *parts[1:]])) for block in parts[0].ops]
        if len({len(row[0]) for row in rows}) == 1:
            return list(chain(*rows))
    whole = _product(parts)
    if len(image) <= 2 and len(frame) <= 2:
        return [[SensingBlock(scale, whole, None)]]
    # In any other arrangement, a block is the whole operator between two restrictions.
    layers = _plane_pickers(image, A.dtype)
    views = _plane_pickers(frame, A.dtype)

    def block(view: LinearOperator, layer: LinearOperator) -> SensingBlock:
        part = LinearOperator(view @ whole @ layer.H, dims=image[-2:], dimsd=frame[-2:])
        return SensingBlock(scale, part, None)

    return [[block(view, layer) for layer in layers] for view in views]


def _product(parts: list[LinearOperator]) -> LinearOperator:
    return reduce(operator.matmul, parts)


def _plane_pickers(dims: Dims, dtype: np.dtype) -> list[LinearOperator]:
    places = np.arange(math.prod(dims)).reshape(-1, math.prod(dims[-2:]))
    return [Restriction(places.size, plane, dtype=dtype) for plane in places]


def _without_illumination(A: LinearOperator) -> tuple[LinearOperator, NDArray | None]:
    """Return `A` without the diagonals that it first applies to the image, and their product.

    That illumination has a flat row for each view, or one row if all views are lit alike.
    """
    scale, parts = factors(A)
    patterns = []
    while len(parts) > 1 and is_pointwise(parts[-1]):
        last = parts.pop()
        patterns.append(last.matvec(np.ones(last.shape[1], last.dtype))[None])
    if isinstance(parts[-1], HStack | VStack | BlockDiag):
        stack, pattern = _stack_without_illumination(parts[-1])
        # Views that are lit differently stay so only if nothing mixes them afterwards.
        if pattern is not None and (len(pattern) == 1 or all(map(is_pointwise, parts[:-1]))):
            parts[-1] = stack
            patterns.append(pattern)
    if not patterns:
        return A, None
    B = _product(parts)
    return B if scale == 1 else scale * B, reduce(operator.mul, patterns)


def _stack_without_illumination(stack: LinearOperator) -> tuple[LinearOperator, NDArray | None]:
    blocks, found = zip(*map(_without_illumination, stack.ops), strict=True)
    if all(pattern is None for pattern in found):
        return stack, None
    patterns = [
        np.ones((1, block.shape[1]), np.float32) if pattern is None else pattern
        for block, pattern in zip(blocks, found, strict=True)
    ]
    # How many rows of the joint illumination each block's pattern must fill.
    if isinstance(stack, VStack):
        views = [math.prod(frame_dims(block)[:-2]) for block in blocks]
    elif isinstance(stack, HStack):
        views = [max(map(len, patterns))] * len(blocks)
    else:
        views = [1] * len(blocks)
    if any(len(pattern) not in (1, count) for pattern, count in zip(patterns, views, strict=True)):
        return stack, None
    rows = [np.broadcast_to(p, (n, p.shape[1])) for p, n in zip(patterns, views, strict=True)]
    joined = np.vstack(rows) if isinstance(stack, VStack) else np.hstack(rows)
    return type(stack)(list(blocks)), joined if (joined != joined[0]).any() else joined[:1]
