"""The built-in agents and suites. Each is declared here, once; commands, tables and scripts read these lists.

This module imports no agent, so that `--help` is quick.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mess_env.case.errors import choices
from mess_env.cities import TEST_CITIES, VALIDATION_CITIES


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
    """A case or many cities, and the seeds of the disasters on which agents are compared there."""

    name: str
    description: str
    case: str | range  # a built-in case, or the numbers of generated cities, which share the seeds out evenly
    seeds: range
    left_out: tuple[str, ...] = ()  # agents that ship no results here, being slow or of no use
    is_validation: bool = False  # for tuning; no results ship
    policies: tuple[str, ...] = ("general", "learned")  # the shipped ones, which play beside a user's agents
    storms: bool = False  # whether its generated cities are `storm:N`

    @property
    def references(self) -> list[str]:
        """The agents whose results ship for this suite. Policies are quick, and are played instead."""
        wanted = (name for name, agent in AGENTS.items() if agent.kind != "policy")
        return [] if self.is_validation else [name for name in wanted if name not in self.left_out]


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
        settings={"window_h": None, "scenarios": 0, "crews": "planned"},
    ),
    BuiltInAgent(
        "milp-hedged",
        "The MILP, hedging fuel and charge against all futures",
        "milp",
        settings={"window_h": None, "hedge": True, "scenarios": 10, "blocks": 28, "crews": "planned"},
    ),
    BuiltInAgent("general", "One learned policy for any case", "policy"),
    BuiltInAgent("learned", "The policy that ships for the case, or else `general`", "policy"),
    BuiltInAgent(
        "informed",
        "The hedging MILP, told everything but the hour of the grid's return",
        "oracle",
        "mess_agents.milp.informed:informed_agent",
    ),
    BuiltInAgent(
        "hindsight", "The MILP, told the disaster in advance", "oracle", "mess_agents.milp:hindsight_agent"
    ),
    BuiltInAgent(
        "bound",
        "A cost that no policy can go below",
        "oracle",
        "mess_agents.milp.bounds.episode:reference_bound",
    ),
)
_FAR_SEEDS = range(1_000_000_000, 1_000_000_100)  # where no training script lands by default
_VARIANTS = ("allocate", "parked", "milp-full")
_SLOW = (*_VARIANTS, "informed", "bound")
_OPTIMISERS = (*_SLOW, "no-mess", "milp", "milp-forecast", "milp-hedged", "hindsight")
_KNOWN_END = ("informed",)  # which has nothing to hedge against there
_FIRST_VALIDATION_SEED = 1000
_TEST_SUITES = (
    Suite("sioux_falls", "The paper's first case", "sioux_falls", range(50), _KNOWN_END),
    Suite("sioux_falls_scarce", "Sioux Falls with little fuel", "sioux_falls_scarce", range(50), _KNOWN_END),
    Suite("singapore", "The paper's second case", "singapore", range(50), _KNOWN_END),
    Suite(
        "sioux_falls_uncertain",
        "Sioux Falls in an outage of unknown length",
        "sioux_falls_uncertain",
        _FAR_SEEDS,
        left_out=_SLOW,
    ),
    Suite(
        "singapore_uncertain",
        "Singapore in an outage of unknown length",
        "singapore_uncertain",
        _FAR_SEEDS,
        left_out=_SLOW,
    ),
    Suite(
        "unseen",
        "Fifty generated cities that are never trained on",
        TEST_CITIES[:50],
        _FAR_SEEDS,
        left_out=_SLOW,
        policies=("general",),
    ),
    Suite(
        "sioux_falls_storm",
        "Sioux Falls after a storm, with repair crews",
        "sioux_falls_storm",
        _FAR_SEEDS,
        left_out=(*_VARIANTS, "informed"),
        policies=("general",),
    ),
    Suite(
        "unseen_storm",
        "Storms in fifty generated cities that are never trained on",
        TEST_CITIES[:50],
        _FAR_SEEDS,
        left_out=_OPTIMISERS,
        policies=("general",),
        storms=True,
    ),
)
_VALIDATION_SUITES = tuple(
    Suite(
        f"{test.name}_validation",
        f"For tuning, in place of {test.name}",
        test.case if isinstance(test.case, str) else VALIDATION_CITIES[: len(test.case)],
        range(_FIRST_VALIDATION_SEED, _FIRST_VALIDATION_SEED + len(test.seeds)),
        is_validation=True,
        policies=test.policies,
        storms=test.storms,
    )
    for test in _TEST_SUITES
)
_TINY = Suite("tiny", "For trying things out", "tiny", range(10), _KNOWN_END, policies=("general",))
_SUITES = (*_TEST_SUITES, _TINY, *_VALIDATION_SUITES)

AGENTS = {agent.name: agent for agent in _AGENTS}
SUITES = {suite.name: suite for suite in _SUITES}
# A suite's baseline is the first of these that takes part. The last is quick, and joins if none does.
BASELINES = ("milp", "milp-hedged", "greedy")
SCORE_ZERO, SCORE_HUNDRED = "no-mess", "milp"
BEST_OPTIMISER = "milp-hedged"  # every cost is also given over this agent's, since `milp` is easy to beat


def find_suite(name: str) -> Suite:
    """The suite called `name`, or a `ValueError` that lists those that exist."""
    if name not in SUITES:
        raise ValueError(f"there is no suite {name!r}; {choices(name, SUITES)}")
    return SUITES[name]
