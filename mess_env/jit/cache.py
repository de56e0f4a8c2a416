"""Compiled kernels on disk: one file each, which is named for all that went into it.

Numba's own cache checks only a kernel's own file, and keeps an index that processes can spoil for each other.
"""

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
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from mess_env.files import file_lock, write_atomically
from mess_env.jit.digest import code_digest, describe_type

PACKAGE_FOLDER = Path(__file__).parent / "__pycache__" / "kernels"
_LOCK_TIMEOUT_S = 600  # then the process that holds the lock is taken to be suspended
_CONFIG: Any = numba.config


def name_of(function: Callable[..., Any], args: tuple[Any, ...], target: Any) -> str:
    """The name of a kernel's version for these types of arguments."""
    settings = _CONFIG.BOUNDSCHECK, _CONFIG.OPT, _CONFIG.DEBUGINFO_DEFAULT, target.codegen().magic_tuple()
    versions = sys.version, numba.__version__, np.__version__, _compiler_digest()
    inputs = code_digest(function), [describe_type(kind) for kind in args], settings, versions
    stem = function.__name__.strip("<>")  # Windows allows no file to be called <lambda>
    return f"{stem}_{hashlib.sha256(repr(inputs).encode()).hexdigest()[:24]}"


def load(name: str, target: Any) -> Any:
    """What `save` kept under this name, or None."""
    for folder in _folders():
        try:
            payload = pickle.loads((folder / f"{name}.nbc").read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            continue
        rtsys.initialize(target)
        return CompileResult._rebuild(target, *payload)
    return None


def save(name: str, result: Any) -> None:
    """Keep what Numba has compiled. A kernel that cannot be kept still runs."""
    if not result.library.has_dynamic_globals and (folder := _writable_folder()):
        with contextlib.suppress(OSError):
            write_atomically(folder / f"{name}.nbc", pickle.dumps(result._reduce()), overwrite=True)


@contextlib.contextmanager
def compile_lock() -> Iterator[None]:
    """Lets one process compile while the others wait for its result. Without it they only repeat the work."""
    with contextlib.ExitStack() as stack:
        if folder := _writable_folder():
            with contextlib.suppress(OSError):
                stack.enter_context(file_lock(folder / "compile.lock", _LOCK_TIMEOUT_S))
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
