"""Finding what a user names as `module:attribute`."""

import importlib
import re
import sys
from pathlib import Path
from typing import Any

from mess_agents.extras import explain
from mess_env.disaster_model import DisasterModel

IMPORTABLE = re.compile(r"([\w.]+|.+\.py):([\w.]+)")


def search_folder(folder: Path) -> None:
    """Let imports find the modules in `folder`, after all others."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def import_object(module_name: str, attribute: str) -> Any:
    """`attribute` of a module on the import path or in the current folder, or of a `.py` file."""
    path = Path(module_name)
    is_file = path.suffix == ".py"
    if is_file and not path.is_file():
        raise ValueError(f"{path} does not exist")
    search_folder(path.resolve().parent if is_file else Path.cwd())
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


def resolve_disaster_model(model: DisasterModel | type[DisasterModel] | str | None) -> DisasterModel | None:
    """A model from itself, from its class, or from `module:object` that names either. None stays None."""
    found: Any = model
    if isinstance(model, str):
        if not (match := IMPORTABLE.fullmatch(model.strip())):
            raise ValueError(
                f"cannot read the disaster model {model!r}; write module:object or file.py:object"
            )
        found = import_object(match[1], match[2])
    if isinstance(found, type) and issubclass(found, DisasterModel):
        try:
            found = found()
        except TypeError as error:
            raise ValueError(f"cannot make the disaster model {found.__name__}: {error}") from error
    if model is not None and not all(callable(getattr(found, key, None)) for key in ("draw", "draw_future")):
        raise ValueError(f"{model!r} is no disaster model; give a subclass of DisasterModel, or an instance")
    return found
