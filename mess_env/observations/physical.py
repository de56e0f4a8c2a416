"""The `dict` observation: the state in physical units."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mess_env.observations.flat import NO_ROUTE, ObservationBuffers
from mess_env.simulator import roads
from mess_env.simulator.repair_rule import NO_FAULT
from mess_env.simulator.routes import NO_ROAD
from mess_env.simulator.state import State
from mess_env.simulator.system import NO_SOURCE, System

_SITE_KEYS = ("site_source", "site_critical_demand_mw", "site_noncritical_demand_mw")
FAULT_KEYS = ("fault_open", "fault_estimate_h", "fault_work_h", "fault_done_h")
CREW_KEYS = ("crew_fault", "crew_junction", "crew_road", "crew_km")


def absent_keys(system: System) -> list[str]:
    """The keys of the features that the case does not have."""
    uncertainty = system.uncertainty
    features = {
        "generator_down": uncertainty.generator_chain.size,
        "solar_mw": system.grid.has_solar,
        "forecast_error": uncertainty.errors_persist,
        "outage_survival": len(uncertainty.grid_return.survival),
        "return_estimate_h": uncertainty.grid_return.estimate_log_sd,
        "grid_back": system.grid.has_substations,
        **dict.fromkeys(_SITE_KEYS, len(system.grid.sources) > len(system.grid.microgrids)),
        **dict.fromkeys(FAULT_KEYS, len(uncertainty.faults.chance) or len(system.crews)),
        **dict.fromkeys(CREW_KEYS, len(system.crews)),
    }
    return [key for key, present in features.items() if not present]


def dict_space(system: System) -> spaces.Dict:
    def real(high: Any, *shape: int) -> spaces.Box:
        return spaces.Box(0.0, np.broadcast_to(high, shape), shape, np.float64)

    def whole(low: int, high: int, *shape: int) -> spaces.Box:
        return spaces.Box(low, high, shape, np.int64)

    grid, road_map, trucks = system.grid, system.map, len(system.trucks)
    microgrids, sites, forecast = len(grid.microgrids), len(road_map.sites), system.uncertainty.forecast
    crews, branches = len(system.crews), len(grid.branches)
    unbounded = float(np.finfo(np.float32).max)  # a recorded disaster may hold any load
    parts: dict[str, spaces.Space] = dict(  # noqa: C408
        interval=spaces.Discrete(system.intervals + 1),
        load_forecast=real(unbounded, *forecast.shape),
        load_factor=real(unbounded, forecast.shape[1]),
        critical_demand_mw=real(unbounded, microgrids),
        noncritical_demand_mw=real(unbounded, microgrids),
        fuel_mwh=real(grid.microgrids["fuel_mwh"], microgrids),
        truck_energy_mwh=real(system.trucks["max_mwh"], trucks),
        truck_site=whole(roads.ON_ROAD, sites - 1, trucks),
        truck_destination=whole(0, sites - 1, trucks),
        truck_junction=whole(0, len(road_map.junctions) - 1, trucks),
        truck_road=whole(NO_ROAD, len(road_map.roads) - 1, trucks),
        truck_km=real(road_map.roads["length_km"].max(initial=0.0), trucks),
        travel_intervals=whole(NO_ROUTE, np.iinfo(np.int32).max, trucks, sites),
        road_down=spaces.Box(0, 1, (len(road_map.roads),), np.int8),
        branch_down=spaces.Box(0, 1, (len(grid.branches),), np.int8),
        generator_down=spaces.Box(0, 1, (microgrids,), np.int8),
        solar_mw=real(unbounded, microgrids),
        forecast_error=spaces.Box(-1.0, unbounded, forecast.shape[1:], np.float64),
        outage_survival=real(1.0, system.intervals),
        return_estimate_h=real(unbounded, 1),
        grid_back=spaces.Box(0, 1, (1,), np.int8),
        site_source=whole(NO_SOURCE, sites - 1, sites),
        site_critical_demand_mw=real(unbounded, sites),
        site_noncritical_demand_mw=real(unbounded, sites),
        fault_open=spaces.Box(0, 1, (branches,), np.int8),
        fault_estimate_h=real(unbounded, branches),
        fault_work_h=real(unbounded, branches),
        fault_done_h=real(unbounded, branches),
        crew_fault=whole(NO_FAULT, branches - 1, crews),
        crew_junction=whole(0, len(road_map.junctions) - 1, crews),
        crew_road=whole(NO_ROAD, len(road_map.roads) - 1, crews),
        crew_km=real(road_map.roads["length_km"].max(initial=0.0), crews),
    )
    for key in absent_keys(system):
        del parts[key]
    return spaces.Dict(list(parts.items()))


def dict_observations(system: System, states: State, buffers: ObservationBuffers) -> dict[str, np.ndarray]:
    """The `dict` observations of a batch, as new arrays."""
    trucks, present, microgrids = states.trucks, states.present, len(system.grid.microgrids)
    observations = {
        "interval": states.episode["interval"].copy(),
        "load_forecast": states.forecast.repeat(len(trucks) // len(states.forecast), axis=0),
        "load_factor": states.load_factor.copy(),
        "critical_demand_mw": buffers.demand_mw[:, :microgrids, 0].copy(),
        "noncritical_demand_mw": buffers.demand_mw[:, :microgrids, 1].copy(),
        "fuel_mwh": states.sources["fuel_mwh"][:, :microgrids].copy(),
        "truck_energy_mwh": trucks["energy_mwh"].copy(),
        "truck_site": trucks["site"].copy(),
        "truck_destination": trucks["destination"].copy(),
        "truck_junction": trucks["junction"].copy(),
        "truck_road": trucks["road"].copy(),
        "truck_km": trucks["km"].copy(),
        "travel_intervals": buffers.travel_intervals.copy(),
        "road_down": present.road_down.astype(np.int8),
        "branch_down": states.branch_down.astype(np.int8),
        "generator_down": present.generator_down.astype(np.int8),
        "solar_mw": buffers.solar_mw.copy(),
        "forecast_error": states.error.copy(),
        "outage_survival": states.survival.copy(),
        "return_estimate_h": states.episode["estimate_h"][:, None].copy(),
    }
    absent = absent_keys(system)
    for key in absent:
        observations.pop(key, None)
    if "grid_back" not in absent:
        observations["grid_back"] = states.forest.grid_back.astype(np.int8)
    if _SITE_KEYS[0] not in absent:
        by_site = states.sources["island"], buffers.demand_mw[..., 0], buffers.demand_mw[..., 1]
        observations |= zip(_SITE_KEYS, map(np.copy, by_site), strict=True)
    crews, faults, unrepaired = states.repairs
    if FAULT_KEYS[0] not in absent:
        known = faults["estimate_h"].copy(), faults["work_h"] * faults["revealed"], faults["done_h"].copy()
        observations |= zip(FAULT_KEYS, (unrepaired.astype(np.int8), *known), strict=True)
    if CREW_KEYS[0] not in absent:
        observations |= {key: crews[key.removeprefix("crew_")].copy() for key in CREW_KEYS}
    return observations
