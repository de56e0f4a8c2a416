"""What a benchmark compares: the content of `benchmark.json`."""

import json
from typing import Annotated, Literal

from pydantic import Field

from mess_agents.evaluation.playing.cities import CitySuite
from mess_agents.evaluation.playing.disasters import DisasterSpec
from mess_agents.evaluation.playing.records import Document, StoredCacheKey, stored_as

_SINCE_VERSION_2 = {"cities", "methods", "disaster_model"}


class AgentEntry(Document):
    """One agent of a benchmark."""

    name: str  # in the table
    given_as: str  # `AgentSpec.name`
    cache_key: StoredCacheKey
    code_digest: str | None = None  # of a user's own agent: their Python code when the run began

    @property
    def is_own(self) -> bool:
        """As `AgentSpec.is_own`."""
        return "run" in self.cache_key.agent

    @property
    def lasting_key(self) -> str:
        """What an own agent keeps from run to run: its names, and all of its identity but the run."""
        return json.dumps([self.name, self.given_as, self.cache_key.agent | {"run": None}], sort_keys=True)


class Manifest(Document):
    """The agents and the disasters of a benchmark, and what its figures are relative to."""

    format_version: Literal[1, 2] = 1  # 2 if it uses a field that version 1 lacks
    suite: str | None = None
    cities: CitySuite | None = None  # in place of `case.json`
    agents: list[AgentEntry]
    methods: dict[str, list[str]] = Field(default_factory=dict)  # the training runs of each
    disasters: Annotated[list[DisasterSpec], stored_as("trials")]
    disaster_model: str | None = None  # the class of the user's model, if one drew the disasters
    baseline: str
    # Shipped costs in dollars of agents that scores and comparisons need, and that the table lacks.
    reference_costs: Annotated[dict[str, list[float | None]], stored_as("yardsticks")] = Field(
        default_factory=dict
    )

    def to_json(self, indent: int | None = None) -> str:
        """The text of its file, with the keys of its own version only."""
        later = _SINCE_VERSION_2 if self.format_version == 1 else None
        return self.model_dump_json(indent=indent, by_alias=True, exclude=later)


class LastRun(Document):
    """A user's own agent, as it last took part."""

    entry: AgentEntry
    finished: bool  # False if that run was cut short


class History(Document):
    """The content of `own_agents.json`, by which a user's agents find their episodes after other runs."""

    format_version: Literal[1] = 1
    runs: list[LastRun] = Field(default_factory=list)

    def after(self, manifest: Manifest, finished: bool) -> "History":
        """This history, with the run that `manifest` describes as the last of its agents."""
        new = [LastRun(entry=entry, finished=finished) for entry in manifest.agents if entry.is_own]
        return History(runs=list({run.entry.lasting_key: run for run in (*self.runs, *new)}.values()))
