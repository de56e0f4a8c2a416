"""The padded observation: the flat one's blocks at fixed sizes, flags for the real rows, and constants."""

import math
from collections import Counter

import numpy as np
from gymnasium import spaces

from mess_env.case import Case
from mess_env.env import MESSRestoreEnv
from mess_env.observations import block_positions, find_scales
from mess_env.padded.padding import SITE_KINDS, Padding, count_parts, require_room
from mess_env.simulator.system import build_system

_OUTAGE_AHEAD = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192])  # intervals
_OF_STORMS = ("connection_points", "substations", "crews", "faults")
_BY_ROW = ("clock", "microgrids", "trucks", "solar", "generator_down", *_OF_STORMS)  # they only gain rows
_IS_DESTINATION = 2  # a feature of `routes`
_KW_PER_MW = 1000.0


def padded_layout(padding: Padding) -> dict[str, tuple[int, ...]]:
    """The blocks of the padded observation, in order, with their shapes."""
    microgrids, trucks, sites = padding.microgrids, padding.trucks, padding.sites
    of_storms: dict[str, tuple[int, ...]] = {
        "connection_points": (padding.connection_points, 3),
        "substations": (padding.substations, 3),
        "crews": (padding.crews, 4),
        "faults": (padding.branches, 3),
        "crew_exists": (padding.crews,),
    }
    return {
        "clock": (2,),
        "microgrids": (microgrids, 15),
        "trucks": (trucks, 4),
        "routes": (trucks, sites, 3),
        "solar": (microgrids, 8),
        "outage": _OUTAGE_AHEAD.shape,
        "generator_down": (microgrids,),
        "microgrid_exists": (microgrids,),
        "truck_exists": (trucks,),
        "site_exists": (sites,),
        "case_constants": (7,),
        "microgrid_constants": (microgrids, 2),
        "truck_constants": (trucks, 5),
        **{name: shape for name, shape in of_storms.items() if shape[0]},
    }


def padded_observation_space(padding: Padding) -> spaces.Box:
    """The space of the observations of every case that fits `padding`."""
    return spaces.Box(0.0, 1.0, (sum(map(math.prod, padded_layout(padding).values())),), np.float32)


def padded_sites(case: Case, padding: Padding) -> np.ndarray:
    """The padded number of each of the case's sites."""
    counts, room = count_parts(case), [getattr(padding, kind) for kind in SITE_KINDS]
    return np.concatenate([sum(room[:i]) + np.arange(counts[kind]) for i, kind in enumerate(SITE_KINDS)])


class PaddedObservations:
    """Pads the flat observations of `env`. Raises `ValueError` if its case does not fit `padding`."""

    def __init__(self, env: MESSRestoreEnv, padding: Padding) -> None:
        case = env.case
        require_room(padding, case)
        own, padded = block_positions(env.observation_layout), block_positions(padded_layout(padding))
        trucks, sites = len(case.trucks), padded_sites(case, padding)
        targets = {name: padded[name][: len(own[name])] for name in _BY_ROW if name in own}
        targets["routes"] = padded["routes"][:trucks, sites]
        if "outage" in own:
            ahead = _OUTAGE_AHEAD[case.intervals > _OUTAGE_AHEAD]
            own["outage"], targets["outage"] = own["outage"][ahead], padded["outage"][: len(ahead)]
        self._sources = np.concatenate([own[name] for name in targets], axis=None)
        self._targets = np.concatenate(list(targets.values()), axis=None)
        self._known_outage = None if "outage" in own else padded["outage"]
        self._is_destination, self._intervals = own["routes"][..., _IS_DESTINATION], case.intervals

        self._fixed = np.zeros(padded_observation_space(padding).shape, np.float32)
        self._fixed[padded["microgrid_exists"][: len(case.microgrids)]] = 1.0
        self._fixed[padded["truck_exists"][:trucks]] = self._fixed[padded["site_exists"][sites]] = 1.0
        if case.crews:
            self._fixed[padded["crew_exists"][: len(case.crews)]] = 1.0
        for name, rows in _constants(case, env.reward_scale).items():
            self._fixed[padded[name][: len(rows)].ravel()] = np.ravel(rows)

    def pad(self, flat: np.ndarray) -> np.ndarray:
        """The padded observation, as a new array."""
        padded = self._fixed.copy()
        padded[self._targets] = flat[self._sources]
        if self._known_outage is not None:
            later_intervals = self._intervals - round(float(flat[0]) * self._intervals) - 1
            padded[self._known_outage] = later_intervals > _OUTAGE_AHEAD
        return padded

    def destinations(self, flat: np.ndarray) -> np.ndarray:
        """The site that each truck was last sent to, in the case's own numbers."""
        return flat[self._is_destination].argmax(axis=1)


def _share(part: float, rest: float) -> float:
    return part / (part + rest)


def _constants(case: Case, reward_scale: float) -> dict[str, list]:
    """What the flat observation leaves out because it never changes in one case, without units."""
    scales, price = find_scales(build_system(case)), case.noncritical_cost_per_kwh
    critical_interval_cost = case.critical_cost_per_kwh * _KW_PER_MW * scales.power_mw * case.interval_h
    on_feeder = Counter(microgrid.feeder for microgrid in case.microgrids)
    return {
        "case_constants": [
            _share(case.interval_h, 1.0),
            _share(case.horizon_h, 24.0),
            _share(price, case.critical_cost_per_kwh),
            _share(scales.fuel_mwh, scales.power_mw * 24.0),
            _share(critical_interval_cost, reward_scale),
            case.grid_return is not None,
            case.damage.generators is not None,
        ],
        "microgrid_constants": [
            (_share(microgrid.generation_cost_per_kwh, price), on_feeder[microgrid.feeder] > 1)
            for microgrid in case.microgrids
        ],
        "truck_constants": [
            (
                _share(truck.power_mw, scales.power_mw),
                _share(truck.capacity_mwh * (truck.max_soc - truck.min_soc), scales.power_mw),
                truck.charge_efficiency * truck.discharge_efficiency * (truck.charge_power_mw != 0),
                _share(truck.battery_cost_per_kwh, price),
                _share(truck.transport_cost_per_h, price * _KW_PER_MW * truck.power_mw),
            )
            for truck in case.trucks
        ],
    }
