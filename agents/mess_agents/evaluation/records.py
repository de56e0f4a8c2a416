"""What is kept of an episode."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from mess_env import ENV_ID
from mess_env.case import Case

_PACKAGES = ("mess-restore", "gymnasium", "numpy", "numba", "scipy", "pyomo", "highspy", "torch")


class Document(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Subject(Document):
    """All that decides a result, apart from the disaster."""

    environment: str
    case_fingerprint: str
    agent: dict[str, Any]  # `Entrant.identity`

    @classmethod
    def of(cls, case: Case, identity: dict[str, Any]) -> "Subject":
        return cls(environment=ENV_ID, case_fingerprint=case.fingerprint, agent=identity)

    @property
    def key(self) -> str:
        content = json.dumps(self.model_dump(mode="json"), sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]


class Moves(Document):
    """What an agent did, from which the episode can be replayed without the agent."""

    action_mode: str
    actions: list[Any]  # one for each interval, or two if the agent revises


class Record(Document):
    """One agent's result on one disaster. It has either a `summary` or an `error`."""

    format_version: Literal[1] = 1
    subject: Subject
    trial: str  # `Trial.key`
    summary: dict[str, float] = {}  # `Episode.summary`; a bound has `total_cost` only
    decision_s: float | None = None
    fallbacks: int = 0
    diagnostics: dict[str, Any] = {}
    error: str | None = None
    traceback: str | None = None
    shipped: bool = False  # taken from the package's reference results
    versions: dict[str, str] = {}
    files: dict[str, str] = {}  # digests of the files on which a user's own agent may depend, by path
    moves: Moves | None = None

    @property
    def cost(self) -> float | None:
        return self.summary.get("total_cost")


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
