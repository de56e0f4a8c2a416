"""The `flat` observation: numbers from 0 to 1, in blocks."""

import math
from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, inlined
from mess_env.simulator import roads
from mess_env.simulator.power import demand_mw
from mess_env.simulator.state import State, roads_of
from mess_env.simulator.step import position
from mess_env.simulator.supply import generator_mw, headroom_mw, solar_mw
from mess_env.simulator.system import System

NO_ROUTE = -1
_LOOKAHEAD = (1, 2, 3, 4, 6, 8)  # intervals
_OUTLOOK_SAMPLES = 24  # sums over the rest of a longer episode use every n-th interval
_CLOCK_FEATURES, _MICROGRID_FEATURES, _TRUCK_FEATURES, _ROUTE_FEATURES = 2, 9 + len(_LOOKAHEAD), 4, 3
_SOLAR_FEATURES = 2 + len(_LOOKAHEAD)


class Scales(NamedTuple):
    """The case's largest values, which bring the flat observation into [0, 1]."""

    power_mw: float
    fuel_mwh: float
    reach_km: float


class ObservationBuffers(NamedTuple):
    """What `observe` writes. In a batch, every field has one more axis in front."""

    flat: np.ndarray  # (features,) float32
    demand_mw: FloatArray  # (microgrids, 2) critical and other
    solar_mw: FloatArray  # (microgrids,)
    travel_intervals: np.ndarray  # (trucks, sites)


def flat_layout(system: System) -> dict[str, tuple[int, ...]]:
    """The blocks of the flat observation, in order, with their shapes."""
    trucks, microgrids, uncertainty = len(system.trucks), len(system.grid.microgrids), system.uncertainty
    optional: dict[str, tuple[int, ...]] = {
        "solar": (microgrids * system.grid.has_solar, _SOLAR_FEATURES),
        "outage": uncertainty.grid_return.survival.shape,
        "generator_down": uncertainty.generator_chain.shape[1:],
    }
    return {
        "clock": (_CLOCK_FEATURES,),
        "microgrids": (microgrids, _MICROGRID_FEATURES),
        "trucks": (trucks, _TRUCK_FEATURES),
        "routes": (trucks, len(system.map.sites), _ROUTE_FEATURES),
        **{name: shape for name, shape in optional.items() if shape[0]},
        "road_down": (len(system.map.roads),),
        "branch_down": (len(system.grid.branches),),
    }


def flat_size(system: System) -> int:
    return sum(map(math.prod, flat_layout(system).values()))


def find_scales(system: System) -> Scales:
    grid = system.grid
    peak_mw = grid.buses["load_mw"] * system.uncertainty.forecast.max(axis=0)[grid.buses["profile"]]
    feeder_mw = np.add.reduceat(peak_mw[: grid.feeders["end_bus"][-1]], grid.feeders["first_bus"])
    microgrids = grid.microgrids
    load_mw = feeder_mw[microgrids["feeder"]] + peak_mw[microgrids["local_bus"]]
    return Scales(
        float(max(load_mw.max(), microgrids["generator_mw"].max(), microgrids["solar_mw"].max())) or 1.0,
        float((microgrids["fuel_mwh"] - microgrids["reserve_mwh"]).max()) or 1.0,
        float(system.trucks["reach_km"].max(initial=0.0)) or 1.0,
    )


def new_observation_buffers(system: System, count: int) -> ObservationBuffers:
    return ObservationBuffers(
        np.zeros((count, flat_size(system)), np.float32),
        np.zeros((count, len(system.grid.microgrids), 2)),
        np.zeros((count, len(system.grid.microgrids))),
        np.zeros((count, len(system.trucks), len(system.map.sites)), np.int64),
    )


