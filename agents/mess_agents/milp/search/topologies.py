"""Better topologies than the simulator's rule, by branch exchange on the dispatch itself.

A *topology* has a flag for each branch, which says whether it is closed. Then it has one for each source,
which says whether that is a connection point that supplies its island, rather than another there.
"""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, as_index, inlined, kernel
from mess_env.planning.curves import Curves, IslandWorkspace, project, set_topology
from mess_env.planning.kernels import (
    MICROGRID,
    POINT,
    Grid,
    SupplyLimit,
    SwitchingWorkspace,
    apply_rule,
    avoided_cost,
    can_close,
    island,
    island_source,
    make_radial,
    members,
    note_feeding,
    serve,
    trace_islands,
    trace_loop,
)

_MAX_ROUNDS = 8
_TIE = 1e-6  # dollars


class OperatingPoints(NamedTuple):
    """What a topology is judged on."""

    weight: FloatArray  # (points,)
    load_factor: FloatArray  # (points, profiles)
    free_mw: FloatArray  # (points, microgrids) from the sun and from trucks; negative if these take more
    generator_mw: FloatArray  # (points, microgrids)
    price: FloatArray  # (points, microgrids) per MWh generated


class Exchanges(NamedTuple):
    """How far `find_topology` goes."""

    reach: int  # branches by which one exchange may move an open point
    most: int  # exchanges


