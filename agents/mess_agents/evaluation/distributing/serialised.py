"""Tasks as bytes. Each episode gets a fresh copy of its agent from them, wherever it is played."""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.own_code import is_own_function, own_modules
from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.playing.versions import versions
from mess_agents.own import is_model

_FOR_TRAINING = ("env", "_logger", "replay_buffer", "rollout_buffer")  # a model acts without these
_CACHED_FUNCTION: Any = type(functools.cache(len))


@dataclass(frozen=True)
class SerialisedTask:
    """A task for a process that has this package, and perhaps none of the user's files."""

    shared: bytes  # the case, the agent and the global seeds, which all of an agent's tasks have in common
    disaster: DisasterSpec
    source: str  # the digest of the package that serialised it

    def run(self) -> Record:
        """Play it. The package's own code does not travel, so it must be the same here."""
        if self.source != versions()["source"]:
            raise RuntimeError(
                f"the worker's mess-restore ({versions()['mess-restore']}) has other code than the one that "
                "started the benchmark; install the same on both, and do not edit it during a run"
            )
        case, agent, global_seeds = pickle.loads(self.shared)
        return Task(case, agent, self.disaster, global_seeds).run()


def serialise(tasks: Sequence[Task]) -> list[SerialisedTask]:
    """The tasks as they are now. Raises `ValueError` if an agent cannot be copied."""
    one_of_each = {task.cache_key.digest: task for task in tasks}
    shared = {digest: _pickle_agent(task) for digest, task in one_of_each.items()}
    source = versions()["source"]
    return [SerialisedTask(shared[task.cache_key.digest], task.disaster, source) for task in tasks]


def _pickle_agent(task: Task) -> bytes:
    """The user's modules go by value; failing that, by name, for a worker that can import them."""
    content = (task.case, task.agent, task.global_seeds)
    with suppress(Exception), _own_modules_by_value():
        return _dumps(content)
    try:
        return _dumps(content)
    except Exception as error:
        raise ValueError(
            f"{task.agent.name} cannot be copied for each episode or sent to a worker ({error}); give a "
            "function of the case that makes it"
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


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Cloudpickle would send a cached function by name, and a model with all that it trained on."""
        if is_model(thing):
            return object.__new__, (type(thing),), vars(thing) | dict.fromkeys(_FOR_TRAINING)
        if isinstance(thing, _CACHED_FUNCTION) and is_own_function(thing.__wrapped__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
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


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _dumps(content: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(content)
    pickle.loads(stream.getvalue())  # some objects fail only when they are loaded
    return stream.getvalue()
