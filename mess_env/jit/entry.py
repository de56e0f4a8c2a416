"""The way from Python into a kernel: load it, or else compile it once."""

import contextlib
import functools
import gc
import logging
import threading
from collections.abc import Iterator
from types import FunctionType
from typing import Any

from numba import types
from numba.core import event

from mess_env.jit import cache
from mess_env.jit.digest import code_digest
from mess_env.jit.linking import compile_whole


class _ThreadTimer(threading.local, event.TimingListener):
    """Keeps a total for each thread."""


_timer = _ThreadTimer()
event.register("numba:compiler_lock", _timer)


def compile_seconds() -> float:
    """How long this thread has spent compiling with Numba, loading compiled code and waiting for it."""
    return _timer.duration if _timer.done else 0.0


class LoadOrCompile:
    """Takes the place of Numba's compiler, whose set-up alone would be a third of a run's start."""

    def __init__(
        self, typing: Any, target: Any, library: None, args: tuple[types.Type, ...], *_: Any
    ) -> None:
        self._target, self._args = target, args

    def compile_extra(self, function: FunctionType) -> Any:
        """Numba asks for this, under its lock, when a kernel meets new types of arguments."""
        code_digest.cache_clear()
        name = cache.name_of(function, self._args, self._target)
        if result := cache.load(name, self._target):
            return result
        _announce()
        with cache.compile_lock(), _without_garbage_collection():
            if result := cache.load(name, self._target):  # another process was quicker
                return result
            result = compile_whole(_renamed(function, name), self._args)
            if not _is_plain(returned := result.signature.return_type):
                raise TypeError(
                    f"{function.__qualname__} returns {returned}, but a kernel can give Python only numbers "
                    "and tuples of them; write the result into an array that the caller passes"
                )
            cache.save(name, result)
            return result


def _renamed(function: FunctionType, name: str) -> FunctionType:
    """Machine code is found by its name, so versions that different processes compiled must not share one."""
    copy = FunctionType(function.__code__, function.__globals__, name, closure=function.__closure__)
    copy.__qualname__ = name
    return copy


def _is_plain(kind: types.Type) -> bool:
    """Without reference counting, Python would be given the whole array in place of a part of it."""
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, kind))
    if isinstance(kind, types.Optional):
        return _is_plain(kind.type)
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


@functools.cache
def _announce() -> None:
    logging.getLogger("mess_env").warning("mess-restore is compiling; only the first run waits for that")


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and keeps most of them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
