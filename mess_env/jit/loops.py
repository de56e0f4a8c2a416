"""What LLVM is told about loops, so that it spends no time where it would gain nothing."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.ir import Assign


def add_loop_hints(
    function: ir.Function, blocks: dict[int, Any], typemap: Any, jumps: dict[Any, Any]
) -> None:
    """Mark a function that has been lowered from `blocks`, each of which ends in its entry of `jumps`.

    A kernel with a loop is not merged into its callers, where it would be optimised again to save one call.
    A loop over rows of a table is not vectorised, since it would have to gather and scatter each field.
    """
    graph = compute_cfg_from_blocks(blocks)
    if graph.loops() and "alwaysinline" not in function.attributes:
        function.attributes.add("noinline")
    for loop in graph.loops().values():
        names = (name for label in loop.body for name in _assigned(blocks[label]))
        if any(isinstance(typemap[name], types.Record) for name in names):
            hint = _scalar_loop(function.module)
            for label, _ in graph.predecessors(loop.header):
                if label in loop.body:
                    jumps[blocks[label]].set_metadata("llvm.loop", hint)


def _assigned(block: Any) -> list[str]:
    return [statement.target.name for statement in block.find_insts(Assign)]


def _scalar_loop(module: ir.Module) -> Any:
    """LLVM wants a loop's metadata to begin with itself."""
    option = module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(1)])
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, option)
    return node
