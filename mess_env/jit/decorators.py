"""The decorators that make a function a kernel."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mess_env.jit.dispatcher import KernelDispatcher
from mess_env.jit.linking import allow_calls

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config


def kernel(function: _Function) -> _Function:
    """A compiled function, which Python and other kernels can call. It is cached on disk."""
    if _CONFIG.DISABLE_JIT:
        # Hashes overflow on purpose, and the simplex method divides by zero where it discards the answer.
        return np.errstate(all="ignore")(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return dispatcher(arguments)

    dispatcher = vars(call)["dispatcher"] = KernelDispatcher(call)
    allow_calls(call, function, inline=False)
    return cast(_Function, call)


def specialised(function: Callable[..., Any], *example: Any) -> Callable[[tuple[Any, ...]], Any]:
    """A kernel for arguments of the very types of `example`, which it takes as one tuple and does not check.

    Finding the types of nested tuples takes longer than a short kernel runs.
    """
    if _CONFIG.DISABLE_JIT:
        return lambda arguments: function(*arguments)
    dispatcher = vars(function)["dispatcher"]
    return dispatcher.compile((dispatcher.typeof_pyval(example),))


def inlined(function: _Function) -> _Function:
    """A part of a kernel, which is merged into its callers. Called from Python, it runs as Python."""
    if not _CONFIG.DISABLE_JIT:
        allow_calls(function, function, inline=True)
    return function


def view(function: _Function) -> _Function:
    """Like `inlined`, for a function that returns rows of a table, which a call would copy."""
    return cast(_Function, numba.njit(inline="always")(function))
