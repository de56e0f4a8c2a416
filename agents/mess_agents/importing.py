"""Finding what a user names as `module:attribute`."""

import importlib
import sys
from pathlib import Path
from typing import Any

from mess_agents.extras import explain


def import_object(module_name: str, attribute: str) -> Any:
    """`attribute` of a module on the import path or in the current folder, or of a `.py` file."""
    path = Path(module_name)
    is_file = path.suffix == ".py"
    if is_file and not path.is_file():
        raise ValueError(f"{path} does not exist")
    folder = str(path.resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(path.stem if is_file else module_name)
    except Exception as error:
        cause = explain(error) if isinstance(error, ImportError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"cannot import {module_name}: {cause}") from error
    if is_file and Path(getattr(module, "__file__", None) or "").resolve() != path.resolve():
        raise ValueError(f"{path}: another module is called {path.stem} too; rename the file")
    found: Any = module
    for name in attribute.split("."):
        if not hasattr(found, name):
            raise ValueError(f"{getattr(module, '__file__', module_name)} has no {attribute}")
        found = getattr(found, name)
    return found
