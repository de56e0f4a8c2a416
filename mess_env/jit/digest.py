"""A digest of everything that the compiler builds into a kernel.

Numba freezes the value of each global name that a kernel uses, and the code of each function that it calls,
whatever file they come from. So the digest follows the same names.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

_VERSIONED = ("numpy.", "numba.", "mess_env.jit.")  # the cache allows for their versions


@functools.cache
def code_digest(function: Callable[..., Any]) -> str:
    """Differs whenever the function, a function that it reaches, or a constant that they use does.

    It is remembered while one kernel is compiled.
    """
    return hashlib.sha256("\n".join(_describe(function, [], set())).encode()).hexdigest()


def describe_type(kind: types.Type) -> str:
    """Numba's own name for a named tuple leaves out the names of its fields."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    name = _describe_class(getattr(kind, "instance_class", tuple))
    return f"{name}({', '.join(map(describe_type, kind))})"


def _describe_function(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    seen.add(function)
    codes = list(_with_nested(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    for code in codes:
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield f"{code.co_argcount} {code.co_code.hex()} {code.co_names} {code.co_varnames} {constants}"
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__.get(name) for name in names]
    yield from _describe((function.__defaults__, *cells, *used), names, seen)


def _describe(value: Any, attributes: list[str], seen: set[FunctionType]) -> Iterator[str]:
    """`attributes` are the names that the function might look up in a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        for name in attributes:
            if name in vars(value):
                others = [other for other in attributes if other != name]
                yield from _describe(vars(value)[name], others, seen)
    elif isinstance(value, tuple):
        yield f"{_describe_class(type(value))} {len(value)}"
        for part in value:
            yield from _describe(part, attributes, seen)
    elif isinstance(value, type):
        yield _describe_class(value)
    elif isinstance(value, np.ndarray | np.generic):  # their `repr` rounds, and leaves out elements
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif not callable(value):
        yield repr(value)
    else:
        function = inspect.unwrap(value)
        name = f"{getattr(function, '__module__', '')}.{getattr(function, '__name__', function)}"
        yield f"{name} {function is value}"
        if isinstance(function, FunctionType) and function not in seen and not name.startswith(_VERSIONED):
            yield from _describe_function(function, seen)


def _describe_class(kind: type) -> str:
    """With the fields of a named tuple, or the members of an enumeration."""
    parts = [getattr(kind, name, "") for name in ("_fields", "_field_defaults", "__members__")]
    return f"{kind.__module__}.{kind.__qualname__}{parts}"


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
