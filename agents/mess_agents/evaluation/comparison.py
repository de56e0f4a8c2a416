"""Comparing agents on the same disasters."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from mess_agents.evaluation import provenance, suites, tables, workers
from mess_agents.evaluation.digest import OPAQUE
from mess_agents.evaluation.progress import with_progress
from mess_agents.evaluation.records import Record, Subject
from mess_agents.evaluation.results import SCORE_HUNDRED, SCORE_ZERO, Results
from mess_agents.evaluation.store import TABLES, Entry, Plan, Store
from mess_agents.evaluation.task import Task
from mess_agents.evaluation.trials import Trial, make_trials
from mess_agents.registry import Entrant, resolve, split_list
from mess_env.case import Case, Disaster, load_case
from mess_env.case.errors import listing
from mess_env.case.loading import CaseLike, DisasterLike
from mess_env.files import write_atomically

_DEFAULT_SEEDS = range(10)

Key = tuple[str, str]  # of a subject, and of a trial


def benchmark(
    agents: Any = (),
    case: CaseLike | None = None,
    seeds: Iterable[int] | str | None = None,
    *,
    suite: str | None = None,
    disasters: Iterable[DisasterLike] | DisasterLike = (),
    overrides: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    recompute: bool = False,
    shipped: bool = True,
    progress: bool = False,
) -> Results:
    """Play every agent on every disaster. An agent's exception is recorded, and the rest go on.

    - `agents`: one, a list, or a mapping from names in the table. Each is what `make_agent` takes,
      `hindsight` or `bound`.
    - `case`, `overrides`, `seeds`, `disasters`: by default `sioux_falls`, and seeds 0 to 9.
    - `suite`: fixes all four instead, and adds the reference agents.
    - `baseline`: the agent from which differences are taken; by default `milp`.
    - `out`: a folder that gets each episode as it ends, and the tables. A later call resumes from it.
    - `jobs`, `scheduler`: the number of processes, or the address of a Dask scheduler.
    - `recompute`: use no stored result. `shipped=False`: use those in `out`, but not the package's.
    """
    _check_workers(jobs, scheduler)
    disasters = [disasters] if isinstance(disasters, str | os.PathLike | Disaster) else list(disasters)
    if suite is not None:
        if case is not None or seeds is not None or disasters or overrides:
            raise ValueError("a suite fixes the case and the seeds; give either it or them")
        case, seeds = suites.find_suite(suite)
    case = load_case("sioux_falls" if case is None else case, overrides)
    trials = make_trials(case, (() if disasters else _DEFAULT_SEEDS) if seeds is None else seeds, disasters)
    entrants = _entrants(agents, case, suites.reference_agents(suite) if suite else [])
    references = suites.shipped_for(case) if shipped and not recompute else []
    plan = Plan(
        suite=suite,
        agents=[
            Entry(name=name, given_as=entrant.name, subject=Subject.of(case, entrant.identity))
            for name, entrant in entrants.items()
        ],
        trials=trials,
        baseline=baseline or SCORE_HUNDRED,
        yardsticks=_yardsticks(case, trials, references, entrants, baseline),
    )
    store = None if out is None else Store(Path(out))
    if store:
        store.begin(plan, case)
        _warn_of_opaque(entrants)

    tasks = {
        (entry.subject.key, trial.key): Task(case, entrants[entry.name], trial, entry.subject)
        for trial in trials  # disaster by disaster, so that a stopped run is still paired
        for entry in plan.agents
    }
    known = _stored(tasks, store, references, recompute)
    todo = {key: task for key, task in tasks.items() if key not in known}
    with closing(_run(list(todo.values()), jobs, scheduler)) as arrivals:
        for record in with_progress(arrivals, plan, known.values()) if progress and todo else arrivals:
            known[record.subject.key, record.trial] = record
            if store:
                store.save(record)

    records = {entry.name: [known[entry.subject.key, trial.key] for trial in trials] for entry in plan.agents}
    results = Results(case, plan, records, frozenset(todo))
    if store:
        for name in TABLES:
            write = tables.episodes_csv if name == "episodes.csv" else tables.writer_for(name)
            write_atomically(store.folder / name, write(results), overwrite=True)
    return results


def _check_workers(jobs: int, scheduler: str | None) -> None:
    if jobs < 1:
        raise ValueError(f"jobs is {jobs}; it must be at least 1")
    if scheduler is not None and jobs > 1:
        raise ValueError("give either jobs or a scheduler; a cluster has as many jobs as workers")


def _entrants(agents: Any, case: Case, references: list[str]) -> dict[str, Entrant]:
    if isinstance(agents, Mapping):
        given = {str(name): resolve(agent, case) for name, agent in agents.items()}
    else:
        if isinstance(agents, str):
            agents = split_list(agents)
        given = {}
        for agent in agents if isinstance(agents, list | tuple | set | Iterator) else [agents]:
            entrant = resolve(agent, case)
            if given.setdefault(entrant.name, entrant) is not entrant:
                raise ValueError(f"two agents are called {entrant.name}; give each once, or name them")
    for name in references:
        if name in given and given[name].name != name:
            raise ValueError(f"{name} is one of the suite's reference agents; give yours another name")
    if not (given or references):
        raise ValueError("there is no agent to play; give at least one")
    return {name: resolve(name, case) for name in references if name not in given} | given


def _yardsticks(
    case: Case,
    trials: list[Trial],
    references: list[tuple[str, suites.Reference]],
    entrants: Mapping[str, Entrant],
    baseline: str | None,
) -> dict[str, list[float | None]]:
    """Shipped costs of the agents that scores and differences refer to, if they are not playing."""
    playing = {entrant.name for entrant in entrants.values()}
    found: dict[str, list[float | None]] = {}
    for name, reference in references:
        if name in {SCORE_ZERO, SCORE_HUNDRED, baseline} - playing:
            costs = {record.trial: record.cost for record in reference.records()}
            covers = all(trial.key in costs for trial in trials)
            if covers and Subject.of(case, resolve(name, case).identity) == reference.subject:
                found[name] = [costs[trial.key] for trial in trials]
    if baseline is not None and baseline not in {*entrants, *playing, *found}:
        raise ValueError(f"the baseline {baseline} is not among the agents ({listing(entrants)})")
    return found


def _warn_of_opaque(entrants: Mapping[str, Entrant]) -> None:
    for name, entrant in entrants.items():
        if entrant.is_own and entrant.identity["code"].startswith(OPAQUE):
            warnings.warn(
                f"{name} holds an object that cannot be inspected for changes, so a later run will play its "
                "episodes again; to resume, give a function of the case that makes the agent",
                stacklevel=3,
            )


def _stored(
    tasks: Mapping[Key, Task],
    store: Store | None,
    references: list[tuple[str, suites.Reference]],
    recompute: bool,
) -> dict[Key, Record]:
    """The results that need no playing. Afterwards the folder holds these, and none that is out of date."""
    shipped = {(r.subject.key, r.trial): r for _, reference in references for r in reference.records()}
    known = {key: shipped[key] for key in tasks if key in shipped}
    if store is None:
        return known
    for key, task in tasks.items():
        saved = None if recompute else store.load(task.subject, task.trial)
        if saved and not saved.shipped and saved.error is None and provenance.unchanged(saved.files):
            known[key] = saved
        elif key not in known:
            store.discard(task.subject, task.trial)
        elif saved != known[key]:
            store.save(known[key])
    return known


def _run(tasks: Sequence[Task], jobs: int, scheduler: str | None) -> workers.Arrivals:
    if tasks and scheduler is not None:
        return workers.on_cluster(tasks, scheduler)
    return workers.in_processes(tasks, jobs) if tasks and jobs > 1 else workers.in_this_process(tasks)
