"""Two operations on float32 images, written in LLVM's vector types for compiled loops to call.

Numba's own vectoriser stores each partial sum and checks every pair of rows for overlap, which is
slow for sums this short, and it does not shuffle. LLVM lowers these vectors to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

#: The fewest rows and columns that an image may have.
LANES = 8
#: One entry of a sparse matrix.
ENTRY = np.dtype([("column", np.uint32), ("weight", np.float32)], align=True)

_IMAGE = types.Array(types.float32, 2, "C", readonly=True)


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _vector_at(builder: Any, array: Any, index: Any, width: int) -> Any:
    vector = ir.VectorType(ir.FloatType(), width)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _sum_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    total, source, matrix, i = _unpack(context, builder, signature, arguments)
    size, taps = total.nitems, builder.extract_value(matrix.shape, 1)
    entry = ir.LiteralStructType([ir.IntType(32), ir.FloatType()])
    entries = builder.bitcast(builder.gep(matrix.data, [builder.mul(i, taps)]), entry.as_pointer())

    def sum_columns(first: Any, width: int) -> None:
        zeros = ir.VectorType(ir.FloatType(), width)(None)
        running = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, taps) as tap:
            row, weight = (
                builder.load(builder.gep(entries, [tap.index, ir.IntType(32)(field)]))
                for field in (0, 1)
            )
            start = builder.add(builder.mul(builder.zext(row, i.type), size), first)
            single = builder.insert_element(zeros, weight, i.type(0))
            values = builder.load(_vector_at(builder, source, start, width), align=4)
            term = builder.fmul(
                _shuffle(builder, single, single, [0] * width), values, flags=["contract"]
            )
            builder.store(builder.fadd(builder.load(running), term, flags=["contract"]), running)
        builder.store(builder.load(running), _vector_at(builder, total, first, width), align=4)

    # Wide vectors go first. The last narrow one may overlap the one before it.
    done, last = i.type(0), builder.sub(size, i.type(LANES))
    for width in (64, 32):
        end = builder.and_(size, i.type(-width))
        with cgutils.for_range_slice(builder, done, end, i.type(width)) as (first, _):
            sum_columns(first, width)
        done = end
    with cgutils.for_range_slice(builder, done, size, i.type(LANES)) as (first, _):
        sum_columns(builder.select(builder.icmp_signed("<", first, last), first, last), LANES)


def _transpose_block(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    target, source, i, j = _unpack(context, builder, signature, arguments)

    def line(array: Any, row: Any, step: int, column: Any) -> Any:
        start = builder.mul(builder.add(row, row.type(step)), builder.extract_value(array.shape, 1))
        return _vector_at(builder, array, builder.add(start, column), LANES)

    lines = [builder.load(line(source, i, k, j), align=4) for k in range(LANES)]
    zipped = [k // 2 + k % 2 * LANES for k in range(2 * LANES)]
    for _ in range(3):  # three perfect shuffles transpose eight vectors
        pairs = zip(lines[: LANES // 2], lines[LANES // 2 :], strict=True)
        lines = [
            _shuffle(builder, a, b, half)
            for a, b in pairs
            for half in (zipped[:LANES], zipped[LANES:])
        ]
    for k, values in enumerate(lines):
        builder.store(values, line(target, j, k, i), align=4)


def _typed_sum(_: Any, total: Any, source: Any, matrix: Any, i: Any) -> Any:
    entries = types.Array(from_dtype(ENTRY), 2, "C")
    return types.void(types.float32[::1], _IMAGE, entries, types.intp), _sum_rows


def _typed_transpose(_: Any, target: Any, source: Any, i: Any, j: Any) -> Any:
    return types.void(types.float32[:, ::1], _IMAGE, types.intp, types.intp), _transpose_block


#: ``sum_rows(total, source, matrix, i)`` sets `total` to row `i` of ``matrix @ source``.
sum_rows: Any = intrinsic(_typed_sum)
#: ``transpose_block(target, source, i, j)`` moves the LANES² values from ``source[i, j]`` on.
transpose_block: Any = intrinsic(_typed_transpose)
