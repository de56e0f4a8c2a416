"""The decorator that compiles a kernel, and where compiled code is kept."""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any  # one row of a structured array; kernels read its fields as attributes
Records: TypeAlias = Any  # a structured array
as_index: Any = np.int64  # from a table's narrower or unsigned integers

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config
_SIMULATOR = Path(__file__).parent
# Compiled code cannot allocate: it works in arrays that the caller owns. That spares it reference counting,
# which costs more than its arithmetic and keeps threads from scaling.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


class _QuickCache(FunctionCache):
    """Loads compiled code without first importing all of Numba's compiler, which is a third of start-up."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except OSError:
            return None


def kernel(function: _Function) -> _Function:
    """A compiled function that Python can call too. It is cached on disk, and releases the GIL."""
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    shared_setting = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = folder or shared_setting
    try:
        options: Any = _OPTIONS | {"cache": folder is not None, "nogil": True, "no_cfunc_wrapper": True}
        compiled: Any = numba.njit(**options)(function)
        if folder and hasattr(FunctionCache, "_load_overload"):
            compiled._cache = _QuickCache(function)
    finally:
        _CONFIG.CACHE_DIR = shared_setting
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A part of a kernel. It is merged into its callers, as passing tuples of arrays means copying them."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def view(function: _Function) -> _Function:
    """Mark a function that returns part of an array. A kernel may not, so it is inlined into its callers."""
    return cast(_Function, numba.njit(inline="always")(function))


def record(**fields: str) -> np.dtype:
    """The row type of a table that kernels use."""
    return np.dtype(list(fields.items()), align=True)


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """The first writable home for this version of a package's kernels.

    Numba checks only the file that defines a kernel, and would serve stale code after an upgrade of one
    that it calls. So the folder is named for all the sources that the package's kernels can reach.
    """
    digest = hashlib.sha256()
    for path in sorted({*_SIMULATOR.glob("*.py"), *package.glob("*.py")}):
        source = path.read_bytes()
        if path.parent == _SIMULATOR or b"@kernel" in source or b"@inlined" in source:
            digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (
        os.environ.get("NUMBA_CACHE_DIR"),
        package / "__pycache__",
        Path(user_cache, "mess-restore"),
    ):
        if root:
            folder = Path(root, f"kernels-{digest.hexdigest()[:12]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return str(folder)
    return None


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(
            ("mess_env.", "mess_agents.")
        ):
            self.said = True
            logging.getLogger("mess_env").warning(
                "mess-restore is compiling; this takes a minute, the first time only"
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
