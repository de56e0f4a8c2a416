"""The `flat` observation: numbers from 0 to 1, in blocks."""

import math
from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, Record, Records, inlined
from mess_env.numerics.vectors import share
from mess_env.observations import storm
from mess_env.simulator import roads
from mess_env.simulator.power import demand_mw
from mess_env.simulator.routes import RoadState
from mess_env.simulator.state import State, roads_of
from mess_env.simulator.supply import generator_mw, headroom_mw, solar_mw
from mess_env.simulator.system import Grid, Map, System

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
    demand_mw: FloatArray  # (sources, 2) critical and other
    solar_mw: FloatArray  # (microgrids,)
    travel_intervals: np.ndarray  # (trucks, sites)


class _Remainder(NamedTuple):
    """What is known of the rest of the episode, from the present interval on."""

    now: int
    intervals: int
    stride: int  # sums over the coming intervals use every n-th
    interval_h: float
    load_factor: FloatArray  # (profiles,) of the present interval
    forecast: FloatArray  # (intervals, profiles)
    survival: FloatArray  # (intervals,) or empty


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
        **{name: shape for name, shape in storm.block_shapes(system).items() if shape[0]},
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
        np.zeros((count, len(system.grid.sources), 2)),
        np.zeros((count, len(system.grid.microgrids))),
        np.zeros((count, len(system.trucks), len(system.map.sites)), np.int64),
    )


