"""The two observation modes. docs/environment.md describes every entry."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mess_env.jit import FloatArray, inlined
from mess_env.simulator import roads
from mess_env.simulator.power import demand_mw
from mess_env.simulator.routes import NO_ROAD
from mess_env.simulator.serving import headroom_mw
from mess_env.simulator.state import State
from mess_env.simulator.step import position
from mess_env.simulator.system import System

OBS_MODES = ("flat", "dict")
NO_ROUTE = -1
_LOOKAHEAD = (1, 2, 3, 4, 6, 8)  # intervals
_OUTLOOK_SAMPLES = 24  # sums over the rest of a longer episode use every n-th interval
_CLOCK_FEATURES, _MICROGRID_FEATURES, _TRUCK_FEATURES, _ROUTE_FEATURES = 2, 9 + len(_LOOKAHEAD), 4, 3


class Scales(NamedTuple):
    """The case's largest values, which bring the flat observation into [0, 1]."""

    power_mw: float
    fuel_mwh: float
    reach_km: float


class ObservationBuffers(NamedTuple):
    """What `observe` writes. In a batch, every field has one more axis in front."""

    flat: np.ndarray  # (features,) float32
    demand_mw: FloatArray  # (microgrids, 2) critical and other
    travel_intervals: np.ndarray  # (trucks, sites)


def flat_layout(system: System) -> dict[str, tuple[int, ...]]:
    """The blocks of the flat observation, in order, with their shapes."""
    trucks = len(system.trucks)
    return {
        "clock": (_CLOCK_FEATURES,),
        "microgrids": (len(system.grid.microgrids), _MICROGRID_FEATURES),
        "trucks": (trucks, _TRUCK_FEATURES),
        "routes": (trucks, len(system.map.sites), _ROUTE_FEATURES),
        "road_down": (len(system.map.roads),),
        "branch_down": (len(system.grid.branches),),
    }


def find_scales(system: System) -> Scales:
    grid = system.grid
    peak_mw = grid.buses["load_mw"] * system.uncertainty.forecast.max(axis=0)[grid.buses["profile"]]
    feeder_mw = np.add.reduceat(peak_mw[: grid.feeders["end_bus"][-1]], grid.feeders["first_bus"])
    microgrids = grid.microgrids
    load_mw = feeder_mw[microgrids["feeder"]] + peak_mw[microgrids["local_bus"]]
    return Scales(
        float(max(load_mw.max(), microgrids["generator_mw"].max())) or 1.0,
        float((microgrids["fuel_mwh"] - microgrids["reserve_mwh"]).max()) or 1.0,
        float(system.trucks["reach_km"].max(initial=0.0)) or 1.0,
    )


def new_observation_buffers(system: System, count: int) -> ObservationBuffers:
    features = sum(int(np.prod(shape)) for shape in flat_layout(system).values())
    return ObservationBuffers(
        np.zeros((count, features), np.float32),
        np.zeros((count, len(system.grid.microgrids), 2)),
        np.zeros((count, len(system.trucks), len(system.map.sites)), np.int64),
    )


def observation_space(system: System, mode: str) -> spaces.Space:
    if mode not in OBS_MODES:
        raise ValueError(f"obs_mode is {mode!r}; choose one of {', '.join(OBS_MODES)}")
    if mode == "flat":
        return spaces.Box(0.0, 1.0, new_observation_buffers(system, 0).flat.shape[1:], np.float32)

    def real(high: Any, *shape: int) -> spaces.Box:
        return spaces.Box(0.0, np.broadcast_to(high, shape), shape, np.float64)

    def whole(low: int, high: int, *shape: int) -> spaces.Box:
        return spaces.Box(low, high, shape, np.int64)

    grid, road_map, trucks = system.grid, system.map, len(system.trucks)
    microgrids, sites, forecast = len(grid.microgrids), len(road_map.sites), system.uncertainty.forecast
    unbounded = float(np.finfo(np.float32).max)  # a recorded disaster may hold any load
    return spaces.Dict(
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
    )


def dict_observations(system: System, states: State, readings: ObservationBuffers) -> dict[str, np.ndarray]:
    """The `dict` observations of a batch, as new arrays."""
    trucks = states.trucks
    return {
        "interval": states.episode["interval"].copy(),
        "load_forecast": np.repeat(system.uncertainty.forecast[None], len(trucks), axis=0),
        "load_factor": states.load_factor.copy(),
        "critical_demand_mw": readings.demand_mw[..., 0].copy(),
        "noncritical_demand_mw": readings.demand_mw[..., 1].copy(),
        "fuel_mwh": states.microgrids["fuel_mwh"].copy(),
        "truck_energy_mwh": trucks["energy_mwh"].copy(),
        "truck_site": trucks["site"].copy(),
        "truck_destination": trucks["destination"].copy(),
        "truck_junction": trucks["junction"].copy(),
        "truck_road": trucks["road"].copy(),
        "truck_km": trucks["km"].copy(),
        "travel_intervals": readings.travel_intervals.copy(),
        "road_down": states.road_state.road_down.astype(np.int8),
        "branch_down": states.branch_down.astype(np.int8),
    }


