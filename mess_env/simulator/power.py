"""From set-points to power: batteries (7)-(13), generators and fuel (33)-(38), and costs (41).

When a source cannot meet all its set-points, critical load comes first, then charging, then other load.
Discharge is used first, then solar power, then fuel. Discharge that nothing can take is cut.
A substation and a connection point have no set-point of their own: they supply all that they can.
"""

import numpy as np

from mess_env.jit import FloatArray, Record, Records, inlined
from mess_env.simulator import trims
from mess_env.simulator.battery import battery_range_mw, drained_mwh
from mess_env.simulator.roads import has_plug
from mess_env.simulator.serving import DispatchWorkspace, SupplyLimit, serve
from mess_env.simulator.state import Decision, State
from mess_env.simulator.supply import generator_mw, solar_mw
from mess_env.simulator.system import MICROGRID, NO_SOURCE, POINT, SUBSTATION, Grid, Map, System
from mess_env.simulator.topology import island, members, trace_island

NOTICEABLE_MW = 1e-6  # a smaller trim is rounding, and is not reported


@inlined
def demand_mw(grid: Grid, m: int, status: Record, load_factor: FloatArray) -> tuple[float, float]:
    """The critical and other load of a source's island. Of local loads, it counts only its own."""
    source = grid.sources[m]
    local, factor = grid.buses[source.local_bus], load_factor[grid.feeders[source.feeder].profile]
    local_mw = local.load_mw * load_factor[local.profile] * (status.island == m)
    return status.critical_load_mw * factor + local_mw, status.noncritical_load_mw * factor


@inlined
def execute_set_points(system: System, state: State, decision: Decision, flow: DispatchWorkspace) -> None:
    """Execute the set-points, and work out every cost but transport."""
    grid, hours, breakdown = system.grid, system.interval_h, state.breakdown
    breakdown.generation_cost = breakdown.battery_cost = 0.0
    breakdown.critical_served_mwh = breakdown.noncritical_served_mwh = 0.0
    for bus in range(len(state.served_mw)):
        state.served_mw[bus], state.voltage_pu[bus], state.bus_source[bus] = 0.0, 0.0, NO_SOURCE
    for k in range(len(state.trucks)):
        _limit_truck(system.trucks[k], state.trucks[k], decision.power_mw[k], system.map, hours)
    if len(grid.sources) > len(grid.microgrids):
        _choose_suppliers(grid, system.map, state.sources, state.trucks)
    for m in range(len(state.sources)):
        status, kind = state.sources[m], grid.sources[m].kind
        if kind == MICROGRID:
            request = _supply_request(grid, m, status, state.load_factor, decision)
        elif kind <= POINT and _supplies(state.sources, m):
            request = SupplyLimit(np.inf, np.inf, 0.0)
        else:
            status.supply_mw = status.solar_mw = 0.0
            continue
        _run_source(grid, state, m, request, hours, flow)
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        energy_mwh = status.energy_mwh - drained_mwh(truck, status.power_mw, hours)
        status.energy_mwh = min(max(energy_mwh, truck.min_mwh), truck.max_mwh)
        breakdown.battery_cost += truck.cost_per_mwh * abs(status.power_mw * hours)
    _cost_interruption(grid, state.load_factor, hours, breakdown)


@inlined
def _limit_truck(truck: Record, status: Record, requested_mw: float, road_map: Map, hours: float) -> None:
    status.requested_mw, status.power_mw, status.power_trims = requested_mw, requested_mw, 0
    if status.drove or not has_plug(road_map, status.site):
        _trim_truck(status, 0.0, trims.UNPLUGGED)
    _trim_truck(status, min(max(status.power_mw, 0.0 - truck.charge_power_mw), truck.power_mw), trims.RATING)
    fill_mw, empty_mw = battery_range_mw(truck, status.energy_mwh, hours)
    _trim_truck(status, min(max(status.power_mw, fill_mw), empty_mw), trims.BATTERY)


@inlined
def _trim_truck(status: Record, power_mw: float, reason: int) -> None:
    if abs(power_mw - status.power_mw) > NOTICEABLE_MW:
        status.power_trims |= reason
    status.power_mw = power_mw


@inlined
def _choose_suppliers(grid: Grid, road_map: Map, sources: Records, trucks: Records) -> None:
    """Of an island's connection points, the one where trucks offer most supplies it.

    A truck at an idle source exchanges no power.
    """
    for m in range(len(sources)):
        sources[m].offered_mw, sources[m].supplier = 0.0, NO_SOURCE if grid.sources[m].kind == POINT else m
    for truck in trucks:
        if truck.power_mw > 0.0:
            sources[truck.site].offered_mw += truck.power_mw
    for m in range(road_map.end_depot, len(sources)):
        own = sources[m]
        if own.offered_mw > 0.0 and own.island != NO_SOURCE and grid.sources[own.island].kind == POINT:
            shared = sources[own.island]
            beats = shared.supplier == NO_SOURCE or own.offered_mw > sources[shared.supplier].offered_mw
            if grid.sources[m].kind == POINT and beats:
                shared.supplier = m
    for truck in trucks:
        if truck.power_mw != 0.0 and not _supplies(sources, truck.site):
            _trim_truck(truck, 0.0, trims.IDLE)


@inlined
def _supplies(sources: Records, m: int) -> bool:
    return sources[m].island != NO_SOURCE and sources[sources[m].island].supplier == m


