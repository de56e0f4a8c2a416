"""The three action modes: their spaces, their checks, and how each decodes to a `Decision`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.jit import BoolArray, FloatArray, IntArray, Records, inlined, kernel
from mess_env.numerics.vectors import list_true
from mess_env.simulator import roads
from mess_env.simulator.battery import battery_range_mw
from mess_env.simulator.crews import RULE, CrewWorkspace, Repairs
from mess_env.simulator.power import NOTICEABLE_MW
from mess_env.simulator.repair_rule import NO_CREW, NO_FAULT
from mess_env.simulator.state import Decision, State, roads_of
from mess_env.simulator.system import System

ACTION_MODES = ("continuous", "discrete", "full")
CONTINUOUS, DISCRETE, FULL = range(3)
POWER_CHOICES = 5  # evenly from full charge to full discharge
SUPPLY_CHOICES = 9  # evenly from level -1 to +1
FULL_KEYS = ("destination", "power_mw", "supply_mw", "closed")  # and `repair`, in a case with crews


class Actions:
    """Checks actions, and packs them as the rows of numbers that `decode` reads.

    An action may lack the part `repair`, which comes last. Every crew is then left to the rule.
    """

    def __init__(self, system: System, mode: str) -> None:
        if mode not in ACTION_MODES:
            raise ValueError(f"action_mode is {mode!r}; choose one of {', '.join(ACTION_MODES)}")
        self.mode = ACTION_MODES.index(mode)
        grid, trucks, sites = system.grid, len(system.trucks), len(system.map.sites)
        microgrids, branches, crews = len(grid.microgrids), len(grid.branches), len(system.crews)
        self.space: Any
        if self.mode != FULL:
            self.space = array_space(mode, trucks, sites, microgrids, crews, branches)
            self.size = self.space.shape[0]
            self._repair_size = self.size - array_space(mode, trucks, sites, microgrids).shape[0]
        else:
            self.size, self._repair_size = 2 * trucks + microgrids + branches + crews, crews
            self._full_choices, rating = (
                {"destination": sites, "closed": 2, "repair": branches},
                system.trucks["power_mw"],
            )
            peak_factor = system.uncertainty.forecast.max(axis=0)[grid.microgrids["solar_profile"]]
            own_mw = grid.microgrids["generator_mw"] + grid.microgrids["solar_mw"] * peak_factor
            self.space = spaces.Dict(
                destination=spaces.Box(0, sites - 1, (trucks,), np.int64),
                power_mw=spaces.Box(0.0 - system.trucks["charge_power_mw"], rating, dtype=np.float64),
                supply_mw=spaces.Box(0.0, own_mw + rating.sum(), dtype=np.float64),
                closed=spaces.Box(0, 1, (branches,), np.int8),
            )
            if crews:
                self.space["repair"] = spaces.Box(RULE, branches - 1, (crews,), np.int64)
        self._choices = self.space.nvec if self.mode == DISCRETE else None
        self.mask_size = 0 if self._choices is None else int(self._choices.sum())

    def pack(self, action: Any, batch: tuple[int, ...]) -> FloatArray:
        """`batch` is () for one action and (n,) for n. Raises ValueError if they cannot be read."""
        if self.mode == FULL:
            return self._pack_full(action, batch)
        short = self.size - self._repair_size
        if self._repair_size and _last_length(action) == short:
            choices = None if self._choices is None else self._choices[:short]
            numbers = read_numbers("action", action, (*batch, short), choices)
            return np.concatenate([numbers, np.zeros((*batch, self._repair_size))], axis=-1)
        return read_numbers("action", action, (*batch, self.size), self._choices)

    def _pack_full(self, action: Any, batch: tuple[int, ...]) -> FloatArray:
        keys = (*FULL_KEYS, "repair") if self._repair_size else FULL_KEYS
        if not isinstance(action, Mapping) or not set(FULL_KEYS) <= set(action) <= set(keys):
            is_dict = isinstance(action, Mapping)
            found = f"the keys {', '.join(map(str, action))}" if is_dict else type(action).__name__
            raise ValueError(f"a `full` action is a dict with the keys {', '.join(keys)}; got {found}")
        parts = []
        for key in keys:
            shape, choices = (*batch, *self.space[key].shape), self._full_choices.get(key)
            value = action[key] if key in action else np.full(shape, RULE)
            parts.append(read_numbers(f"action[{key!r}]", value, shape, choices, RULE * (key == "repair")))
        return np.concatenate(parts, axis=-1)


def _last_length(action: Any) -> int | None:
    try:
        return np.shape(action)[-1]
    except (IndexError, ValueError):
        return None


def array_space(
    mode: str, trucks: int, sites: int, microgrids: int, crews: int = 0, branches: int = 0
) -> spaces.Box | spaces.MultiDiscrete:
    """The space of `continuous` or of `discrete` actions, for a case of these sizes."""
    if mode == "continuous":
        size = trucks * sites + trucks + microgrids + (crews + branches if crews else 0)
        return spaces.Box(-1.0, 1.0, (size,), np.float32)
    choices = [sites, POWER_CHOICES, SUPPLY_CHOICES, 1 + branches]
    return spaces.MultiDiscrete(np.repeat(choices, [trucks, trucks, microgrids, crews]))


def read_numbers(
    name: str, value: Any, shape: tuple[int, ...], choices: Any = None, least: int = 0
) -> FloatArray:
    """`value` as finite numbers of this `shape`. With `choices`, each is whole, in [`least`, its entry)."""
    try:
        is_single = isinstance(value, np.ndarray) and value.dtype == np.float32  # spares a large batch a copy
        numbers: Any = np.asarray(value, np.float32 if is_single else np.float64)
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
        _require_choices(name, numbers, choices, least)
    return numbers


def _require_choices(name: str, numbers: FloatArray, choices: Any, least: int) -> None:
    wrong = (numbers < least) | (numbers >= choices) | (numbers != np.floor(numbers))
    if wrong.any():
        where = tuple(np.argwhere(wrong)[0].tolist())
        last = np.broadcast_to(choices, numbers.shape)[where] - 1
        raise ValueError(
            f"{name} holds {numbers[where]:g} at {list(where)}; "
            f"expected a whole number from {least} to {last}"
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
        rating_mw = fleet[k].power_mw if power >= 0.0 else fleet[k].charge_power_mw
        decision.power_mw[k] = power if mode == FULL else power * rating_mw
    for m in range(microgrids):
        supply = setpoints[trucks + m]
        decision.supply[m] = _spread(supply, SUPPLY_CHOICES) if mode == DISCRETE else supply
    if mode == FULL:
        for b in range(len(decision.closed)):
            decision.closed[b] = setpoints[trucks + microgrids + b] != 0.0


@inlined
def request_repairs(repairs: Repairs, mode: int, packed: FloatArray, work: CrewWorkspace) -> None:
    """Give the crews the requests at the end of an action."""
    crews, scratch = repairs.crews, work.requests
    if len(crews) and mode == CONTINUOUS:
        numbers = packed[len(packed) - len(crews) - len(repairs.faults) :]
        _decode_repair(
            repairs.faults, list_true(repairs.unrepaired, work.listed), numbers, scratch[0], scratch[1]
        )
    for c in range(len(crews)):
        if mode == CONTINUOUS:
            crews[c].requested = scratch[1, c]
        else:
            crews[c].requested = np.int64(packed[len(packed) - len(crews) + c]) - (mode == DISCRETE)


@kernel
def _decode_repair(
    faults: Records, unrepaired: IntArray, numbers: FloatArray, ranked: IntArray, repair: IntArray
) -> None:
    """The crews whose number is above 0 take the faults with the highest scores, and the rule has the others.

    A crew that has one of those faults keeps it. Of the rest, the highest number takes the highest score.
    """
    scores, directed, count = numbers[len(repair) :], 0, 0
    for c in range(len(repair)):
        repair[c], directed = RULE, directed + (numbers[c] > 0.0)
    for b in unrepaired[: len(unrepaired) if directed else 0]:
        if faults[b].crew == NO_CREW or numbers[faults[b].crew] > 0.0:
            place, count = count, min(count + 1, directed)
            while place > 0 and scores[ranked[place - 1]] < scores[b]:
                if place < directed:
                    ranked[place] = ranked[place - 1]
                place -= 1
            if place < directed:
                ranked[place] = b
    for i in range(count):
        if faults[ranked[i]].crew != NO_CREW:
            repair[faults[ranked[i]].crew], ranked[i] = ranked[i], NO_FAULT
    for i in range(count):
        first, highest = NO_CREW, 0.0
        for c in range(len(repair) if ranked[i] != NO_FAULT else 0):
            if repair[c] == RULE and numbers[c] > highest:
                first, highest = c, numbers[c]
        if first != NO_CREW:
            repair[first] = ranked[i]


@inlined
def _spread(choice: float, choices: int) -> float:
    return 2.0 * choice / (choices - 1) - 1.0


@inlined
def write_mask(system: System, state: State, mask: BoolArray) -> None:
    """Rule out sites that a truck would not head for, and powers that it cannot have wherever it goes.

    A crew may name its own fault, or one that no crew has.
    """
    road_map, road_state = system.map, roads_of(state)
    trucks, sites = len(system.trucks), len(road_map.sites)
    later_intervals = max(system.intervals - state.episode.interval - 1, 0)
    for k in range(trucks):
        truck, status, can_plug_in = system.trucks[k], state.trucks[k], False
        allowed, any_allowed = mask[k * sites : (k + 1) * sites], False
        for site in range(sites):
            move = roads.move(
                road_map, road_state, roads.position(status), site, truck.reach_km, later_intervals
            )
            allowed[site] = (move.drove or move.arrived) and not move.recalled
            any_allowed |= allowed[site]
            can_plug_in |= allowed[site] and not move.drove and roads.has_plug(road_map, site)
        if not any_allowed:
            allowed[status.destination] = True
        fill_mw, empty_mw = battery_range_mw(truck, status.energy_mwh, system.interval_h)
        for choice in range(POWER_CHOICES):
            share = _spread(choice, POWER_CHOICES)
            most_mw = empty_mw if share > 0.0 else -fill_mw * (truck.charge_power_mw > 0.0)
            possible = can_plug_in and most_mw > NOTICEABLE_MW
            mask[trucks * sites + k * POWER_CHOICES + choice] = share == 0.0 or possible
    at = trucks * (sites + POWER_CHOICES)
    for i in range(at, len(mask)):
        mask[i] = True
    at, faults = at + SUPPLY_CHOICES * len(system.grid.microgrids), state.repairs.faults
    for c in range(len(system.crews)):
        allowed, at = mask[at + 1 : at + 1 + len(faults)], at + 1 + len(faults)
        for b in range(len(faults)):
            allowed[b] = state.repairs.unrepaired[b] & ((faults[b].crew == NO_CREW) | (faults[b].crew == c))
