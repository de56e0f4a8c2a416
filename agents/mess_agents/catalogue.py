"""The built-in agents and suites. Each is declared here, once; commands, tables and scripts read these lists.

This module imports no agent, so that `--help` is quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mess_env.case.errors import choices


@dataclass(frozen=True)
class BuiltInAgent:
    """An agent that users can ask for by name. Its `kind` says how it is built.

    - `rule`: `target` is an `Agent` class, which gets the case and `settings`.
    - `milp`: a `MILPAgent` with `settings`. These entries are `mess_agents.milp.PRESETS`.
    - `policy`: the shipped file that `mess_agents.rl.policy_path` finds for `name`.
    - `oracle`: `target` is a function of the case and the whole disaster, which returns an agent or a cost
      in dollars.
    """

    name: str
    description: str
    kind: Literal["rule", "milp", "policy", "oracle"]
    target: str = ""  # module:attribute
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Suite:
    """A built-in case, and the seeds of the disasters on which agents are compared in it."""

    name: str
    description: str
    case: str
    seeds: range


_AGENTS = (  # in the order of tables
    BuiltInAgent("random", "Uniform actions", "rule", "mess_agents.rules:RandomAgent"),
    BuiltInAgent("greedy", "A dispatcher's rule", "rule", "mess_agents.rules:GreedyAgent"),
    BuiltInAgent("no-mess", "The MILP with no trucks", "milp", settings={"mobility": "none"}),
    BuiltInAgent("allocate", "The MILP, placing each truck once", "milp", settings={"mobility": "once"}),
    BuiltInAgent(
        "parked",
        "The MILP, placing each truck once and planning to the end",
        "milp",
        settings={"mobility": "once", "window_h": None},
    ),
    BuiltInAgent("milp", "The paper's method", "milp"),
    BuiltInAgent("milp-full", "The paper's method, planning to the end", "milp", settings={"window_h": None}),
    BuiltInAgent(
        "milp-forecast",
        "The MILP, planning to the end on one best guess",
        "milp",
        settings={"window_h": None, "scenarios": 0},
    ),
    BuiltInAgent("learned", "The policy that ships for the case", "policy"),
    BuiltInAgent(
        "hindsight", "The MILP, told the disaster in advance", "oracle", "mess_agents.milp:hindsight_agent"
    ),
    BuiltInAgent("bound", "A cost that no policy can go below", "oracle", "mess_agents.milp:lower_bound"),
)
_FAR_SEEDS = range(1_000_000_000, 1_000_000_100)  # where no training script lands by default
_SUITES = (
    Suite("sioux_falls", "The paper's first case", "sioux_falls", range(50)),
    Suite("sioux_falls_scarce", "Sioux Falls with little fuel", "sioux_falls_scarce", range(50)),
    Suite("singapore", "The paper's second case", "singapore", range(50)),
    Suite(
        "sioux_falls_uncertain",
        "Sioux Falls in an outage of unknown length",
        "sioux_falls_uncertain",
        _FAR_SEEDS,
    ),
    Suite(
        "singapore_uncertain", "Singapore in an outage of unknown length", "singapore_uncertain", _FAR_SEEDS
    ),
    Suite("tiny", "For trying things out", "tiny", range(10)),
)

AGENTS = {agent.name: agent for agent in _AGENTS}
SUITES = {suite.name: suite for suite in _SUITES}


def find_suite(name: str) -> Suite:
    """The suite called `name`, or a `ValueError` that lists those that exist."""
    if name not in SUITES:
        raise ValueError(f"there is no suite {name!r}; {choices(name, SUITES)}")
    return SUITES[name]
