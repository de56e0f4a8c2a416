"""Telling a user's own code from that of Python, of installed packages and of this project."""

import hashlib
import os
import site
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path
from types import FunctionType, ModuleType

import mess_env

PROJECT_FOLDERS = (Path(mess_env.__file__).parent, Path(__file__).parents[2])


def own_modules() -> list[ModuleType]:
    """The user's imported modules, apart from the main script."""
    return [
        module
        for name, module in sys.modules.copy().items()
        if name not in ("__main__", "__mp_main__") and is_own_module(module)
    ]


def is_own_module(module: object) -> bool:
    """Whether `module` is one of the user's files, or a package of theirs that has no `__init__.py`."""
    if type(module) is not ModuleType or vars(module).get("__file__"):
        return _has_own_file(module)
    folders = list(vars(module).get("__path__", ()))
    return bool(folders) and all(os.path.isdir(folder) and is_own_file(folder) for folder in folders)


def own_files_digest() -> str:
    """A digest of the Python files in the folders of the user's script and imported modules.

    Whole folders are taken, because an agent may import a neighbouring file only once it plays.
    """
    modules = filter(_has_own_file, sys.modules.copy().values())
    folders = {Path(str(module.__file__)).resolve().parent for module in modules}
    return digest_of_files(sorted(path for folder in folders for path in folder.glob("*.py")))


def digest_of_files(paths: list[Path]) -> str:
    """A digest of the files' names and contents. A file that cannot be read counts by its name alone."""
    digest = hashlib.sha256()
    for path in paths:
        content = path.read_bytes() if path.is_file() and os.access(path, os.R_OK) else b""
        digest.update(os.fsencode(path.name) + hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def is_own_function(function: object) -> bool:
    """Whether `function` was defined in the user's code."""
    return isinstance(function, FunctionType) and is_own_file(function.__code__.co_filename)


@lru_cache(maxsize=20_000)
def is_own_file(path: str) -> bool:
    """Whether `path` belongs neither to Python, nor to an installed package, nor to this project."""
    return not path.startswith("<frozen") and not os.path.realpath(path).startswith(_foreign_folders())


def _has_own_file(module: object) -> bool:
    path = vars(module).get("__file__") if type(module) is ModuleType else None
    return isinstance(path, str) and is_own_file(path) and os.path.isfile(path)


@cache
def _foreign_folders() -> tuple[str, ...]:
    folders = [
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        *map(str, PROJECT_FOLDERS),
    ]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)
