"""How a case's observation and action divide among a team: an agent for each truck and each microgrid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.actions import POWER_CHOICES, SUPPLY_CHOICES
from mess_env.observations import block_positions

TEAM_ACTION_MODES = ("discrete", "continuous")
KINDS = ("truck", "microgrid")
_REPORTED = 4  # a microgrid's first entries, which trucks see: fuel, generator limit and the two demands


class TeamSpaces:
    """The agents' spaces, and the translation to and from those of one `MESSRestoreEnv`.

    Args:
        layout: The environment's `observation_layout`.
        action_mode: The environment's, `discrete` or `continuous`.

    Attributes:
        agents: `truck_0`, `truck_1` and so on, and then `microgrid_0` and so on, in the case's order.
        layouts: For each agent, the name and shape of each block of its observation, in order.
        observation_spaces: Of each agent.
        action_spaces: Of each agent.
    """

    def __init__(self, layout: Mapping[str, tuple[int, ...]], action_mode: str) -> None:
        require_team_mode(action_mode)
        self._discrete = action_mode == "discrete"
        trucks, self._sites, _ = layout["routes"]
        self._trucks = [f"truck_{k}" for k in range(trucks)]
        self._microgrids = [f"microgrid_{m}" for m in range(layout["microgrids"][0])]
        self.agents = self._trucks + self._microgrids

        blocks = block_positions(layout)
        seen = {agent: _seen_by_truck(blocks, k) for k, agent in enumerate(self._trucks)}
        seen |= {agent: _seen_by_microgrid(blocks, m) for m, agent in enumerate(self._microgrids)}
        self.layouts = {agent: {name: at.shape for name, at in seen[agent].items()} for agent in seen}
        self._entries = {agent: np.concatenate(list(seen[agent].values()), axis=None) for agent in seen}
        self.action_spaces = {agent: self._action_space(agent) for agent in self.agents}
        self.observation_spaces = {agent: self._observation_space(agent) for agent in self.agents}

    def split(self, flat: np.ndarray, mask: np.ndarray | None) -> dict[str, Any]:
        """Each agent's observation, from the `flat` one and, in `discrete` mode, the environment's `mask`."""
        seen = {agent: flat[entries] for agent, entries in self._entries.items()}
        if not self._discrete:
            return seen
        if mask is None:
            raise ValueError("a team in `discrete` mode needs the environment's action mask")
        masks = dict(zip(self.agents, self._split_mask(mask.astype(np.int8)), strict=True))
        return {agent: {"observation": seen[agent], "action_mask": masks[agent]} for agent in seen}

    def join(self, actions: Mapping[str, Any]) -> np.ndarray:
        """The environment's action, from each agent's. Raises `ValueError` if one is missing or unfit."""
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            found = f"the keys {list(actions)}" if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"a team's action is a dict with the keys {', '.join(self.agents)}; got {found}")
        trucks = np.array([self._read(agent, actions[agent]) for agent in self._trucks])
        levels = np.array([self._read(agent, actions[agent]) for agent in self._microgrids])
        if self._discrete:
            return np.concatenate([*np.divmod(trucks, POWER_CHOICES), levels], axis=None).astype(np.int64)
        trucks = trucks.reshape(len(trucks), self._sites + 1)
        return np.concatenate([trucks[:, :-1], trucks[:, -1], levels], axis=None)

    def _action_space(self, agent: str) -> Any:
        is_truck = agent in self._trucks
        if self._discrete:
            return spaces.Discrete(self._sites * POWER_CHOICES if is_truck else SUPPLY_CHOICES)
        return spaces.Box(-1.0, 1.0, (self._sites + 1 if is_truck else 1,), np.float32)

    def _observation_space(self, agent: str) -> spaces.Space:
        seen = spaces.Box(0.0, 1.0, self._entries[agent].shape, np.float32)
        if not self._discrete:
            return seen
        mask = spaces.Box(0, 1, (int(self.action_spaces[agent].n),), np.int8)
        return spaces.Dict(observation=seen, action_mask=mask)

    def _split_mask(self, mask: np.ndarray) -> list[np.ndarray]:
        """A truck may pair any site that is allowed with any power that is."""
        trucks = len(self._trucks)
        sites, powers, levels = np.split(mask, np.cumsum([trucks * self._sites, trucks * POWER_CHOICES]))
        pairs = sites.reshape(trucks, self._sites, 1) & powers.reshape(trucks, 1, POWER_CHOICES)
        return [*pairs.reshape(trucks, self._sites * POWER_CHOICES), *levels.reshape(-1, SUPPLY_CHOICES)]

    def _read(self, agent: str, action: Any) -> np.ndarray:
        space = self.action_spaces[agent]
        try:
            numbers = np.asarray(action, np.float64).reshape(space.shape)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if self._discrete and not (0 <= numbers < space.n and numbers % 1 == 0):
            raise ValueError(f"{agent} chose {action!r}; expected a whole number from 0 to {space.n - 1}")
        if not np.isfinite(numbers).all():
            raise ValueError(f"{agent} chose {action!r}; expected finite numbers with shape {space.shape}")
        return numbers


def require_team_mode(action_mode: str) -> None:
    """Refuse any other mode, such as `full`, whose switches belong to no agent."""
    if action_mode not in TEAM_ACTION_MODES:
        raise ValueError(f"action_mode is {action_mode!r}; a team takes {' or '.join(TEAM_ACTION_MODES)}")


def _seen_by_all(blocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: blocks[name] for name in ("clock", "outage") if name in blocks}


def _seen_by_truck(blocks: dict[str, np.ndarray], k: int) -> dict[str, np.ndarray]:
    return _seen_by_all(blocks) | {
        "truck": blocks["trucks"][k],
        "routes": blocks["routes"][k],
        "microgrids": blocks["microgrids"][:, :_REPORTED],
    }


def _seen_by_microgrid(blocks: dict[str, np.ndarray], m: int) -> dict[str, np.ndarray]:
    optional = {name: blocks[name][m].reshape(-1) for name in ("solar", "generator_down") if name in blocks}
    own = {"microgrid": blocks["microgrids"][m], "routes": blocks["routes"][:, m]}
    return _seen_by_all(blocks) | own | optional
