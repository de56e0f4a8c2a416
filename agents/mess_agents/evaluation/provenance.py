"""The files on which the result of a user's own agent may depend: its sources, and whatever it reads.

Reading is noticed through Python's audit events, so a file that only compiled code opens is missed.
"""

import hashlib
import os
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache
from types import FunctionType, ModuleType
from typing import Any

import mess_agents
import mess_env

_COMPILED = (".pyc", ".nbi", ".nbc")  # caches of Python and Numba, which follow their sources

# Reads are gathered over all of a process's episodes, since agents may keep and share what they loaded.
_read: dict[str, str] = {}
_thread = threading.local()


@contextmanager
def watch() -> Iterator[dict[str, str]]:
    """A mapping that, after the block, holds a digest of each file on which the block may depend."""
    _install_hook()
    files: dict[str, str] = {}
    _thread.watching = True
    try:
        yield files
    finally:
        _thread.watching = False
    sources = (os.path.abspath(str(module.__file__)) for module in own_modules())
    files |= {path: _digest(path) for path in sources} | _read


def forget() -> None:
    """Start a new run. What agents loaded before it is part of their digests."""
    _read.clear()


def unchanged(files: Mapping[str, str]) -> bool:
    return all(_digest(path) == digest for path, digest in files.items())


def own_modules() -> list[ModuleType]:
    """The user's imported modules, apart from the main script."""
    return [
        module
        for name, module in sys.modules.copy().items()
        if name not in ("__main__", "__mp_main__") and is_own_module(module)
    ]


def is_own_module(module: object) -> bool:
    path = vars(module).get("__file__") if type(module) is ModuleType else None
    return isinstance(path, str) and is_own_file(path) and os.path.isfile(path)


def is_own_function(function: object) -> bool:
    return isinstance(function, FunctionType) and is_own_file(function.__code__.co_filename)


@lru_cache(maxsize=20_000)
def is_own_file(path: str) -> bool:
    """Whether it belongs neither to Python, nor to an installed package, nor to this project."""
    return not path.startswith("<frozen") and not os.path.realpath(path).startswith(_foreign_folders())


@cache
def _foreign_folders() -> tuple[str, ...]:
    folders = [
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        *mess_env.__path__,
        *mess_agents.__path__,
        *("/proc", "/sys", "/dev"),
    ]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


@cache
def _install_hook() -> None:
    sys.addaudithook(_notice)


def _notice(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not getattr(_thread, "watching", False):
        return
    name, _, flags = arguments
    if isinstance(name, int) or flags & (os.O_WRONLY | os.O_CREAT):
        return
    _thread.watching = False  # taking the digest opens the file too
    try:
        path = os.path.abspath(os.fsdecode(name))
        if is_own_file(path) and not path.endswith(_COMPILED) and path not in sys.path:
            _read[path] = _digest(path)
    finally:
        _thread.watching = True


def _digest(path: str) -> str:
    try:
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        pass
    return "absent"
