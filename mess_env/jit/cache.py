"""Compiled kernels on disk: one file each, which is named for all that went into it."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from mess_env.files import write_atomically
from mess_env.jit.digest import code_digest, describe_type

PACKAGE_FOLDER = Path(__file__).parent / "__pycache__" / "kernels"
_LOCK_TIMEOUT_S = 600  # then the process that holds the lock is taken to be suspended
_CONFIG: Any = numba.config


class KernelCache(NullCache):
    """Stands in for Numba's cache, which checks only a kernel's own file and keeps an unguarded index."""

    def __init__(self, function: Callable[..., Any], codegen: Any) -> None:
        self._function, self._codegen = function, codegen

    def find(self, signature: tuple[Any, ...]) -> Path | None:
        """The file that holds the kernel for these argument types, if there is one."""
        name = self._file_name(signature)
        return next((folder / name for folder in _folders() if os.path.isfile(folder / name)), None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Unlike Numba's, this does not first import all of the compiler, which is a third of start-up."""
        if (path := self.find(sig)) is None:
            return None
        try:
            payload = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """A kernel that cannot be kept still runs."""
        if not cres.library.has_dynamic_globals and (folder := _writable_folder()):
            with contextlib.suppress(OSError):
                write_atomically(
                    folder / self._file_name(sig), serialize.dumps(cres._reduce()), overwrite=True
                )

    def _file_name(self, signature: tuple[Any, ...]) -> str:
        settings = _CONFIG.BOUNDSCHECK, _CONFIG.OPT, _CONFIG.DEBUGINFO_DEFAULT, self._codegen.magic_tuple()
        versions = sys.version, numba.__version__, np.__version__, _compiler_digest()
        inputs = self._digest, [describe_type(kind.target) for kind in signature], settings, versions
        return f"{self._function.__name__}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]}.nbc"

    @functools.cached_property
    def _digest(self) -> str:
        return code_digest(self._function)


@contextlib.contextmanager
def compile_lock() -> Iterator[None]:
    """Lets one process compile while the others wait for its result. Without it they only repeat the work."""
    import filelock  # late: it is slow to import, and most runs compile nothing

    with contextlib.ExitStack() as stack:
        if folder := _writable_folder():
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(folder / "compile.lock", timeout=_LOCK_TIMEOUT_S))
        yield


def _folders() -> list[Path]:
    """In order of preference. One that cannot be written to is still read."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        preferred = Path(chosen, "mess-restore")
    else:
        preferred = PACKAGE_FOLDER
    return [
        preferred,
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mess-restore"),
    ]


def _writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@functools.cache
def _compiler_digest() -> str:
    """Of this package, which decides how kernels are compiled."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()
