"""The most valuable loads that one island can serve: the linear program (21)-(36) on a fixed tree.

On a tree, flows and voltages are linear in the loads served, so the program has one variable per load.
Serving by priority is optimal if it breaks no limit. Otherwise broken limits are added one at a time, and
the simplex method repairs the answer.
"""

import math
from typing import NamedTuple

import numpy as np

from mess_env.jit import FloatArray, Record, Records, as_index, inlined, kernel, record
from mess_env.numerics import simplex
from mess_env.numerics.simplex import Program
from mess_env.simulator.supply import reactive_range
from mess_env.simulator.system import Grid
from mess_env.simulator.topology import FIRST_FED, NO_BRANCH, NODE

_TOLERANCE = 1e-8
_REACTIVE, _VOLTAGE, _RATING = range(3)
# The octagon (25)-(28) that stands in for a branch's circle: |a P + b Q| <= rating for each (a, b).
_FACES = ((1.0, 0.0), (0.0, 1.0), (math.sqrt(0.5), math.sqrt(0.5)), (math.sqrt(0.5), -math.sqrt(0.5)))
_VOLTAGE_SCALE = 20.0  # makes a voltage row about as large as a power row
_POINT = record(
    demand_mw="f8",
    mvar_per_mw="f8",
    ahead_mw="f8",  # the demand of its class at nearer nodes
    flow_mw="f8",  # into the node
    flow_mvar="f8",
    drop_pu="f8",
    shared_r="f8",  # scratch of one row
    shared_x="f8",
    critical="?",
    marked="?",
)


class SupplyLimit(NamedTuple):
    """What a source may supply."""

    total_mw: float
    noncritical_mw: float  # the part of it that other loads may take
    price: float  # per MWh; a load is served only if it is worth more


class Served(NamedTuple):
    critical_mw: float
    noncritical_mw: float
    congested: bool  # a voltage or branch limit had a say, so another topology might serve more


class DispatchWorkspace(NamedTuple):
    """Working space of `serve`. It leaves its solution here, by position in the island."""

    served_mw: FloatArray
    points: Records
    coefficients: FloatArray
    program: Program
    nodes: Records  # room for an island that the forest does not hold


def new_dispatch_workspace(grid: Grid) -> DispatchWorkspace:
    feeders = grid.feeders
    local_buses = np.where(feeders["substation"] < 0, 1, feeders["end_member"] - feeders["first_member"])
    nodes = int((feeders["end_bus"] - feeders["first_bus"] + local_buses).max())
    rated = bool(np.isfinite(grid.branches["rating_mva"]).any())
    program = simplex.new_program(3 + (1 + len(_FACES) * rated) * nodes, nodes)
    return DispatchWorkspace(
        np.zeros(nodes), np.zeros(nodes, _POINT), np.zeros(nodes), program, np.zeros(nodes, NODE)
    )


@inlined
def avoided_cost(grid: Grid, served: Served) -> float:
    """Interruption cost avoided, per hour."""
    return grid.critical_cost * served.critical_mw + grid.noncritical_cost * served.noncritical_mw


@kernel
def serve(
    grid: Grid, m: int, nodes: Records, load_factor: FloatArray, supply: SupplyLimit, flow: DispatchWorkspace
) -> Served:
    if len(nodes) == 0:
        return Served(0.0, 0.0, False)
    source, points = grid.sources[m], flow.points[: len(nodes)]
    reactive = reactive_range(grid, m, load_factor)
    critical_mw = _serve_by_priority(grid, nodes, load_factor, supply, points, flow.served_mw)

    congested = False
    for added in range(len(flow.program.basic) - 1):
        _trace_flows(nodes, points)
        limit, node, face = _most_broken_limit(grid.branches, source, nodes, points, reactive)
        if limit < 0:
            break
        if added == 0:
            _start_program(grid, points, supply, flow.program)
        if limit == _REACTIVE:
            _flow_row(nodes, points, 0, _FACES[1], flow.coefficients)
            lower, upper = reactive
        elif limit == _VOLTAGE:
            _voltage_row(grid.branches, nodes, points, node, flow.coefficients)
            lower, upper = -_VOLTAGE_SCALE * source.max_rise_pu, _VOLTAGE_SCALE * source.max_drop_pu
        else:
            _flow_row(nodes, points, node, _FACES[face], flow.coefficients)
            upper = grid.branches[nodes[node].branch].rating_mva
            lower = -upper
        congested |= limit != _REACTIVE
        simplex.add_row(flow.program, flow.coefficients, lower, upper)
        simplex.solve(flow.program)
        critical_mw = _read_answer(flow.program, points, flow.served_mw)
    else:
        raise ArithmeticError("dispatch did not converge; please report this case")
    return Served(critical_mw, max(points[0].flow_mw - critical_mw, 0.0), congested)


