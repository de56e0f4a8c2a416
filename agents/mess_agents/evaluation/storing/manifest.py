"""What a benchmark compares: the content of `benchmark.json`."""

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


class Manifest(Document):
    """The agents and the disasters of a benchmark, and what its figures are relative to."""

    format_version: Literal[1, 2] = 1  # 2 if it uses a field that version 1 lacks
    suite: str | None = None
    cities: CitySuite | None = None  # in place of `case.json`
    agents: list[AgentEntry]
    methods: dict[str, list[str]] = Field(
        default_factory=dict
    )  # the agents that are each one's training runs
    disasters: Annotated[list[DisasterSpec], stored_as("trials")]
    disaster_model: str | None = None  # the class of the user's model, if one drew the disasters
    baseline: str
    # Shipped costs in dollars of agents that the score or the difference needs, and that the table lacks.
    reference_costs: Annotated[dict[str, list[float | None]], stored_as("yardsticks")] = Field(
        default_factory=dict
    )

    def to_json(self, indent: int | None = None) -> str:
        """The text of its file, with the keys of its own version only."""
        later = _SINCE_VERSION_2 if self.format_version == 1 else None
        return self.model_dump_json(indent=indent, by_alias=True, exclude=later)
