"""Arrays whose shapes the compiler can see, so that it unrolls the loops over small ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from qdecast.arrays import Floats
from qdecast.engine.simd import padded

_CACHE_LINE = 64
_INDEX = ir.IntType(64)


def empty(shape: tuple[int, ...]) -> Floats:
    """In a kernel it starts on a cache line. A vector that straddles two costs double."""
    return np.empty(shape)


def zeros(shape: tuple[int, ...]) -> Floats:
    return np.zeros(shape)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], owner: Any) -> Any:
    strides = [_INDEX(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=_INDEX(8), meminfo=owner
    )
    return array._getvalue()


def _allocator(plain: Callable[[tuple[int, ...]], Floats], cleared: bool) -> None:
    type_callable(plain)(lambda _: lambda shape: types.Array(types.float64, len(shape), "C"))

    @lower_builtin(plain, types.BaseTuple)  # type: ignore[untyped-decorator]
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = cgutils.unpack_tuple(builder, arguments[0])
        size = reduce(builder.mul, shape, _INDEX(8))
        owner = context.nrt.meminfo_alloc_aligned(builder, size, _CACHE_LINE)
        data = context.nrt.meminfo_data(builder, owner)
        if cleared:
            cgutils.memset(builder, data, size, 0)
        data = builder.bitcast(data, ir.DoubleType().as_pointer())
        return _array(context, builder, signature.return_type, data, shape, owner)


_allocator(empty, cleared=False)
_allocator(zeros, cleared=True)


@intrinsic  # type: ignore[untyped-decorator]
def scratch(typing: Any, spare: Any, unrolled: Any) -> Any:
    """Room for 3ⁿ numbers on the stack if n is unrolled, or else the `spare` array.

    The compiler can keep a stack's numbers in registers, and drop those that are never read.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not len(unrolled):
            return arguments[0]
        size = padded(3 ** len(unrolled))
        with builder.goto_entry_block():
            room = builder.alloca(ir.DoubleType(), size)
        return _array(context, builder, spare, room, [_INDEX(size)], None)

    return spare(spare, unrolled), emit
