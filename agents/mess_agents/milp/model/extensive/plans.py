"""Between a `Plan` and the values of the Pyomo model's variables."""

import numpy as np
import pyomo.environ as pyo

from mess_agents.milp.model.arcs import SOURCE
from mess_agents.milp.model.extensive.sets import Sets
from mess_agents.milp.model.window import Period, Plan
from mess_env.planning.curves import IslandWorkspace, new_island_workspace, set_topology
from mess_env.planning.kernels import SupplyLimit, drained_mwh, serve


def load_plan(model: pyo.ConcreteModel, plan: Plan) -> None:
    """Give every variable the value that it has under `plan`."""
    sets: Sets = model.sets
    for variable in model.component_data_objects(pyo.Var):
        _set(variable, 0)
    for s, k in np.ndindex(plan.destination.shape[:2]):
        _load_truck(model, sets, plan, s, k)
    islands = new_island_workspace(sets.window.system.grid)
    for period in sets.window.periods:
        _load_period(model, sets, plan, period, islands)


def read_plan(model: pyo.ConcreteModel) -> Plan:
    sets: Sets = model.sets
    window = sets.window
    destination, power_mw = np.zeros(window.arcs.shape[:3], np.int64), np.zeros(window.arcs.shape[:3])
    supply_mw = np.zeros((len(window.arcs), window.blocks, len(sets.sources)))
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
    for period, (_, branches) in sets.live.items():
        for b in branches:
            s, first = period.scenario, period.first
            closed[s, first : period.end, b] = model.closed[s, first, b].value > 0.5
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
    grid, (s, f, first, end, _) = sets.window.system.grid, period
    set_topology(grid, f, plan.closed[s, first], islands.forest)
    for m in (m for m in sets.microgrids if sets.sources[m].feeder == f):
        nodes = islands.forest.nodes[slice(*islands.forest.spans[m])]
        rows = nodes[["bus", "parent", "branch"]].tolist()
        # The branches of the island, by the position of the bus that each feeds, with their direction.
        feeding = {
            n: (b, 1 if sets.branches[b].to_bus == i else -1) for n, (i, _, b) in enumerate(rows) if b >= 0
        }
        buses_below = [1] * len(rows)
        for n, (b, sign) in reversed(feeding.items()):
            buses_below[rows[n][1]] += buses_below[n]
            _set(model.closed[s, first, b], 1)
            _set(model.fictitious[s, first, b], sign * buses_below[n])
        for t in range(first, end):
            supply = SupplyLimit(plan.supply_mw[s, t, m], np.inf, 0.0)
            serve(grid, m, nodes, sets.window.scenarios.load_factor[s, t], supply, islands.flow)
            points = islands.flow.points[: len(rows)][["flow_mw", "flow_mvar", "drop_pu"]].tolist()
            for n, (mw, mvar, drop) in enumerate(points):
                _set(model.served[s, t, rows[n][0]], islands.flow.served_mw[n])
                if n > 0:
                    _set(model.voltage[s, t, rows[n][0]], 1.0 - drop)
                if n in feeding:
                    b, sign = feeding[n]
                    _set(model.flow_mw[s, t, b], sign * mw)
                    _set(model.flow_mvar[s, t, b], sign * mvar)
            from_trucks = sum(
                model.discharge[key].value - model.charge[key].value for key in sets.plugs_at[s, t, m]
            )
            solar_mw = min(sets.window.scenarios.solar_mw[s, t, m], points[0][0] - from_trucks)
            generated_mw = points[0][0] - from_trucks - solar_mw
            fuel_before = model.fuel[s, t - 1, m].value if t else sets.window.fuel_mwh[m]
            _set(model.supply_mvar[s, t, m], points[0][1])
            _set(model.solar[s, t, m], solar_mw)
            _set(model.generation[s, t, m], generated_mw)
            _set(model.fuel[s, t, m], fuel_before - sets.hours[t] * generated_mw)
