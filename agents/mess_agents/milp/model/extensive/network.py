"""The feeders: section III-D of the paper. Buses that damage cuts off are left out, and so are shed."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from mess_agents.milp.model.extensive.sets import Key, Sets, add_constraints
from mess_agents.milp.model.window import Period


def add_radiality(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(14)-(20): every live bus draws one fictitious unit from a microgrid, over as few branches as can be.

    A topology is indexed by the first block of its period. A damaged branch has no variable (20).
    """
    switches = [(p.scenario, p.first, b) for p, (_, branches) in sets.live.items() for b in branches]
    model.closed = pyo.Var(
        switches, domain=pyo.Binary, bounds=lambda _, s, t, b: (int(not sets.branches[b].switchable), 1)
    )
    model.fictitious = pyo.Var(switches)
    roots, balance, forward, backward, count = {source.bus for source in sets.sources}, {}, {}, {}, {}
    for period, (buses, branches) in sets.live.items():
        s, t = period.scenario, period.first
        outflow = _outflow(sets, {b: model.fictitious[s, t, b] for b in branches})
        for i in buses:
            balance[s, t, i] = outflow[i] >= 0 if i in roots else outflow[i] == -1
        for b in branches:
            forward[s, t, b] = model.fictitious[s, t, b] <= len(buses) * model.closed[s, t, b]
            backward[s, t, b] = model.fictitious[s, t, b] >= -len(buses) * model.closed[s, t, b]
        count[s, t, period.feeder] = sum(model.closed[s, t, b] for b in branches) == len(set(buses) - roots)
    add_constraints(model, "fictitious_balance", balance)  # (14), (15), (18)
    add_constraints(model, "fictitious_forward", forward)  # (16)
    add_constraints(model, "fictitious_backward", backward)  # (16)
    add_constraints(model, "branch_count", count)  # (19)


def add_power_flow(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(21)-(32): LinDistFlow on the closed branches."""
    load_factor, roots = sets.window.scenarios.load_factor.tolist(), {source.bus for source in sets.sources}
    lines, demand = [], {}
    band: dict[Key, tuple[float, float]] = {}
    for period, t in _period_blocks(sets):
        s, feeder, (buses, branches) = period.scenario, sets.feeders[period.feeder], sets.live[period]
        lines += [(s, t, b) for b in branches]
        band |= {
            (s, t, i): (1, 1) if i in roots else (1 - feeder.max_drop_pu, 1 + feeder.max_rise_pu)
            for i in buses
        }
        for i in buses + [source.local_bus for source in sets.sources if source.feeder == period.feeder]:
            demand[s, t, i] = 0, sets.buses[i].load_mw * load_factor[s][t][sets.buses[i].profile]
    model.flow_mw, model.flow_mvar = pyo.Var(lines), pyo.Var(lines)
    model.voltage = pyo.Var(list(band), bounds=band)  # (29), (30)
    model.served = pyo.Var(list(demand), bounds=demand)  # (31)

    active, reactive, drop, rating = (dict[Key, Any]() for _ in range(4))
    for period, t in _period_blocks(sets):
        active |= _balance(model, sets, period, t, reactive=False)
        reactive |= _balance(model, sets, period, t, reactive=True)
        drop |= _voltage_drops(model, sets, period, t)
        rating |= _branch_limits(model, sets, period, t)
    add_constraints(model, "active_balance", active)  # (21)
    add_constraints(model, "reactive_balance", reactive)  # (22), (32)
    add_constraints(model, "voltage_drop", drop)  # (23), (24)
    add_constraints(model, "branch_limit", rating)  # (25)-(28)


def _period_blocks(sets: Sets) -> Iterator[tuple[Period, int]]:
    return ((period, t) for period in sets.live for t in range(period.first, period.end))


def _outflow(sets: Sets, flows: dict[int, Any]) -> dict[int, Any]:
    net: dict[int, Any] = defaultdict(int)
    for b, flow in flows.items():
        net[sets.branches[b].from_bus] += flow
        net[sets.branches[b].to_bus] -= flow
    return net


def _balance(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int, reactive: bool) -> dict[Key, Any]:
    s, (buses, branches) = period.scenario, sets.live[period]
    flow, supply = (model.flow_mvar, model.supply_mvar) if reactive else (model.flow_mw, model.supply)

    def load(i: int) -> Any:
        return model.served[s, t, i] * (sets.buses[i].mvar_per_mw if reactive else 1)

    outflow = _outflow(sets, {b: flow[s, t, b] for b in branches})
    injected = {
        source.bus: supply[s, t, m] - load(source.local_bus)
        for m, source in enumerate(sets.sources)
        if source.feeder == period.feeder
    }
    return {(s, t, i): injected.get(i, 0) - load(i) == outflow[i] for i in buses}


def _voltage_drops(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int) -> dict[Key, Any]:
    s, feeder, rows = period.scenario, sets.feeders[period.feeder], {}
    for b in sets.live[period][1]:
        branch = sets.branches[b]
        fall = model.voltage[s, t, branch.from_bus] - model.voltage[s, t, branch.to_bus]
        error = fall - branch.r_pu * model.flow_mw[s, t, b] - branch.x_pu * model.flow_mvar[s, t, b]
        slack = (feeder.max_drop_pu + feeder.max_rise_pu) * (1 - model.closed[s, period.first, b])
        rows[s, t, b, 0], rows[s, t, b, 1] = error <= slack, error >= -slack
    return rows


def _branch_limits(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int) -> dict[Key, Any]:
    """No branch carries more than its feeder's load, which stands in for a missing rating."""
    s, (buses, branches), rows = period.scenario, sets.live[period], {}
    most_mw = sum(model.served[s, t, i].ub for i in buses)
    most_mvar = sum(model.served[s, t, i].ub * abs(sets.buses[i].mvar_per_mw) for i in buses)
    for b in branches:
        p, q, rating = model.flow_mw[s, t, b], model.flow_mvar[s, t, b], sets.branches[b].rating_mva
        faces = [(p, min(rating, most_mw)), (q, min(rating, most_mvar))]
        if rating < math.inf:
            faces += [(p + q, math.sqrt(2) * rating), (p - q, math.sqrt(2) * rating)]
        for face, (flow, limit) in enumerate(faces):
            rows[s, t, b, face, 0] = flow <= limit * model.closed[s, period.first, b]
            rows[s, t, b, face, 1] = flow >= -limit * model.closed[s, period.first, b]
    return rows
