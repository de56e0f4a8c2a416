"""From typed Python to LLVM's language, with short cuts for what kernels do most.

LLVM's time grows with the instructions that it is given, and so does Numba's. Each short cut means the same
as Numba's own translation, to which everything else is left.
"""

import functools
import operator
from collections import Counter
from typing import Any

from numba.core import cgutils, ir, types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from mess_env.jit.indexing import ArrayAccess, is_simple
from mess_env.jit.inference import EXTREMES, is_extreme
from mess_env.jit.loops import add_loop_hints

_SCALAR = types.Number | types.Boolean


class KernelLower(Lower):
    """Numba's lowering, with the short cuts."""

    def init(self) -> None:
        """Prepare to note the last instruction of each block."""
        super().init()
        self._jumps: dict[Any, Any] = {}

    def post_block(self, block: Any) -> None:
        """Note its last instruction."""
        super().post_block(block)
        self._jumps[block] = self.builder.block.terminator

    def post_lower(self) -> None:
        """Add the hints."""
        super().post_lower()
        add_loop_hints(self.function, self.blocks, self.fndesc.typemap, self._jumps)

    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no place on the stack if its only assignment comes before each of its uses."""
        dominators = compute_cfg_from_blocks(self.blocks).dominators()
        statements = [(label, each) for label in sorted(self.blocks) for each in self.blocks[label].body]
        counts = Counter(each.target.name for _, each in statements if isinstance(each, ir.Assign))
        self._singly_assigned_vars = {name for name, count in counts.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}
        assigned_in: dict[str, int] = {}
        for label, statement in statements:
            used = Counter(variable.name for variable in statement.list_vars())
            if isinstance(statement, ir.Assign):
                used[statement.target.name] -= 1
            for name in +used:
                if assigned_in.get(name) not in dominators.get(label, ()):
                    self._singly_assigned_vars.discard(name)
            if isinstance(statement, ir.Assign):
                assigned_in[statement.target.name] = label

    def lower_expr(self, resty: types.Type, expr: Any) -> Any:
        """Take a short cut for indexing, for the parts of a `for` loop, and for `len`, `min` and `max`."""
        if expr.op in ("pair_first", "pair_second"):
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if self._can_index(expr.value, index):
                kind = self.fndesc.calltypes[expr].return_type
                value = self._access(expr.value).read(self.typeof(index.name), self.loadvar(index.name), kind)
                return self.context.cast(self.builder, value, kind, resty)
        elif expr.op == "getiter" and self._fixed_step(expr.value):
            return self._start_range(resty, self.loadvar(expr.value.name))
        elif expr.op == "iternext" and (step := self._fixed_step(expr.value)):
            return self._next_in_range(self.loadvar(expr.value.name), step)
        elif expr.op == "call" and not (expr.kws or expr.vararg):
            kind = self.fndesc.calltypes[expr].return_type
            if (value := self._call_builtin(expr, kind)) is not None:
                return self.context.cast(self.builder, value, kind, resty)
        return super().lower_expr(resty, expr)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        """Take a short cut for writing one number."""
        array, index = self.typeof(target_var.name), self.typeof(index_var.name)
        axes = len(index) if isinstance(index, types.BaseTuple) else int(isinstance(index, types.Integer))
        if self._can_index(target_var, index_var) and axes == array.ndim and isinstance(array.dtype, _SCALAR):
            value = self._cast_var(value_var, signature.args[2])
            value = self.context.cast(self.builder, value, signature.args[2], array.dtype)
            return self._access(target_var).write(index, self.loadvar(index_var.name), value)
        return super().lower_setitem(target_var, index_var, value_var, signature)

    def lower_binop(self, resty: types.Type, expr: Any, op: Any) -> Any:
        """Only a power has a translation of its own for a constant operand, so the others look for none."""
        signature = self.fndesc.calltypes[expr]
        if op in (operator.pow, operator.ipow) or not all(isinstance(arg, _SCALAR) for arg in signature.args):
            return super().lower_binop(resty, expr, op)
        typing = self.context.typing_context
        function = typing._lookup_global(op)
        operands = tuple(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        lower = self.context.get_function(
            function, typing.resolve_function_type(function, signature.args, {})
        )
        return self.context.cast(self.builder, lower(self.builder, operands), signature.return_type, resty)

    def _can_index(self, array: Any, index: Any) -> bool:
        if index is None or self.context.enable_boundscheck:
            return False
        return is_simple(self.typeof(array.name), self.typeof(index.name))

    def _access(self, array: Any) -> ArrayAccess:
        return ArrayAccess(self.context, self.builder, self.typeof(array.name), self.loadvar(array.name))

    def _called(self, call: Any) -> Any:
        return getattr(self.typeof(call.func.name), "typing_key", None)

    def _call_builtin(self, call: Any, result: types.Type) -> Any:
        function, kinds = self._called(call), [self.typeof(argument.name) for argument in call.args]
        if function is len and isinstance(kinds[0], types.Array) and kinds[0].ndim:
            return self._access(call.args[0]).length()
        if function is range and len(kinds) < 3:
            bounds = [self._cast_var(argument, result.dtype) for argument in call.args]
            start = bounds[0] if len(bounds) == 2 else bounds[0].type(0)
            return cgutils.make_anonymous_struct(self.builder, [start, bounds[-1], start.type(1)])
        if is_extreme(function, kinds):
            best, other = (self._cast_var(argument, result) for argument in call.args)
            beats = self.context.get_function(EXTREMES[function], types.boolean(result, result))
            return self.builder.select(beats(self.builder, (other, best)), other, best)
        return None

    def _fixed_step(self, variable: Any) -> int:
        """The step of the range that a variable holds or iterates over; 0 unless it is a constant."""
        value: Any = self._definition(variable) if self._knows_each_iterator else None
        if getattr(value, "op", None) == "getiter":
            is_range = isinstance(self.typeof(value.value.name), types.RangeType)
            return self._fixed_step(value.value) if is_range else 0
        if getattr(value, "op", None) != "call" or value.vararg or self._called(value) is not range:
            return 0
        return getattr(self.typeof(value.args[2].name), "literal_value", 0) if len(value.args) == 3 else 1

    @functools.cached_property
    def _knows_each_iterator(self) -> bool:
        """Otherwise Numba's own loop might be handed an iterator that `_start_range` made."""
        turns = (expr for block in self.blocks.values() for expr in block.find_exprs("iternext"))
        return all(self._definition(turn.value) is not None for turn in turns)

    def _definition(self, value: Any) -> Any:
        """The expression from which a variable comes, or None if there are several."""
        while isinstance(value, ir.Var):
            definitions = self.func_ir._definitions[value.name]
            value = definitions[0] if len(definitions) == 1 else None
        return value

    def _start_range(self, kind: types.Type, bounds: Any) -> Any:
        """Of the fields of Numba's iterator, only the next value and the stop are used."""
        builder = self.builder
        following = cgutils.alloca_once_value(builder, builder.extract_value(bounds, 0))
        iterator = builder.insert_value(self.context.get_constant_null(kind), following, 0)
        return builder.insert_value(iterator, builder.extract_value(bounds, 1), 1)

    def _next_in_range(self, iterator: Any, step: int) -> Any:
        """Numba counts the turns instead, which hides from LLVM that an index is never negative."""
        builder = self.builder
        following, stop = builder.extract_value(iterator, 0), builder.extract_value(iterator, 1)
        value = builder.load(following)
        builder.store(builder.add(value, value.type(step), flags=["nsw"]), following)
        within = builder.icmp_signed("<" if step > 0 else ">", value, stop)
        return cgutils.make_anonymous_struct(builder, [value, within])
