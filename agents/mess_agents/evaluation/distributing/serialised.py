"""Tasks as bytes. Each episode gets a fresh copy of its agent from them, wherever it is played."""

import functools
import io
import marshal
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import CodeType
from typing import Any

import cloudpickle

from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.playing.user_code import is_own_function, own_modules
from mess_agents.evaluation.playing.versions import versions
from mess_agents.user_agents import is_model

_FOR_TRAINING = ("_logger", "replay_buffer", "rollout_buffer")  # a model acts without these
_CACHED_FUNCTION: Any = type(functools.cache(len))


@dataclass(frozen=True)
class SerialisedTask:
    """A task for a process that has this package, and perhaps none of the user's files."""

    shared: bytes  # all of a task but its disaster, which is what an agent's tasks have in common
    disaster: DisasterSpec
    source: str  # the digest of the package that serialised it
    models: list[Any]  # those that were not copied, for a task that stays in this process

    def run(self) -> Record:
        """Play it. The package's own code does not travel, so it must be the same here."""
        if self.source != versions()["source"]:
            raise RuntimeError(
                f"the worker's mess-restore ({versions()['mess-restore']}) has other code than the one that "
                "started the benchmark; install the same on both, and do not edit it during a run"
            )
        case, agent, global_seeds, disaster_model = _Unpickler(self.shared, self.models).load()
        return Task(case, agent, self.disaster, global_seeds, disaster_model).run()


def serialise(tasks: Sequence[Task], share_models: bool = False) -> list[SerialisedTask]:
    """The tasks as they are now. Raises `ValueError` if an agent cannot be copied.

    With `share_models`, Stable-Baselines3 models are not copied, since playing does not change them.
    """
    models: list[Any] = []
    one_of_each = {task.cache_key.digest: task for task in tasks}
    shared = {key: _pickle_agent(task, models if share_models else None) for key, task in one_of_each.items()}
    source = versions()["source"]
    return [SerialisedTask(shared[task.cache_key.digest], task.disaster, source, models) for task in tasks]


def _pickle_agent(task: Task, models: list[Any] | None) -> bytes:
    """The user's modules go by value; failing that, by name, for a worker that can import them."""
    content = (task.case, task.agent, task.global_seeds, task.disaster_model)
    with suppress(Exception), _own_modules_by_value():
        return _dumps(content, models)
    try:
        return _dumps(content, models)
    except Exception as error:
        culprit = task.agent.name + ("" if task.disaster_model is None else " or the disaster model")
        raise ValueError(
            f"{culprit} cannot be copied for each episode or sent to a worker ({error}); give a "
            "function of the case that makes the agent"
        ) from error


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    unregistered = sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    modules = {module.__name__: module for module in own_modules() if module.__name__ in unregistered}
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules.values():
            cloudpickle.unregister_pickle_by_value(module)


class _AbsentEnvironment:
    """Stands for a model's training environment, so that its wrappers are never silently taken to be none.

    Any look at it raises, even by `isinstance`.
    """

    def __getattribute__(self, name: str) -> Any:
        raise RuntimeError(
            "a model's environment does not travel to a worker; give `benchmark` the model itself, or call "
            "make_agent(model, case) beforehand"
        )


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, models: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._models = models

    def persistent_load(self, index: int) -> Any:
        return self._models[index]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, models: list[Any] | None) -> None:
        super().__init__(stream)
        self._models = models

    def persistent_id(self, thing: Any) -> int | None:
        if self._models is None or not is_model(thing):
            return None
        self._models.append(thing)
        return len(self._models) - 1

    def reducer_override(self, thing: Any) -> Any:
        """Cloudpickle would send a cached function by name, and a model with all that it trained on."""
        if is_model(thing):
            state = vars(thing) | dict.fromkeys(_FOR_TRAINING)
            if state.get("env") is not None:
                del state["env"]
            return _model_without_environment, (type(thing),), state
        if isinstance(thing, _CACHED_FUNCTION) and is_own_function(thing.__wrapped__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        if isinstance(thing, CodeType):  # with its file's name, which cloudpickle drops and tracebacks need
            return marshal.loads, (marshal.dumps(thing),)
        recipe = super().reducer_override(thing)
        return _untracked(recipe) if isinstance(thing, type) else recipe


def _untracked(recipe: Any) -> Any:
    """Make a class that goes by value load as a new class.

    Cloudpickle tags it with an id, and a process that knows the id writes the copy's methods into the class
    that it already has. In the user's process, that would cut their own class off from its module.
    """
    if recipe is NotImplemented or not getattr(recipe[0], "__name__", "").startswith("_make_skeleton"):
        return recipe
    make, (*arguments, _tracking_id, extra), *state = recipe
    return make, (*arguments, None, extra), *state


def _model_without_environment(kind: type) -> Any:
    model: Any = object.__new__(kind)
    model.env = _AbsentEnvironment()
    return model


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _dumps(content: object, models: list[Any] | None) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, models).dump(content)
    _Unpickler(stream.getvalue(), models or []).load()  # some objects fail only when they are loaded
    return stream.getvalue()
