"""Calls between compiled functions that cost little time to compile.

numba optimizes each function and makes machine code of it, together with all that it calls, and passes a tuple as
all of its numbers. For a kernel with several levels of helpers and some fifty arrays, that takes much longer
than what is done here: a helper is only translated, and is optimized once, as part of its kernel; and a tuple of tuples
is passed by its address.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, codegen, compiler, cpu
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

# Reordered sums let loops vectorize. NaN and infinity keep their meaning.
FAST_MATH = {"reassoc", "contract"}


class _Unoptimized(codegen.JITCodeLibrary):
    attributes: tuple[str, ...] = ()  # LLVM's, for the function

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Address(types.Type):
    def __init__(self, owner: Any) -> None:
        self.owner, self.instance_class = owner, owner.instance_class
        super().__init__(f"&{owner.name}")

    @property
    def key(self) -> Any:
        return self.owner


@register_model(_Address)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Address) -> None:
        super().__init__(manager, kind, manager.lookup(kind.owner).get_value_type().as_pointer())


def _as_passed(kind: Any) -> Any:
    is_nested = isinstance(kind, types.NamedTuple) and any(isinstance(field, types.BaseTuple) for field in kind)
    return _Address(kind) if is_nested else types.unliteral(kind)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Address

    def generic_resolve(self, kind: _Address, name: str) -> Any:
        return _as_passed(kind.owner[kind.owner.fields.index(name)])


@lower_getattr_generic(_Address)
def _read_field(context: Any, builder: Any, kind: _Address, value: Any, name: str) -> Any:
    position = kind.owner.fields.index(name)
    address = cgutils.gep_inbounds(builder, value, 0, position)
    return address if isinstance(_as_passed(kind.owner[position]), _Address) else builder.load(address)


@functools.cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.fastmath = False, "numpy", cpu.FastMathOptions(FAST_MATH)
    context = cpu_target.target_context
    library = _Unoptimized(context.codegen(), function.__name__)
    # Most loops only keep books. Unrolling or vectorizing them would gain nothing, and is slow to compile.
    library.attributes = getattr(function, "attributes", ("noinline", "optsize"))
    with global_compiler_lock:
        return compiler.compile_extra(cpu_target.typing_context, context, function, kinds, None, flags, {}, library)


def linked(choose: Callable[[Any], Callable[..., Any]]) -> Any:
    """What kernels can call. `choose` gives the function to run, from the type of the first argument."""

    @intrinsic
    def call(typing_context: Any, *arguments: Any) -> Any:
        result = _translated(choose(arguments[0]), tuple(map(_as_passed, arguments)))

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            given = zip(signature.args[0], result.signature.args, cgutils.unpack_tuple(builder, packed[0]), strict=True)
            values = [
                cgutils.alloca_once_value(builder, value)
                if isinstance(wanted, _Address) and kind != wanted
                else context.cast(builder, value, kind, wanted)
                for kind, wanted, value in given
            ]
            context.add_linking_libs([result.library])
            return context.call_internal_no_propagate(builder, result.fndesc, result.signature, values)[1]

        return result.signature.return_type(types.StarArgTuple.from_types(arguments)), generate

    return call
