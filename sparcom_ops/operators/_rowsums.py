"""Weighted sums of a float32 image's rows, kept in vector registers.

Numba's own vectoriser stores each partial sum and checks every pair of rows for overlap, which
is slow for sums this short. LLVM lowers the vector types here to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: The fewest columns that an image may have.
NARROWEST = 8


def _typed(_: Any, total: Any, source: Any, rows: Any, weights: Any, i: Any) -> Any:
    image = types.Array(types.float32, 2, "C", readonly=True)
    takes = (types.float32[::1], image, types.uint32[:, ::1], image, types.intp)
    return types.void(*takes), _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    *arrays, i = arguments
    total, source, rows, weights = (
        context.make_array(kind)(context, builder, array)
        for kind, array in zip(signature.args, arrays, strict=False)
    )
    size, taps = total.nitems, builder.extract_value(rows.shape, 1)
    rows, weights = (builder.gep(a.data, [builder.mul(i, taps)]) for a in (rows, weights))

    def sum_columns(first: Any, width: int) -> None:
        vector, lanes = (ir.VectorType(kind, width) for kind in (ir.FloatType(), ir.IntType(32)))

        def vector_at(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        running = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, taps) as tap:
            row, weight = (builder.load(builder.gep(a, [tap.index])) for a in (rows, weights))
            start = builder.add(builder.mul(builder.zext(row, i.type), size), first)
            single = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
            repeated = builder.shuffle_vector(single, single, lanes(None))
            values = builder.load(vector_at(source, start), align=4)
            term = builder.fmul(repeated, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(running), term, flags=["contract"]), running)
        builder.store(builder.load(running), vector_at(total, first), align=4)

    # Wide vectors go first. The last narrow one may overlap the one before it.
    done, last = i.type(0), builder.sub(size, i.type(NARROWEST))
    for width in (64, 32):
        end = builder.and_(size, i.type(-width))
        with cgutils.for_range_slice(builder, done, end, i.type(width)) as (first, _):
            sum_columns(first, width)
        done = end
    with cgutils.for_range_slice(builder, done, size, i.type(NARROWEST)) as (first, _):
        sum_columns(builder.select(builder.icmp_signed("<", first, last), first, last), NARROWEST)


#: In a compiled loop, ``sum_rows(total, source, rows, weights, i)`` sets `total` to
#: ``weights[i] @ source[rows[i]]``.
sum_rows: Any = intrinsic(_typed)
