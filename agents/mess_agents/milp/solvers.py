"""Calling a solver safely, whatever else the process has done or is doing."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class SolveError(RuntimeError):
    """A solver ended without a usable answer."""


def in_own_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """HiGHS fixes its number of workers at a thread's first solve, and refuses another number afterwards.

    In a new thread our solves get the one worker that they ask for, and the user's get what they ask for.
    """

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *args, **kwargs).result()

    return call
