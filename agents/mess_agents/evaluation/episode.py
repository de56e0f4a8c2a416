"""Playing one episode, through the environment's public interface."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.evaluation.restoration import restoration_hours
from mess_env.case import Case, Disaster
from mess_env.disaster_model import DisasterModel
from mess_env.env import MESSRestoreEnv
from mess_env.jit import compile_seconds
from mess_env.loading import DisasterLike

_COST_PARTS = ("interruption_cost", "generation_cost", "transport_cost", "battery_cost")


@dataclass(frozen=True)
class Episode:
    """One agent's play of one disaster, interval by interval."""

    case: Case  # the one that was played
    disaster: Disaster  # as a record, which replays it
    states: list[dict[str, Any]]  # `dict` observations: before each interval, and after the last
    infos: list[dict[str, Any]]  # of each interval
    decision_s: float  # mean seconds in `act` and `revise` per interval, without compiling
    fallbacks: int  # decisions in which a solver failed
    diagnostics: dict[str, Any] = field(default_factory=dict)  # what `Agent.diagnostics` returned
    actions: list[Any] = field(default_factory=list)  # what each `act` and `revise` returned, as JSON values

    def total(self, key: str) -> float:
        """The sum over the intervals of `info[key]`, such as `cost` in dollars."""
        return float(sum(info[key] for info in self.infos))

    def summary(self) -> dict[str, Any]:
        """Costs in dollars, and restoration in percent of the energy demanded.

        With faults or substations, also the hours until 50, 90 and 100% of the load is back, or None.
        """

        def restored(*kinds: str) -> float:
            demand = sum(self.total(f"{kind}_demand_mwh") for kind in kinds)
            return (
                100.0 * sum(self.total(f"{kind}_served_mwh") for kind in kinds) / demand if demand else 100.0
            )

        return {
            "total_cost": self.total("cost"),
            **{part: self.total(part) for part in _COST_PARTS},
            "critical_restored": restored("critical"),
            "noncritical_restored": restored("noncritical"),
            "total_restored": restored("critical", "noncritical"),
            **restoration_hours(self.case, self.states, self.infos),
        }


def play(
    agent: Agent,
    *,
    seed: int | None = None,
    disaster: DisasterLike | None = None,
    disaster_model: DisasterModel | None = None,
) -> Episode:
    """Run `agent` on its case, in the disaster of `seed` or in a recorded one.

    A `disaster_model` draws the seed's disaster in place of the case's rates, and the agent may plan with it.
    """
    env = MESSRestoreEnv(
        agent.case, action_mode=agent.action_mode, obs_mode=agent.obs_mode, disaster_model=disaster_model
    )
    agent.disaster_model = disaster_model
    observation, _ = env.reset(seed=seed, options={"disaster": disaster})
    agent.reset()
    states, infos, seconds, ended = [env.snapshot()], [], 0.0, False
    actions = []
    while not ended:
        mask = env.action_masks() if agent.action_mode == "discrete" else None
        start = _clock_s()
        action = agent.act(observation, mask)
        seconds += _clock_s() - start
        if agent.revises:
            observation = env.commit(action)
            actions.append(_plain(action))
            start = _clock_s()
            action = agent.revise(observation, action)
            seconds += _clock_s() - start
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        actions.append(_plain(action))
        states.append(env.snapshot())
        infos.append(info)
    decision_s = seconds / len(infos)
    return Episode(
        agent.case, env.disaster(), states, infos, decision_s, agent.fallbacks, agent.diagnostics(), actions
    )


def _clock_s() -> float:
    """A clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - compile_seconds()


def _plain(action: Any) -> Any:
    if isinstance(action, Mapping):
        return {key: _plain(value) for key, value in action.items()}
    return np.asarray(action, np.float64).tolist()