@inlined
def _serve_by_priority(
    grid: Grid,
    nodes: Records,
    load_factor: FloatArray,
    supply: SupplyLimit,
    points: Records,
    served_mw: FloatArray,
) -> float:
    """Critical loads first, and within a class the nearest first. Returns the critical load served."""
    critical_mw = other_mw = 0.0
    for i in range(len(nodes)):
        bus, point = grid.buses[nodes[i].bus], points[i]
        demand_mw = bus.load_mw * load_factor[bus.profile]
        point.demand_mw, point.mvar_per_mw, point.critical = demand_mw, bus.mvar_per_mw, bus.critical
        point.ahead_mw = critical_mw if point.critical else other_mw
        critical_part_mw = demand_mw if point.critical else 0.0
        critical_mw, other_mw = critical_mw + critical_part_mw, other_mw + (demand_mw - critical_part_mw)
    critical_mw = min(supply.total_mw, critical_mw) if grid.critical_cost > supply.price else 0.0
    other_mw = (
        min(supply.total_mw - critical_mw, supply.noncritical_mw)
        if grid.noncritical_cost > supply.price
        else 0.0
    )
    for i in range(len(points)):
        point = points[i]
        left_mw = (critical_mw if point.critical else other_mw) - point.ahead_mw
        served = served_mw[i] = min(point.demand_mw, max(left_mw, 0.0))
        point.flow_mw, point.flow_mvar = served, served * point.mvar_per_mw
    return critical_mw


@inlined
def _read_answer(program: Program, points: Records, served_mw: FloatArray) -> float:
    simplex.read_solution(program, served_mw)
    critical_mw = 0.0
    for i in range(len(points)):
        points[i].flow_mw, points[i].flow_mvar = served_mw[i], served_mw[i] * points[i].mvar_per_mw
        critical_mw += served_mw[i] * points[i].critical
    return critical_mw


@inlined
def _trace_flows(nodes: Records, points: Records) -> None:
    """Power balance (21)-(22), from the leaves inwards. Each flow starts as the node's own load."""
    for i in range(len(points) - 1, 0, -1):
        point, parent = points[i], points[nodes[i].parent]
        parent.flow_mw, parent.flow_mvar = parent.flow_mw + point.flow_mw, parent.flow_mvar + point.flow_mvar


@inlined
def _most_broken_limit(
    branches: Records, source: Record, nodes: Records, points: Records, reactive: tuple[float, float]
) -> tuple[int, int, int]:
    """Trace voltages (23)-(24) outwards, and return (limit, node, face), or -1 if all limits hold."""
    worst, found = _TOLERANCE, (-1, 0, 0)
    excess = max(reactive[0] - points[0].flow_mvar, points[0].flow_mvar - reactive[1])
    if excess > worst:
        worst, found = excess, (_REACTIVE, 0, 0)
    points[0].drop_pu = points[1].drop_pu = 0.0
    max_drop, max_rise = source.max_drop_pu, source.max_rise_pu
    for i in range(FIRST_FED, len(points)):
        if nodes[i].branch == NO_BRANCH:
            points[i].drop_pu = points[nodes[i].parent].drop_pu
            continue
        node, branch, point = nodes[i], branches[np.uint32(nodes[i].branch)], points[i]
        drop = points[node.parent].drop_pu + (branch.r_pu * point.flow_mw + branch.x_pu * point.flow_mvar)
        point.drop_pu = drop
        if not -max_rise <= drop <= max_drop:
            excess = _VOLTAGE_SCALE * max(drop - max_drop, -drop - max_rise)
            if excess > worst:
                worst, found = excess, (_VOLTAGE, as_index(i), 0)
        if branch.rating_mva < np.inf:
            for face in range(len(_FACES)):
                excess = (
                    abs(_FACES[face][0] * point.flow_mw + _FACES[face][1] * point.flow_mvar)
                    - branch.rating_mva
                )
                if excess > worst:
                    worst, found = excess, (_RATING, as_index(i), face)
    return found


@inlined
def _start_program(grid: Grid, points: Records, supply: SupplyLimit, program: Program) -> None:
    simplex.clear(program)
    for point in points:
        if point.critical:
            simplex.add_variable(program, grid.critical_cost - supply.price, point.demand_mw)
        else:
            upper = point.demand_mw if supply.noncritical_mw > 0.0 else 0.0
            simplex.add_variable(program, grid.noncritical_cost - supply.price, upper)
    total = simplex.add_empty_row(program, -np.inf, supply.total_mw)
    noncritical = simplex.add_empty_row(program, -np.inf, supply.noncritical_mw)
    for i in range(len(points)):
        simplex.put(program, total, i, 1.0)
        simplex.put(program, noncritical, i, 0.0 if points[i].critical else 1.0)


@inlined
def _flow_row(nodes: Records, points: Records, top: int, face: tuple[float, float], row: FloatArray) -> None:
    """A branch carries the loads below it."""
    for i in range(len(points)):
        point = points[i]
        point.marked = i == top or (i > top and points[nodes[i].parent].marked)
        row[i] = (face[0] + face[1] * point.mvar_per_mw) * point.marked


@inlined
def _voltage_row(branches: Records, nodes: Records, points: Records, target: int, row: FloatArray) -> None:
    """A load lowers a bus's voltage by the impedance that their paths to the source share."""
    for point in points:
        point.marked = False
    while target > 0:
        points[target].marked = True
        target = as_index(nodes[target].parent)
    points[1].shared_r = points[1].shared_x = row[0] = row[1] = 0.0
    for i in range(FIRST_FED, len(points)):
        node, point = nodes[i], points[i]
        point.shared_r, point.shared_x = points[node.parent].shared_r, points[node.parent].shared_x
        if point.marked:
            branch = branches[np.uint32(node.branch)]
            point.shared_r, point.shared_x = point.shared_r + branch.r_pu, point.shared_x + branch.x_pu
        row[i] = _VOLTAGE_SCALE * (point.shared_r + point.shared_x * point.mvar_per_mw)
