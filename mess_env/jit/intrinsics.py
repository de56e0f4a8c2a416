"""Machine instructions that Numba has no name for, each with its meaning in Python."""

import threading
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import lower_builtin, type_callable

_COUNTING = threading.Lock()


def take_next(counter: np.ndarray) -> int:
    """Add one to `counter[0]` and return what it was, with no other thread coming between."""
    with _COUNTING:
        taken = counter[0]
        counter[0] = taken + 1
    return taken


def count_bits(word: Any) -> Any:
    """How many bits of an unsigned integer are set."""
    return np.bitwise_count(word)


type_callable(take_next)(lambda context: lambda counter: counter.dtype)
type_callable(count_bits)(lambda context: lambda word: word)


@lower_builtin(take_next, types.Array)
def _atomic_increment(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first_item = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.atomic_rmw("add", first_item, context.get_constant(signature.return_type, 1), "monotonic")


@lower_builtin(count_bits, types.Integer)
def _population_count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])