@inlined
def observe(system: System, state: State, scales: Scales, readings: ObservationBuffers) -> None:
    flat, intervals_left = readings.flat, system.intervals - state.episode.interval
    flat[0], flat[1] = state.episode.interval / system.intervals, 1.0 / (1.0 + intervals_left)
    at = _CLOCK_FEATURES
    for m in range(len(state.microgrids)):
        _observe_microgrid(
            system, state, m, scales, flat[at : at + _MICROGRID_FEATURES], readings.demand_mw[m]
        )
        at += _MICROGRID_FEATURES
    at = _observe_trucks(system, state, scales, readings, at)
    for i in range(at):
        flat[i] = min(max(flat[i], np.float32(0.0)), np.float32(1.0))
    for down in (state.road_state.road_down, state.branch_down):
        block = flat[at : at + len(down)]
        for i in range(len(down)):
            block[i] = down[i]
        at += len(down)


@inlined
def _share(part: float, rest: float) -> float:
    return part / (part + rest) if part > 0.0 else 0.0


@inlined
def _observe_microgrid(
    system: System, state: State, m: int, scales: Scales, features: np.ndarray, demand: FloatArray
) -> None:
    grid, forecast, now, status = (
        system.grid,
        system.uncertainty.forecast,
        state.episode.interval,
        state.microgrids[m],
    )
    fuel_mwh = status.fuel_mwh - grid.microgrids[m].reserve_mwh
    demand[0], demand[1] = demand_mw(grid, m, status, state.load_factor)
    features[0] = fuel_mwh / scales.fuel_mwh
    features[1] = headroom_mw(grid, m, state.load_factor) / scales.power_mw
    features[2], features[3] = demand[0] / scales.power_mw, demand[1] / scales.power_mw
    features[4] = status.deliverable_mw / scales.power_mw

    stride = max(1, -(-(system.intervals - now) // _OUTLOOK_SAMPLES))
    critical_mwh = reachable_mwh = all_mwh = 0.0  # to come; the last two as far as the generator's power goes
    for t in range(np.uint32(now), np.uint32(system.intervals), np.uint32(stride)):
        hours = min(stride, system.intervals - t) * system.interval_h
        critical_mw, noncritical_mw = demand_mw(grid, m, status, forecast[t])
        limit_mw = headroom_mw(grid, m, forecast[t])
        critical_mwh += critical_mw * hours
        reachable_mwh += min(critical_mw, limit_mw) * hours
        all_mwh += min(critical_mw + noncritical_mw, limit_mw) * hours
    features[5], features[6] = _share(fuel_mwh, critical_mwh), _share(fuel_mwh, reachable_mwh)
    features[7], features[8] = (
        _share(fuel_mwh, all_mwh),
        _share(critical_mwh - reachable_mwh, scales.power_mw),
    )

    for i in range(len(_LOOKAHEAD)):
        t, features[9 + i] = now + _LOOKAHEAD[i], 0.0
        if t < system.intervals:
            shortfall_mw = demand_mw(grid, m, status, forecast[t])[0] - headroom_mw(grid, m, forecast[t])
            features[9 + i] = 0.5 + shortfall_mw / scales.power_mw


@inlined
def _observe_trucks(
    system: System, state: State, scales: Scales, readings: ObservationBuffers, at: int
) -> int:
    flat, road_map, intervals_left = readings.flat, system.map, system.intervals - state.episode.interval
    route = at + len(state.trucks) * _TRUCK_FEATURES
    for k in range(len(state.trucks)):
        truck, status, home = system.trucks[k], state.trucks[k], np.inf
        for site in range(len(road_map.sites)):
            km = roads.distance_km(road_map, state.road_state, position(status), site)
            intervals = roads.travel_intervals(km, truck.reach_km)
            readings.travel_intervals[k, site] = min(intervals, 2.0**31 - 1) if km < np.inf else NO_ROUTE
            flat[route] = 1.0 - 2.0 / (2.0 + intervals)
            flat[route + 1], flat[route + 2] = km == 0.0, site == status.destination
            route += _ROUTE_FEATURES
            if site >= road_map.first_depot:
                home = min(home, intervals)
        flat[at] = _share(status.energy_mwh - truck.min_mwh, truck.max_mwh - status.energy_mwh)
        flat[at + 1], flat[at + 2] = status.site == roads.ON_ROAD, truck.reach_km / scales.reach_km
        flat[at + 3] = _share(intervals_left - home, 4.0)
        at += _TRUCK_FEATURES
    return route
