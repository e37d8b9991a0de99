"""Explicit vectors, for loops that read tables, which LLVM does not vectorise well by itself.

A loop goes LANES elements at a time, and reads like a loop over one: vectors take arithmetic, `<`,
`>`, `min` and `max`, mixed with plain numbers. Each element is a float32, an int32 or a flag. With
the compiler off, LANES is 1 and these functions are the plain Python that they show.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types

from fieldcast_base.jit import scalar
from fieldcast_base.vector_code import (
    FLOAT,
    INT,
    LANES,
    LONG,
    REALS,
    WHOLES,
    CallWriter,
    common,
    compiled,
    vector_of,
)
from fieldcast_base.vector_math import Integers

Vector: TypeAlias = Any

_FLAG_BITS = np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1
_SET_LANES = np.argsort(1 - _FLAG_BITS, kind="stable").astype(np.int32).ravel()
_SET_COUNTS = _FLAG_BITS.sum(axis=1)


def _converted(result: Any, instruction: str, element: Any) -> Any:
    kind = ir.VectorType(element, LANES)
    return compiled(
        lambda vector: result, lambda code, vector: getattr(code.builder, instruction)(vector, kind)
    )


def _built_in(name: str) -> Any:
    return compiled(lambda vector: vector, lambda code, vector: code.call(name, vector))


@compiled(lambda array, start: vector_of(array), CallWriter.load)
def load(array: np.ndarray, start: int) -> Vector:
    """Return the elements from `start`. The array must hold them all."""
    return array[start]


@compiled(lambda array, start, vector: types.none, CallWriter.store)
def store(array: np.ndarray, start: int, vector: Vector) -> None:
    """Write the elements from `start`. The array must have room for them all."""
    array[start] = vector


@compiled(lambda table, indices: vector_of(table), CallWriter.take)
def take(table: np.ndarray, indices: Vector | Integers) -> Vector:
    """Return the elements at a vector of indices, or at the first LANES of an array of them.

    It is faster to store many indices first, and to take from the array in a second loop.
    """
    return table[np.ravel(indices)[0]]


@compiled(lambda table, indices: types.UniTuple(vector_of(table), 2), CallWriter.take_pairs)
def take_pair(table: np.ndarray, indices: Vector | Integers) -> tuple[Vector, Vector]:
    """Return the elements at some indices, and those after them."""
    return take(table, indices), take(table[1:], indices)


@compiled(lambda table, indices, width: types.UniTuple(vector_of(table), 4), CallWriter.take_pairs)
def take_square(table: np.ndarray, indices: Vector | Integers, width: int) -> tuple[Vector, ...]:
    """Return the pairs at some indices of a flat raster, and the pairs under them."""
    return *take_pair(table, indices), *take_pair(table[width:], indices)


@compiled(
    lambda number: vector_of(number),
    lambda code, number: code.spread(number, code.kinds[0], vector_of(code.kinds[0])),
)
def spread(number: Any) -> Vector:
    """Return a number in every lane."""
    return number


@compiled(lambda: WHOLES, lambda _: ir.VectorType(INT, LANES)(list(range(LANES))))
def lane_numbers() -> Vector:
    return np.int32(0)


@compiled(
    lambda vector, lane: vector.dtype, lambda code, *values: code.builder.extract_element(*values)
)
def in_lane(vector: Vector, lane: int) -> Any:
    return vector


@_converted(WHOLES, "fptosi", INT)
def truncated(vector: Vector) -> Vector:
    return np.int32(vector)


@_converted(REALS, "sitofp", FLOAT)
def as_real(vector: Vector) -> Vector:
    return np.float32(vector)


@_converted(WHOLES, "bitcast", INT)
def bits_of(vector: Vector) -> Vector:
    return np.float32(vector).view(np.int32)


@_converted(REALS, "bitcast", FLOAT)
def from_bits(vector: Vector) -> Vector:
    return np.int32(vector).view(np.float32)


@_built_in("ceil")
def ceiling(vector: Vector) -> Vector:
    return np.ceil(vector)


@_built_in("floor")
def floored(vector: Vector) -> Vector:
    return np.floor(vector)


@_built_in("ctpop")
def bit_count(vector: Vector) -> Vector:
    return np.int32((int(vector) & 0xFFFFFFFF).bit_count())


@compiled(
    lambda flags, if_set, otherwise: common(if_set, otherwise),
    lambda code, flags, *values: code.builder.select(flags, *code.operands(*values)),
)
def where(flags: Vector, if_set: Vector, otherwise: Vector) -> Vector:
    return if_set if flags else otherwise


@compiled(
    lambda flags: types.int64,
    lambda code, flags: code.builder.zext(code.builder.bitcast(flags, ir.IntType(LANES)), LONG),
)
def as_bits(flags: Vector) -> int:
    """Return a number with one bit for each lane, the first lane lowest."""
    return int(flags)


@scalar
def load_some(array: np.ndarray, start: int) -> Vector:
    """Return the elements from `start`. Lanes past the end repeat the last element."""
    if start + LANES <= array.size:
        return load(array, start)
    return take(array, min(lane_numbers() + start, array.size - 1))


@scalar
def store_some(array: np.ndarray, start: int, vector: Vector) -> None:
    """Write the elements from `start`. Lanes past the end are dropped."""
    if start + LANES <= array.size:
        store(array, start, vector)
    else:
        for lane in range(array.size - start):
            array[start + lane] = in_lane(vector, lane)


@scalar
def list_set(flags: Vector, start: int, listed: Integers, count: int) -> int:
    """Append `start` plus the number of each set lane to a list, and return its new length.

    The list needs room for LANES more.
    """
    bits = np.uint64(as_bits(flags))
    store(listed, count, load(_SET_LANES, bits * np.uint64(LANES)) + start)
    return count + _SET_COUNTS[bits]
