"""How kernels are joined into one piece of machine code.

Numba would optimise every function, turn it into machine code, and then do both again inside each of its
callers. Here each function is only translated to LLVM's language, once, and whatever Python calls is
optimised as a whole.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.extending import lower_builtin

from mess_env.jit.pipeline import FunctionCompiler
from mess_env.jit.references import as_passed

OPTIONS: dict[str, Any] = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CONFIG: Any = numba.config


class _Library(JITCodeLibrary):
    """Leaves all optimising to the end."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _FunctionLibrary(_Library):
    """Holds one function, and names the libraries that it calls."""

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        found: dict[Any, None] = {self: None}
        for callee in self._linking_libraries:
            found |= dict.fromkeys(
                callee.with_callees() if isinstance(callee, _FunctionLibrary) else [callee]
            )
        return list(found)


class _EntryLibrary(_Library):
    """Holds a kernel that Python calls, with private copies of all the functions that it reaches."""

    def _optimize_final_module(self) -> None:
        """One round of LLVM's passes, without unrolling: most loops are short, and gain nothing from it."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(_CONFIG.OPT), 2))
        tuning.loop_vectorization = bool(_CONFIG.LOOP_VECTORIZE)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class EntryCompiler(compiler.Compiler):
    """Numba's pipeline for a kernel that Python calls."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _EntryLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def allow_calls(name: Callable[..., Any], function: Callable[..., Any], inline: bool) -> None:
    """Let compiled code call `function` through the object `name`, with positional arguments."""
    results: dict[tuple[Any, ...], Any] = {}

    class Call(AbstractTemplate):
        key = name

        def generic(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
            args = tuple(map(as_passed, args))
            if args not in results:
                results[args] = _translate(function, args, inline)
            return results[args].signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = results[tuple(signature.args)]
        context.add_linking_libs(result.library.with_callees())
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(name, types.Function(infer(Call)))
    lower_builtin(name, types.VarArg(types.Any))(lower)


@global_compiler_lock
def _translate(function: Callable[..., Any], args: tuple[Any, ...], inline: bool) -> Any:
    flags, target = compiler.Flags(), cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, OPTIONS | {"forceinline": inline})
    flags.no_compile = flags.no_cpython_wrapper = True
    library = _FunctionLibrary(target.codegen(), function.__qualname__)
    translator = FunctionCompiler(cpu_target.typing_context, target, library, args, None, flags, {})
    return translator.compile_extra(function)