@inlined
def observe(system: System, state: State, scales: Scales, buffers: ObservationBuffers) -> int:
    """Write all but a storm's blocks, and return where those begin."""
    grid, flat, present = system.grid, buffers.flat, state.present
    now, intervals, survival = state.episode.interval, system.intervals, state.survival
    stride = max(1, -(-(intervals - now) // _OUTLOOK_SAMPLES))
    # What the substations do not reach stays dark after the grid's return, until an hour that is not known.
    lasts = survival[: 0 if grid.has_substations and state.forest.grid_back[0] else len(survival)]
    rest = _Remainder(now, intervals, stride, system.interval_h, state.load_factor, state.forecast, lasts)
    flat[0], flat[1] = now / intervals, 1.0 / (1.0 + intervals - now)
    at = _CLOCK_FEATURES
    for m in range(len(grid.microgrids)):
        features, demand = flat[at : at + _MICROGRID_FEATURES], buffers.demand_mw[m]
        _observe_microgrid(grid, m, state.sources[m], present.generator_down, rest, scales, features, demand)
        at += _MICROGRID_FEATURES
    at = _observe_trucks(
        system.map, roads_of(state), system.trucks, state.trucks, intervals - now, scales, buffers, at
    )
    for m in range(len(grid.microgrids) if grid.has_solar else 0):
        buffers.solar_mw[m] = _observe_solar(grid, m, rest, scales, flat[at : at + _SOLAR_FEATURES])
        at += _SOLAR_FEATURES
    for i in range(at):
        flat[i] = min(max(flat[i], np.float32(0.0)), np.float32(1.0))
    for t in range(now, now + len(survival)):
        flat[at], at = survival[t] if t < intervals else 0.0, at + 1
    tripped = present.generator_down[: system.uncertainty.generator_chain.shape[1]]
    for down in (tripped, present.road_down, state.branch_down):
        block = flat[at : at + len(down)]
        for i in range(len(down)):
            block[i] = down[i]
        at += len(down)
    return at


@inlined
def _expected_hours(rest: _Remainder, t: int) -> float:
    """How much of the `stride` intervals from `t` on the outage is expected to last."""
    hours = min(rest.stride, rest.intervals - t) * rest.interval_h
    return hours * rest.survival[t - 1] if t > 0 and len(rest.survival) else hours


@inlined
def _observe_solar(grid: Grid, m: int, rest: _Remainder, scales: Scales, features: np.ndarray) -> float:
    now, intervals, forecast, to_come_mwh = rest.now, rest.intervals, rest.forecast, 0.0
    for t in range(now, intervals, rest.stride):
        to_come_mwh += solar_mw(grid, m, forecast[t]) * _expected_hours(rest, t)
    now_mw = solar_mw(grid, m, rest.load_factor)
    features[0], features[1] = now_mw / scales.power_mw, share(to_come_mwh, scales.fuel_mwh)
    for i in range(len(_LOOKAHEAD)):
        t = now + _LOOKAHEAD[i]
        features[2 + i] = solar_mw(grid, m, forecast[t]) / scales.power_mw if t < intervals else 0.0
    return now_mw


@inlined
def _observe_microgrid(
    grid: Grid,
    m: int,
    status: Record,
    generator_down: BoolArray,
    rest: _Remainder,
    scales: Scales,
    features: np.ndarray,
    demand: FloatArray,
) -> None:
    now, intervals, forecast = rest.now, rest.intervals, rest.forecast
    fuel_mwh = status.fuel_mwh - grid.microgrids[m].reserve_mwh
    demand[0], demand[1] = demand_mw(grid, m, status, rest.load_factor)
    features[0] = fuel_mwh / scales.fuel_mwh
    features[1] = generator_mw(grid, m, rest.load_factor, generator_down) / scales.power_mw
    features[2], features[3] = demand[0] / scales.power_mw, demand[1] / scales.power_mw
    features[4] = status.deliverable_mw / scales.power_mw

    critical_mwh = reachable_mwh = all_mwh = 0.0  # to come; the last two as far as the generator's power goes
    for t in range(np.uint32(now), np.uint32(intervals), np.uint32(rest.stride)):
        hours = _expected_hours(rest, t)
        critical_mw, noncritical_mw = demand_mw(grid, m, status, forecast[t])
        limit_mw = headroom_mw(grid, m, forecast[t])
        critical_mwh += critical_mw * hours
        reachable_mwh += min(critical_mw, limit_mw) * hours
        all_mwh += min(critical_mw + noncritical_mw, limit_mw) * hours
    features[5], features[6] = share(fuel_mwh, critical_mwh), share(fuel_mwh, reachable_mwh)
    features[7], features[8] = (
        share(fuel_mwh, all_mwh),
        share(critical_mwh - reachable_mwh, scales.power_mw),
    )

    for i in range(len(_LOOKAHEAD)):
        t, features[9 + i] = now + _LOOKAHEAD[i], 0.0
        if t < intervals:
            shortfall_mw = demand_mw(grid, m, status, forecast[t])[0] - headroom_mw(grid, m, forecast[t])
            features[9 + i] = 0.5 + shortfall_mw / scales.power_mw


@inlined
def _observe_trucks(
    road_map: Map,
    road_state: RoadState,
    trucks: Records,
    statuses: Records,
    intervals_left: int,
    scales: Scales,
    buffers: ObservationBuffers,
    at: int,
) -> int:
    flat, route, sites = buffers.flat, at + len(trucks) * _TRUCK_FEATURES, len(road_map.sites)
    for k in range(len(trucks)):
        truck, status, home = trucks[k], statuses[k], np.inf
        place, reach_km = roads.position(status), truck.reach_km
        features, travel = flat[route : route + sites * _ROUTE_FEATURES], buffers.travel_intervals[k]
        for site in range(np.uint32(sites)):
            km = roads.distance_km(road_map, road_state, place, site)
            intervals, first = roads.travel_intervals(km, reach_km), np.uint32(site * _ROUTE_FEATURES)
            travel[site] = min(intervals, 2.0**31 - 1) if km < np.inf else NO_ROUTE
            features[first] = 1.0 - 2.0 / (2.0 + intervals)
            features[np.uint32(first + 1)], features[np.uint32(first + 2)] = km == 0.0, 0.0
            if road_map.first_depot <= site < road_map.end_depot:
                home = min(home, intervals)
        features[status.destination * _ROUTE_FEATURES + 2], route = 1.0, route + len(features)
        flat[at] = share(status.energy_mwh - truck.min_mwh, truck.max_mwh - status.energy_mwh)
        flat[at + 1], flat[at + 2] = status.site == roads.ON_ROAD, truck.reach_km / scales.reach_km
        flat[at + 3] = share(intervals_left - home, 4.0)
        at += _TRUCK_FEATURES
    return route
