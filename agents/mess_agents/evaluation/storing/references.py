"""The reference agents' results that ship with the package."""

from pathlib import Path
from typing import Literal

from mess_agents.catalogue import AGENTS, SUITES, find_suite
from mess_agents.evaluation.playing.cities import CitySuite
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import TIME_LIMIT_HITS, Document, Record, StoredCacheKey
from mess_env.case import Case

REFERENCE_FOLDER = Path(__file__).parents[1] / "reference"  # holds SUITE/AGENT.json


class Reference(Document):
    """One agent's results on one suite. Each list has an entry for each of `seeds`."""

    format_version: Literal[1] = 1
    cache_key: StoredCacheKey
    versions: dict[str, str]
    decision_s: float | None
    timed_on: str  # the machine, and the seeds
    seeds: list[int]
    fallbacks: list[int]
    time_limit_hits: list[int | None] | None = None  # None where they were not counted
    summaries: dict[str, list[float | None]]  # by the keys of `Episode.summary`

    def records(self) -> list[Record]:
        """A record for each seed."""
        hits = self.time_limit_hits or [None] * len(self.seeds)
        return [
            Record(
                cache_key=self.cache_key,
                disaster_key=DisasterSpec(seed=seed).key,
                summary={key: column[row] for key, column in self.summaries.items()},
                decision_s=self.decision_s,
                fallbacks=self.fallbacks[row],
                diagnostics={} if hits[row] is None else {TIME_LIMIT_HITS: hits[row]},
                shipped=True,
                versions=self.versions,
            )
            for row, seed in enumerate(self.seeds)
        ]


def references(suite: str) -> dict[str, Reference]:
    """The shipped results of the suite with this name, by agent, in the order of tables."""
    paths = {name: REFERENCE_FOLDER / suite / f"{name}.json" for name in AGENTS}
    return {
        name: Reference.model_validate_json(path.read_bytes())
        for name, path in paths.items()
        if path.exists()
    }


def reference_agents(suite: str) -> list[str]:
    """The agents whose shipped results cover the suite with this name."""
    seeds = set(find_suite(suite).seeds)
    return [name for name, reference in references(suite).items() if seeds <= set(reference.seeds)]


def shipped_for(case: Case | CitySuite) -> list[tuple[str, Reference]]:
    """All shipped results on this very system, whatever it is called, with their agents' names."""
    fingerprint = case.fingerprint
    found = (item for suite in SUITES for item in references(suite).items())
    return [(name, shipped) for name, shipped in found if shipped.cache_key.case_fingerprint == fingerprint]
