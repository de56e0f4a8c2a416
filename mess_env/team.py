"""How a case's observation and action divide among a team: an agent for each truck, microgrid and crew."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.actions import POWER_CHOICES, SUPPLY_CHOICES
from mess_env.observations import block_positions

TEAM_ACTION_MODES = ("discrete", "continuous")
KINDS = ("truck", "microgrid", "crew")
_REPORTED = 4  # a microgrid's first entries, which trucks see: fuel, generator limit and the two demands
_WORK_LEFT, _CREW = 0, 2  # features of `faults`


class TeamSpaces:
    """The agents' spaces, and the translation to and from those of one `MESSRestoreEnv`.

    Args:
        layout: The environment's `observation_layout`.
        action_mode: The environment's, `discrete` or `continuous`.

    Attributes:
        agents: `truck_0`, `truck_1` and so on, then `microgrid_0` and so on, and then `crews`.
        crews: `crew_0` and so on. Like the others, they are in the case's order.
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
        self.crews = [f"crew_{c}" for c in range(layout.get("crews", (0,))[0])]
        self.agents = self._trucks + self._microgrids + self.crews

        blocks = block_positions(layout)
        self._faults = blocks.get("faults", np.zeros((0, _CREW + 1), int))
        seen = {agent: _seen_by_truck(blocks, k) for k, agent in enumerate(self._trucks)}
        seen |= {agent: _seen_by_microgrid(blocks, m) for m, agent in enumerate(self._microgrids)}
        seen |= {agent: _seen_by_crew(blocks, c) for c, agent in enumerate(self.crews)}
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

    def join(self, actions: Mapping[str, Any], flat: np.ndarray) -> np.ndarray:
        """The environment's action at the observation `flat`, from each agent's.

        A crew without an action is left to the repair rule. Raises `ValueError` if any other is missing, or
        if one is unfit.
        """
        if not isinstance(actions, Mapping) or {*actions, *self.crews} != set(self.agents):
            found = f"the keys {list(actions)}" if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"a team's action is a dict with the keys {', '.join(self.agents)}; got {found}")
        trucks = np.array([self._read(agent, actions[agent]) for agent in self._trucks])
        levels = np.array([self._read(agent, actions[agent]) for agent in self._microgrids])
        by_rule = np.zeros(() if self._discrete else 1 + len(self._faults))
        crews = [self._read(agent, actions.get(agent, by_rule)) for agent in self.crews]
        if self._discrete:
            parts = [*np.divmod(trucks, POWER_CHOICES), levels, *crews]
            return np.concatenate(parts, axis=None).astype(np.int64)
        trucks = trucks.reshape(len(trucks), self._sites + 1)
        repair = _join_crews(crews, flat[self._faults]) if crews else np.zeros(0)
        return np.concatenate([trucks[:, :-1], trucks[:, -1], levels, repair], axis=None)

    def _action_space(self, agent: str) -> Any:
        if agent in self.crews:
            size = 1 + len(self._faults)
            return spaces.Discrete(size) if self._discrete else spaces.Box(-1.0, 1.0, (size,), np.float32)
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
        sizes = trucks * self._sites, trucks * POWER_CHOICES, len(self._microgrids) * SUPPLY_CHOICES
        sites, powers, levels, repairs = np.split(mask, np.cumsum(sizes))
        pairs = sites.reshape(trucks, self._sites, 1) & powers.reshape(trucks, 1, POWER_CHOICES)
        return [
            *pairs.reshape(trucks, self._sites * POWER_CHOICES),
            *levels.reshape(-1, SUPPLY_CHOICES),
            *repairs.reshape(-1, 1 + len(self._faults)),
        ]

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


def _join_crews(actions: list[np.ndarray], faults: np.ndarray) -> np.ndarray:
    """The part `repair` of a `continuous` action, from each crew's number and its own scores.

    In turn, each crew whose number is above 0 takes its best of the open faults that no other has or has just
    taken. The environment pairs numbers with scores by rank, so a crew and its fault get the same value.
    """
    count = len(actions)
    numbers, scores = np.zeros(count), np.zeros(len(faults))
    holder = np.rint(faults[:, _CREW] * count) - 1
    for c, action in enumerate(actions):
        allowed = np.flatnonzero((faults[:, _WORK_LEFT] > 0.0) & np.isin(holder, (-1, c)) & (scores == 0.0))
        if action[0] > 0.0 and len(allowed):
            numbers[c] = scores[allowed[action[1 + allowed].argmax()]] = (count - c) / count
    return np.concatenate([numbers, scores])


def _present(blocks: dict[str, np.ndarray], *names: str) -> dict[str, np.ndarray]:
    return {name: blocks[name] for name in names if name in blocks}


def _seen_by_all(blocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return _present(blocks, "clock", "outage", "substations")


def _seen_by_vehicles(blocks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {"microgrids": blocks["microgrids"][:, :_REPORTED]} | _present(blocks, "connection_points")


def _seen_by_truck(blocks: dict[str, np.ndarray], k: int) -> dict[str, np.ndarray]:
    own = {"truck": blocks["trucks"][k], "routes": blocks["routes"][k]}
    return _seen_by_all(blocks) | own | _seen_by_vehicles(blocks)


def _seen_by_crew(blocks: dict[str, np.ndarray], c: int) -> dict[str, np.ndarray]:
    own = {"crew": blocks["crews"][c]} | _present(blocks, "faults")
    return _seen_by_all(blocks) | own | _seen_by_vehicles(blocks)


def _seen_by_microgrid(blocks: dict[str, np.ndarray], m: int) -> dict[str, np.ndarray]:
    optional = {name: blocks[name][m].reshape(-1) for name in ("solar", "generator_down") if name in blocks}
    own = {"microgrid": blocks["microgrids"][m], "routes": blocks["routes"][:, m]}
    return _seen_by_all(blocks) | own | optional