@kernel
def find_topology(
    grid: Grid,
    f: int,
    down: BoolArray,
    points: OperatingPoints,
    exchanges: Exchanges,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> float:
    """Exchange the branches of `closed` while the points gain, and return how much.

    With no exchanges, it only fits `closed` to the damage.
    """
    feeder, forest = grid.feeders[f], islands.forest
    _order_points(grid, feeder, closed)
    for b in range(feeder.first_branch, feeder.end_branch):
        forest.closed[b] = closed[b]
    make_radial(grid, feeder, down, exchanges.most == 0, forest, switching.refused, switching.groups)
    best, improvable = score_topology(grid, feeder, points, islands)
    _read_switches(grid, feeder, down, closed, islands, switching)
    if not (improvable and exchanges.most):
        return 0.0
    gain = _exchange_branches(grid, f, down, points, exchanges, best, closed, islands, switching) - best
    set_topology(grid, f, closed, forest)
    _read_switches(grid, feeder, down, closed, islands, switching)
    return gain


@kernel
def _read_switches(
    grid: Grid,
    feeder: Record,
    down: BoolArray,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> None:
    """The workspace's topology, with the switches between cut-off buses open."""
    note_feeding(grid, feeder, islands.forest, switching)
    for b in range(feeder.first_branch, feeder.end_branch):
        is_live = can_close(grid, b, down, switching) or not grid.branches[b].switchable
        closed[b] = islands.forest.closed[b] and is_live
    for m in members(grid, feeder):
        closed[len(grid.branches) + m] = grid.sources[m].kind == POINT and len(island(islands.forest, m)) > 0


@kernel
def _order_points(grid: Grid, feeder: Record, topology: BoolArray) -> None:
    """Put the topology's connection points before the others in `grid.members`, so that they get islands."""
    own, front = members(grid, feeder), 0
    for i in range(len(own)):
        if grid.sources[own[i]].kind != POINT:
            front = i + 1
        elif topology[len(grid.branches) + own[i]]:
            own[front], own[i], front = own[i], own[front], front + 1


@inlined
def _joins_microgrids(grid: Grid, feeder: Record, islands: IslandWorkspace) -> bool:
    """Which can happen when one that a substation supplied is moved to another island."""
    joined = False
    for m in members(grid, feeder):
        if grid.sources[m].kind == MICROGRID:
            supplier = island_source(grid, islands.forest, m)
            joined |= supplier != m and grid.sources[supplier].kind == MICROGRID
    return joined


@kernel
def split_off(
    grid: Grid,
    m: int,
    points: OperatingPoints,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> float:
    """Give the idle source `m` an island in the best way, and return the gain; infinitely little if none is.

    That opens a branch on its way to its supplier, or takes over the whole island of a connection point.
    """
    feeder, forest, flags = grid.feeders[grid.sources[m].feeder], islands.forest, closed[len(grid.branches) :]
    _order_points(grid, feeder, closed)
    set_topology(grid, as_index(grid.sources[m].feeder), closed, forest)
    supplier, bus = island_source(grid, forest, m), as_index(grid.sources[m].bus)
    if supplier == m or supplier < 0:
        return -np.inf
    note_feeding(grid, feeder, forest, switching)
    before, best, opened = score_topology(grid, feeder, points, islands)[0], -np.inf, -1
    flags[m], flags[supplier] = grid.sources[m].kind == POINT, False
    _order_points(grid, feeder, closed)
    if grid.sources[supplier].kind == POINT:
        best, flags[supplier] = score_topology(grid, feeder, points, islands)[0] + _TIE, True
        _order_points(grid, feeder, closed)
    while switching.feeding[bus] >= 0:
        b = switching.feeding[bus]
        bus, forest.closed[b] = as_index(grid.branches[b].from_bus + grid.branches[b].to_bus - bus), False
        score = score_topology(grid, feeder, points, islands)[0] if grid.branches[b].switchable else -np.inf
        if score > best + _TIE and len(island(forest, m)):
            best, opened = score, b
        forest.closed[b] = True
    if opened >= 0:
        closed[opened] = False
    flags[supplier] &= opened >= 0
    return best - before


@kernel
def project_periods(
    grid: Grid,
    periods: Records,
    by_rule: bool,
    closed: BoolArray,
    conditions: tuple[BoolArray, FloatArray, FloatArray],
    option: int,
    curves: Curves,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> None:
    """Fill one option of a window's curves for some periods, and note which are congested.

    Their topology is the one row of `closed`, or else each has its own found `by_rule`. `conditions` hold by
    scenario and block the damage, the load factors and the most that can be put in.
    """
    down, load_factor, limit_mw = conditions
    for p in range(len(periods)):
        period, feeder, topology = periods[p], grid.feeders[periods[p].feeder], closed[p if by_rule else 0]
        s, islands.forest.grid_back[0] = period.scenario, period.grid_back
        if by_rule:
            apply_rule(grid, feeder, down[s, period.first], islands.forest, switching)
            _read_switches(grid, feeder, down[s, period.first], topology, islands, switching)
        else:
            _order_points(grid, feeder, topology)
        own = Curves(curves.pieces[s, option], curves.used[s, option], curves.idle[s, option])
        span = period.first, period.end
        period.congested = project(
            grid, period.feeder, span, topology, load_factor[s], limit_mw[s], own, islands
        )


@inlined
def _exchange_branches(
    grid: Grid,
    f: int,
    down: BoolArray,
    points: OperatingPoints,
    exchanges: Exchanges,
    best: float,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> float:
    feeder, forest, left, improvable = grid.feeders[f], islands.forest, exchanges.most, True
    set_topology(grid, f, closed, forest)
    note_feeding(grid, feeder, forest, switching)
    untried = branches = feeder.end_branch - feeder.first_branch
    for turn in range(_MAX_ROUNDS * branches):
        if untried == 0 or left == 0 or not improvable:
            break
        untried, tie = untried - 1, feeder.first_branch + turn % branches
        if closed[tie] or not can_close(grid, tie, down, switching):
            continue
        middle, end = trace_loop(grid, tie, switching)
        forest.closed[tie], opened = True, tie
        for first, last in ((0, middle), (middle, end)):
            tried = 0
            for place in range(first, last):
                b = switching.feeding[switching.loop[place]]
                if tried < exchanges.reach and grid.branches[b].switchable:
                    forest.closed[b], tried = False, tried + 1
                    score, congested = score_topology(grid, feeder, points, islands)
                    forest.closed[b] = True
                    if score > best + 1e-6 * abs(best) + 1e-9:
                        best, improvable, opened = score, congested, b
        forest.closed[opened] = False
        if opened != tie:
            closed[tie], closed[opened], untried, left = True, False, branches, left - 1
            trace_islands(grid, feeder, forest)
            note_feeding(grid, feeder, forest, switching)
    return best


@kernel
def score_topology(
    grid: Grid, feeder: Record, points: OperatingPoints, islands: IslandWorkspace
) -> tuple[float, bool]:
    """What the workspace's closed branches earn over the points, and whether others might earn more."""
    trace_islands(grid, feeder, islands.forest)
    if _joins_microgrids(grid, feeder, islands):
        return -np.inf, False
    score, improvable, suppliers = 0.0, False, 0
    for m in members(grid, feeder):
        suppliers += len(island(islands.forest, m)) > 0
        for t in range(len(points.weight) if len(island(islands.forest, m)) else 0):
            free_mw, price = points.free_mw[t, m], points.price[t, m]
            for limit in (
                SupplyLimit(max(free_mw + points.generator_mw[t, m], 0.0), np.inf, price),
                SupplyLimit(free_mw, np.inf, 0.0),
            ):
                served = serve(grid, m, island(islands.forest, m), points.load_factor[t], limit, islands.flow)
                generated_mw, improvable = (
                    served.critical_mw + served.noncritical_mw - free_mw,
                    improvable | served.congested,
                )
                if (
                    generated_mw > -1e-9 or limit.price == 0.0
                ):  # else free power is left, which any load is worth
                    score += points.weight[t] * (avoided_cost(grid, served) - price * max(generated_mw, 0.0))
                    break
    return score, improvable or suppliers > 1


@kernel
def list_exchanges(
    grid: Grid,
    f: int,
    down: BoolArray,
    closed: BoolArray,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
    moves: IntArray,
) -> int:
    """List (how far an open point moves, branch to close, branch to open) in `moves`, and count them."""
    feeder, count = grid.feeders[f], 0
    _order_points(grid, feeder, closed)
    set_topology(grid, f, closed, islands.forest)
    note_feeding(grid, feeder, islands.forest, switching)
    for tie in range(feeder.first_branch, feeder.end_branch):
        if not closed[tie] and can_close(grid, tie, down, switching):
            middle, end = trace_loop(grid, tie, switching)
            for place in range(end):
                b = switching.feeding[switching.loop[place]]
                if feeder.substation >= 0:
                    islands.forest.closed[tie], islands.forest.closed[b] = True, False
                    trace_islands(grid, feeder, islands.forest)
                    islands.forest.closed[tie], islands.forest.closed[b] = False, True
                if (
                    grid.branches[b].switchable
                    and count < len(moves)
                    and not _joins_microgrids(grid, feeder, islands)
                ):
                    moves[count, 0], moves[count, 1], moves[count, 2] = (
                        place - middle * (place >= middle),
                        tie,
                        b,
                    )
                    count += 1
    return count
