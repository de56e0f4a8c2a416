"""Tasks as bytes. Each episode gets a fresh copy of its agent from them, wherever it is played."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mess_agents.evaluation.distributing import pickling
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import Record
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.playing.user_code import own_modules
from mess_agents.evaluation.playing.versions import versions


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
        case, agent, global_seeds, disaster_model = pickling.loads(self.shared, self.models)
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
    culprit = task.agent.name + ("" if task.disaster_model is None else " or the disaster model")
    try:
        return pickling.dumps(content, models, own_modules())
    except Exception as error:
        cause = error
    try:
        by_name = pickling.dumps(content, models, [])
    except Exception as error:
        raise ValueError(
            f"{culprit} cannot be copied for each episode or sent to a worker ({error}); give a "
            "function of the case that makes the agent"
        ) from error
    warnings.warn(
        f"a module of {culprit} holds something that cannot be copied ({cause}). It is imported instead, so "
        "any state that it keeps in its variables reaches the next episode",
        stacklevel=1,
    )
    return by_name
