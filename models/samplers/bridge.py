"""The two C functions through which nutpie calls any compiled density.

Every density has one signature, (point, floats, longs, ints) -> [logp, gradient, values], and is
reached through its address. So these two are compiled once and cached, where wrapping each density
in its own C function would cost seconds in every process.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...data.arrays import Array
from ..caches import cached

ARGUMENTS = (types.float64[::1], types.float64[::1], types.int64[::1], types.int32[::1])
_RESULT = types.float64[:]
_DOUBLES = types.CPointer(types.float64)
_TABLE = types.CPointer(types.int64)


def address_table(compiled: Any, buffers: tuple[Array, ...]) -> Array:
    """The address of a compiled Numba function, then each buffer's address and length."""
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return np.array([address, *(n for b in buffers for n in (b.ctypes.data, b.size))], np.int64)


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def _call(_: Any, address: Any, point: Any, floats: Any, longs: Any, ints: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = ir.PointerType(convention.get_function_type(_RESULT, ARGUMENTS))
        callee = builder.inttoptr(values[0], kind)
        status, result = convention.call_function(builder, callee, _RESULT, ARGUMENTS, values[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return _RESULT(address, *ARGUMENTS), generate


@cached(numba.njit)
def _evaluate(size: int, point: Any, table: Any) -> Array:
    floats = numba.carray(_pointer(table[1]), table[2], np.float64)
    longs = numba.carray(_pointer(table[3]), table[4], np.int64)
    ints = numba.carray(_pointer(table[5]), table[6], np.int32)
    return _call(table[0], numba.carray(point, size).copy(), floats, longs, ints)


@cached(numba.cfunc, types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE))
def logp_and_gradient(size: int, point: Any, gradient: Any, logp: Any, table: Any) -> int:
    """Returns 0, or a positive code that nutpie takes as a point to step back from."""
    try:
        result = _evaluate(size, point, table)
    except Exception:
        return 1
    logp[0] = result[0]
    for index in range(size):
        gradient[index] = result[index + 1]
    for index in range(size + 1):
        if not np.isfinite(result[index]):
            return 3
    return 0


@cached(numba.cfunc, types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _TABLE))
def expand(size: int, kept: int, point: Any, values: Any, table: Any) -> int:
    """Write the variables' values at a point."""
    try:
        result = _evaluate(size, point, table)
    except Exception:
        return -2
    for index in range(kept):
        values[index] = result[size + 1 + index]
    return 0
