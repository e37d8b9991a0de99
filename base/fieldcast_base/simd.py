"""Reductions and table look-ups, in forms that LLVM turns into good vector code.

Where numba cannot express the form, the function is plain Python, and kernels use a twin of it in
portable LLVM code.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from fieldcast_base.jit import allocator, compiled_form_of, loop, scalar
from fieldcast_base.vector_math import Floats, Integers, Real, lerp

CHUNK = 512  # look-ups at a time: their scratch space then stays in the first-level cache

_INDEX, _PAIR, _FOUR = ir.IntType(32), ir.IntType(64), ir.VectorType(ir.FloatType(), 4)


class Corners(NamedTuple):
    """Scratch space for CHUNK bilinear look-ups, which take three passes.

    Given one loop, LLVM makes the whole address arithmetic scalar on processors with slow gather
    instructions. Split up, the addresses and the blending stay in vector registers.
    """

    cells: Integers  # flat index of the upper left corner
    across: Floats
    down: Floats
    upper: Floats  # left and right values, interleaved
    lower: Floats


@allocator
def new_corners() -> Corners:
    rows = np.empty((2, 3 * CHUNK + 16), np.float32)
    first, second = rows[0], rows[1]
    cells = np.empty(CHUNK, np.uint32)
    return Corners(cells, first[:CHUNK], second[:CHUNK], first[CHUNK:], second[CHUNK:])


@loop
def gather_corners(table: Floats, width: int, count: int, corners: Corners) -> None:
    """Fetch the four values round each of the first `count` cells of a flat table."""
    for i in range(count):
        cell = np.int64(corners.cells[i])
        copy_pair(table, cell, corners.upper, 2 * i)
        copy_pair(table, cell + width, corners.lower, 2 * i)


@scalar
def blend_across(corners: Corners, i: int) -> tuple[Real, Real]:
    """Return the interpolated values on the upper and the lower row."""
    left, across = np.uint64(2 * i), corners.across[i]
    right = left + np.uint64(1)
    upper, lower = corners.upper, corners.lower
    return lerp(upper[left], upper[right], across), lerp(lower[left], lower[right], across)


def larger(so_far: Real, value: Real) -> Real:
    """Return the larger value. `max` would update an array by masked stores: slow on AMD."""
    return max(so_far, value)


@scalar
def smaller(so_far: Real, value: Real) -> Real:
    return -larger(-so_far, -value)


def plus(so_far: Real, value: Real) -> Real:
    """Add in any order. The order depends on the loop's length alone, so results repeat."""
    return so_far + value


@intrinsic
def _maxnum(_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.maxnum.f{first.bitwidth}"
        function = get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 2), name)
        return builder.call(function, values, fastmath=("nnan", "nsz"))

    return first(first, first), generate


@intrinsic
def _loose_add(_context: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=("reassoc", "nsz", "contract"))

    return first(first, first), generate


@compiled_form_of(larger)
def _compiled_larger(so_far: Any, value: Any) -> Any:
    return lambda so_far, value: _maxnum(so_far, value)


@compiled_form_of(plus)
def _compiled_plus(so_far: Any, value: Any) -> Any:
    return lambda so_far, value: _loose_add(so_far, value)


def copy_pair(source: Floats, start: Any, target: Floats, to: Any) -> None:
    """Copy two values; in a kernel, as one integer, which stores fastest."""
    target[to], target[to + 1] = source[start], source[start + 1]


def lerp_four(
    table: Floats, start: Any, step: Any, across: Real, down: Real, out: Floats, to: Any
) -> None:
    """Interpolate in a table with four values to a cell, and `step` values to a row."""
    upper, lower = (
        lerp(table[at : at + 4], table[at + 4 : at + 8], across) for at in (start, start + step)
    )
    out[to : to + 4] = lerp(upper, lower, down)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, of: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


@intrinsic
def _copy_pair(_context: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        source_at, start, target_at, to = values
        pair = builder.load(_address(context, builder, source, source_at, start, _PAIR), align=4)
        builder.store(pair, _address(context, builder, target, target_at, to, _PAIR), align=4)

    return types.void(source, types.intp, target, types.intp), generate


@intrinsic
def _lerp_four(
    _context: Any, table: Any, start: Any, step: Any, across: Any, down: Any, out: Any, to: Any
) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        table_at, start, step, across, down, out_at, to = values

        def mix(first: Any, second: Any, share: Any) -> Any:
            lone = builder.insert_element(_FOUR(None), share, _INDEX(0))
            shares = builder.shuffle_vector(lone, lone, ir.VectorType(_INDEX, 4)(None))
            part = builder.fmul(builder.fsub(second, first), shares, flags=["contract"])
            return builder.fadd(first, part, flags=["contract"])

        def row(index: Any) -> Any:
            left = _address(context, builder, table, table_at, index, _FOUR)
            right = builder.gep(left, [_INDEX(1)])
            return mix(builder.load(left, align=4), builder.load(right, align=4), across)

        result = mix(row(start), row(builder.add(start, step)), down)
        builder.store(result, _address(context, builder, out, out_at, to, _FOUR), align=4)

    real, whole = types.float32, types.intp
    return types.void(table, whole, whole, real, real, out, whole), generate


@compiled_form_of(copy_pair)
def _compiled_copy_pair(*_: Any) -> Any:
    return lambda source, start, target, to: _copy_pair(source, start, target, to)


@compiled_form_of(lerp_four)
def _compiled_lerp_four(*_: Any) -> Any:
    return lambda table, start, step, across, down, out, to: _lerp_four(
        table, start, step, across, down, out, to
    )
