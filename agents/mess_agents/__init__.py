"""Agents for `MESSRestore-v0`, and the means to compare them."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mess_agents.agent import Agent
    from mess_agents.evaluation.comparison import benchmark
    from mess_agents.evaluation.episode import Episode, play
    from mess_agents.evaluation.reporting.results import Results, load_results
    from mess_agents.registry import make_agent
    from mess_agents.team import Team

__all__ = ["Agent", "Episode", "Results", "Team", "benchmark", "load_results", "make_agent", "play"]
_HOMES = {
    "Agent": "agent",
    "Episode": "evaluation.episode",
    "Results": "evaluation.reporting.results",
    "Team": "team",
    "benchmark": "evaluation.comparison",
    "load_results": "evaluation.reporting.results",
    "make_agent": "registry",
    "play": "evaluation.episode",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command pays only for what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mess_agents' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mess_agents.{_HOMES[name]}"), name)
