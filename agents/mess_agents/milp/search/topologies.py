"""Better topologies than the simulator's rule, by branch exchange on the dispatch itself."""

from typing import NamedTuple

import numpy as np

from mess_env.jit import BoolArray, FloatArray, IntArray, Record, Records, inlined, kernel
from mess_env.planning.curves import Curves, IslandWorkspace, project, set_topology
from mess_env.planning.kernels import (
    Grid,
    SupplyLimit,
    SwitchingWorkspace,
    apply_rule,
    avoided_cost,
    can_close,
    island,
    make_radial,
    members,
    note_feeding,
    serve,
    trace_islands,
    trace_loop,
)

_MAX_ROUNDS = 8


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
) -> None:
    """Repair `closed` to suit the damage, and exchange its branches while the points gain."""
    feeder, forest = grid.feeders[f], islands.forest
    for b in range(feeder.first_branch, feeder.end_branch):
        forest.closed[b] = closed[b]
    make_radial(grid, feeder, down, True, forest, switching.refused, switching.groups)
    best, improvable = _score(grid, feeder, points, islands)
    _read_switches(grid, feeder, down, closed, islands, switching)
    if improvable and exchanges.most:
        _exchange_branches(grid, f, down, points, exchanges, best, closed, islands, switching)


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


@kernel
def project_periods(
    grid: Grid,
    periods: Records,
    by_rule: bool,
    closed: BoolArray,
    conditions: tuple[BoolArray, FloatArray, FloatArray],
    curves: Curves,
    islands: IslandWorkspace,
    switching: SwitchingWorkspace,
) -> None:
    """Fill one scenario's curves for some periods, and note which are congested.

    Each has a row of `closed`, which is given or found `by_rule`. `conditions` hold by block the damage, the
    load factors and the most that can be put in.
    """
    down, load_factor, limit_mw = conditions
    for p in range(len(periods)):
        period, feeder = periods[p], grid.feeders[periods[p].feeder]
        islands.forest.grid_back[0] = period.grid_back
        if by_rule:
            apply_rule(grid, feeder, down[period.first], islands.forest, switching)
            _read_switches(grid, feeder, down[period.first], closed[p], islands, switching)
        span = period.first, period.end
        period.congested = project(
            grid, period.feeder, span, closed[p], load_factor, limit_mw, curves, islands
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
) -> None:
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
                    score, congested = _score(grid, feeder, points, islands)
                    forest.closed[b] = True
                    if score > best + 1e-6 * abs(best) + 1e-9:
                        best, improvable, opened = score, congested, b
        forest.closed[opened] = False
        if opened != tie:
            closed[tie], closed[opened], untried, left = True, False, branches, left - 1
            trace_islands(grid, feeder, forest)
            note_feeding(grid, feeder, forest, switching)


@kernel
def _score(
    grid: Grid, feeder: Record, points: OperatingPoints, islands: IslandWorkspace
) -> tuple[float, bool]:
    """What the workspace's closed branches earn over the points, and whether others might earn more."""
    trace_islands(grid, feeder, islands.forest)
    score, improvable, microgrids = 0.0, False, 0
    for m in members(grid, feeder):
        microgrids += m < len(grid.microgrids)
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
    return score, improvable or microgrids > 1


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
    set_topology(grid, f, closed, islands.forest)
    note_feeding(grid, feeder, islands.forest, switching)
    for tie in range(feeder.first_branch, feeder.end_branch):
        if not closed[tie] and can_close(grid, tie, down, switching):
            middle, end = trace_loop(grid, tie, switching)
            for place in range(end):
                b = switching.feeding[switching.loop[place]]
                if grid.branches[b].switchable and count < len(moves):
                    moves[count, 0], moves[count, 1], moves[count, 2] = (
                        place - middle * (place >= middle),
                        tie,
                        b,
                    )
                    count += 1
    return count
