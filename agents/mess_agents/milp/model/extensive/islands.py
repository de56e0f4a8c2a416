"""Radial topologies where a source may be idle, or a bus unfed: which source holds which island.

Here a branch counts as `closed` only if it is in an island that a source holds.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from mess_agents.milp.model.extensive.sets import Key, Sets, add_constraints
from mess_agents.milp.model.window import Period
from mess_env.planning.kernels import MICROGRID, POINT, SUBSTATION

_Rows = dict[str, dict[Key, Any]]  # by the constraint's name


def add_islands(model: pyo.ConcreteModel, sets: Sets) -> None:
    """A bus is `fed` by exactly one thing, if at all: a source at it that `holds` the island, or a branch.

    `feeds` splits a closed branch by its direction: side 0 feeds its `to_bus`, and side 1 its `from_bus`.
    """
    live = {period: part for period, part in sets.live.items() if not sets.is_spanned(period)}
    buses = [(p.scenario, p.first, i) for p, part in live.items() for i in part.buses]
    model.holds = pyo.Var(
        [(p.scenario, p.first, m) for p in live for m in live[p].sources], domain=pyo.Binary
    )
    model.fed, model.on_grid = pyo.Var(buses, bounds=(0, 1)), pyo.Var(buses, bounds=(0, 1))
    sides = [(p.scenario, p.first, b, side) for p in live for b in live[p].branches for side in (0, 1)]
    model.feeds = pyo.Var(sides, bounds=(0, 1))
    rows: _Rows = defaultdict(dict)
    for period in live:
        _add_trees(model, sets, period, rows)
        _add_precedence(model, sets, period, rows)
    for name, found in rows.items():
        add_constraints(model, name, found)


def holds(model: pyo.ConcreteModel, sets: Sets, period: Period, m: int) -> Any:
    """1 if source `m` holds an island in this period, and 0 if it is idle."""
    key = period.scenario, period.first, m
    return model.holds[key] if key in model.holds else int(m in sets.live[period].sources)


def _add_trees(model: pyo.ConcreteModel, sets: Sets, period: Period, rows: _Rows) -> None:
    s, t, (sources, buses, branches) = period.scenario, period.first, sets.live[period]
    roots, parents, inflow = (defaultdict[int, Any](int) for _ in range(3))
    locked = sets.window.first_topology if t == 0 else None
    for m in sources:
        roots[sets.sources[m].bus] += model.holds[s, t, m]
    for b in branches:
        branch, closed, whole = (
            sets.branches[b],
            model.closed[s, t, b],
            sets.repairing.repaired.get((t, b), 1),
        )
        rows["one_way"][s, t, b] = model.feeds[s, t, b, 0] + model.feeds[s, t, b, 1] == closed
        if (t, b) in sets.repairing.repaired:
            rows["closed_needs_repair"][s, t, b] = closed <= whole
        for side, i in enumerate((branch.to_bus, branch.from_bus)):
            parents[i] += model.feeds[s, t, b, side]
            inflow[i] += (1 - 2 * side) * model.fictitious[s, t, b]
            rows["closed_is_fed"][s, t, b, side] = closed <= model.fed[s, t, i]
            if not branch.switchable or (locked is not None and locked[b]):
                rows["stays_closed"][s, t, b, side] = closed >= model.fed[s, t, i] + whole - 1
    for i in buses:
        fed = model.fed[s, t, i]
        rows["one_parent"][s, t, i] = fed == roots[i] + parents[i]
        rows["no_loop"][s, t, i] = fed <= len(buses) * roots[i] + inflow[i]
        if t in sets.repairing.running:
            rows["fed_while_running"][s, t, i] = fed <= sets.running(t)


def _add_precedence(model: pyo.ConcreteModel, sets: Sets, period: Period, rows: _Rows) -> None:
    """A live substation holds its island, and a microgrid unless it is `on_grid`, in the substation's.

    A connection point needs a truck, and counts as idle without one.
    """
    s, t, (sources, _, branches) = period.scenario, period.first, sets.live[period]
    for m in sources:
        source, held = sets.sources[m], model.holds[s, t, m]
        on_grid = model.on_grid[s, t, source.bus] if period.grid_back else 0
        if source.kind == POINT:
            arcs = [key for plug in sets.plugs_at[s, t, m] for key in sets.holding[plug]]
            rows["precedence"][s, t, m] = held <= sum(model.on_arc[key] for key in arcs)
        else:
            idle = on_grid if source.kind == MICROGRID else 0
            rows["precedence"][s, t, m] = held == sets.running(t) - idle
        if source.kind != SUBSTATION and period.grid_back:
            rows["off_grid"][s, t, m] = held + on_grid <= 1
    for b in branches if period.grid_back else ():
        step = model.on_grid[s, t, sets.branches[b].from_bus] - model.on_grid[s, t, sets.branches[b].to_bus]
        for side, sign in enumerate((1, -1)):
            rows["same_island"][s, t, b, side] = sign * step <= 1 - model.closed[s, t, b]


def add_idling(model: pyo.ConcreteModel, sets: Sets) -> None:
    """A source that holds an island sets its bus's voltage. An idle one and its trucks exchange no power."""
    rows: _Rows = defaultdict(dict)
    for period in (period for period in sets.live if not sets.is_spanned(period)):
        s, buses = period.scenario, sets.live[period].buses
        loads = {i: i for i in buses}
        loads |= {sets.sources[m].local_bus: sets.sources[m].bus for m in sets.live[period].sources}
        for t in range(period.first, period.end):
            for i, bus in loads.items():
                served = model.served[s, t, i]
                if served.ub:
                    rows["served_if_fed"][s, t, i] = served <= served.ub * model.fed[s, period.first, bus]
            most_mvar = sum(model.served[s, t, i].ub * abs(sets.buses[i].mvar_per_mw) for i in loads)
            for m in sets.members(period.feeder):
                _add_source(model, sets, (s, t, m), holds(model, sets, period, m), most_mvar, rows)
    for name, found in rows.items():
        add_constraints(model, name, found)


def _add_source(
    model: pyo.ConcreteModel, sets: Sets, cell: Key, held: Any, most_mvar: float, rows: _Rows
) -> None:
    (s, t, m), mvar = cell, model.supply_mvar[cell]
    for power in (model.generation, model.solar):
        if power[cell].ub:
            rows[f"{power.name}_if_held"][cell] = power[cell] <= power[cell].ub * held
    for plug in sets.plugs_at[cell]:
        truck = sets.trucks[plug[1]]
        rows["charge_if_held"][plug] = model.charge[plug] <= truck.charge_power_mw * held
        rows["discharge_if_held"][plug] = model.discharge[plug] <= truck.power_mw * held
    rows["mvar_if_held"][*cell, 0] = mvar <= min(most_mvar, most_mvar if mvar.ub is None else mvar.ub) * held
    rows["mvar_if_held"][*cell, 1] = mvar >= -most_mvar * held
    source = sets.sources[m]
    if (s, t, source.bus) in model.voltage:
        rise = model.voltage[s, t, source.bus] - source.voltage_pu
        rows["voltage_if_held"][*cell, 0] = rise <= source.max_rise_pu * (1 - held)
        rows["voltage_if_held"][*cell, 1] = rise >= -source.max_drop_pu * (1 - held)
