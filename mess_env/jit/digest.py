"""A digest of everything that the compiler builds into a kernel.

Numba freezes the value of each global name that a kernel uses, and the code of each function that it calls,
whatever file they come from. So the digest follows the same names.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types

_VERSIONED = ("numpy.", "math.", "builtins.", "mess_env.jit.")  # the cache allows for their versions


def code_digest(function: Callable[..., Any]) -> str:
    """Differs whenever the function, a function that it reaches, or a constant that they use does."""
    return hashlib.sha256("\n".join(_describe(function, [], set())).encode()).hexdigest()


def describe_type(kind: types.Type) -> str:
    """Numba's own name for a named tuple leaves out the names of its fields."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    name = _describe_class(getattr(kind, "instance_class", tuple))
    return f"{name}({', '.join(map(describe_type, kind.types))})"


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if id(function) in seen:
        return
    seen.add(id(function))
    codes = list(_with_nested(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    for code in codes:
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield f"{code.co_argcount} {code.co_code.hex()} {code.co_names} {constants}"
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*cells, *(function.__globals__[name] for name in names if name in function.__globals__)):
        yield from _describe(value, names, seen)


def _describe(value: Any, attributes: list[str], seen: set[int]) -> Iterator[str]:
    """`attributes` are the names that the function might look up in a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        for name in attributes:
            if name in vars(value):
                yield from _describe(
                    vars(value)[name], [other for other in attributes if other != name], seen
                )
    elif isinstance(value, type):
        yield _describe_class(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif not callable(value):
        yield repr(value)
    elif f"{getattr(value, '__module__', 'numpy')}.".startswith(_VERSIONED):
        yield value.__name__
    else:
        yield from _describe_function(inspect.unwrap(value), seen)


def _describe_class(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', '')}"


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
