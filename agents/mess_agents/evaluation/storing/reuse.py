"""When a stored episode is used again. docs/benchmarking.md states the rule.

A stored episode must have the task's cache key, and must have been played by today's installed code. A user's
own agent has a new key in every run, and so finds nothing, unless it is allowed to take over an earlier key.
In the disasters of a user's own model, every agent counts as their own.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.playing.user_code import own_files_digest
from mess_agents.evaluation.playing.versions import same_code
from mess_agents.evaluation.storing.folder import ResultsFolder
from mess_agents.evaluation.storing.manifest import AgentEntry
from mess_agents.registry import AgentSpec

Tasks = Mapping[str, list[Task]]  # by the agent's name in the table; one for each disaster


def code_digest(agent: AgentSpec) -> str | None:
    """A digest of the Python code of a user's own agent, as it is now. None for any other agent."""
    if not agent.is_own:
        return None
    return hashlib.sha256((own_files_digest() + agent.source).encode()).hexdigest()[:16]


def reusable(folder: ResultsFolder, episode: EpisodeId) -> Record | None:
    """The stored record of `episode`, if today's installed code played it to its end."""
    saved = folder.load(episode)
    return saved if saved and not saved.shipped and not saved.error and same_code(saved.versions) else None


def resume_own_agents(
    folder: ResultsFolder,
    tasks: Tasks,
    code_digests: Mapping[str, str | None],
    run: Callable[[list[Task]], Iterable[Record]],
) -> Tasks:
    """`tasks`, with each own agent under the key of the run that was cut short, if it seems unchanged.

    `code_digests` has each agent's `code_digest`. `run` plays the episodes that show whether an agent still
    acts as it did.
    """
    entries = [run.entry for run in folder.history().runs if not run.finished]
    candidates, checks = {}, {}
    for name, (entry, earlier) in _under_earlier_keys(entries, tasks).items():
        if not (first := _first_stored(folder, earlier)):
            continue
        if entry.code_digest == code_digests[name]:
            candidates[name], checks[name] = earlier, first
        else:
            _warn_of_new_start(name, "your Python files have changed")
    repeated = {record.episode_id: record for record in run([task for task, _ in checks.values()])}
    for name, (task, stored) in checks.items():
        again = repeated[task.episode_id]
        if (again.action_log, again.drawn, again.cost) != (stored.action_log, stored.drawn, stored.cost):
            _warn_of_new_start(name, f"it acts differently on disaster {task.disaster.label}")
            del candidates[name]
    return {**tasks, **candidates}


def trust_own_agents(folder: ResultsFolder, tasks: Tasks) -> Tasks:
    """`tasks`, with each own agent under the key that it last had: the user says that it is the same."""
    found = _under_earlier_keys([run.entry for run in folder.history().runs], tasks)
    return {**tasks, **{name: earlier for name, (_, earlier) in found.items()}}


def _under_earlier_keys(
    entries: Sequence[AgentEntry], tasks: Tasks
) -> dict[str, tuple[AgentEntry, list[Task]]]:
    """For each own agent that is among `entries`, its entry and the tasks it implies."""
    found = {}
    for entry in entries:
        own = tasks.get(entry.name)
        if own and own[0].agent.is_own and entry_of(entry.name, own[0]).lasting_key == entry.lasting_key:
            agent = replace(own[0].agent, identity=entry.cache_key.agent)
            found[entry.name] = entry, [replace(task, agent=agent) for task in own]
    return found


def entry_of(name: str, task: Task, code_digest: str | None = None) -> AgentEntry:
    """What a manifest says of the agent of `task`, which the table calls `name`."""
    return AgentEntry(name=name, given_as=task.agent.name, cache_key=task.cache_key, code_digest=code_digest)


def _first_stored(folder: ResultsFolder, tasks: Sequence[Task]) -> tuple[Task, Record] | None:
    return next(((task, saved) for task in tasks if (saved := reusable(folder, task.episode_id))), None)


def _warn_of_new_start(name: str, reason: str) -> None:
    warnings.warn(f"{name} starts over, because {reason} since the run that was cut short", stacklevel=1)
