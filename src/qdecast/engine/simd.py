"""Explicit vector instructions, and the small matrix products built on them.

On rows this short, the compiler's own loops spend more on overlap checks and remainders than on
arithmetic. Here every row is padded to whole vectors, so there are neither.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from qdecast.arrays import Floats
from qdecast.compiling.helpers import inlined

WIDTH = 4
_BLOCK = 4 * WIDTH

Four: TypeAlias = tuple[Any, Any, Any, Any]
"""Four vectors."""

_INDEX = ir.IntType(32)
_VECTOR, _MASK = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_INDEX, WIDTH)
_FLAGS = ["contract", "nsz"]


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"qdecast.float64x{WIDTH}")


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_vector = _VectorType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def zero(typing: Any) -> Any:
    return _vector(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at a flat index of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def add_scaled(typing: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor·value, where the factor is a number or a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        each = arguments[1]
        if each.type != _VECTOR:
            one = builder.insert_element(ir.Constant(_VECTOR, None), each, _INDEX(0))
            each = builder.shuffle_vector(one, one, _MASK(None))
        product = builder.fmul(each, arguments[2], flags=_FLAGS)
        return builder.fadd(arguments[0], product, flags=_FLAGS)

    return _vector(_vector, factor if factor == _vector else types.float64, _vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def multiply(typing: Any, first: Any, second: Any) -> Any:
    return _vector(_vector, _vector), lambda _, builder, __, arguments: builder.fmul(*arguments)


@intrinsic  # type: ignore[untyped-decorator]
def negative(typing: Any, value: Any) -> Any:
    return _vector(_vector), lambda _, builder, __, arguments: builder.fneg(*arguments)


@intrinsic  # type: ignore[untyped-decorator]
def pack(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The vector of four numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packed = ir.Constant(_VECTOR, None)
        for place, number in enumerate(arguments):
            packed = builder.insert_element(packed, number, _INDEX(place))
        return packed

    return _vector(*[types.float64] * WIDTH), emit


def _shuffler(*masks: list[int]) -> Any:
    def pick(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parts = [builder.shuffle_vector(*arguments, _MASK(mask)) for mask in masks]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(_vector, len(masks))(_vector, _vector), emit

    return intrinsic(pick)


# Each exchanges entries between two vectors, in two instructions, and undoes itself.
swap_odd = _shuffler([0, 4, 2, 6], [1, 5, 3, 7])
swap_halves = _shuffler([0, 1, 4, 5], [2, 3, 6, 7])


def _flipper(mask: list[int]) -> Any:
    def flip(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.shuffle_vector(arguments[0], arguments[0], _MASK(mask))

        return _vector(_vector), emit

    return intrinsic(flip)


# Each exchanges entries within one vector.
flip_pairs, flip_halves = _flipper([1, 0, 3, 2]), _flipper([2, 3, 0, 1])


@intrinsic  # type: ignore[untyped-decorator]
def total(typing: Any, value: Any) -> Any:
    """The sum of a vector's entries."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _INDEX(k)) for k in range(WIDTH))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_vector), emit


@inlined
def transposed(four: Four) -> Four:
    (a, b), (c, d) = swap_odd(four[0], four[1]), swap_odd(four[2], four[3])
    (a, c), (b, d) = swap_halves(a, c), swap_halves(b, d)
    return a, b, c, d


@inlined
def load_four(array: Floats, index: int, stride: int) -> Four:
    a, b = load(array, index), load(array, index + stride)
    return a, b, load(array, index + 2 * stride), load(array, index + 3 * stride)


@inlined
def store_four(array: Floats, index: int, stride: int, four: Four) -> None:
    store(array, index, four[0])
    store(array, index + stride, four[1])
    store(array, index + 2 * stride, four[2])
    store(array, index + 3 * stride, four[3])


@inlined
def mix(start: Any, a: float, b: float, c: float, d: float, four: Four) -> Any:
    half = add_scaled(add_scaled(start, a, four[0]), b, four[1])
    return add_scaled(add_scaled(half, c, four[2]), d, four[3])


@inlined
def times(m: Floats, four: Four) -> Four:
    """A 4×4 matrix times the matrix with these rows."""
    return (
        mix(zero(), m[0, 0], m[0, 1], m[0, 2], m[0, 3], four),
        mix(zero(), m[1, 0], m[1, 1], m[1, 2], m[1, 3], four),
        mix(zero(), m[2, 0], m[2, 1], m[2, 2], m[2, 3], four),
        mix(zero(), m[3, 0], m[3, 1], m[3, 2], m[3, 3], four),
    )


@inlined
def add_times(u: Four, factor: Any, v: Four) -> Four:
    a, b = add_scaled(u[0], factor, v[0]), add_scaled(u[1], factor, v[1])
    return a, b, add_scaled(u[2], factor, v[2]), add_scaled(u[3], factor, v[3])


@inlined
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@inlined
def combine_rows(factors: Floats, matrix: Floats, rows: int, columns: int, out: Floats) -> None:
    """out = factors @ matrix, for a flat matrix with padded columns."""
    # Four vectors at a time, where there are that many, share the load of each factor.
    blocked = columns - columns % _BLOCK
    for column in range(0, blocked, _BLOCK):
        # Two sets of sums, so that each addition need not wait for the last.
        even = odd = zero(), zero(), zero(), zero()
        for row in range(0, rows, 2):
            place = row * columns + column
            even = add_times(even, factors[row], load_four(matrix, place, WIDTH))
            if row + 1 < rows:
                odd = add_times(odd, factors[row + 1], load_four(matrix, place + columns, WIDTH))
        store_four(out, column, WIDTH, add_times(even, 1.0, odd))
    for column in range(blocked, columns, WIDTH):
        a = b = c = zero()
        for row in range(0, rows - 2, 3):
            a = add_scaled(a, factors[row], load(matrix, row * columns + column))
            b = add_scaled(b, factors[row + 1], load(matrix, (row + 1) * columns + column))
            c = add_scaled(c, factors[row + 2], load(matrix, (row + 2) * columns + column))
        for row in range(rows - rows % 3, rows):
            a = add_scaled(a, factors[row], load(matrix, row * columns + column))
        store(out, column, add_scaled(add_scaled(a, 1.0, b), 1.0, c))


@inlined
def add_outers(first: Floats, second: Floats, rows: int, columns: int, matrix: Floats) -> None:
    """Add two outer products to a flat matrix with padded columns, in one pass over it.

    Each of the two holds a value for each column, and then a factor for each row.
    """
    for row in range(np.uint64(rows)):
        a, b = first[np.uint64(columns) + row], second[np.uint64(columns) + row]
        for column in range(0, columns, WIDTH):
            place = np.int64(row) * columns + column
            half = add_scaled(load(matrix, place), a, load(first, column))
            store(matrix, place, add_scaled(half, b, load(second, column)))
