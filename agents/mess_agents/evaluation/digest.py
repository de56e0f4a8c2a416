"""A digest of a live object that changes with any code or data that the object can reach.

A pickle's bytes will not do: they name most functions without their code, and differ between processes.
"""

import copyreg
import functools
import gc
import hashlib
import io
import sys
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

import mess_agents
from mess_agents.evaluation.provenance import is_own_function, is_own_module
from mess_agents.own import is_model

CACHED_FUNCTION: Any = type(functools.cache(len))
OPAQUE = "opaque-"

_BUILT_IN_FILES = ("rules/*.py", "milp/settings.py", "rl/policies/*.npz")  # settings.py holds the revision
_ATOMS = (type(None), bool, int, float, complex, str, type(...))
_WITHOUT_CONTENT = (type(threading.Lock()), type(threading.RLock()), GetSetDescriptorType)
_BOOKKEEPING = {"__builtins__", "__cached__", "__loader__", "__spec__", "__slotnames__", "_abc_impl"}


def digest(thing: object) -> str:
    """The same in every process. What cannot be looked into gets a new digest each time."""
    try:
        return _Walk().digest((thing, _built_in_agents())).hex()
    except Exception:  # any object may refuse in its own way
        return OPAQUE + uuid.uuid4().hex


def _built_in_agents() -> list[bytes]:
    """A user's agent may ask for any of them by name, which leaves no reference to follow."""
    package = Path(mess_agents.__file__).parent
    return [path.read_bytes() for pattern in _BUILT_IN_FILES for path in sorted(package.glob(pattern))]


class _Walk:
    def __init__(self) -> None:
        self._met: dict[int, tuple[bytes, object]] = {}  # the object is held, so that its id stays its own

    def digest(self, thing: Any) -> bytes:
        kind = type(thing)
        if kind in _ATOMS or kind in (bytes, bytearray):
            content = repr(thing).encode() if kind in _ATOMS else thing
            return hashlib.sha256(kind.__name__.encode() + content).digest()
        if id(thing) not in self._met:
            self._met[id(thing)] = (f"cycle {getattr(kind, '__qualname__', '')}".encode(), thing)
            parts = [self.digest(part) for part in self._parts(thing)]
            joined = b"".join(sorted(parts) if kind in (set, frozenset) else parts)
            self._met[id(thing)] = (hashlib.sha256(kind.__name__.encode() + joined).digest(), thing)
        return self._met[id(thing)][0]

    def _parts(self, thing: Any) -> list[Any]:
        if type(thing) in (tuple, list, set, frozenset):
            return list(thing)
        if type(thing) in (dict, MappingProxyType):
            return [part for item in thing.items() for part in item]
        if isinstance(thing, CodeType):
            names = (thing.co_names, thing.co_varnames, thing.co_freevars)
            return [thing.co_code, thing.co_exceptiontable, thing.co_consts, *names]
        if isinstance(thing, FunctionType):
            return _function(thing)
        if isinstance(thing, ModuleType):
            is_own = is_own_module(thing) or thing.__name__ == "__main__"
            return [_members(thing)] if is_own else self._library(thing.__name__)
        if isinstance(thing, type):
            if _is_own_class(thing):
                return [thing.__bases__, _members(thing)]
            return [thing.__qualname__, sys.modules.get(thing.__module__)]
        return _model(thing) if is_model(thing) else _instance(thing)

    def _library(self, name: str) -> list[Any]:
        """Installed code is known by the sizes and dates of its package's files."""
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names:
            return [name, sys.version]
        if package in ("mess_env", "mess_agents"):
            return [name, Path(str(sys.modules[name].__file__)).read_bytes()]
        if name != package:
            return [name, sys.modules.get(package)]
        module = vars(sys.modules[name])
        files = [path for folder in module.get("__path__", ()) for path in Path(folder).rglob("*.py")]
        stats = (path.stat() for path in sorted(files) or [Path(module["__file__"])])
        return [name, repr([(stat.st_size, stat.st_mtime_ns) for stat in stats])]


def _function(function: FunctionType) -> list[Any]:
    code, scope = function.__code__, function.__globals__
    held = [[cell.cell_contents for cell in function.__closure__ or ()], vars(function)]
    if not is_own_function(function):
        return [code.co_qualname, sys.modules.get(scope.get("__name__", "")), *held]
    used = {name: scope[name] for name in _names(code) if name in scope}
    return [code, function.__defaults__, function.__kwdefaults__, used, *held]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_own_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    if module is None or kind.__module__ == "__main__" or is_own_module(module):
        return True
    methods = (member for member in vars(kind).values() if isinstance(member, FunctionType))
    return kind.__module__ == "builtins" and any(methods)  # defined by `exec`


def _members(holder: ModuleType | type) -> dict[str, Any]:
    return {name: member for name, member in vars(holder).items() if name not in _BOOKKEEPING}


def _model(model: Any) -> list[Any]:
    """What a Stable-Baselines3 model acts by, without its environment, buffers and logs."""
    policy, normaliser = model.policy, model.get_vec_normalize_env()
    scaling = [getattr(normaliser, name, None) for name in ("norm_obs", "obs_rms", "clip_obs", "epsilon")]
    layout = repr((policy, model.observation_space, model.action_space))
    return [type(model), type(policy), layout, model.policy_kwargs, dict(policy.state_dict()), scaling]


def _instance(thing: Any) -> list[Any]:
    if isinstance(thing, _WITHOUT_CONTENT) or (isinstance(thing, io.IOBase) and not thing.readable()):
        return []
    if type(thing).__name__ == "_lru_list_elem":  # of a cached function, whose other parts hold its content
        return []
    if (
        isinstance(thing, np.ndarray | np.void) and thing.dtype.names
    ):  # the padding between fields is arbitrary
        return [part for name in thing.dtype.names for part in (name, thing[name])]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
        return [thing.detach().cpu().numpy()]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, CACHED_FUNCTION):
        wrapped = thing.__wrapped__
        return gc.get_referents(thing) if is_own_function(wrapped) else [wrapped]  # with what it remembers
    if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):
        return [thing.py_func]
    reducer = copyreg.dispatch_table.get(type(thing))
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe, type(thing)]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
