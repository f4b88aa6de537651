"""A call from a kernel back to Python."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lqa._core.types import Ints
from lqa._solver.kernels.compiled import helper


class Call(NamedTuple):
    address: int
    answers: Ints  # counts the calls that have succeeded


class Callback:
    """A callback must outlive its kernel. An error cannot pass through compiled code, so is kept for `raise_any`."""

    def __init__(self, answer: Callable[[bool], None]) -> None:
        # The function leaves out `self`: a reference cycle would keep the rows alive.
        answers, errors = np.zeros(1, dtype=np.intp), list[BaseException]()

        def guarded(flag: int) -> None:
            try:
                if not errors:
                    answer(bool(flag))
                    answers[0] += 1
            except BaseException as error:
                errors.append(error)

        self._errors, self._pointer = errors, ctypes.CFUNCTYPE(None, ctypes.c_ssize_t)(guarded)
        self.call = Call(ctypes.cast(self._pointer, ctypes.c_void_p).value or 0, answers)

    def raise_any(self) -> None:
        if self._errors:
            raise self._errors.pop()


@intrinsic
def _call_at(typing_context: Any, address: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.VoidType(), [cgutils.intp_t])
        builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp), generate


@helper
def call_back(call: Call, flag: bool) -> bool:
    """Call Python, and return whether it has answered."""
    before = call.answers[0]
    _call_at(call.address, np.intp(flag))
    return call.answers[0] > before
