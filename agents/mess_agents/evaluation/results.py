"""The outcome of a benchmark."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.evaluation import tables
from mess_agents.evaluation.episode import Episode, play
from mess_agents.evaluation.records import Moves, Record, Subject
from mess_agents.evaluation.statistics import Statistics, summarise
from mess_agents.evaluation.store import Entry, Plan, Store
from mess_agents.evaluation.task import Task
from mess_agents.evaluation.trials import Trial
from mess_agents.registry import NAMES, resolve
from mess_env.case import Case
from mess_env.case.errors import listing
from mess_env.files import write_atomically

SCORE_ZERO, SCORE_HUNDRED = "no-mess", "milp"


@dataclass(frozen=True, repr=False)
class Results:
    """Every agent's result on every disaster. Printing it gives the table."""

    case: Case
    plan: Plan
    records: Mapping[str, list[Record]]  # by agent, in the order of `disasters`
    played: frozenset[tuple[str, str]] = frozenset()  # (subject key, trial key) of what this run computed

    @property
    def agents(self) -> list[str]:
        return list(self.records)

    @property
    def disasters(self) -> list[int | str]:
        """The seeds, and then the names of the recorded disasters."""
        return [trial.label for trial in self.plan.trials]

    @property
    def failed(self) -> int:
        return sum(record.error is not None for records in self.records.values() for record in records)

    def costs(self, agent: str) -> list[float | None]:
        """The total cost of each disaster in dollars, or None where the episode failed."""
        return [record.cost for record in self.records[self._entry(agent).name]]

    @cached_property
    def statistics(self) -> dict[str, Statistics]:
        known = self.plan.yardsticks | {entry.given_as: self.costs(entry.name) for entry in self.plan.agents}
        baseline = self.costs(self.plan.baseline) if self.plan.baseline in self.records else None
        unknown: list[float | None] = [None] * len(self.plan.trials)
        baseline = baseline or known.get(self.plan.baseline, unknown)
        zero, hundred = known.get(SCORE_ZERO, unknown), known.get(SCORE_HUNDRED, unknown)
        return {name: summarise(records, baseline, zero, hundred) for name, records in self.records.items()}

    def sources(self, agent: str) -> dict[str, int]:
        """How many episodes were `computed` now, `saved` by an earlier run, or `shipped`."""
        counts = Counter(self.source(record) for record in self.records[self._entry(agent).name])
        return {source: counts[source] for source in ("computed", "saved", "shipped")}

    def source(self, record: Record) -> str:
        if (record.subject.key, record.trial) in self.played:
            return "computed"
        return "shipped" if record.shipped else "saved"

    def episode(self, agent: str, disaster: int | str) -> Episode:
        """The whole episode, replayed from the saved actions. Shipped results have none: the agent plays."""
        entry = self._entry(agent)
        if disaster not in self.disasters:
            raise ValueError(
                f"these results have no disaster {disaster}; they have {listing(self.disasters)}"
            )
        position = self.disasters.index(disaster)
        trial, record = self.plan.trials[position], self.records[agent][position]
        if record.cost is None:
            raise ValueError(f"{agent} did not finish disaster {disaster}: {record.error}")
        if record.decision_s is None:
            raise ValueError(f"{agent} is a cost, and has no episode")
        if record.moves is None:
            return self._play_again(entry, trial)
        episode = play(_replayer(self.case, record.moves), seed=trial.seed, disaster=trial.disaster)
        if not math.isclose(episode.total("cost"), record.cost, rel_tol=1e-6, abs_tol=1e-6):
            raise ValueError(f"the saved actions of {agent} no longer give its cost; recompute the results")
        return replace(
            episode, decision_s=record.decision_s, fallbacks=record.fallbacks, diagnostics=record.diagnostics
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything but the actions, as JSON values."""
        return {
            "format_version": 1,
            "environment": self.plan.agents[0].subject.environment,
            "case": self.case.name,
            "case_fingerprint": self.case.fingerprint,
            "suite": self.plan.suite,
            "disasters": self.disasters,
            "baseline": self.plan.baseline,
            "agents": {entry.name: self._agent_dict(entry) for entry in self.plan.agents},
        }

    def export(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the table as `.csv`, `.json`, `.md` or `.tex`."""
        return write_atomically(path, tables.writer_for(path)(self), overwrite=overwrite)

    def __repr__(self) -> str:
        return tables.as_text(self)

    def _repr_markdown_(self) -> str:
        return tables.as_markdown(self)

    def _agent_dict(self, entry: Entry) -> dict[str, Any]:
        records = self.records[entry.name]
        failures = [(label, r.error) for label, r in zip(self.disasters, records, strict=True) if r.error]
        return {
            **asdict(self.statistics[entry.name]),
            "costs": self.costs(entry.name),
            "errors": [{"disaster": label, "error": error} for label, error in failures],
            "sources": self.sources(entry.name),
            "identity": entry.subject.agent,
            "versions": [dict(found) for found in dict.fromkeys(tuple(r.versions.items()) for r in records)],
        }

    def _entry(self, agent: str) -> Entry:
        for entry in self.plan.agents:
            if entry.name == agent:
                return entry
        raise ValueError(f"these results have no agent {agent}; they have {listing(self.agents)}")

    def _play_again(self, entry: Entry, trial: Trial) -> Episode:
        """Built-in agents only: reading results must not run code that they name."""
        if entry.given_as.partition("[")[0] in NAMES:
            entrant = resolve(entry.given_as, self.case)
            if Subject.of(self.case, entrant.identity).key == entry.subject.key:
                _, episode = Task(self.case, entrant, trial, entry.subject).play()
                assert episode is not None
                return episode
        raise ValueError(f"{entry.name} has no saved actions and is not at hand; recompute the results")


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that `benchmark` wrote to `folder`. Episodes that it never reached count as failed."""
    store = Store(Path(folder))
    plan, case = store.plan(), store.case()
    if any(entry.subject.case_fingerprint != case.fingerprint for entry in plan.agents):
        raise ValueError(f"{folder}: case.json is not the case of these results; run the benchmark again")

    def load(subject: Subject, trial: Trial) -> Record:
        unplayed = Record(subject=subject, trial=trial.key, error="not played; run the benchmark again")
        return store.load(subject, trial) or unplayed

    return Results(
        case, plan, {e.name: [load(e.subject, trial) for trial in plan.trials] for e in plan.agents}
    )


class _Replayer(Agent):
    def __init__(self, case: Case, moves: Moves) -> None:
        super().__init__(case)
        self.action_mode, self._actions = moves.action_mode, iter(moves.actions)

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        return next(self._actions, None)


class _RevisingReplayer(_Replayer):
    revises = True

    def revise(self, observation: Any, action: Any) -> Any:
        return self.act(observation)


def _replayer(case: Case, moves: Moves) -> Agent:
    return (_RevisingReplayer if len(moves.actions) > case.intervals else _Replayer)(case, moves)