@inlined
def _supply_request(
    grid: Grid, m: int, status: Record, load_factor: FloatArray, decision: Decision
) -> SupplyLimit:
    supply = decision.supply[m]
    if decision.explicit:
        status.trims, status.requested_mw = trims.RATING * (supply < 0.0), supply
        return SupplyLimit(max(supply, 0.0), np.inf, 0.0)
    critical_mw, noncritical_mw = demand_mw(grid, m, status, load_factor)
    level = min(max(supply, -1.0), 1.0)
    extra_mw = max(level, 0.0) * noncritical_mw
    status.trims = trims.RATING * (level != supply)
    status.requested_mw = (1.0 + min(level, 0.0)) * critical_mw + extra_mw
    return SupplyLimit(status.requested_mw, extra_mw, 0.0)


@inlined
def joined_local_mw(grid: Grid, m: int, state: State) -> float:
    """The local load of the microgrids that substation `m` supplies."""
    total_mw = 0.0
    for other in members(grid, grid.feeders[grid.sources[m].feeder]):
        local = grid.buses[grid.sources[other].local_bus]
        total_mw += local.load_mw * state.load_factor[local.profile] * (state.sources[other].island == m)
    return total_mw


@inlined
def _run_source(
    grid: Grid, state: State, m: int, request: SupplyLimit, hours: float, flow: DispatchWorkspace
) -> None:
    source, status, nodes = grid.sources[m], state.sources[m], island(state.forest, m)
    if source.kind == POINT and status.island != m:
        nodes = flow.nodes[: trace_island(grid, m, state.forest.closed, flow.nodes)]
    charge_mw = discharge_mw = 0.0
    for truck in state.trucks:
        if truck.site == m:
            charge_mw += max(-truck.power_mw, 0.0)
            discharge_mw += max(truck.power_mw, 0.0)
    rated_mw = generator_mw(grid, m, state.load_factor, state.present.generator_down)
    fuel_mw, sun_mw = (status.fuel_mwh - source.reserve_mwh) / hours, solar_mw(grid, m, state.load_factor)
    critical_mw, noncritical_mw = demand_mw(grid, m, status, state.load_factor)
    if source.kind == SUBSTATION:  # the grid's power is free, as the sun's is
        sun_mw, critical_mw = np.inf, critical_mw + joined_local_mw(grid, m, state)
    available_mw = min(rated_mw, fuel_mw) + discharge_mw + sun_mw
    shortage = trims.FUEL if fuel_mw < rated_mw else trims.GENERATOR

    wanted_mw = min(request.total_mw, critical_mw + noncritical_mw)
    limit_mw = min(wanted_mw, available_mw)
    if limit_mw > available_mw - charge_mw:  # load competes with charging, and only critical load wins
        first = serve(grid, m, nodes, state.load_factor, SupplyLimit(limit_mw, 0.0, 0.0), flow)
        limit_mw = max(first.critical_mw, available_mw - charge_mw)
    served = serve(
        grid, m, nodes, state.load_factor, SupplyLimit(limit_mw, request.noncritical_mw, 0.0), flow
    )
    supply_mw = served.critical_mw + served.noncritical_mw
    for i in range(len(nodes) if len(state.served_mw) else 0):
        state.served_mw[nodes[i].bus] = flow.served_mw[i]
        state.voltage_pu[nodes[i].bus] = source.voltage_pu - flow.points[i].drop_pu
        state.bus_source[nodes[i].bus] = m

    charged_mw = min(charge_mw, max(available_mw - supply_mw, 0.0))
    discharged_mw = min(discharge_mw, supply_mw + charged_mw)
    network = trims.NETWORK * (limit_mw - supply_mw > NOTICEABLE_MW)
    for truck in state.trucks:
        if truck.site == m and truck.power_mw < 0.0:
            _trim_truck(truck, truck.power_mw * (charged_mw / charge_mw), shortage)
        elif truck.site == m and truck.power_mw > 0.0:
            _trim_truck(truck, truck.power_mw * (discharged_mw / discharge_mw), network or trims.DEMAND)
    no_load = trims.DEMAND if status.island == m else trims.IDLE
    status.trims |= network | no_load * (request.total_mw - wanted_mw > NOTICEABLE_MW)
    status.trims |= shortage * (wanted_mw - limit_mw > NOTICEABLE_MW)
    own_mw = max(supply_mw + charged_mw - discharged_mw, 0.0)
    status.supply_mw, status.solar_mw = supply_mw, min(sun_mw, own_mw)
    status.generation_mw, status.curtailed_mw = own_mw - status.solar_mw, sun_mw - status.solar_mw
    status.fuel_mwh = max(status.fuel_mwh - status.generation_mw * hours, source.reserve_mwh)
    state.breakdown.generation_cost += source.cost_per_mwh * status.generation_mw * hours
    state.breakdown.critical_served_mwh += served.critical_mw * hours
    state.breakdown.noncritical_served_mwh += served.noncritical_mw * hours


@inlined
def _cost_interruption(grid: Grid, load_factor: FloatArray, hours: float, breakdown: Record) -> None:
    critical_mw = noncritical_mw = 0.0
    for p in range(len(load_factor)):
        critical_mw += grid.profile_mw[p, 0] * load_factor[p]
        noncritical_mw += grid.profile_mw[p, 1] * load_factor[p]
    breakdown.critical_demand_mwh = critical_mw * hours
    breakdown.noncritical_demand_mwh = noncritical_mw * hours
    breakdown.interruption_cost = grid.critical_cost * max(
        breakdown.critical_demand_mwh - breakdown.critical_served_mwh, 0.0
    )
    breakdown.interruption_cost += grid.noncritical_cost * max(
        breakdown.noncritical_demand_mwh - breakdown.noncritical_served_mwh, 0.0
    )
