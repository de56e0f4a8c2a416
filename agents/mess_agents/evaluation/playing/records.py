"""What is kept of an episode."""

import hashlib
import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mess_agents.evaluation.playing.cities import CitySuite
from mess_env import ENV_ID
from mess_env.case import Case, Disaster

TIME_LIMIT_HITS = "time_limit_hits"  # the key under which an agent's diagnostics count them


class Document(BaseModel):
    """Something immutable that is stored as JSON."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants", populate_by_name=True)

    def to_json(self, indent: int | None = None) -> str:
        """The text of its file, with each field under its stored key."""
        return self.model_dump_json(indent=indent, by_alias=True)


def stored_as(key: str) -> Any:
    """Marks a field whose key in version 1 of the format differs from its name."""
    return Field(validation_alias=key, serialization_alias=key)


class CacheKey(Document):
    """What an agent's results on a case are filed under."""

    environment: str
    case_fingerprint: str
    agent: dict[str, Any]  # `AgentSpec.identity`

    @classmethod
    def of(cls, case: Case | CitySuite, identity: dict[str, Any]) -> "CacheKey":
        """The key of the agent with this `identity` on `case`, in today's environment."""
        return cls(environment=ENV_ID, case_fingerprint=case.fingerprint, agent=identity)

    @property
    def digest(self) -> str:
        """Sixteen hexadecimal digits, which name the folder of these results."""
        content = json.dumps(self.model_dump(mode="json"), sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]


StoredCacheKey = Annotated[CacheKey, stored_as("subject")]
EpisodeId = tuple[str, str]  # `CacheKey.digest` and `DisasterSpec.key`


class ActionLog(Document):
    """What an agent did, from which the episode can be replayed without the agent."""

    action_mode: str
    actions: list[Any]  # one for each interval, or two if the agent revises
    revises: bool | None = None  # None in files from when every episode ran to the horizon


class Record(Document):
    """One agent's result on one disaster. It has either a `summary` or an `error`."""

    format_version: Literal[1] = 1
    cache_key: StoredCacheKey
    disaster_key: Annotated[str, stored_as("trial")]  # `DisasterSpec.key`
    summary: dict[str, float | None] = {}  # `Episode.summary`; a bound has `total_cost` only
    decision_s: float | None = None
    fallbacks: int = 0
    diagnostics: dict[str, Any] = {}
    met_in_training: bool = False  # the seed is among the agent's `training_seeds`
    error: str | None = None
    traceback: str | None = None
    shipped: bool = False  # taken from the package's reference results
    versions: dict[str, str] = {}
    action_log: Annotated[ActionLog | None, stored_as("moves")] = None
    drawn: Disaster | None = None  # by a user's disaster model, so that a replay does not need their code

    @property
    def episode_id(self) -> EpisodeId:
        """The agent and the disaster that this is the result of."""
        return self.cache_key.digest, self.disaster_key

    @property
    def cost(self) -> float | None:
        """The total cost in dollars, or None if the episode failed."""
        return self.summary.get("total_cost")

    @property
    def time_limit_hits(self) -> int | None:
        """How often a solver was stopped by its time limit. None for a shipped result that kept no count."""
        hits = self.diagnostics.get(TIME_LIMIT_HITS, None if self.shipped else 0)
        return hits if isinstance(hits, int) else None
