"""Machine instructions that Numba does not emit by itself, for use in kernels.

`add_scaled` takes about 30% off the exact fit, and `prefetch` a quarter off subtracting stars.
Both take flat indices into contiguous arrays, and check no bounds.

Numba does not notice edits to this file, so clear its cache after one.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from streaks.kernels.jit import lean_helper

LANES = 8  # of the vectors that `add_scaled` works on
FLOATS_A_FETCH = 16  # in one line of the processor's cache
_WORD = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> tuple[Any, Callable[..., None]]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _WORD, _WORD, _WORD])
        to_read, keep_close, is_data = _WORD(0), _WORD(3), _WORD(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, to_read, keep_close, is_data])

    return numba.void(array, numba.int64), emit


@intrinsic
def _add_scaled(
    typing_context: Any, sums: Any, i: Any, table: Any, j: Any, even: Any, odd: Any
) -> tuple[Any, Callable[..., None]]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _address(context, builder, sums, arguments[0], arguments[1], _VECTOR)
        source = _address(context, builder, table, arguments[2], arguments[3], _VECTOR)
        pair = _VECTOR(ir.Undefined)
        for lane, factor in enumerate(arguments[4:]):
            pair = builder.insert_element(pair, factor, _WORD(lane))
        turns = ir.VectorType(_WORD, LANES)([lane % 2 for lane in range(LANES)])
        factors = builder.shuffle_vector(pair, pair, turns)
        terms = builder.fmul(builder.load(source, align=4), factors, flags=["contract"])
        total = builder.fadd(builder.load(target, align=4), terms, flags=["contract"])
        builder.store(total, target, align=4)

    return numba.void(sums, numba.int64, table, numba.int64, numba.float32, numba.float32), emit


# `prefetch(array, i)` has memory fetched early. Any index is harmless.
prefetch = cast(Callable[[Any, int], None], _prefetch)
# `add_scaled(sums, i, table, j, a, b)` adds table[j : j + LANES] * [a, b, a, b, ...] from i on.
add_scaled = cast(Callable[..., None], _add_scaled)


@register_jitable(fastmath=True, error_model="numpy")
def inverse_root(value: np.float32) -> np.float32:
    """1 / sqrt(value), for finite values only, which lets the processor use a quicker method."""
    return np.float32(1) / np.sqrt(value)


@lean_helper
def prefetch_box(
    values: np.ndarray, variance: np.ndarray, flags: np.ndarray, x: int, y: int, radius: int
) -> None:
    """Have the pixels within `radius` of (x, y) fetched from memory, ahead of their use."""
    for row in range(y - radius, y + radius + 1):
        middle = row * values.shape[1] + x
        prefetch(flags, middle)
        for place in range(middle - radius, middle + radius + FLOATS_A_FETCH, FLOATS_A_FETCH):
            prefetch(values, place)
            prefetch(variance, place)
