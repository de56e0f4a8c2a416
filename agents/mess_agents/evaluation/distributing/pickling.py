"""Copying a user's agent together with their code, so that the copy shares no state with the original.

Cloudpickle does most of this. Where we differ from it, we keep the state that it gives an object, and change
only how the empty object is made, which is the first half of pickle's own `__reduce__` protocol.
"""

import enum
import functools
import io
import marshal
import pickle
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType, new_class
from typing import Any

import cloudpickle

from mess_agents.evaluation.playing.user_code import is_own_function
from mess_agents.user_agents import is_model

_FOR_TRAINING = ("_logger", "replay_buffer", "rollout_buffer")  # a model acts without these
_CACHED_FUNCTION: Any = type(functools.cache(len))
_MODULE_NAMES = ("__name__", "__package__", "__file__")  # what code needs to import its neighbours
_IMPORT_MACHINERY = ("__builtins__", "__loader__", "__spec__", "__path__")


def dumps(content: object, models: list[Any] | None, modules: list[ModuleType]) -> bytes:
    """`content`, with the code and the variables that it uses of `modules`.

    If `models` is a list, Stable-Baselines3 models are put there instead of being copied.
    """
    stream, registered = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    named = {module.__name__: module for module in modules if module.__name__ in sys.modules}
    new = [module for name, module in named.items() if name not in registered]
    for module in new:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(stream, models, modules).dump(content)
    finally:
        for module in new:
            cloudpickle.unregister_pickle_by_value(module)
    loads(stream.getvalue(), models or [])  # some objects fail only when they are loaded
    return stream.getvalue()


def loads(content: bytes, models: list[Any]) -> Any:
    """A new copy of what `dumps` was given."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return models[index]

    return Unpickler(io.BytesIO(content)).load()


class _EmptyModule:
    """Loads as a new module, which the copies of its functions and its variables then fill."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __reduce__(self) -> tuple[Any, ...]:
        names = {key: value for key, value in vars(self._module).items() if key in _MODULE_NAMES}
        return ModuleType, (self._module.__name__,), names


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, models: list[Any] | None, modules: list[ModuleType]) -> None:
        super().__init__(stream)
        self._models, self._empty = models, {id(vars(module)): _EmptyModule(module) for module in modules}

    def persistent_id(self, thing: Any) -> int | None:
        if self._models is None or not is_model(thing):
            return None
        self._models.append(thing)
        return len(self._models) - 1

    def reducer_override(self, thing: Any) -> Any:
        if is_model(thing):  # without all that it trained on
            state = vars(thing) | dict.fromkeys(_FOR_TRAINING)
            if state.get("env") is not None:
                del state["env"]
            return _model_without_environment, (type(thing),), state
        if isinstance(thing, _CACHED_FUNCTION) and is_own_function(thing.__wrapped__):  # and not by its name
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, CodeType):  # with its file's name, which cloudpickle drops and tracebacks need
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, ModuleType) and (empty := self._empty.get(id(vars(thing)))):
            # The variables follow as its state, so that modules may import each other.
            variables = {key: value for key, value in vars(thing).items() if key not in _IMPORT_MACHINERY}
            return _same, (empty,), variables
        recipe = super().reducer_override(thing)
        if recipe is NotImplemented or len(recipe) == 2:
            return recipe
        if isinstance(thing, type):
            return _empty_class, _outline(thing), *recipe[2:]
        if empty := self._empty.get(id(thing.__globals__)):
            return _empty_function, (thing.__code__, empty), *recipe[2:]
        return recipe


def _outline(kind: type) -> tuple[Any, ...]:
    body = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    if issubclass(kind, enum.Enum):
        body |= {name: member.value for name, member in kind.__members__.items()}
    return kind.__name__, vars(kind).get("__orig_bases__", kind.__bases__), type(kind), body


def _empty_class(name: str, bases: tuple[type, ...], metaclass: type, body: dict[str, Any]) -> type:
    """Always a new class. Cloudpickle would write the copy's methods into the user's own class."""

    def fill(namespace: dict[str, Any]) -> None:
        for key, value in body.items():  # an enum's namespace does not notice `update`
            namespace[key] = value

    return new_class(name, bases, {"metaclass": metaclass}, fill)


def _empty_function(code: CodeType, module: ModuleType) -> FunctionType:
    """Its globals are those of `module`. Cloudpickle would give a module and its functions a set each."""
    return FunctionType(code, vars(module), closure=tuple(CellType() for _ in code.co_freevars))


def _same(thing: Any) -> Any:
    return thing


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


class _AbsentEnvironment:
    """Stands for a model's training environment, so that its wrappers are never silently taken to be none.

    Any look at it raises, even by `isinstance`.
    """

    def __getattribute__(self, name: str) -> Any:
        raise RuntimeError(
            "a model's environment does not travel to a worker; give `benchmark` the model itself, or call "
            "make_agent(model, case) beforehand"
        )


def _model_without_environment(kind: type) -> Any:
    model: Any = object.__new__(kind)
    model.env = _AbsentEnvironment()
    return model
