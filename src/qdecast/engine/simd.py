"""Small matrix products in explicit vector instructions.

On rows this short, the compiler's own loops spend more on overlap checks and remainders than on
arithmetic. Here every row is padded to whole vectors, so there are neither.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from qdecast.arrays import Floats
from qdecast.engine.compile import inlined, shared

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"qdecast.float64x{WIDTH}")


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_vector = _VectorType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _zero(typing: Any) -> Any:
    return _vector(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic  # type: ignore[untyped-decorator]
def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def _add_scaled(typing: Any, total: Any, factor: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(ir.Constant(_VECTOR, None), arguments[1], ir.IntType(32)(0))
        each = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))
        product = builder.fmul(each, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _vector(_vector, types.float64, _vector), emit


@inlined
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@shared
def aligned(rows: int, columns: int) -> Floats:
    """An empty table that starts on a cache line. A vector that straddles two costs double."""
    if columns < WIDTH:
        return np.empty((rows, columns))
    flat = np.empty(rows * columns + WIDTH)
    skip = -np.int64(flat.ctypes.data // 8) % WIDTH
    return flat[skip : skip + rows * columns].reshape(rows, columns)


@shared
def aligned_zeros(rows: int, columns: int) -> Floats:
    table = aligned(rows, columns)
    table.fill(0.0)
    return table


@inlined
def combine_rows(factors: Floats, matrix: Floats, rows: int, columns: int, out: Floats) -> None:
    """out = factors @ matrix, for a flat matrix with padded columns."""
    for column in range(0, columns, WIDTH):
        # Three sums, so that each addition need not wait for the last.
        a = b = c = _zero()
        for row in range(0, rows - 2, 3):
            a = _add_scaled(a, factors[row], _load(matrix, row * columns + column))
            b = _add_scaled(b, factors[row + 1], _load(matrix, (row + 1) * columns + column))
            c = _add_scaled(c, factors[row + 2], _load(matrix, (row + 2) * columns + column))
        for row in range(rows - rows % 3, rows):
            a = _add_scaled(a, factors[row], _load(matrix, row * columns + column))
        _store(out, column, _add_scaled(_add_scaled(a, 1.0, b), 1.0, c))


@inlined
def add_outer(factors: Floats, values: Floats, rows: int, columns: int, matrix: Floats) -> None:
    """matrix += outer(factors, values), for a flat matrix with padded columns."""
    for column in range(0, columns, WIDTH):
        part = _load(values, column)
        for row in range(rows):
            place = row * columns + column
            _store(matrix, place, _add_scaled(_load(matrix, place), factors[row], part))
