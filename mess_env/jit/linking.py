"""How a kernel and the functions that it calls become one piece of machine code.

Numba types and translates each function. It would then optimise each, turn it into machine code, and do both
again inside every caller. Here that is left to the end, and done once for the whole.
"""

import dis
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import cpu_target
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import lower_builtin, type_callable

from mess_env.jit.digest import code_digest

OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,  # no allocation, and so no reference counting
    "no_cfunc_wrapper": True,
}
# These passes serve inner functions, array expressions, reference counting and `inspect_types`.
_SKIPPED = {"inline_closure_likes", "nopython_rewrites", "ir_legalization", "annotate_types"}
_CONFIG: Any = numba.config


def compile_whole(function: Callable[..., Any], args: tuple[types.Type, ...]) -> Any:
    """Numba's result for a kernel that Python calls."""
    return _compile(function, args, _WholeLibrary, {})


def allow_calls(name: Callable[..., Any], function: Callable[..., Any], inline: bool) -> None:
    """Let compiled code call `function` through the object `name`."""
    if function.__defaults__ or function.__kwdefaults__:
        raise TypeError(f"{function.__qualname__} is compiled, so its parameters can have no defaults")

    def translated(args: tuple[types.Type, ...]) -> Any:
        return _translate(function, tuple(map(types.unliteral, args)), inline, code_digest(function))

    @functools.wraps(function)
    def find_signature(*args: types.Type, **keywords: types.Type) -> Any:
        return translated(inspect.signature(function).bind(*args, **keywords).args).signature

    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translated(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    type_callable(name)(lambda context: find_signature)
    lower_builtin(name, types.VarArg(types.Any))(emit_call)


@functools.cache
def _translate(function: Callable[..., Any], args: tuple[types.Type, ...], inline: bool, digest: str) -> Any:
    """Once for each `digest`, since a constant may have changed since another kernel was compiled."""
    options = {"forceinline": inline, "no_cpython_wrapper": True}
    result = _compile(function, args, _Library, options)
    has_loop = any("BACKWARD" in instruction.opname for instruction in dis.get_instructions(function))
    if has_loop and not inline:  # merged into each caller, it would be optimised again to save one call
        result.library.modules[0].get_global(result.fndesc.mangled_name).attributes.add("noinline")
    return result


def _compile(function: Any, args: tuple[types.Type, ...], kind: type, options: dict[str, bool]) -> Any:
    flags, target = Flags(), cpu_target.target_context
    cpu_target.options.parse_as_flags(flags, OPTIONS | options)
    flags.no_compile = kind is _Library
    library = kind(target.codegen(), function.__qualname__)
    library.enable_object_caching()
    compiler = _Compiler(cpu_target.typing_context, target, library, args, None, flags, {})
    return compiler.compile_extra(function)


class _Compiler(CompilerBase):
    """Numba's pipeline, less the passes that kernels do not need."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _SKIPPED]
        # Only a function that counts references may return part of an array, so say that until it is typed.
        self.state.targetctx.enable_nrt = True
        pipeline.add_pass_after(_StopCounting, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


@register_pass(mutates_CFG=False, analysis_only=True)
class _StopCounting(FunctionPass):
    _name = "stop_counting_references"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.targetctx.enable_nrt = False
        return False


class _Library(JITCodeLibrary):
    """Keeps a function as Numba translated it, and knows the libraries of all that it reaches."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.modules: list[ir.Module] = []
        self.reached: dict[Any, None] = {}

    def add_ir_module(self, ir_module: ir.Module) -> None:
        self.modules.append(ir_module)

    def add_linking_library(self, library: Any) -> None:
        self.reached |= {library: None} | getattr(library, "reached", {})


class _WholeLibrary(_Library):
    """Holds a kernel that Python calls, with private copies of all the functions that it reaches."""

    def finalize(self) -> None:
        modules = list(self.modules)
        for library in self.reached:
            if isinstance(library, _Library):
                modules += library.modules
            else:  # one of Numba's own, such as that of `min`
                JITCodeLibrary.add_linking_library(self, library)
        for module in sorted(modules, key=_instructions):  # each link reads all that was linked before
            JITCodeLibrary.add_ir_module(self, module)
        super().finalize()

    def _optimize_functions(self, ll_module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        """One round of LLVM's passes, without unrolling: most loops are short, and gain nothing from it."""
        module = self._final_module
        public = {function.name for own in self.modules for function in own.functions if function.blocks}
        for function in module.functions:
            if not function.is_declaration and function.name not in public:
                function.linkage = "internal"
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(_CONFIG.OPT), 2))
        tuning.loop_vectorization = bool(_CONFIG.LOOP_VECTORIZE)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        # Most of the code packs tuples for calls, so first drop the fields that nothing reads.
        trimming = binding.create_new_module_pass_manager()
        if hasattr(trimming, "add_sroa_pass"):  # Numba 0.61 has none, and so compiles more slowly
            trimming.add_sroa_pass()
            trimming.add_instruction_combine_pass()
            trimming.add_dead_arg_elimination_pass()
            trimming.run(module, binding.create_pass_builder(self.codegen._tm, tuning))
        builder = binding.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)


def _instructions(module: ir.Module) -> int:
    return sum(len(block.instructions) for function in module.functions for block in function.blocks)
