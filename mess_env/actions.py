"""The three action modes: their spaces, their checks, and how each decodes to a `Decision`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.jit import BoolArray, FloatArray, Records, inlined
from mess_env.simulator import roads
from mess_env.simulator.battery import battery_range_mw
from mess_env.simulator.power import NOTICEABLE_MW
from mess_env.simulator.state import Decision, State, roads_of
from mess_env.simulator.step import position
from mess_env.simulator.system import System

ACTION_MODES = ("continuous", "discrete", "full")
CONTINUOUS, DISCRETE, FULL = range(3)
POWER_CHOICES = 5  # evenly from full charge to full discharge
SUPPLY_CHOICES = 9  # evenly from level -1 to +1
FULL_KEYS = ("destination", "power_mw", "supply_mw", "closed")


class Actions:
    """Checks actions, and packs them as the rows of numbers that `decode` reads."""

    def __init__(self, system: System, mode: str) -> None:
        if mode not in ACTION_MODES:
            raise ValueError(f"action_mode is {mode!r}; choose one of {', '.join(ACTION_MODES)}")
        self.mode = ACTION_MODES.index(mode)
        grid, trucks, sites = system.grid, len(system.trucks), len(system.map.sites)
        microgrids, branches = len(grid.microgrids), len(grid.branches)
        self.space: Any
        if self.mode != FULL:
            self.space = array_space(mode, trucks, sites, microgrids)
            self.size = self.space.shape[0]
        else:
            self.size = 2 * trucks + microgrids + branches
            self._full_choices, rating = {"destination": sites, "closed": 2}, system.trucks["power_mw"]
            peak_factor = system.uncertainty.forecast.max(axis=0)[grid.microgrids["solar_profile"]]
            own_mw = grid.microgrids["generator_mw"] + grid.microgrids["solar_mw"] * peak_factor
            self.space = spaces.Dict(
                destination=spaces.Box(0, sites - 1, (trucks,), np.int64),
                power_mw=spaces.Box(-rating, rating, dtype=np.float64),
                supply_mw=spaces.Box(0.0, own_mw + rating.sum(), dtype=np.float64),
                closed=spaces.Box(0, 1, (branches,), np.int8),
            )
        self._choices = self.space.nvec if self.mode == DISCRETE else None
        self.mask_size = 0 if self._choices is None else int(self._choices.sum())

    def pack(self, action: Any, batch: tuple[int, ...]) -> FloatArray:
        """`batch` is () for one action and (n,) for n. Raises ValueError if they cannot be read."""
        if self.mode != FULL:
            return read_numbers("action", action, (*batch, self.size), self._choices)
        if not isinstance(action, Mapping) or set(action) != set(FULL_KEYS):
            is_dict = isinstance(action, Mapping)
            found = f"the keys {', '.join(map(str, action))}" if is_dict else type(action).__name__
            raise ValueError(f"a `full` action is a dict with the keys {', '.join(FULL_KEYS)}; got {found}")
        parts = []
        for key in FULL_KEYS:
            shape, choices = (*batch, *self.space[key].shape), self._full_choices.get(key)
            parts.append(read_numbers(f"action[{key!r}]", action[key], shape, choices))
        return np.concatenate(parts, axis=-1)


def array_space(mode: str, trucks: int, sites: int, microgrids: int) -> spaces.Box | spaces.MultiDiscrete:
    """The space of `continuous` or of `discrete` actions, for a case of these sizes."""
    if mode == "continuous":
        return spaces.Box(-1.0, 1.0, (trucks * sites + trucks + microgrids,), np.float32)
    counts = [trucks, trucks, microgrids]
    return spaces.MultiDiscrete(np.repeat([sites, POWER_CHOICES, SUPPLY_CHOICES], counts))


def read_numbers(name: str, value: Any, shape: tuple[int, ...], choices: Any = None) -> FloatArray:
    """`value` as finite numbers of this `shape`. With `choices`, each is a whole number below its entry."""
    try:
        numbers = np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers with shape {shape}: {error}") from None
    if numbers.shape != shape:
        raise ValueError(f"{name} has shape {numbers.shape}; expected {shape}")
    if not np.isfinite(numbers).all():
        where = np.argwhere(~np.isfinite(numbers))[0]
        raise ValueError(
            f"{name} holds {numbers[tuple(where)]} at {where.tolist()}; NaN and infinity are not allowed"
        )
    if choices is not None:
        _require_choices(name, numbers, choices)
    return numbers


def _require_choices(name: str, numbers: FloatArray, choices: Any) -> None:
    wrong = (numbers < 0) | (numbers >= choices) | (numbers != np.floor(numbers))
    if wrong.any():
        where = tuple(np.argwhere(wrong)[0].tolist())
        last = np.broadcast_to(choices, numbers.shape)[where] - 1
        raise ValueError(
            f"{name} holds {numbers[where]:g} at {list(where)}; expected a whole number from 0 to {last}"
        )


@inlined
def decode(fleet: Records, sites: int, mode: int, packed: FloatArray, decision: Decision) -> None:
    trucks, microgrids = len(fleet), len(decision.supply)
    setpoints = packed[trucks * sites if mode == CONTINUOUS else trucks :]
    for k in range(trucks):
        if mode == CONTINUOUS:
            scores, best = packed[k * sites : (k + 1) * sites], 0
            highest = scores[0]
            for site in range(1, sites):
                best, highest = site if scores[site] > highest else best, max(highest, scores[site])
            decision.destination[k] = best
        else:
            decision.destination[k] = np.int64(packed[k])
        power = _spread(setpoints[k], POWER_CHOICES) if mode == DISCRETE else setpoints[k]
        decision.power_mw[k] = power if mode == FULL else power * fleet[k].power_mw
    for m in range(microgrids):
        supply = setpoints[trucks + m]
        decision.supply[m] = _spread(supply, SUPPLY_CHOICES) if mode == DISCRETE else supply
    if mode == FULL:
        for b in range(len(decision.closed)):
            decision.closed[b] = setpoints[trucks + microgrids + b] != 0.0


@inlined
def _spread(choice: float, choices: int) -> float:
    return 2.0 * choice / (choices - 1) - 1.0


@inlined
def write_mask(system: System, state: State, mask: BoolArray) -> None:
    """Rule out sites that a truck would not head for, and powers that it cannot have wherever it goes."""
    road_map, road_state = system.map, roads_of(state)
    trucks, sites = len(system.trucks), len(road_map.sites)
    later_intervals = max(system.intervals - state.episode.interval - 1, 0)
    for k in range(trucks):
        truck, status, can_plug_in = system.trucks[k], state.trucks[k], False
        allowed, any_allowed = mask[k * sites : (k + 1) * sites], False
        for site in range(sites):
            move = roads.move(road_map, road_state, position(status), site, truck.reach_km, later_intervals)
            allowed[site] = (move.drove or move.arrived) and not move.recalled
            any_allowed |= allowed[site]
            can_plug_in |= allowed[site] and not move.drove and site < road_map.first_depot
        if not any_allowed:
            allowed[status.destination] = True
        fill_mw, empty_mw = battery_range_mw(truck, status.energy_mwh, system.interval_h)
        for choice in range(POWER_CHOICES):
            share = _spread(choice, POWER_CHOICES)
            possible = can_plug_in and (empty_mw if share > 0.0 else -fill_mw) > NOTICEABLE_MW
            mask[trucks * sites + k * POWER_CHOICES + choice] = share == 0.0 or possible
    for i in range(trucks * (sites + POWER_CHOICES), len(mask)):
        mask[i] = True
