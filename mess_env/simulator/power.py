"""From set-points to power: batteries (7)-(13), generators and fuel (33)-(38), and costs (41).

When a microgrid cannot meet all its set-points, critical load comes first, then charging, then other load.
Discharge is used first, then solar power, then fuel. Discharge that nothing can take is cut.
"""

import numpy as np

from mess_env.jit import FloatArray, Record, inlined
from mess_env.simulator import trims
from mess_env.simulator.battery import battery_range_mw, drained_mwh
from mess_env.simulator.serving import DispatchWorkspace, SupplyLimit, serve
from mess_env.simulator.state import Decision, State
from mess_env.simulator.supply import generator_mw, solar_mw
from mess_env.simulator.system import Grid, System
from mess_env.simulator.topology import island

NOTICEABLE_MW = 1e-6  # a smaller trim is rounding, and is not reported


@inlined
def demand_mw(grid: Grid, m: int, status: Record, load_factor: FloatArray) -> tuple[float, float]:
    """The critical and other load of a microgrid's island."""
    microgrid = grid.microgrids[m]
    local, factor = grid.buses[microgrid.local_bus], load_factor[grid.feeders[microgrid.feeder].profile]
    local_mw = local.load_mw * load_factor[local.profile]
    return status.critical_load_mw * factor + local_mw, status.noncritical_load_mw * factor


@inlined
def execute_set_points(system: System, state: State, decision: Decision, flow: DispatchWorkspace) -> None:
    """Execute the set-points, and work out every cost but transport."""
    grid, hours, breakdown = system.grid, system.interval_h, state.breakdown
    breakdown.generation_cost = breakdown.battery_cost = 0.0
    breakdown.critical_served_mwh = breakdown.noncritical_served_mwh = 0.0
    for bus in range(len(state.served_mw)):
        state.served_mw[bus] = state.voltage_pu[bus] = 0.0
    for k in range(len(state.trucks)):
        _limit_truck(system.trucks[k], state.trucks[k], decision.power_mw[k], system.map.first_depot, hours)
    for m in range(len(state.microgrids)):
        request = _supply_request(grid, m, state.microgrids[m], state.load_factor, decision)
        _run_microgrid(grid, state, m, request, hours, flow)
    for k in range(len(state.trucks)):
        truck, status = system.trucks[k], state.trucks[k]
        energy_mwh = status.energy_mwh - drained_mwh(truck, status.power_mw, hours)
        status.energy_mwh = min(max(energy_mwh, truck.min_mwh), truck.max_mwh)
        breakdown.battery_cost += truck.cost_per_mwh * abs(status.power_mw * hours)
    _cost_interruption(grid, state.load_factor, hours, breakdown)


@inlined
def _limit_truck(truck: Record, status: Record, requested_mw: float, first_depot: int, hours: float) -> None:
    status.requested_mw, status.power_mw, status.power_trims = requested_mw, requested_mw, 0
    if status.drove or not 0 <= status.site < first_depot:
        _trim_truck(status, 0.0, trims.UNPLUGGED)
    _trim_truck(status, min(max(status.power_mw, -truck.power_mw), truck.power_mw), trims.RATING)
    fill_mw, empty_mw = battery_range_mw(truck, status.energy_mwh, hours)
    _trim_truck(status, min(max(status.power_mw, fill_mw), empty_mw), trims.BATTERY)


@inlined
def _trim_truck(status: Record, power_mw: float, reason: int) -> None:
    if abs(power_mw - status.power_mw) > NOTICEABLE_MW:
        status.power_trims |= reason
    status.power_mw = power_mw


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
def _run_microgrid(
    grid: Grid, state: State, m: int, request: SupplyLimit, hours: float, flow: DispatchWorkspace
) -> None:
    microgrid, status, nodes = grid.microgrids[m], state.microgrids[m], island(state.forest, m)
    charge_mw = discharge_mw = 0.0
    for truck in state.trucks:
        if truck.site == m:
            charge_mw += max(-truck.power_mw, 0.0)
            discharge_mw += max(truck.power_mw, 0.0)
    rated_mw = generator_mw(grid, m, state.load_factor, state.present.generator_down)
    fuel_mw, sun_mw = (status.fuel_mwh - microgrid.reserve_mwh) / hours, solar_mw(grid, m, state.load_factor)
    available_mw = min(rated_mw, fuel_mw) + discharge_mw + sun_mw
    shortage = trims.FUEL if fuel_mw < rated_mw else trims.GENERATOR

    critical_mw, noncritical_mw = demand_mw(grid, m, status, state.load_factor)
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
        state.voltage_pu[nodes[i].bus] = 1.0 - flow.points[i].drop_pu

    charged_mw = min(charge_mw, max(available_mw - supply_mw, 0.0))
    discharged_mw = min(discharge_mw, supply_mw + charged_mw)
    network = trims.NETWORK * (limit_mw - supply_mw > NOTICEABLE_MW)
    for truck in state.trucks:
        if truck.site == m and truck.power_mw < 0.0:
            _trim_truck(truck, truck.power_mw * (charged_mw / charge_mw), shortage)
        elif truck.site == m and truck.power_mw > 0.0:
            _trim_truck(truck, truck.power_mw * (discharged_mw / discharge_mw), network or trims.DEMAND)
    status.trims |= network | trims.DEMAND * (request.total_mw - wanted_mw > NOTICEABLE_MW)
    status.trims |= shortage * (wanted_mw - limit_mw > NOTICEABLE_MW)
    own_mw = max(supply_mw + charged_mw - discharged_mw, 0.0)
    status.supply_mw, status.solar_mw = supply_mw, min(sun_mw, own_mw)
    status.generation_mw, status.curtailed_mw = own_mw - status.solar_mw, sun_mw - status.solar_mw
    status.fuel_mwh = max(status.fuel_mwh - status.generation_mw * hours, microgrid.reserve_mwh)
    state.breakdown.generation_cost += microgrid.cost_per_mwh * status.generation_mw * hours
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
