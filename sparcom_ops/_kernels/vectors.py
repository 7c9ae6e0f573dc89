"""Vectors of float32 for compiled loops, in LLVM's own types, which it lowers to any processor.

Numba's own vectoriser keeps partial sums in memory and checks every pair of rows for overlap, which
makes short sums several times slower, and it does not shuffle. No index is checked here.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

#: The length of a vector: one cache line, and one register on the widest processors.
LANES = 16
#: The fewest rows and columns that `sum_rows` and `transpose_block` take.
NARROWEST = 8
#: Rows that `sum_rows` sums together, so that each value loaded serves this many multiplications.
GROUP = 4

# The columns that `sum_rows` takes at once. Their running sums should fill half of the registers.
_WIDEST = 64 if "+avx512f" in codegen.get_host_cpu_features() else 16
_intrinsic: Any = intrinsic  # its own annotations count the typing context as an argument


def aligned(*shape: int) -> NDArray:
    """Return an unfilled array that starts on a cache line. A vector across two loads slowly."""
    size = math.prod(shape)
    memory = np.empty(size + LANES, np.float32)
    skip = -(memory.ctypes.data // 4) % LANES
    return memory[skip : skip + size].reshape(shape)


class _Vector(types.Type):
    pass


_VECTOR = _Vector("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _floats(LANES))


def _define_operator(symbol: Any, instruction: str) -> None:
    @infer_global(symbol)
    class Typing(ConcreteTemplate):
        cases = (_VECTOR(_VECTOR, _VECTOR),)

    @lower_builtin(symbol, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


def _floats(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _repeated(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(_floats(width)(None), value, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * width)


def _vector_at(builder: Any, start: Any, offset: Any, width: int) -> Any:
    return builder.bitcast(builder.gep(start, [offset]), _floats(width).as_pointer())


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the arguments, with the address of its first value in the place of each array."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _indexed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of the vector ``array[index]``. A last index that is left out is 0."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1])
    index += [cgutils.intp_t(0)] * (kind.ndim - len(index))
    first = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(first, _floats(LANES).as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the vector that starts at ``array[index]`` and runs along the last axis."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_indexed(context, builder, signature, arguments), align=4)

    return _VECTOR(array, types.UniTuple(types.intp, len(index))), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector where `load` would read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _indexed(context, builder, signature, arguments), align=4)

    return types.void(array, types.UniTuple(types.intp, len(index)), _VECTOR), generate


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring a vector into the cache. It may lie past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(
            _indexed(context, builder, signature, arguments), cgutils.voidptr_t
        )
        form = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # to read, as data

    return types.void(array, types.UniTuple(types.intp, len(index))), generate


@_intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0], LANES)

    return _VECTOR(types.float32), generate


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c`` for scalars, in an order that is never changed.

    Numba optimises a loop anew for each caller and may reorder a plain sum differently each time.
    Which copy runs depends on what was cached, so two processes would differ in their last bits.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        form = ir.FunctionType(kind, [kind] * 3)
        function = builder.module.declare_intrinsic("llvm.fmuladd", [kind], form)
        return builder.call(function, arguments)

    return c(c, c, c), generate


@_intrinsic
def sum_rows(_: Any, target: Any, rows: Any, source: Any, width: Any, taps: Any) -> Any:
    """Set the `GROUP` `rows` of `target` to weighted sums of the rows of `source`.

    Both are images of this `width`. `taps` starts with their number, and then holds for each a row
    of `source` and the bits of its `GROUP` weights.
    """
    return types.void(target, rows, source, types.intp, taps), _sum_rows


def _sum_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    target, rows, source, size, taps = _addresses(context, builder, signature, arguments)
    index = cgutils.intp_t

    def entry(start: Any, offset: int) -> Any:
        return builder.load(builder.gep(start, [index(offset)]))

    def in_row(image: Any, row: Any, first: Any, width: int) -> Any:
        offset = builder.add(builder.mul(builder.zext(row, index), size), first)
        return _vector_at(builder, image, offset, width)

    def sum_columns(first: Any, width: int) -> None:
        sums = [cgutils.alloca_once_value(builder, _floats(width)(None)) for _ in range(GROUP)]
        with cgutils.for_range(builder, builder.zext(entry(taps, 0), index)) as loop:
            tap = builder.gep(taps, [builder.mul(loop.index, index(1 + GROUP))])
            values = builder.load(in_row(source, entry(tap, 1), first, width), align=4)
            for k, running in enumerate(sums):
                weight = builder.bitcast(entry(tap, 2 + k), ir.FloatType())
                term = builder.fmul(_repeated(builder, weight, width), values, flags=["contract"])
                total = builder.fadd(builder.load(running), term, flags=["contract"])
                builder.store(total, running)
        for k in range(GROUP):
            place = in_row(target, builder.extract_value(rows, k), first, width)
            builder.store(builder.load(sums[k]), place, align=4)

    # Wide vectors go first, while they are over half full. The last may overlap the one before.
    done = cgutils.alloca_once_value(builder, index(0))
    for width in sorted({_WIDEST, _WIDEST // 2, NARROWEST}, reverse=True):
        last = builder.sub(size, index(width))
        end = size if width == NARROWEST else builder.sub(size, index(width // 2))
        end = builder.select(builder.icmp_signed("<", last, index(0)), index(0), end)
        with cgutils.for_range_slice(builder, builder.load(done), end, index(width)) as (first, _):
            sum_columns(builder.select(builder.icmp_signed("<", first, last), first, last), width)
            builder.store(builder.add(first, index(width)), done)


@_intrinsic
def transpose_block(_: Any, target: Any, source: Any, shape: Any, i: Any, j: Any) -> Any:
    """Move `NARROWEST`² values from ``source[i, j]`` on to ``target[j, i]``, given its `shape`."""
    sides = types.UniTuple(types.intp, 2)
    return types.void(target, source, sides, types.intp, types.intp), _transpose_block


def _transpose_block(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    target, source, shape, i, j = _addresses(context, builder, signature, arguments)
    height, width = cgutils.unpack_tuple(builder, shape)

    def line(image: Any, length: Any, row: Any, step: int, column: Any) -> Any:
        start = builder.mul(builder.add(row, row.type(step)), length)
        return _vector_at(builder, image, builder.add(start, column), NARROWEST)

    lines = [builder.load(line(source, width, i, k, j), align=4) for k in range(NARROWEST)]
    zipped = [k // 2 + k % 2 * NARROWEST for k in range(2 * NARROWEST)]
    halves = (zipped[:NARROWEST], zipped[NARROWEST:])
    for _ in range(3):  # three perfect shuffles transpose eight vectors
        pairs = zip(lines[: NARROWEST // 2], lines[NARROWEST // 2 :], strict=True)
        lines = [_shuffle(builder, a, b, half) for a, b in pairs for half in halves]
    for k, values in enumerate(lines):
        builder.store(values, line(target, height, j, k, i), align=4)
