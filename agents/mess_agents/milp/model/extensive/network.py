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
    `islands` has the constraints of the periods in which not every source need hold an island.
    """
    switches = {
        (period.scenario, period.first, b): (
            int(not sets.branches[b].switchable and sets.is_spanned(period)),
            1,
        )
        for period, part in sets.live.items()
        for b in part.branches
    }
    model.closed = pyo.Var(list(switches), domain=pyo.Binary, bounds=switches)
    model.fictitious = pyo.Var(list(switches))
    balance, forward, backward, count = (dict[Key, Any]() for _ in range(4))
    for period, (_, buses, branches) in sets.live.items():
        s, t = period.scenario, period.first
        for b in branches:
            forward[s, t, b] = model.fictitious[s, t, b] <= len(buses) * model.closed[s, t, b]
            backward[s, t, b] = model.fictitious[s, t, b] >= -len(buses) * model.closed[s, t, b]
        if sets.is_spanned(period):
            outflow, roots = (
                _outflow(sets, {b: model.fictitious[s, t, b] for b in branches}),
                _roots(sets, period),
            )
            balance |= {(s, t, i): outflow[i] >= 0 if i in roots else outflow[i] == -1 for i in buses}
            count[s, t, period.feeder] = sum(model.closed[s, t, b] for b in branches) == len(
                set(buses) - roots
            )
    add_constraints(model, "fictitious_balance", balance)  # (14), (15), (18)
    add_constraints(model, "fictitious_forward", forward)  # (16)
    add_constraints(model, "fictitious_backward", backward)  # (16)
    add_constraints(model, "branch_count", count)  # (19)


def add_power_flow(model: pyo.ConcreteModel, sets: Sets) -> None:
    """(21)-(32): LinDistFlow on the closed branches."""
    load_factor = sets.window.scenarios.load_factor.tolist()
    lines, demand = [], {}
    band: dict[Key, tuple[float, float]] = {}
    for period, t in _period_blocks(sets):
        s, feeder, (sources, buses, branches) = (
            period.scenario,
            sets.feeders[period.feeder],
            sets.live[period],
        )
        roots = _roots(sets, period)
        lines += [(s, t, b) for b in branches]
        band |= {
            (s, t, i): (1, 1) if i in roots else (1 - feeder.max_drop_pu, 1 + feeder.max_rise_pu)
            for i in buses
        }
        for i in buses + [sets.sources[m].local_bus for m in sorted(sources)]:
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


def _roots(sets: Sets, period: Period) -> set[int]:
    """The buses that are sure to have the source of their island."""
    return {sets.sources[m].bus for m in sets.live[period].sources} if sets.is_spanned(period) else set()


def _outflow(sets: Sets, flows: dict[int, Any]) -> dict[int, Any]:
    net: dict[int, Any] = defaultdict(int)
    for b, flow in flows.items():
        net[sets.branches[b].from_bus] += flow
        net[sets.branches[b].to_bus] -= flow
    return net


def _balance(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int, reactive: bool) -> dict[Key, Any]:
    s, (sources, buses, branches) = period.scenario, sets.live[period]
    flow, supply = (model.flow_mvar, model.supply_mvar) if reactive else (model.flow_mw, model.supply)

    def load(i: int) -> Any:
        return model.served[s, t, i] * (sets.buses[i].mvar_per_mw if reactive else 1)

    outflow = _outflow(sets, {b: flow[s, t, b] for b in branches})
    injected: dict[int, Any] = defaultdict(int)
    for m in sources:
        injected[sets.sources[m].bus] += supply[s, t, m] - load(sets.sources[m].local_bus)
    return {(s, t, i): injected[i] - load(i) == outflow[i] for i in buses}


def _voltage_drops(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int) -> dict[Key, Any]:
    s, feeder, rows = period.scenario, sets.feeders[period.feeder], {}
    for b in sets.live[period].branches:
        branch = sets.branches[b]
        fall = model.voltage[s, t, branch.from_bus] - model.voltage[s, t, branch.to_bus]
        error = fall - branch.r_pu * model.flow_mw[s, t, b] - branch.x_pu * model.flow_mvar[s, t, b]
        slack = (feeder.max_drop_pu + feeder.max_rise_pu) * (1 - model.closed[s, period.first, b])
        rows[s, t, b, 0], rows[s, t, b, 1] = error <= slack, error >= -slack
    return rows


def _branch_limits(model: pyo.ConcreteModel, sets: Sets, period: Period, t: int) -> dict[Key, Any]:
    """No branch carries more than its feeder's load, which stands in for a missing rating."""
    s, (sources, buses, branches), rows = period.scenario, sets.live[period], {}
    is_spanned = sets.is_spanned(period)
    if period.grid_back:  # an idle microgrid's local load is served over the branches too
        buses = buses + [sets.sources[m].local_bus for m in sources]
    most_mw = sum(model.served[s, t, i].ub for i in buses)
    most_mvar = sum(model.served[s, t, i].ub * abs(sets.buses[i].mvar_per_mw) for i in buses)
    for b in branches:
        p, q, rating = model.flow_mw[s, t, b], model.flow_mvar[s, t, b], sets.branches[b].rating_mva
        faces = [(p, min(rating, most_mw)), (q, min(rating, most_mvar))]
        if rating < math.inf:
            faces += [(p + q, math.sqrt(2) * rating), (p - q, math.sqrt(2) * rating)]
        for face, (flow, limit) in enumerate(faces):
            forward = backward = model.closed[s, period.first, b]
            if flow is p and not is_spanned:  # active power flows away from the source
                forward, backward = (model.feeds[s, period.first, b, side] for side in (0, 1))
            rows[s, t, b, face, 0], rows[s, t, b, face, 1] = (
                flow <= limit * forward,
                flow >= -limit * backward,
            )
    return rows
