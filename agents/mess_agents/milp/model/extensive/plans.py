"""Between a `Plan` and the values of the Pyomo model's variables."""

import itertools

import numpy as np
import pyomo.environ as pyo

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.model.extensive.sets import Sets
from mess_agents.milp.model.window import Period, Plan
from mess_env.jit import Records
from mess_env.planning.curves import IslandWorkspace, new_island_workspace, set_topology
from mess_env.planning.kernels import POINT, SUBSTATION, SupplyLimit, drained_mwh, serve


def load_plan(model: pyo.ConcreteModel, plan: Plan) -> None:
    """Give every variable the value that it has under `plan`."""
    sets: Sets = model.sets
    for variable in model.component_data_objects(pyo.Var):
        _set(variable, 0)
    for s, k in np.ndindex(plan.destination.shape[:2]):
        _load_truck(model, sets, plan, s, k)
    islands = new_island_workspace(sets.window.system.grid)
    for period in sets.live:
        _load_period(model, sets, plan, period, islands)


def read_plan(model: pyo.ConcreteModel) -> Plan:
    sets: Sets = model.sets
    window = sets.window
    destination, power_mw = np.zeros(window.arcs.shape[:3], np.int64), np.zeros(window.arcs.shape[:3])
    supply_mw = np.zeros(window.scenarios.solar_mw.shape)
    closed = np.zeros_like(window.scenarios.branch_down)
    for key, arc in sets.arcs.items():
        if model.on_arc[key].value > 0.5:
            destination[key[0], arc.truck, arc.block : arc.end_block] = arc.request
    for plug in sets.holding:
        power_mw[plug[:3]] += model.discharge[plug].value - model.charge[plug].value
    for cell, supply in model.supply.items():
        supply_mw[cell] = max(pyo.value(supply), 0.0)
    fixed = np.array([not (branch.switchable or branch.tie) for branch in sets.branches], bool)
    closed[:] = fixed & ~window.scenarios.branch_down
    for (s, _, first, end, _), part in sets.live.items():
        for b in part.branches:
            closed[s, first:end, b] |= model.closed[s, first, b].value > 0.5
    if window.first_topology is not None:
        closed[:, 0] = window.first_topology
    return Plan(destination, power_mw, supply_mw, closed, pyo.value(model.cost))


def _set(variable: pyo.Var, value: float) -> None:
    variable.set_value(float(value), skip_validation=True)


def _load_truck(model: pyo.ConcreteModel, sets: Sets, plan: Plan, s: int, k: int) -> None:
    truck, energy_mwh, t, origin = sets.trucks[k], sets.window.fleet["energy_mwh"][k], 0, SOURCE
    while t < sets.window.blocks:
        key = s, k, t, origin, int(plan.destination[s, k, t])
        arc = sets.arcs[key]
        _set(model.on_arc[key], 1)
        for during in range(t, arc.end_block):
            if arc.plugged and during == arc.end_block - 1:
                power_mw = plan.power_mw[s, k, during]
                _set(model.charge[s, k, during, arc.end_site], max(-power_mw, 0.0))
                _set(model.discharge[s, k, during, arc.end_site], max(power_mw, 0.0))
                _set(model.charging[s, k, during], power_mw < 0.0)
                _set(model.discharging[s, k, during], power_mw > 0.0)
                energy_mwh -= drained_mwh(truck, power_mw, sets.hours[during])
            _set(model.energy[s, k, during], energy_mwh)
        t, origin = arc.end_block, arc.end_site


def _load_period(
    model: pyo.ConcreteModel, sets: Sets, plan: Plan, period: Period, islands: IslandWorkspace
) -> None:
    (s, f, first, end, grid_back), members = period, sets.members(period.feeder)
    grid, points = sets.window.system.grid, [m for m in members if sets.sources[m].kind == POINT]
    # Of an island's connection points, that where trucks discharge holds it, or else one with a truck.
    discharging = [
        m for m in points if any(model.discharge[key].value > 0.0 for key in sets.plugs_at[s, first, m])
    ]
    plugged = [
        m
        for m in points
        if any(model.on_arc[key].value for plug in sets.plugs_at[s, first, m] for key in sets.holding[plug])
    ]
    ranked = sorted(
        grid.members.tolist(),
        key=lambda m: (sets.sources[m].feeder, sets.sources[m].kind, m not in discharging, m not in plugged),
    )
    grid, islands.forest.grid_back[:] = grid._replace(members=np.array(ranked)), grid_back
    set_topology(grid, f, plan.closed[s, first], islands.forest)
    for t, i in itertools.product(range(first, end), sets.live[period].buses):
        _set(model.voltage[s, t, i], 1.0)
    for m in members:
        nodes = islands.forest.nodes[slice(*islands.forest.spans[m])]
        if len(nodes) and (m in plugged or m not in points):
            _load_island(model, sets, plan, period, m, nodes, islands)
        for t in range(first, end):
            fuel_before = model.fuel[s, t - 1, m].value if t else sets.window.fuel_mwh[m]
            _set(model.fuel[s, t, m], fuel_before - sets.hours[t] * model.generation[s, t, m].value)


def _load_island(
    model: pyo.ConcreteModel,
    sets: Sets,
    plan: Plan,
    period: Period,
    m: int,
    nodes: Records,
    islands: IslandWorkspace,
) -> None:
    grid, (s, _, first, end, _) = sets.window.system.grid, period
    rows, is_spanned = nodes[["bus", "parent", "branch"]].tolist(), sets.is_spanned(period)
    # The branches of the island, by the position of the bus that each feeds, with their direction.
    feeding = {
        n: (b, 1 if sets.branches[b].to_bus == i else -1) for n, (i, _, b) in enumerate(rows) if b >= 0
    }
    buses_below = [1] * len(rows)
    for n, (b, sign) in reversed(feeding.items()):
        buses_below[rows[n][1]] += buses_below[n]
        _set(model.closed[s, first, b], 1)
        _set(model.fictitious[s, first, b], sign * buses_below[n])
    if not is_spanned:
        _set(model.holds[s, first, m], 1)
        for n in (1, *feeding):
            _set(model.fed[s, first, rows[n][0]], 1)
            _set(model.on_grid[s, first, rows[n][0]], sets.sources[m].kind == SUBSTATION)
        for b, sign in feeding.values():
            _set(model.feeds[s, first, b, int(sign < 0)], 1)
    for t in range(first, end):
        supply = SupplyLimit(plan.supply_mw[s, t, m], np.inf, 0.0)
        serve(grid, m, nodes, sets.window.scenarios.load_factor[s, t], supply, islands.flow)
        points = islands.flow.points[: len(rows)][["flow_mw", "flow_mvar", "drop_pu"]].tolist()
        for n, (mw, mvar, drop) in enumerate(points):
            _set(model.served[s, t, rows[n][0]], islands.flow.served_mw[n])
            if n == 1 or n in feeding:
                _set(model.voltage[s, t, rows[n][0]], sets.sources[m].voltage_pu - drop)
            if n in feeding:
                b, sign = feeding[n]
                _set(model.flow_mw[s, t, b], sign * mw)
                _set(model.flow_mvar[s, t, b], sign * mvar)
        from_trucks = sum(
            model.discharge[key].value - model.charge[key].value for key in sets.plugs_at[s, t, m]
        )
        solar_mw = min(sets.window.scenarios.solar_mw[s, t, m], points[0][0] - from_trucks)
        _set(model.supply_mvar[s, t, m], points[0][1])
        _set(model.solar[s, t, m], solar_mw)
        _set(model.generation[s, t, m], points[0][0] - from_trucks - solar_mw)
