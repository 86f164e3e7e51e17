"""Links device functions, which are ordinary Numba functions, into one LLVM module.

Numba's own ways are slow for this. Compiled separately, each is optimised and turned into machine code
together with all that it calls; and inlining them in Numba's IR takes time quadratic in their size.
"""

import typing
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.extending import intrinsic

from fastsim.simd.instructions import Builder, Value
from fastsim.simd.vector import Compiled, mask, vector

# What the module under construction holds so far. Numba compiles one function at a time.
_linked: dict[tuple[Compiled, tuple[Any, ...]], Any] = {}
_helpers: set[str] = set()


def device_function(function: Compiled, *, is_outermost: bool = False) -> Compiled:
    """Makes `function` callable from others of its kind, and inlined there. Its annotation types its result."""
    returns = _numba_type(function.__annotations__["return"])

    def generate(context: Any, builder: Builder, signature: Any, packed: list[Value]) -> Value:
        inner = returns(*signature.args[0])
        library = context.active_code_library
        if is_outermost:
            _linked.clear()
            _helpers.clear()
        if (function, inner.args) not in _linked:
            _linked[function, inner.args] = compiler.compile_internal(
                context.typing_context, context, library, function, inner.args, returns, _flags(), locals={}
            ).fndesc
        description = _linked[function, inner.args]
        if is_outermost:
            # So that LLVM drops what it has inlined, and kernels do not see each other's helpers.
            for each in library._final_module.functions:
                if not each.is_declaration:
                    each.linkage = "linkonce_odr" if each.name == description.mangled_name else "internal"
        args = cgutils.unpack_tuple(builder, packed[0], len(inner.args))
        return context.call_internal_no_propagate(builder, description, inner, args)[1]

    def declare(typing_context: Any, *args: Any) -> Any:
        return returns(types.StarArgTuple.from_types([types.unliteral(arg) for arg in args])), generate

    compiled: Compiled = intrinsic(declare)
    return compiled


def _flags() -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.error_model = True, "numpy"
    return flags


def _numba_type(annotation: Any) -> Any:
    if typing.get_origin(annotation) is tuple:
        return types.Tuple([_numba_type(each) for each in typing.get_args(annotation)])
    if typing.get_origin(annotation) is typing.Annotated:
        return {"vector": vector, "mask": mask}[typing.get_args(annotation)[1]]
    return {None: types.void, bool: types.boolean}[annotation]


def call_helper(
    builder: Builder, name: str, returns: Any, args: list[Value], define: Callable[[Builder], None]
) -> Value:
    """Calls a function that is never inlined, and that the whole module shares. `define` emits its body, once."""
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(returns, [arg.type for arg in args]), name
    )
    if name not in _helpers:
        _helpers.add(name)
        function.attributes.add("noinline")
        function.attributes.add("nounwind")
        for argument in function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        define(ir.IRBuilder(function.append_basic_block()))
    return builder.call(function, args)
