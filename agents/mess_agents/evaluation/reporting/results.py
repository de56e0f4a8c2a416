"""The outcome of a benchmark."""

import json
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mess_agents.catalogue import AGENTS, BEST_OPTIMISER, SCORE_HUNDRED, SCORE_ZERO
from mess_agents.evaluation.episode import Episode
from mess_agents.evaluation.playing.cities import CitySuite, case_of
from mess_agents.evaluation.playing.disasters import DisasterSpec, are_alike
from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.playing.replay import replay
from mess_agents.evaluation.playing.task import Task
from mess_agents.evaluation.reporting import formats, tables
from mess_agents.evaluation.reporting.statistics import Rivals, Statistics, cost_matrix, summarise
from mess_agents.evaluation.storing.folder import TABLES, ResultsFolder
from mess_agents.evaluation.storing.manifest import AgentEntry, Manifest
from mess_agents.registry import resolve
from mess_env.case import Case
from mess_env.case.errors import listing
from mess_env.files import write_atomically


@dataclass(frozen=True, repr=False)
class Results:
    """Every agent's result on every disaster. Printing it gives the table.

    Methods take an agent by its name in the table, and a disaster by its seed or its name.
    """

    played_on: Case | CitySuite
    plan: Manifest
    records: Mapping[str, list[Record]]  # by agent, in the order of `disasters`
    played: frozenset[EpisodeId] = frozenset()  # what this run computed

    @property
    def case(self) -> Case:
        """The case that was played. Results over many cities have none, and raise `ValueError`."""
        if isinstance(self.played_on, Case):
            return self.played_on
        seed = next(iter(self.played_on.number_by_seed))
        raise ValueError(
            f"{self.played_on.name} covers many cities, and a report shows one case. Read summary.md; "
            f"for one city, run `mess-restore benchmark --case {self.played_on.city(seed)} --seeds {seed}`"
        )

    @property
    def cities(self) -> list[int] | None:
        """The number of the generated city of each of `disasters`, or None if all are in one case."""
        if isinstance(self.played_on, Case):
            return None
        return [self.played_on.number_by_seed[int(seed)] for seed in self.disasters]

    @property
    def agents(self) -> list[str]:
        """The agents' names, in the order of the table."""
        return list(self.records)

    @property
    def disasters(self) -> list[int | str]:
        """The seeds, and then the names of the recorded disasters."""
        return [disaster.label for disaster in self.plan.disasters]

    @property
    def failed(self) -> int:
        """How many episodes did not finish, of all agents together."""
        return sum(record.error is not None for records in self.records.values() for record in records)

    def costs(self, agent: str) -> list[float | None]:
        """The total cost of `agent` in each disaster in dollars, or None where the episode failed."""
        return [record.cost for record in self.records[self._entry(agent).name]]

    @cached_property
    def statistics(self) -> dict[str, Statistics]:
        """The figures of the table, by agent."""
        return {name: self._figures([name]) for name in self.records}

    @cached_property
    def methods(self) -> dict[str, Statistics]:
        """The figures of each method that was given as several training runs. Its runs are among `agents`."""
        return {name: self._figures(runs) for name, runs in self.plan.methods.items()}

    @property
    def rows(self) -> dict[str, Statistics]:
        """`statistics` and `methods` together, with each method above its runs."""
        above = {runs[0]: name for name, runs in self.plan.methods.items()}
        names = [name for agent in self.agents for name in (above.get(agent), agent) if name is not None]
        return {name: self.methods.get(name) or self.statistics[name] for name in names}

    def sources(self, agent: str) -> dict[str, int]:
        """How many episodes of `agent` were `computed` now, `saved` by an earlier run, or `shipped`."""
        counts = Counter(self.source(record) for record in self.records[self._entry(agent).name])
        return {source: counts[source] for source in ("computed", "saved", "shipped")}

    def source(self, record: Record) -> str:
        """Whether `record` was `computed`, `saved` or `shipped`."""
        if record.episode_id in self.played:
            return "computed"
        return "shipped" if record.shipped else "saved"

    def episode(self, agent: str, disaster: int | str) -> Episode:
        """The episode of `agent` in `disaster`, replayed from the saved actions.

        Shipped results have no actions, so such an agent plays again.
        """
        entry, position = self._entry(agent), position_of(self, disaster)
        spec, record = self.plan.disasters[position], self.records[agent][position]
        if record.cost is None:
            raise ValueError(f"{agent} did not finish disaster {disaster}: {record.error}")
        if record.decision_s is None:
            raise ValueError(f"{agent} is a cost, and has no episode")
        log, case = record.action_log, case_of(self.played_on, spec.seed)
        if record.drawn is not None:
            spec = DisasterSpec(recorded=record.drawn)
        episode = replay(case, spec, log) if log else self._play_again(case, entry, spec)
        if not math.isclose(episode.total("cost"), record.cost, rel_tol=1e-6, abs_tol=1e-6):
            raise ValueError(f"the episode of {agent} no longer gives its saved cost; recompute the results")
        if log is None:
            return episode
        return replace(
            episode, decision_s=record.decision_s, fallbacks=record.fallbacks, diagnostics=record.diagnostics
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything but the actions, as JSON values."""
        return {
            "format_version": 1,
            "environment": self.plan.agents[0].cache_key.environment,
            "case": self.played_on.name,
            "case_fingerprint": self.played_on.fingerprint,
            "suite": self.plan.suite,
            "disasters": self.disasters,
            "cities": self.cities,
            "disaster_model": self.plan.disaster_model,
            "baseline": self.plan.baseline,
            "agents": {entry.name: self._agent_dict(entry) for entry in self.plan.agents},
            "methods": {
                name: {**asdict(self.methods[name]), "runs": runs} for name, runs in self.plan.methods.items()
            },
        }

    def export(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the table to `path` as `.csv`, `.json`, `.md` or `.tex`. Only `overwrite` replaces a file."""
        return write_atomically(path, writer_for(path)(self), overwrite=overwrite)

    def summary(self) -> formats.Summary:
        """The title, the tables and the notes, as text that any format can lay out."""
        sources = {name: self.sources(name) for name in self.agents}
        return formats.Summary(
            tables.title(self.played_on.name, self.plan),
            tables.figures(self.rows, self.plan.baseline),
            [
                *warnings_of(self),
                *tables.interval_notes(self.rows, self.disasters, self.cities),
                *tables.method_notes(self.plan),
                *tables.source_notes(sources, self.plan),
                *tables.version_notes(self.records),
                *tables.failure_notes(self.records, self.disasters),
                *tables.time_limit_notes(self.statistics),
            ],
        )

    def table_files(self) -> dict[str, str]:
        """The text of each table that a results folder holds, by file name."""
        return {
            name: (_episodes_csv if name == "episodes.csv" else writer_for(name))(self) for name in TABLES
        }

    def __repr__(self) -> str:
        return formats.as_text(self.summary())

    def _repr_markdown_(self) -> str:
        return formats.as_markdown(self.summary())

    def _figures(self, runs: list[str]) -> Statistics:
        return summarise([self.records[run] for run in runs], self._rivals, self.cities)

    @cached_property
    def _rivals(self) -> Rivals:
        if self._unpaired:
            return Rivals(None, None, None, None)
        plan = self.plan
        known = plan.reference_costs | {entry.given_as: self.costs(entry.name) for entry in plan.agents}
        baseline, hedged, zero, hundred = (
            [known[name]] if name in known else []
            for name in (plan.baseline, BEST_OPTIMISER, SCORE_ZERO, SCORE_HUNDRED)
        )
        runs = [run for run in plan.methods.get(plan.baseline, [plan.baseline]) if run in self.records]
        return Rivals(*map(cost_matrix, ([*map(self.costs, runs)] or baseline, hedged, zero, hundred)))

    @cached_property
    def _unpaired(self) -> list[int | str]:
        """The seeds from which a user's model did not draw the same disaster for every agent."""
        return [
            label
            for label, *records in zip(self.disasters, *self.records.values(), strict=True)
            if not are_alike(record.drawn for record in records if record.drawn)
        ]

    def _agent_dict(self, entry: AgentEntry) -> dict[str, Any]:
        records = self.records[entry.name]
        failures = [(label, r.error) for label, r in zip(self.disasters, records, strict=True) if r.error]
        return {
            **asdict(self.statistics[entry.name]),
            "costs": self.costs(entry.name),
            "errors": [{"disaster": label, "error": error} for label, error in failures],
            "sources": self.sources(entry.name),
            "identity": entry.cache_key.agent,
            "versions": [dict(found) for found in dict.fromkeys(tuple(r.versions.items()) for r in records)],
        }

    def _entry(self, agent: str) -> AgentEntry:
        for entry in self.plan.agents:
            if entry.name == agent:
                return entry
        raise ValueError(f"these results have no agent {agent}; they have {listing(self.agents)}")

    def _play_again(self, case: Case, entry: AgentEntry, disaster: DisasterSpec) -> Episode:
        """Built-in agents only: reading results must not run code, such as a policy's settings may name."""
        name, _, settings = entry.given_as.partition("[")
        if name in AGENTS and not (settings and AGENTS[name].kind == "policy"):
            _, episode = Task(case, resolve(entry.given_as, case), disaster).play()
            if episode is not None:
                return episode
        raise ValueError(f"{entry.name} has no saved actions and is not at hand; recompute the results")


def position_of(results: Results, disaster: int | str) -> int:
    """The place of `disaster` in `results.disasters`, or a `ValueError` that lists those."""
    if disaster not in results.disasters:
        raise ValueError(f"these results have no disaster {disaster}; they have {listing(results.disasters)}")
    return results.disasters.index(disaster)


def warnings_of(results: Results) -> list[str]:
    """The notes that say why figures may mislead, or are withheld."""
    return [*tables.training_notes(results.statistics), *tables.pairing_notes(results._unpaired)]


def load_results(folder: str | os.PathLike[str], *, unfinished: bool = False) -> Results:
    """The results that `benchmark` wrote to `folder`. Episodes that it never reached count as failed.

    They are those of the last run that finished, if one has. With `unfinished`, they are those of any later
    run that was cut short or is still going.
    """
    store = ResultsFolder(Path(folder))
    has_later = store.has_run(unfinished=True)
    manifest, case = store.manifest(unfinished and has_later), store.case(unfinished and has_later)
    if any(entry.cache_key.case_fingerprint != case.fingerprint for entry in manifest.agents):
        raise ValueError(f"{folder}: case.json is not the case of these results; run the benchmark again")
    if has_later and store.manifest(unfinished=True) != manifest:
        warnings.warn(f"{folder} also holds a later run that has not finished", stacklevel=2)

    def load(entry: AgentEntry, disaster: DisasterSpec) -> Record:
        return store.load((entry.cache_key.digest, disaster.key)) or Record(
            cache_key=entry.cache_key, disaster_key=disaster.key, error="not played; run the benchmark again"
        )

    records = {entry.name: [load(entry, spec) for spec in manifest.disasters] for entry in manifest.agents}
    return Results(case, manifest, records)


def writer_for(path: str | os.PathLike[str]) -> Callable[[Results], str]:
    """The function that writes results in the format that the suffix of `path` stands for."""
    writers: dict[str, Callable[[Results], str]] = {
        ".csv": _summary_csv,
        ".json": lambda results: json.dumps(results.to_dict(), indent=2) + "\n",
        ".md": lambda results: formats.as_markdown(results.summary()),
        ".tex": lambda results: formats.as_latex(results.summary()),
    }
    if (suffix := Path(path).suffix.lower()) not in writers:
        raise ValueError(f"{path}: cannot tell the format from the name; end it in .csv, .json, .md or .tex")
    return writers[suffix]


def _summary_csv(results: Results) -> str:
    """A row for each agent, at full precision."""
    return formats.as_csv(
        {
            "case": results.played_on.name,
            "agent": name,
            "baseline": results.plan.baseline,
            **asdict(statistics),
        }
        for name, statistics in results.rows.items()
    )


def _episodes_csv(results: Results) -> str:
    on = results.played_on
    cases = [on.name if isinstance(on, Case) else on.city(int(seed)) for seed in results.disasters]
    return formats.as_csv(
        {
            "case": case,
            "agent": name,
            "disaster": label,
            "source": results.source(record),
            "error": record.error,
            "decision_s": record.decision_s,
            "fallbacks": record.fallbacks,
            **record.summary,
            "time_limit_hits": record.time_limit_hits,
            "met_in_training": record.met_in_training,
        }
        for name, records in results.records.items()
        for case, label, record in zip(cases, results.disasters, records, strict=True)
    )
