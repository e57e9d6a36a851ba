"""Compile a subroutine to LLVM's intermediate code only, for the kernel that calls it to finish.

Numba links each function with all that it calls, optimises the whole, and turns it into machine
code. A subroutine five calls deep is then worked over six times. This builds on Numba's private
names, so `jit` goes without it if the module fails.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import Linkage, parse_assembly
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_DEFINED_ELSEWHERE = '@"{}" = available_externally global i8 0\n'


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that can only be linked into other code, and then needs its `callees` beside it."""

    def callees(self) -> list[Any]:
        """Return all that it calls, each after a caller. The linker drops what is not called."""
        return list(dict.fromkeys(self._linking_libraries))

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """Numba's first round of passes removes reference counts, of which kernels have none."""

    def _optimize_final_module(self) -> None:
        # Only the kernel calls its subroutines, so LLVM may drop the arguments that they ignore.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        # The loops that matter are vector code already, so more effort would only take time.
        passes = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)
        manager.run(self._final_module, *builder)

    def _get_module_for_linking(self) -> Any:
        """Return the names alone. Only Python calls a kernel, and its code is slow to read back."""
        symbols = [*self._final_module.functions, *self._final_module.global_variables]
        defined = [symbol.name for symbol in symbols if symbol.name and not symbol.is_declaration]
        return parse_assembly("".join(_DEFINED_ELSEWHERE.format(name) for name in defined))


class KernelCompiler(Compiler):  # type: ignore[misc]
    """Compiles a kernel with one round of optimisation."""

    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        if library is None and hasattr(context.codegen(), "_module_pass_manager"):
            library = _OptimisedOnce(context.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing_context, context, library, *rest)


def _compile(
    function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    try:
        flags, context = Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, {**options, "nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Unfinished(context.codegen(), function.__name__)
        return compile_extra(
            cpu_target.typing_context, context, function, arguments, None, flags, {}, library
        )
    except NumbaError:
        raise
    except Exception:  # Numba has changed, so do it the slow way
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile(arguments)
        return dispatcher.overloads[arguments]


def register(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a function, with positional arguments."""
    results: dict[tuple[Any, ...], Any] = {}

    def compiled(arguments: Any) -> Any:
        arguments = tuple(map(types.unliteral, arguments))  # or each number would compile anew
        if arguments not in results:
            results[arguments] = _compile(function, arguments, options)
        return results[arguments]

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return compiled(arguments).signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        callees = result.library.callees() if isinstance(result.library, _Unfinished) else []
        context.add_linking_libs([result.library, *callees])
        return context.call_internal(builder, result.fndesc, result.signature, values)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)