@inlined
def observe(system: System, state: State, scales: Scales, buffers: ObservationBuffers) -> None:
    flat, now, present = buffers.flat, state.episode.interval, state.present
    flat[0], flat[1] = now / system.intervals, 1.0 / (1.0 + system.intervals - now)
    at = _CLOCK_FEATURES
    for m in range(len(state.microgrids)):
        _observe_microgrid(
            system, state, m, scales, flat[at : at + _MICROGRID_FEATURES], buffers.demand_mw[m]
        )
        at += _MICROGRID_FEATURES
    at = _observe_trucks(system, state, scales, buffers, at)
    for m in range(len(state.microgrids) if system.grid.has_solar else 0):
        buffers.solar_mw[m] = _observe_solar(system, state, m, scales, flat[at : at + _SOLAR_FEATURES])
        at += _SOLAR_FEATURES
    for i in range(at):
        flat[i] = min(max(flat[i], np.float32(0.0)), np.float32(1.0))
    for t in range(now, now + len(state.survival)):
        flat[at], at = state.survival[t] if t < system.intervals else 0.0, at + 1
    tripped = present.generator_down[: system.uncertainty.generator_chain.shape[1]]
    for down in (tripped, present.road_down, present.branch_down):
        block = flat[at : at + len(down)]
        for i in range(len(down)):
            block[i] = down[i]
        at += len(down)


@inlined
def _outlook_stride(system: System, state: State) -> int:
    return max(1, -(-(system.intervals - state.episode.interval) // _OUTLOOK_SAMPLES))


@inlined
def _expected_hours(system: System, state: State, t: int, stride: int) -> float:
    """How much of the `stride` intervals from `t` on the outage is expected to last."""
    hours = min(stride, system.intervals - t) * system.interval_h
    return hours * state.survival[t - 1] if t > 0 and len(state.survival) else hours


@inlined
def _observe_solar(system: System, state: State, m: int, scales: Scales, features: np.ndarray) -> float:
    grid, now, stride, to_come_mwh = system.grid, state.episode.interval, _outlook_stride(system, state), 0.0
    for t in range(now, system.intervals, stride):
        to_come_mwh += solar_mw(grid, m, state.forecast[t]) * _expected_hours(system, state, t, stride)
    now_mw = solar_mw(grid, m, state.load_factor)
    features[0], features[1] = now_mw / scales.power_mw, _share(to_come_mwh, scales.fuel_mwh)
    for i in range(len(_LOOKAHEAD)):
        t = now + _LOOKAHEAD[i]
        features[2 + i] = (
            solar_mw(grid, m, state.forecast[t]) / scales.power_mw if t < system.intervals else 0.0
        )
    return now_mw


@inlined
def _share(part: float, rest: float) -> float:
    return part / (part + rest) if part > 0.0 else 0.0


@inlined
def _observe_microgrid(
    system: System, state: State, m: int, scales: Scales, features: np.ndarray, demand: FloatArray
) -> None:
    grid, forecast, now, status = system.grid, state.forecast, state.episode.interval, state.microgrids[m]
    fuel_mwh = status.fuel_mwh - grid.microgrids[m].reserve_mwh
    demand[0], demand[1] = demand_mw(grid, m, status, state.load_factor)
    features[0] = fuel_mwh / scales.fuel_mwh
    features[1] = generator_mw(grid, m, state.load_factor, state.present.generator_down) / scales.power_mw
    features[2], features[3] = demand[0] / scales.power_mw, demand[1] / scales.power_mw
    features[4] = status.deliverable_mw / scales.power_mw

    stride = _outlook_stride(system, state)
    critical_mwh = reachable_mwh = all_mwh = 0.0  # to come; the last two as far as the generator's power goes
    for t in range(np.uint32(now), np.uint32(system.intervals), np.uint32(stride)):
        hours = _expected_hours(system, state, t, stride)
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
    system: System, state: State, scales: Scales, buffers: ObservationBuffers, at: int
) -> int:
    flat, road_map, intervals_left = buffers.flat, system.map, system.intervals - state.episode.interval
    route = at + len(state.trucks) * _TRUCK_FEATURES
    for k in range(len(state.trucks)):
        truck, status, home = system.trucks[k], state.trucks[k], np.inf
        for site in range(len(road_map.sites)):
            km = roads.distance_km(road_map, roads_of(state), position(status), site)
            intervals = roads.travel_intervals(km, truck.reach_km)
            buffers.travel_intervals[k, site] = min(intervals, 2.0**31 - 1) if km < np.inf else NO_ROUTE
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
