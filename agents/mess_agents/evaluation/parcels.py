"""Tasks as bytes for a worker that has this package, and none of the user's files."""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mess_agents.evaluation import provenance
from mess_agents.evaluation.digest import CACHED_FUNCTION
from mess_agents.evaluation.records import Record, versions
from mess_agents.evaluation.task import Task
from mess_agents.own import is_model
from mess_agents.registry import resolve

_FOR_TRAINING = ("env", "_logger", "replay_buffer", "rollout_buffer")  # a model acts without these


@dataclass(frozen=True)
class Parcel:
    shared: bytes  # the case and the agent
    trial: bytes
    version: str  # of the package that packed it

    def run(self) -> Record:
        return self._open().run()

    def check_and_run(self) -> Record:
        """For another machine. A built-in agent's code does not travel, so it must be the same there."""
        if self.version != (here := versions()["mess-restore"]):
            raise RuntimeError(f"the worker has mess-restore {here}, and the client {self.version}")
        task = self._open()
        name, identity = task.entrant.name, task.entrant.identity
        if identity["kind"] not in ("own", "policy") and resolve(name, task.case).identity != identity:
            raise RuntimeError(f"the worker has another revision of {name} than the client")
        return task.run()

    def _open(self) -> Task:
        case, entrant, subject = pickle.loads(self.shared)
        return Task(case, entrant, pickle.loads(self.trial), subject)


def pack(tasks: Sequence[Task]) -> list[Parcel]:
    one_of_each = {task.subject.key: task for task in tasks}
    shared = {key: _pickle_agent(task) for key, task in one_of_each.items()}
    version = versions()["mess-restore"]
    return [Parcel(shared[task.subject.key], pickle.dumps(task.trial), version) for task in tasks]


def _pickle_agent(task: Task) -> bytes:
    """The user's modules go by value; failing that, by name, for a worker that can import them."""
    content = (task.case, task.entrant, task.subject)
    with suppress(Exception), _own_modules_by_value():
        return _dumps(content)
    try:
        return _dumps(content)
    except Exception as error:
        raise ValueError(
            f"{task.entrant.name} cannot be sent to a worker ({error}); run it with one job, or give a "
            "function of the case that makes it"
        ) from error


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    unregistered = sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    modules = {
        module.__name__: module for module in provenance.own_modules() if module.__name__ in unregistered
    }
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
        if isinstance(thing, CACHED_FUNCTION) and provenance.is_own_function(thing.__wrapped__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _dumps(content: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(content)
    return stream.getvalue()
