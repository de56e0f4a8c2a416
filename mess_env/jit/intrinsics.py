"""Machine instructions that Numba has no name for, each with its meaning in Python."""

import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

_COUNTING = threading.Lock()
_CACHE_LINE_BYTES, _PREFETCHED_BYTES = 64, 10_240


def take_next(counter: np.ndarray) -> int:
    """Add one to `counter[0]` and return what it was, with no other thread coming between."""
    with _COUNTING:
        taken = counter[0]
        counter[0] = taken + 1
    return taken


def count_bits(word: Any) -> Any:
    """How many bits of an unsigned integer are set."""
    return np.bitwise_count(word)


def prefetch(array: np.ndarray) -> None:
    """Start to load a contiguous array into the processor's cache, or the first 10 kB of a larger one."""


type_callable(prefetch)(lambda context: lambda array: types.none)
type_callable(take_next)(lambda context: lambda counter: counter.dtype)
type_callable(count_bits)(lambda context: lambda word: word)


@lower_builtin(take_next, types.Array)
def _atomic_increment(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first_item = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.atomic_rmw("add", first_item, context.get_constant(signature.return_type, 1), "monotonic")


@lower_builtin(count_bits, types.Integer)
def _population_count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


@lower_builtin(prefetch, types.Array)
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, size = context.make_array(signature.args[0])(context, builder, arguments[0]), cgutils.intp_t
    first, end = builder.bitcast(array.data, cgutils.voidptr_t), builder.mul(array.nitems, array.itemsize)
    end = builder.select(builder.icmp_signed("<", end, size(_PREFETCHED_BYTES)), end, size(_PREFETCHED_BYTES))
    options = [cgutils.int32_t(option) for option in (0, 3, 1)]  # to read, into every level, as data
    kind = ir.FunctionType(ir.VoidType(), [first.type, *(option.type for option in options)])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    with cgutils.for_range_slice(builder, size(0), end, size(_CACHE_LINE_BYTES)) as (offset, _):
        builder.call(instruction, [builder.gep(first, [offset]), *options])
    return context.get_dummy_value()
