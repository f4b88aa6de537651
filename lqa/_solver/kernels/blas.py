"""SciPy's BLAS and LAPACK for kernels. A call compiles much sooner than a vectorized loop, and runs as fast.

The routines take Fortran's arguments, with numbers as values and arrays as their first element. Our matrices are
row-major, so Fortran sees their transposes: its lower triangle is our upper one, and its "leading dimension" is the
length of our rows.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from lqa._core.types import Floats
from lqa._solver.kernels.compiled import scalar

AS_IS, TRANSPOSED, LOWER, LEFT, RIGHT, NOT_UNIT = (np.uint8(ord(letter)) for letter in "NTLLRN")
# SciPy may be built with integers of 32 or 64 bits. If the low half comes first, both read a wide one alike.
_COUNT = types.int64 if sys.byteorder == "little" else types.intc


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        assert kind.layout == "C", "BLAS would misread an array that is not row-major"
        place = context.make_array(kind)(context, builder, value).data
    else:
        is_count = isinstance(kind, types.Integer) and kind.bitwidth > 8
        place = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, _COUNT) if is_count else value)
    return builder.bitcast(place, cgutils.voidptr_t)


def _item_size(context: Any, array: Any) -> int:
    return context.get_abi_sizeof(context.get_data_type(array.dtype))


def _routine(library: str, name: str, result: Any = types.void) -> Any:
    """With an integer `result`, the last argument is LAPACK's `info`, whose new value is returned."""
    symbol = f"lqa_{name}"  # by name, so that cached code finds it in a later process
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        addresses = [_address(context, builder, kind, value) for kind, value in values]
        returned = ir.DoubleType() if result == types.float64 else ir.VoidType()
        shape = ir.FunctionType(returned, [cgutils.voidptr_t] * len(addresses))
        value = builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), addresses)
        if result == types.intc:
            return builder.load(builder.bitcast(addresses[-1], cgutils.int32_t.as_pointer()))
        return value if result == types.float64 else context.get_dummy_value()

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        return result(types.StarArgTuple.from_types(arguments)), generate

    return call


daxpy, dcopy, drot, dscal = (_routine("blas", name) for name in ("daxpy", "dcopy", "drot", "dscal"))
dgemv, dsymv, dtrsv = (_routine("blas", name) for name in ("dgemv", "dsymv", "dtrsv"))
dgemm, dsyrk, dtrsm = (_routine("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
ddot, dpotrf = _routine("blas", "ddot", types.float64), _routine("lapack", "dpotrf", types.intc)


@intrinsic
def copy(typing_context: Any, target: Any, source: Any, count: Any) -> Any:
    """The first `count` entries of contiguous arrays, which may overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, of = (_address(context, builder, signature.args[k], arguments[k]) for k in range(2))
        cgutils.raw_memmove(builder, to, of, arguments[2], _item_size(context, target))
        return context.get_dummy_value()

    return types.void(target, source, types.intp), generate


@intrinsic
def clear(typing_context: Any, target: Any, count: Any) -> Any:
    """Zero the first `count` entries of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = builder.mul(arguments[1], cgutils.intp_t(_item_size(context, target)))
        cgutils.memset(builder, _address(context, builder, signature.args[0], arguments[0]), size, 0)
        return context.get_dummy_value()

    return types.void(target, types.intp), generate


@scalar
def dot(left: Floats, right: Floats, count: int) -> float:
    return ddot(count, left, 1, right, 1)


@scalar
def add_multiple(target: Floats, factor: float, source: Floats, count: int) -> None:
    daxpy(count, factor, source, 1, target, 1)


@scalar
def solve_forward(upper: Floats, count: int, side: Floats) -> None:
    """Solve U'z = side in place, with U = upper[:count, :count]."""
    dtrsv(LOWER, AS_IS, NOT_UNIT, count, upper, upper.shape[1], side, 1)


@scalar
def solve_backward(upper: Floats, count: int, side: Floats) -> None:
    """Solve Uz = side in place."""
    dtrsv(LOWER, TRANSPOSED, NOT_UNIT, count, upper, upper.shape[1], side, 1)
