"""The decorator that compiles a kernel, and where compiled code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any  # one row of a structured array; kernels read its fields as attributes
Records: TypeAlias = Any  # a structured array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SIMULATOR = Path(__file__).parent


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache on disk.

    Kernels release the GIL and cannot allocate: they work in arrays that the caller owns. That spares
    them reference counting, which costs more than their arithmetic and keeps threads from scaling.
    """
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    shared_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or shared_setting
    try:
        options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
        return cast(_Function, numba.njit(cache=folder is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = shared_setting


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
        if path.parent == _SIMULATOR or b"@kernel" in source:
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
