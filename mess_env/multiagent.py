"""The PettingZoo environment. It needs the extra `multiagent`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mess_env.case import Disaster
from mess_env.disaster_model import DisasterModel
from mess_env.env import MESSRestoreEnv
from mess_env.info import BREAKDOWN
from mess_env.specs import CaseArgument
from mess_env.team import TeamSpaces, require_team_mode

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "mess_env.multiagent needs PettingZoo, of the extra `multiagent`: pip install pettingzoo",
        name=error.name,
    ) from error

__all__ = ["MESSRestoreParallelEnv", "parallel_env"]

ByAgent = dict[str, Any]


class MESSRestoreParallelEnv(ParallelEnv):
    """`MESSRestore-v0` played by a team: an agent for each truck, microgrid and crew, with one reward.

    Agents are named `truck_0`, `truck_1`, ..., `microgrid_0`, ..., `crew_0`, ..., in the order of the case.
    Each sees a part of the flat observation, and `state()` is the whole. docs/multi-agent.md has every entry.

    | Agent     | `discrete` action                | `continuous` action                                   |
    |-----------|----------------------------------|-------------------------------------------------------|
    | Truck     | 5 * destination + power (0 to 4) | A score for each site, then the power                 |
    | Microgrid | Supply level (0 to 8)            | Supply level                                          |
    | Crew      | 1 + a branch, or 0 for the rule  | 0 or less for the rule, then a score for each branch  |

    Args:
        case: A built-in name, a path or a `Case`.
        overrides: Changes to the case's values.
        action_mode: `discrete`, in which an observation is a dict of `observation` and `action_mask`, or
            `continuous`, in which it is the array alone.
        mask_in: Where the `action_mask` of `discrete` mode goes: `observation`, or `info`. The latter leaves
            the array alone as the observation, which SuperSuit's wrappers need.
        render_mode: `rgb_array`, `human`, `ansi` or None.
        disaster_model: Draws the disasters in place of the case's rates.

    Attributes:
        case: The `Case`, with the overrides applied.
        observation_layouts: For each agent, the name and shape of each block of its observation, in order.
        reward_scale: The dollars that a reward of -1 stands for.
    """

    metadata = MESSRestoreEnv.metadata | {"name": "mess_restore_v0", "is_parallelizable": True}

    def __init__(
        self,
        case: CaseArgument = "sioux_falls",
        *,
        overrides: dict[str, Any] | None = None,
        action_mode: str = "discrete",
        mask_in: str = "observation",
        render_mode: str | None = None,
        disaster_model: DisasterModel | None = None,
    ) -> None:
        require_team_mode(action_mode)
        if mask_in not in ("observation", "info"):
            raise ValueError(f"mask_in is {mask_in!r}; choose observation or info")
        self._env = env = MESSRestoreEnv(
            case,
            overrides=overrides,
            action_mode=action_mode,
            info_mode="fixed",
            render_mode=render_mode,
            disaster_model=disaster_model,
        )
        self._team = team = TeamSpaces(env.observation_layout, action_mode)
        self.case, self.reward_scale, self.render_mode = env.case, env.reward_scale, render_mode
        self.possible_agents = list(team.agents)
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = team.observation_spaces, team.action_spaces
        self.observation_layouts, self.state_space = team.layouts, env.observation_space
        self._state: np.ndarray | None = None
        self._masks_in_info = mask_in == "info" and action_mode == "discrete"
        if self._masks_in_info:
            self.observation_spaces = TeamSpaces(env.observation_layout, "continuous").observation_spaces

    def observation_space(self, agent: str) -> spaces.Space:
        """The space of `agent`'s observations. Agents of one kind have equal ones."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        """The space of `agent`'s actions. Agents of one kind have equal ones."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start an episode, and return each agent's observation and `info`.

        Args:
            seed: Gives the same disaster as in `MESSRestore-v0`.
            options: May hold `disaster`, a recorded one to replay. Other keys only raise a warning, as
                PettingZoo asks that they be accepted.
        """
        options = dict(options or {})
        disaster = options.pop("disaster", None)
        if options:
            warnings.warn(
                f"ignoring the reset options {list(options)}; the only one is 'disaster'", stacklevel=2
            )
        flat, info = self._env.reset(seed=seed, options={"disaster": disaster})
        self.agents = list(self.possible_agents)
        return self._observe(flat, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one interval. All agents end their episode together.

        Args:
            actions: An action for every agent. A crew without one is left to the repair rule.

        Returns:
            Each agent's observation, reward, termination, truncation and `info`. Every agent gets the whole
            reward, and in `info` the whole system's costs in dollars and loads in MWh.
        """
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset() before step()")
        flat, reward, terminated, truncated, info = self._env.step(self._team.join(actions, self.state()))
        observations, infos = self._observe(flat, info)
        rewards, terminations, truncations = (
            dict.fromkeys(self.possible_agents, shared) for shared in (reward, terminated, truncated)
        )
        if terminated or truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def state(self) -> np.ndarray:
        """The flat observation of `MESSRestore-v0`, for centralised training. It holds no future."""
        if self._state is None:
            raise ResetNeeded("call reset() before state()")
        return self._state.copy()

    def disaster(self) -> Disaster:
        """This episode's whole disaster, future included, to save or replay. Not for agents."""
        return self._env.disaster()

    def render(self) -> Any:
        """The present state as an RGB array (height, width, 3), as text or in a window, by `render_mode`."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()

    def _observe(self, flat: np.ndarray, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        self._state = flat
        infos = {agent: {key: info[key] for key in BREAKDOWN} for agent in self.possible_agents}
        observations = self._team.split(flat, info.get("action_mask"))
        if self._masks_in_info:
            for agent, seen in observations.items():
                observations[agent], infos[agent]["action_mask"] = seen["observation"], seen["action_mask"]
        return observations, infos


parallel_env = MESSRestoreParallelEnv  # the name by which PettingZoo's users make an environment
