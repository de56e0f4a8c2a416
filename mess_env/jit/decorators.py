"""The decorators that make a function a kernel."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mess_env.jit.entry import LoadOrCompile
from mess_env.jit.linking import OPTIONS, allow_calls

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config


def kernel(function: _Function) -> _Function:
    """A compiled function, which Python and other kernels can call. It is cached on disk."""
    if _CONFIG.DISABLE_JIT:
        # Hashes overflow on purpose, and the simplex method divides by zero where it discards the answer.
        return np.errstate(all="ignore")(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return dispatcher(*arguments, **keywords)

    dispatcher = vars(call)["dispatcher"] = numba.jit(pipeline_class=LoadOrCompile, **OPTIONS)(function)
    allow_calls(call, function, inline=False)
    return cast(_Function, call)


def specialised(function: _Function, *example: Any) -> _Function:
    """A kernel for arguments of the very types of `example`, which it does not check.

    Finding the types of nested tuples takes longer than a short kernel runs.
    """
    if _CONFIG.DISABLE_JIT:
        return function
    return vars(function)["dispatcher"].compile(tuple(map(numba.typeof, example)))


def inlined(function: _Function) -> _Function:
    """A part of a kernel, which is merged into its callers. Called from Python, it runs as Python."""
    if not _CONFIG.DISABLE_JIT:
        allow_calls(function, function, inline=True)
    return function


def view(function: _Function) -> _Function:
    """Like `inlined`, for a function that returns a tuple with a row of a table in it, which no call can."""
    return cast(_Function, numba.njit(inline="always")(function))
