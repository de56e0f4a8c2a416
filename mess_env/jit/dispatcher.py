"""The way from Python into a kernel: load it, or else compile it once."""

import contextlib
import functools
import gc
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mess_env.jit.arguments import Arguments, unpack
from mess_env.jit.cache import KernelCache, compile_lock
from mess_env.jit.linking import OPTIONS, EntryCompiler


class _Spent(threading.local):
    seconds = 0.0


_spent = _Spent()


def compile_seconds() -> float:
    """How long this thread has spent compiling kernels, loading them and waiting for them."""
    return _spent.seconds


class KernelDispatcher(CPUDispatcher):
    """Takes a kernel's arguments as one tuple, and releases the GIL while it runs."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        def entry(arguments: tuple[Any, ...]) -> Any:
            return kernel(*unpack(arguments))

        entry.__module__, entry.__qualname__ = kernel.__module__, kernel.__qualname__
        super().__init__(entry, targetoptions=OPTIONS | {"nogil": True}, pipeline_class=EntryCompiler)
        self._cache = KernelCache(kernel, self.targetctx.codegen())

    def compile(self, sig: Any) -> Any:
        """The compiled function for a tuple of argument types."""
        if sig in self.overloads:
            return self.overloads[sig].entry_point
        start = time.perf_counter()
        try:
            with global_compiler_lock:
                if sig in self.overloads:  # another thread was quicker
                    return self.overloads[sig].entry_point
                in_memory = (Arguments(*sig),)
                if self._cache.find(in_memory):
                    return super().compile(in_memory)
                _announce()
                with compile_lock(), _without_garbage_collection():
                    return super().compile(in_memory)
        finally:
            _spent.seconds += time.perf_counter() - start

    def add_overload(self, cres: Any) -> None:
        """File a compiled function under the type of the tuple that Python passes."""
        [arguments] = cres.signature.args
        super().add_overload(cres._replace(signature=cres.signature.replace(args=(arguments.target,))))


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
