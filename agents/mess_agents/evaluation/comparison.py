"""Comparing agents on the same disasters."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from mess_agents.catalogue import BEST_OPTIMISER, SCORE_HUNDRED, SCORE_ZERO, find_suite
from mess_agents.evaluation.agent_list import AgentList, list_agents
from mess_agents.evaluation.distributing.cluster import on_cluster
from mess_agents.evaluation.distributing.local import Records, in_processes, in_this_process
from mess_agents.evaluation.playing.cities import CitySuite, case_of, suite_case
from mess_agents.evaluation.playing.disasters import DisasterSpec, disaster_specs
from mess_agents.evaluation.playing.randomness import GlobalSeeds
from mess_agents.evaluation.playing.records import CacheKey, EpisodeId, Record
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.reporting.progress import with_progress
from mess_agents.evaluation.reporting.results import Results, warnings_of
from mess_agents.evaluation.storing import reuse
from mess_agents.evaluation.storing.folder import ResultsFolder
from mess_agents.evaluation.storing.manifest import Manifest
from mess_agents.evaluation.storing.references import Reference, shipped_for
from mess_agents.importing import resolve_disaster_model
from mess_agents.registry import AgentSpec, advise, resolve
from mess_env.case import Case, Disaster
from mess_env.case.errors import listing
from mess_env.disaster_model import DisasterModel
from mess_env.loading import CaseLike, DisasterLike, load_case

_DEFAULT_SEEDS = range(10)
_TRIED_SEEDS = 10

_References = list[tuple[str, Reference]]  # with their agents' names


def benchmark(
    agents: Any = (),
    case: CaseLike | CitySuite | None = None,
    seeds: Iterable[int] | str | None = None,
    *,
    suite: str | None = None,
    disasters: Iterable[DisasterLike] | DisasterLike = (),
    overrides: Mapping[str, Any] | None = None,
    disaster_model: DisasterModel | type[DisasterModel] | str | None = None,
    baseline: str | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    recompute: bool = False,
    reuse_own: bool = False,
    shipped: bool = True,
    progress: bool = False,
) -> Results:
    """Play every agent on every disaster. An agent's exception is recorded, and the rest go on.

    - `agents`: one, a list, or a mapping from names in the table. Each is what `make_agent` takes,
      `informed`, `hindsight` or `bound`. Every episode is played by a fresh copy. In a mapping, a list
      stands for the training runs of one method, whose interval then covers both the runs and the disasters.
    - `case`, `overrides`: the case, by default `sioux_falls`, and changes to its values by dotted key.
    - `seeds`, `disasters`: the drawn and the recorded disasters to play; by default seeds 0 to 9.
    - `suite`: fixes all four instead, and adds the reference agents and the shipped policies.
    - `disaster_model`: a `DisasterModel`, its class or `module:object`. It draws the disasters in place
      of the case's rates, and agents may plan with it. Every agent is then stored as one of your own is.
      A model that draws different disasters from one seed is refused.
    - `baseline`: the agent from which differences are taken; by default `milp`. A suite without it takes
      `milp-hedged`, or else `greedy`.
    - `out`: a folder that gets each episode as it ends, and the tables. A later call resumes from it.
    - `jobs`, `scheduler`: the number of processes, or the address of a Dask scheduler.
    - `recompute`: play everything again. A stored episode stays until its new result replaces it.
    - `reuse_own`: take your word that your own agents are unchanged, and use their episodes in `out`.
    - `shipped`: whether the package's reference results may stand in for playing.
    - `progress`: show how far the run is, on standard error.
    """
    _check_options(jobs, scheduler, recompute, reuse_own)
    if suite is not None and disaster_model is not None:
        raise ValueError("a suite fixes its disasters; with a disaster model, give a case and seeds")
    model = resolve_disaster_model(disaster_model)
    case, specs = _case_and_disasters(case, overrides, seeds, disasters, suite)
    sample = case_of(case, specs[0].seed)  # the case, or the first city
    agent_list = list_agents(agents, sample, suite, baseline)
    named = agent_list.agents
    advise(named.values(), sample)
    if model is not None:
        named = {name: agent.facing(model) for name, agent in named.items()}
    references = shipped_for(case) if shipped and not recompute and model is None else []
    reference_costs = _reference_costs(case, specs, references, agent_list)
    possible = {None, *named, *agent_list.methods, *reference_costs, *(a.name for a in named.values())}
    if baseline not in possible:
        raise ValueError(f"the baseline {baseline} is not among the agents ({listing(named)})")
    tasks, run = _tasks(case, named, specs, model), partial(_run, jobs=jobs, scheduler=scheduler)
    if model is not None:  # a first look; the results compare the disasters that all the episodes met
        for task in next(iter(tasks.values()))[:_TRIED_SEEDS]:
            task.require_repeatable()
    code_digests = {name: reuse.code_digest(agent) for name, agent in named.items()}
    folder = None if out is None else ResultsFolder(Path(out))

    with _writing_to(folder, recompute) if folder else nullcontext():
        if folder and reuse_own:
            tasks = reuse.trust_own_agents(folder, tasks)
        elif folder and not recompute:
            tasks = reuse.resume_own_agents(folder, tasks, code_digests, run)
        manifest = Manifest(
            format_version=2 if isinstance(case, CitySuite) or agent_list.methods or model is not None else 1,
            suite=suite,
            cities=case if isinstance(case, CitySuite) else None,
            methods=agent_list.methods,
            agents=[reuse.entry_of(name, own[0], code_digests[name]) for name, own in tasks.items()],
            disasters=specs,
            disaster_model=None if model is None else type(model).__name__,
            baseline=agent_list.baseline,
            reference_costs=reference_costs,
        )
        if folder:
            folder.begin(manifest, case)
        known = {} if recompute else _stored(tasks, folder, references)
        played = _play_the_rest(tasks, known, run, folder, manifest if progress else None)
        found = known | played
        records = {name: [found[task.episode_id] for task in own] for name, own in tasks.items()}
        results = Results(case, manifest, records, frozenset(played))
        if folder:
            folder.finish(manifest, case, results.table_files())
    for note in warnings_of(results):
        warnings.warn(note, stacklevel=2)
    return results


def _check_options(jobs: int, scheduler: str | None, recompute: bool, reuse_own: bool) -> None:
    if jobs < 1:
        raise ValueError(f"jobs is {jobs}; it must be at least 1")
    if scheduler is not None and jobs > 1:
        raise ValueError("give either jobs or a scheduler; a cluster has as many jobs as workers")
    if recompute and reuse_own:
        raise ValueError("ask either to recompute every episode or to reuse those of your own agents")


def _case_and_disasters(
    case: CaseLike | CitySuite | None,
    overrides: Mapping[str, Any] | None,
    seeds: Iterable[int] | str | None,
    recorded: Iterable[DisasterLike] | DisasterLike,
    suite_name: str | None,
) -> tuple[Case | CitySuite, list[DisasterSpec]]:
    recorded = [recorded] if isinstance(recorded, str | os.PathLike | Disaster) else list(recorded)
    if suite_name is not None:
        if case is not None or seeds is not None or recorded or overrides:
            raise ValueError("a suite fixes the case and the seeds; give either it or them")
        suite = find_suite(suite_name)
        case, seeds = suite_case(suite), suite.seeds
    if seeds is None:
        seeds = () if recorded else _DEFAULT_SEEDS
    if not isinstance(case, CitySuite):
        case = load_case("sioux_falls" if case is None else case, overrides)
    return case, disaster_specs(case, seeds, recorded)


def _reference_costs(
    case: Case | CitySuite, disasters: list[DisasterSpec], references: _References, agent_list: AgentList
) -> dict[str, list[float | None]]:
    """Shipped costs of the agents that scores and differences refer to, if they are not playing."""
    playing, sample = {agent.name for agent in agent_list.agents.values()}, case_of(case, disasters[0].seed)
    needed = {agent_list.baseline, BEST_OPTIMISER, SCORE_ZERO, SCORE_HUNDRED}
    found: dict[str, list[float | None]] = {}
    for name, reference in references:
        if name in needed - playing:
            costs = {record.disaster_key: record.cost for record in reference.records()}
            covers = all(disaster.key in costs for disaster in disasters)
            if covers and CacheKey.of(case, resolve(name, sample).identity) == reference.cache_key:
                found[name] = [costs[disaster.key] for disaster in disasters]
    return found


def _tasks(
    case: Case | CitySuite,
    agents: Mapping[str, AgentSpec],
    disasters: list[DisasterSpec],
    model: DisasterModel | None,
) -> reuse.Tasks:
    seeds = GlobalSeeds.draw() if any(agent.is_own for agent in agents.values()) else None
    return {
        name: [Task(case, agent, disaster, seeds if agent.is_own else None, model) for disaster in disasters]
        for name, agent in agents.items()
    }


@contextmanager
def _writing_to(folder: ResultsFolder, recompute: bool) -> Iterator[None]:
    """Hold the folder. Whatever cuts the run short gets a note that says how to resume."""
    with folder.locked():
        try:
            yield
        except (KeyboardInterrupt, OSError) as error:
            how = "without recompute, which would start over" if recompute else "unchanged"
            error.add_note(
                f"The finished episodes are in {folder.path}. To resume, repeat the command {how}."
            )
            raise


def _stored(
    tasks: reuse.Tasks, folder: ResultsFolder | None, references: _References
) -> dict[EpisodeId, Record]:
    """The results that need no playing. The folder gets those that come from the package."""
    shipped = {record.episode_id: record for _, reference in references for record in reference.records()}
    known = {}
    for episode in (task.episode_id for own in tasks.values() for task in own):
        if folder and (saved := reuse.reusable(folder, episode)):
            known[episode] = saved
        elif episode in shipped:
            known[episode] = shipped[episode]
            if folder and folder.load(episode) != shipped[episode]:
                folder.save(shipped[episode])
    return known


def _play_the_rest(
    tasks: reuse.Tasks,
    known: Mapping[EpisodeId, Record],
    run: Callable[[list[Task]], Records],
    folder: ResultsFolder | None,
    show_progress_of: Manifest | None,
) -> dict[EpisodeId, Record]:
    by_disaster = (task for row in zip(*tasks.values(), strict=True) for task in row)
    todo = {task.episode_id: task for task in by_disaster if task.episode_id not in known}
    played = {}
    with closing(run(list(todo.values()))) as records:
        shown = with_progress(records, show_progress_of, known) if show_progress_of and todo else records
        for record in shown:
            played[record.episode_id] = record
            if folder:
                folder.save(record)
    return played


def _run(tasks: Sequence[Task], jobs: int, scheduler: str | None) -> Records:
    if tasks and scheduler is not None:
        return on_cluster(tasks, scheduler)
    return in_processes(tasks, jobs) if tasks and jobs > 1 else in_this_process(tasks)
