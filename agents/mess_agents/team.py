"""A team of policies for the PettingZoo environment, as one agent that can be benchmarked."""

from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np

from mess_agents.agent import Agent
from mess_agents.callables import reset_policy
from mess_env.case import Case
from mess_env.env import MESSRestoreEnv
from mess_env.team import KINDS, TeamSpaces, require_team_mode

Policy = Callable[[Any], Any]


class Team:
    """Policies for the agents of `mess_env.multiagent`, which `benchmark` and `make_agent` take as one agent.

    A policy's method `reset`, if it has one, is called before each episode. PettingZoo is not needed.

    Args:
        policies: A function from all the agents' observations to their actions, each a dict by agent. Or a
            dict of functions, each from one agent's observation to its action. Its keys are `truck`,
            `microgrid` and `crew`, for all agents of that kind, or an agent's name, such as `truck_0`, which
            wins. A crew without a policy is left to the repair rule.
        action_mode: `discrete` or `continuous`, as in the environment that the policies were made for.
        name: What results call the team.
        training_seeds: The seeds that its training met, so that `benchmark` can warn if it plays one.
    """

    def __init__(
        self,
        policies: Policy | Mapping[str, Policy],
        *,
        action_mode: str = "discrete",
        name: str = "team",
        training_seeds: Container[int] = (),
    ) -> None:
        require_team_mode(action_mode)
        self.policies, self.action_mode, self.training_seeds = policies, action_mode, training_seeds
        self.__name__ = name
        for policy in self._all_policies():
            if not callable(policy):
                raise ValueError(f"a team's policy must be a function; got a {type(policy).__name__}")

    def reset(self) -> None:
        """Let each policy forget the last episode."""
        for policy in self._all_policies():
            reset_policy(policy)

    def act(self, observations: Mapping[str, Any]) -> Mapping[str, Any]:
        """Each agent's action, given `observations` as the PettingZoo environment returns them."""
        if not isinstance(self.policies, Mapping):
            return self.policies(observations)
        policies = {agent: _policy_of(agent, self.policies) for agent in observations}
        return {agent: act(observations[agent]) for agent, act in policies.items() if act is not None}

    def _all_policies(self) -> list[Policy]:
        return list(self.policies.values()) if isinstance(self.policies, Mapping) else [self.policies]


class TeamAgent(Agent):
    """Plays `case` with `team`. Raises `ValueError` if its policies do not match the case's agents."""

    def __init__(self, case: Case, team: Team) -> None:
        super().__init__(case)
        self.action_mode, self.training_seeds, self._team = team.action_mode, team.training_seeds, team
        self._spaces = TeamSpaces(MESSRestoreEnv(case).observation_layout, team.action_mode)
        if isinstance(team.policies, Mapping):
            known = (*KINDS, *self._spaces.agents)
            if unknown := [key for key in team.policies if key not in known]:
                raise ValueError(f"{case.name} has no agent {unknown[0]!r}; choose from {', '.join(known)}")
            for agent in self._spaces.agents:
                _policy_of(agent, team.policies)

    def reset(self) -> None:
        """Forget the last episode."""
        super().reset()
        self._team.reset()

    def act(self, observation: Any, action_mask: np.ndarray | None = None) -> Any:
        """The team's joint action, with each member shown only its own part of the flat `observation`."""
        return self._spaces.join(self._team.act(self._spaces.split(observation, action_mask)), observation)


def _policy_of(agent: str, policies: Mapping[str, Policy]) -> Policy | None:
    kind = agent.partition("_")[0]
    if agent not in policies and kind not in policies and kind != "crew":
        raise ValueError(f"the team has no policy for {agent}; give one under {kind!r} or {agent!r}")
    return policies.get(agent, policies.get(kind))
